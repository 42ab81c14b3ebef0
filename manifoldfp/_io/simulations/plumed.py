"""PLUMED's tables, which carry their field names and periods in `#!` lines."""

import re

import numpy as np

from ..files import damaged
from ..tables.table import Table
from ..tables.text import parse_table

_FIELDS = re.compile(r"#![ \t]*FIELDS\b")
_MULTIPLE_OF_PI = re.compile(r"([-+]?)(?:([0-9.]+)\*?)?pi(?:/([0-9.]+))?", re.IGNORECASE)


def is_plumed(text: str) -> bool:
    return _FIELDS.search(text, 0, 100_000) is not None


def plumed_tables(text: str, growing: bool) -> list[tuple[Table, dict[str, str]]]:
    """A table and its settings for each header; a restart writes a new one."""
    starts = [found.start() for found in _FIELDS.finditer(text)]
    tables: list[tuple[Table, dict[str, str]]] = []
    settings: dict[str, str] = {}
    line = 1 + text.count("\n", 0, starts[0])
    for start, stop in zip(starts, [*starts[1:], len(text)], strict=True):
        part = text[start:stop]
        names, lines, notes = (
            part.partition("\n")[0].split("FIELDS", 1)[1].split(),
            part.count("\n"),
            [],
        )
        settings = settings | dict(re.findall(r"#![ \t]*SET[ \t]+(\S+)[ \t]+(\S+)", part[:100_000]))
        body, _, last = part.rstrip().rpartition("\n")
        unfinished = len(last.split()) < len(names) or not part.rstrip(" \t").endswith("\n")
        if growing and unfinished and not last.lstrip().startswith("#"):
            part = body + "\n"
            notes.append(f"left out line {line + part.count(chr(10))}, which is cut off")
        if re.search(r"\n[ \t]*[^#\s]", part):
            table = parse_table(part, line)
            if table.values.shape[1] != len(names):
                raise damaged(
                    f"line {line} names {len(names)} fields, but {table.place(0)} has "
                    f"{table.values.shape[1]}"
                )
            table.names = names
            table.notes += notes
            tables.append((table, settings))
        line += lines
    if not tables:
        raise ValueError("it has a header but no rows of numbers; check that the run got going")
    return tables


def stated_range(settings: dict[str, str], name: str) -> tuple[float, float] | None:
    """The two ends of a variable, if it is periodic."""
    if f"min_{name}" not in settings or settings.get(f"periodic_{name}", "true").lower() != "true":
        return None
    low, high = (stated_number(settings.get(f"{end}_{name}", "")) for end in ("min", "max"))
    if not low < high or not np.isfinite(high - low):
        raise damaged(f"the range of {name[:40]!r} in its header is empty or infinite")
    # A header that prints 3.14159 means π.
    return (low, low + 2 * np.pi) if abs(high - low - 2 * np.pi) < 1e-4 else (low, high)


def stated_number(word: str) -> float:
    try:
        if found := _MULTIPLE_OF_PI.fullmatch(word):
            return float(found[1] + (found[2] or "1")) * np.pi / float(found[3] or 1)
        return float(word)
    except (ValueError, ZeroDivisionError):
        raise damaged(f"{word[:40]!r} in its header is no number") from None
