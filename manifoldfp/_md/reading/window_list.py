"""The list of umbrella windows: a file, its centres and its springs on each line."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._io.files import PathLike, reading
from ..._io.tables.dialects import Dialect, detect_dialect
from ..._io.tables.text import read_text
from ..._runtime.types import Array

_SPRING = re.compile(r"spring|kappa|force|^k(?![a-w])", re.IGNORECASE)
_CENTRE = re.compile(r"cent|^[xyzr]_?0|loc|ref|pos|^at\b", re.IGNORECASE)


class WindowList(NamedTuple):
    paths: list[Path]
    numbers: Array  # a row for each: centres, springs, and perhaps WHAM's two further numbers


def read_window_list(path: PathLike) -> WindowList:
    """With or without a header, and separated as any table may be."""
    with reading(path) as checked:
        text = read_text(checked)
        bare = (re.sub(r'(?:^[\s"]*|\s)#.*', "", line) for line in text.split("\n"))
        lines = {k: line for k, line in enumerate(bare, 1) if line.strip(' \t,;|"')}
        dialect = detect_dialect(lines) if lines else Dialect(None)
        header: list[str] = []
        paths: list[Path] = []
        rows: list[list[float]] = []
        for number, line in lines.items():
            fields = [field for field in dialect.split(line) if field]
            is_title = not rows and not any(map(dialect.is_number, fields[1:]))
            if is_title and not _file_of(fields, checked).is_file():
                header = fields
                continue
            words, numbers = _name_and_numbers(fields, dialect)
            expected = len(rows[0]) if rows else max(len(numbers), 2)
            if len(numbers) != expected or not (np.abs(numbers) < 1e50).all():
                raise ValueError(
                    f"line {number} ({line[:60]!r}) must be a file's name, its centres and its "
                    "springs, as many as on the other lines"
                )
            paths.append(_file_of(words, checked))
            rows.append(numbers)
        if not rows:
            raise ValueError("it lists no window; give a line 'file centre spring' for each")
    return WindowList(paths, np.array(rows)[:, _centres_first(header, len(rows[0]))])


def _name_and_numbers(fields: list[str], dialect: Dialect) -> tuple[list[str], list[float]]:
    """The words of a file's name, which may come last; and the numbers, without a last remark."""
    words = [k for k, field in enumerate(fields) if not dialect.is_number(field)] or [0]
    if words[-1] == len(fields) - 1 > 2 and len(words) > 1 and words[-2] < words[-1] - 2:
        fields, words = fields[:-1], words[:-1]
    elif words == [len(fields) - 1] and len(fields) > 2 and not fields[-1][:1].isdigit():
        fields, words = [fields[-1], *fields[:-1]], [0]
    return fields[: words[-1] + 1], [dialect.number(x) or 0.0 for x in fields[words[-1] + 1 :]]


def _file_of(words: list[str], listing: Path) -> Path:
    """A name may have spaces or Windows' separators, or follow the number of its row."""
    names = " ".join(words), " ".join(words).replace("\\", "/"), " ".join(words[1:])
    paths = [listing.parent / name.strip("'").replace("\0", "")[:250] for name in names]
    return next((path for path in paths if path.is_file()), paths[0])


def _centres_first(header: list[str], count: int) -> list[int]:
    """The order in which to take the numbers. A header may put the springs anywhere."""
    springs = [k for k, name in enumerate(header) if _SPRING.search(name)]
    centres = [k for k, name in enumerate(header) if _CENTRE.search(name)]
    first = min(springs + centres, default=0)
    springs, centres = (
        [k - first for k in found if k - first < count] for found in (springs, centres)
    )
    if not springs or len(springs) != len(centres) or set(springs) & set(centres):
        return list(range(count))
    return centres + springs + [k for k in range(count) if k not in centres + springs]
