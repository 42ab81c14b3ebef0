"""The one reader of text tables: CSV and its kin, XYZ, ASCII PCD, PLUMED and XVG files."""

import re
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from ..._runtime.memory import require_memory
from ..._runtime.types import Array
from ..files import decode, unpacked
from .dialects import Dialect, detect_dialect
from .headers import names_in_comment, read_header
from .table import Table

_SAMPLE = 120
_BLOCK = 4_000_000  # characters
_SPELLINGS = {
    "\u2212": "-", "\u2013": "-", "\u2019": "'", "\ufeff": "", "\u200b": "",
    "\xa0": " ", "\u202f": " ", "\u2009": " ",
}  # fmt: skip
_HASH = r"#(?!N/A|N/?[VD]\b|[A-ZÀ-Ý/0]+[!?]|#{3,}[,;\t])"  # and not a spreadsheet's error value
_NO_DATA = re.compile(rf'\n(?:[ \t,;|"]*+(?=\n)|[ \t"]*+(?:{_HASH}|[@&%!]|//)[^\n]*+)')
_OPEN_QUOTE = re.compile(r'(?m)^[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+"[^"\n]*+$')
_QUOTED_FIELD = re.compile(r'(?m)(?<![^,;\t|\n])"(?:[^"]|""){0,5000}+"(?=[,;\t|]|$)')
_ALMOST_A_NUMBER = re.compile(r"[^\w\s]?[-+]?\d++\.\d++ ?[^\d.:-]{0,4}")


def read_text(path: Path) -> str:
    """Plain or gzipped, and without a word processor's minus signs and spaces."""
    require_memory(4.0 * path.stat().st_size, "reading this table", "split or thin the file")
    return _plain_spelling(decode(unpacked(path.read_bytes())))


def _plain_spelling(text: str) -> str:
    for written, meant in () if text.isascii() else _SPELLINGS.items():
        text = text.replace(written, meant)
    return text


def parse_table(text: str, first_line: int = 1, growing: bool = False) -> Table:
    """A file that may be `growing` loses a last line that has no line end."""
    if "\0" in text:
        line = first_line + text.count("\n", 0, text.index("\0"))
        raise ValueError(f"line {line} has zero bytes: the file is damaged, or is no text table")
    text = _rows_on_one_line(text)
    table = Table(np.empty((0, 0)))
    if growing and text[text.rfind("\n") + 1 :].strip():
        text = text[: text.rfind("\n") + 1]
        table.notes.append("left out the last line, which has no line end and may be cut off")
    blocks = _data_blocks(text, first_line, table.comments)
    del text
    if not blocks:
        raise ValueError("it has no rows of numbers; check that it is complete")
    blocks = _without_row_marks(blocks)
    numbers, lines = blocks[0][0], blocks[0][1].split("\n")
    picks = np.unique(np.linspace(min(3, len(lines) // 3), len(lines) - 1, _SAMPLE).astype(int))
    sample = {int(numbers[k]): lines[k] for k in picks}
    dialect = _settle_commas(detect_dialect(sample), sample, lines[: picks[0] + 1], table)
    rows = [dialect.split(line) for line in sample.values()]
    kinds = [tuple(map(dialect.is_number, row)) for row in rows]
    if not any(map(any, kinds)):
        raise ValueError(f"line {numbers[picks[-1]]} has no numbers: {lines[-1][:60]!r}")
    width = Counter(len(kind) for kind in kinds if any(kind)).most_common(1)[0][0]
    numeric = np.mean([kind for kind in kinds if len(kind) == width], axis=0) >= 0.5
    for k in np.flatnonzero(~numeric):
        if all(len(row) == width and _ALMOST_A_NUMBER.fullmatch(row[k]) for row in rows):
            table.notes.append(f"left out column {k}, since {rows[0][k][:30]!r} is no plain number")
    total = sum(len(block[0]) for block in blocks)
    start, table.names, doubts = read_header(dialect, lines, numbers, numeric, total)
    table.notes += doubts
    if table.names is None and (above := dict(table.comments).get(numbers[start] - 1)):
        table.names = names_in_comment(above, dialect, width)
    blocks[0] = numbers[start:], "\n".join(lines[start:])
    table.lines = np.concatenate([block[0] for block in blocks])
    table.values = np.concatenate(
        [_read_block(table, dialect, numeric, *blocks.pop(0)) for _ in range(len(blocks))]
    )
    return table


def _rows_on_one_line(text: str) -> str:
    """A quoted field may hold line breaks. Empty lines follow its row, to keep the numbering."""
    if '"' not in text or not _OPEN_QUOTE.search(text):
        return text
    text = _QUOTED_FIELD.sub(lambda field: field[0].replace("\n", "\0"), text)
    return re.sub(
        r"\0[^\n]*", lambda rest: rest[0].replace("\0", " ") + "\n" * rest[0].count("\0"), text
    )


def _without_row_marks(blocks: list[tuple[Array, str]]) -> list[tuple[Array, str]]:
    """Rows that were copied from source code stand in brackets, or end in a comma or semicolon."""
    lines = [line.strip() for line in blocks[0][1][:20_000].split("\n")]
    lines = lines[len(lines) // 3 : -1] or lines
    if all(re.fullmatch(r"[(\[{].*[)\]}][,;]?", line) for line in lines):
        marks = r"(?m)^[ \t]*[(\[{]+|[)\]}]+[,;]?[ \t]*$"
    elif all(re.fullmatch(r"[^,]*\d[\s;][^,]*\d,|[^;]*\d[\s,][^;]*\d;", line) for line in lines):
        marks = rf"(?m){lines[0][-1]}[ \t]*$"
    else:
        return blocks
    return [(numbers, re.sub(marks, "", text)) for numbers, text in blocks]


def _data_blocks(text: str, line: int, comments: list[tuple[int, str]]) -> list[tuple[Array, str]]:
    """Pieces of the text without comments or empty rows, each with the numbers of its lines."""
    blocks, start = [], 0
    while start < len(text):
        stop = text.find("\n", start + _BLOCK) + 1 or len(text)
        block = "\n" + text[start:stop].removesuffix("\n") + "\n"
        kept = np.ones(block.count("\n") - 1, bool)
        row = at = 0
        for found in _NO_DATA.finditer(block):
            row, at = row + block.count("\n", at, found.start()), found.start()
            kept[row] = False
            if comment := found[0].lstrip(' \t\n,;|"').rstrip(" \t,;|"):
                comments.append((line + row, comment))
        block = block if kept.all() else _NO_DATA.sub("", block)
        if "#" in block:
            block = re.sub(rf'[ \t]{_HASH}[^\n"]*(?=\n)', "", block)
        if kept.any():
            blocks.append((line + np.flatnonzero(kept), block[1:-1]))
        line, start = line + len(kept), stop
    return blocks


def _settle_commas(
    dialect: Dialect, sample: dict[int, str], head: list[str], table: Table
) -> Dialect:
    """Whole numbers between commas may be decimals that were cut in two."""
    pattern = r"[-+]?\d+,\d+(?:,[-+]?\d+,\d+)*"
    if dialect.delimiter != "," or not all(
        re.fullmatch(pattern, x.strip()) for x in sample.values()
    ):
        return dialect
    number, line = list(sample.items())[-1]
    titles = [x for x in head if re.search("[A-Za-z]", x)]
    if titles and titles[-1].count(",") == line.count(","):
        return dialect
    telling = [(k, x) for k, x in sample.items() if re.search(r",0\d", x)]
    if line.count(",") == 1 and (telling or titles):
        return Dialect(None, ",")
    number, line = telling[0] if telling else (number, line)
    doubt = f"line {number} ({line[:40]!r}) is ambiguous: its commas may be decimal commas"
    if telling or titles:
        raise ValueError(f"{doubt}; separate the columns with semicolons or tabs")
    table.notes.append(f"{doubt}, but were read as separators (a header would settle it)")
    return dialect


def _read_block(table: Table, dialect: Dialect, numeric: Array, numbers: Array, text: str) -> Array:
    width = len(numeric)
    values = np.full((len(numbers), width), np.nan)
    if not len(numbers):
        return values
    plain = dialect.decimal == "." or (dialect.delimiter != "," and "." not in text)
    if plain:  # the usual case, at the speed of NumPy's own parser
        lines = (text if dialect.decimal == "." else text.replace(",", ".")).split("\n")
        layout = [(f"f{k}", "f8" if is_number else "U1") for k, is_number in enumerate(numeric)]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                read = np.loadtxt(lines, layout, None, dialect.delimiter, ndmin=1, quotechar='"')
            if len(read) == len(values) and not any(
                np.isin(read[f"f{k}"], list("0123456789-+.")).any()
                for k in np.flatnonzero(~numeric)
            ):
                for k in np.flatnonzero(numeric).tolist():
                    values[:, k] = read[f"f{k}"]
                return values
        except ValueError:
            pass
    for row, line in enumerate(text.split("\n")):
        fields = dialect.split(line)
        if any(fields[width:]) or len(fields) <= np.flatnonzero(numeric)[-1:].sum():
            raise ValueError(
                f"line {numbers[row]} has {len(fields)} fields, where the others have {width}: "
                f"{line[:60]!r}; correct it or remove the line"
            )
        for k, word in enumerate(fields[:width]):
            if (number := dialect.number(word)) is not None:
                values[row, k] = number
            elif k not in table.words:
                table.words[k] = f"line {numbers[row]} has {word[:40]!r}"
    return values
