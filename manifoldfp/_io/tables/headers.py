"""What stands above a table's numbers: titles, counts, column names and units."""

import re

from ..._runtime.types import Array
from .dialects import Dialect

_UNIT = re.compile(r"[(\[].*[)\]]|[cmnµuk]?m|[pnfmµu]?s|rad|deg|Å|-")


def read_header(
    dialect: Dialect, lines: list[str], numbers: Array, numeric: Array, total: int
) -> tuple[int, list[str] | None, list[str]]:
    """How many of `lines` come before the data, the names of the columns, and any doubt.

    `numbers` are the lines' numbers, `numeric` marks the columns of numbers, and the whole table
    has `total` lines.
    """
    width, names, notes = len(numeric), None, []
    for start, line in enumerate(lines):
        if start == 1 and width > 1 and lines[0].strip() == str(total - 2):
            continue  # the free-text line of a chemist's XYZ file
        fields = dialect.split(line)
        while len(fields) > width and not fields[-1]:
            fields.pop()
        filled = [field for field in fields if field]
        if start == 0 and _numbers_the_columns(fields, dialect, lines):
            names, named_at = fields, numbers[0]
            notes.append(f"took line {numbers[0]} ({line[:30]!r}) for a header")
        elif width > 1 and filled in ([str(total - start - 1)], [str(total - start - 2)]):
            continue  # the number of rows, as XYZ and PTS files give it
        elif _is_data(fields, dialect, numeric):
            break
        elif width == 1 or (len(filled) >= max(numeric.sum() - 1, 1) and len(fields) > 1):
            is_units = all(map(_UNIT.fullmatch, filled))
            if names is None or len(names) != width or not is_units:
                names, named_at = fields, numbers[start]
    if names is None or len(names) == width:
        return start, names, notes
    labels = ["".join(dialect.split(line)[:1]) for line in lines[start : start + 3]]
    is_labelled = labels == ["1", "2", "3"] or lines[start].startswith('"')
    if len(names) == width - 1 and (is_labelled or not (dialect.delimiter or numeric[0])):
        return start, ["", *names], notes  # R gives no name to its column of row names
    if len(names) < width and not numeric[len(names) :].any():
        return start, names + [""] * (width - len(names)), notes
    if dialect.delimiter is None:  # a title, of any number of words
        return start, None, notes
    raise ValueError(
        f"line {named_at} names {len(names)} columns, but line {numbers[start]} has {width}; "
        "give each column a name, and quote any decimal commas"
    )


def _numbers_the_columns(fields: list[str], dialect: Dialect, lines: list[str]) -> bool:
    """pandas writes 0, 1, 2 above columns that have no names, and nothing above its index."""
    below = " ".join(dialect.split(lines[min(1, len(lines) - 1)]))
    filled = [field for field in fields if field]
    counts = len(fields) > 1 and filled == [str(k) for k in range(max(len(filled), 1))]
    counts &= len(filled) > 1 or fields[:1] == [""]
    return counts and re.search(r"\d[.,]\d", below) is not None


def _is_data(fields: list[str], dialect: Dialect, numeric: Array) -> bool:
    """A damaged first row must count as data, and be reported, not pass for a title."""
    filled, width = sum(map(bool, fields)), len(numeric)
    counted = sum(map(dialect.is_number, fields))
    mostly = 2 * counted >= filled or counted >= numeric.sum()
    return counted > 0 and (counted == filled or (mostly and len(fields) == width))


def names_in_comment(comment: str, dialect: Dialect, width: int) -> list[str] | None:
    """NumPy's savetxt writes the header as a comment, and so do cpptraj and WHAM."""
    text = comment.lstrip("#%/ ").rstrip('"')
    for names in (dialect.split(text), re.split(r"[\s,;]+", text)):
        are_words = all(re.fullmatch(r"\S+", x) and not dialect.is_number(x) for x in names)
        if len(names) == width and are_words and re.search(r"[^\W\d]", names[0]):
            return names
    return None
