"""Opening files safely: checked on the way in, all or nothing on the way out."""

import codecs
import errno
import gzip
import io
import os
import secrets
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeGuard

from .._runtime.errors import TooLargeError
from .._runtime.memory import require_memory
from .._runtime.signals import unwinding_on_sigterm

PathLike = str | os.PathLike[str]
_UNPACKED_AT_ONCE = 2**26
_PROOFS_OF_DAMAGE = EOFError, zlib.error, zipfile.BadZipFile, gzip.BadGzipFile
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_path(source: object) -> TypeGuard[PathLike]:
    return isinstance(source, str | os.PathLike)


@contextmanager
def reading(source: PathLike) -> Iterator[Path]:
    """Check that there is something to read, and name the file in any complaint about it."""
    path = Path(source).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file; check the path")
    if path.is_dir():
        raise ValueError(f"{path} is a directory; name a file in it")
    if path.stat().st_size == 0:
        raise ValueError(f"{path}: the file is empty; export or download it again")
    try:
        yield path
    except TooLargeError:
        raise
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error.__cause__


class Refusal(ValueError):
    """A fault that we have found ourselves, whose message stands as it is."""


def damaged(detail: str) -> Refusal:
    """Only for a file that contradicts itself, or fails a checksum."""
    return Refusal(f"the file is truncated or damaged ({detail}); export or download it again")


def missing_library(module: str, purpose: str) -> ImportError:
    name = module.partition(".")[0]
    package = {"laspy": '"laspy[lazrs]"', "collada": "pycollada"}.get(name, name)
    return ImportError(f"{purpose} needs {name}: pip install {package}")


@contextmanager
def foreign_reader(library: str) -> Iterator[None]:
    """A library fails in any way at all, on a bad file and on a good one that it does not support.

    Its failure becomes a ValueError that names it, and that speaks of damage only if it is proven.
    """
    try:
        yield
    except (PermissionError, TooLargeError, Refusal):
        raise
    except ModuleNotFoundError as error:
        raise missing_library(str(error.name), "this format") from None
    except (Exception, SystemExit) as error:
        detail = " ".join(str(error).split())[:150] or type(error).__name__
        if isinstance(error, _PROOFS_OF_DAMAGE):
            raise damaged(detail) from error
        if isinstance(error, KeyError):
            detail = f"it does not know, or misses, {detail}"
        raise Refusal(
            f"{library} could not read it ({detail}); if the file is whole, it uses something "
            "that is not supported, so save it in another format"
        ) from error


def unpacked(raw: bytes) -> bytes:
    """Without its gzip wrapping, if it has one. Memory is checked as the contents grow."""
    if not raw.startswith(b"\x1f\x8b"):
        return raw
    parts: list[bytes] = []
    with foreign_reader("gzip"), gzip.open(io.BytesIO(raw)) as file:
        while part := file.read(_UNPACKED_AT_ONCE):
            parts.append(part)
            size = 3.0 * sum(map(len, parts))
            require_memory(size, "unpacking this file", "split or thin it")
    return b"".join(parts)


@contextmanager
def unpacked_path(path: Path) -> Iterator[Path]:
    """The file itself; or if it is gzipped, a temporary copy that any library can read."""
    with path.open("rb") as file:
        packed = file.read(3) == b"\x1f\x8b\x08"
    if not packed and path.suffix.lower() != ".gz":
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / (path.stem if path.suffix.lower() == ".gz" else path.name)
        if not copy.write_bytes(unpacked(path.read_bytes())):
            raise ValueError("the file is empty once it is unpacked; export or download it again")
        yield copy


def require_room_for_archive(path: Path) -> None:
    """ZipFile stops at the size that an archive claims, so checking the claim is enough."""
    if zipfile.is_zipfile(path):
        with foreign_reader("zipfile"), zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        require_memory(12.0 * size, "unpacking this file", "split or thin it")


def format_suffix(path: Path) -> str:
    """In lower case, and looking past a last ".gz"."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def decode(raw: bytes) -> str:
    """Text with plain line feeds, from any encoding that an editor or spreadsheet writes."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    head = raw[:400]
    if encoding is None and len(head) > 3:  # UTF-16 without a mark has every other byte zero
        for name, half in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
            if half.count(0) > 0.8 * len(half):
                encoding = name
    try:
        text = raw.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        if encoding:
            raise damaged(f"not valid {encoding}") from error
        text = raw.decode("cp1252", errors="replace")  # numbers read alike in every code page
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a")


def writable(target: PathLike) -> Path:
    path = Path(target).expanduser()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: no directory {path.parent}; create it first")
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a directory; name a file")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"cannot write {path}: the directory is read-only; choose another")
    return path


@contextmanager
def replacing(target: PathLike) -> Iterator[Path]:
    """A temporary path, which takes the place of `target` only if the block succeeds."""
    path = writable(target)
    real = writable(path.resolve())  # a link may lead to another disk, which no rename reaches
    temporary = real.with_name(f".{secrets.token_hex(6)}.partial{path.suffix.lower()}")
    with unwinding_on_sigterm():
        try:
            with writing(path):
                yield temporary
                os.replace(temporary, real)
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the file, and the remedy, if there is no room for it."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise no_room(path, os.strerror(error.errno), error.errno) from None


def no_room(path: PathLike, cause: str, number: int | None = None) -> OSError:
    error = OSError(f"cannot write {path} ({cause}); make room on its disk, or choose another")
    error.errno = number
    return error
