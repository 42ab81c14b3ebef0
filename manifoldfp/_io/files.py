"""Opening files safely: checked on the way in, all or nothing on the way out."""

import codecs
import gzip
import io
import os
import secrets
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeGuard

from .._runtime.errors import TooLargeError
from .._runtime.memory import require_memory

PathLike = str | os.PathLike[str]
_UNPACKED_AT_ONCE = 2**26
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


def damaged(detail: str) -> ValueError:
    return ValueError(f"the file is truncated or damaged ({detail}); export or download it again")


def missing_library(module: str, purpose: str) -> ImportError:
    name = module.partition(".")[0]
    package = {"laspy": '"laspy[lazrs]"', "collada": "pycollada"}.get(name, name)
    return ImportError(f"{purpose} needs {name}: pip install {package}")


@contextmanager
def foreign_reader() -> Iterator[None]:
    """Other libraries fail on a bad file in any way at all; report them all alike."""
    try:
        yield
    except (PermissionError, TooLargeError):
        raise
    except ModuleNotFoundError as error:
        raise missing_library(str(error.name), "this format") from None
    except (Exception, SystemExit) as error:
        detail = " ".join(str(error).split())[:150] or type(error).__name__
        raise damaged(detail) from error


def unpacked(raw: bytes) -> bytes:
    """Without its gzip wrapping, if it has one. Memory is checked as the contents grow."""
    if not raw.startswith(b"\x1f\x8b"):
        return raw
    parts: list[bytes] = []
    with foreign_reader(), gzip.open(io.BytesIO(raw)) as file:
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
        with foreign_reader(), zipfile.ZipFile(path) as archive:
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
    try:
        yield temporary
        os.replace(temporary, real)
    finally:
        temporary.unlink(missing_ok=True)
