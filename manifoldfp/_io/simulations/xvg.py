"""GROMACS's XVG files, whose `@` lines label the axes and the columns."""

import re

import numpy as np

from ..tables.table import Table
from ..tables.text import parse_table
from .time_series import AVERAGED, TimeSeries


def parse_xvg(text: str) -> TimeSeries:
    table = parse_table(text, growing=True)
    header = "\n".join(comment for _, comment in table.comments)
    labels = dict(re.findall(r'@\s*([xy])axis\s+label\s+"(.*)"', header))
    legends = dict(re.findall(r'@\s*s(\d+)\s+legend\s+"(.*)"', header))
    x, y = labels.get("x", ""), labels.get("y", "")
    is_rama = (x.lower(), y.lower()) == ("phi", "psi")
    in_degrees = "deg" in y.lower()
    mixed = in_degrees and re.search(r"\bnm\b", y) is not None
    file = TimeSeries([(table, {})], None, is_rama or (in_degrees and not mixed), mixed_units=mixed)
    file.forces = y.lower().startswith("force (kj/mol/")
    if re.search(r'@\s*title\s+"Pull Average', header):
        file.notes.append(AVERAGED)
    assert table.lines is not None
    if is_rama:  # one row for each residue, frame after frame
        lines = text.split("\n")
        file.labels = np.array([" ".join(lines[k - 1].split()[2:]) for k in table.lines])
    elif ends := [line for line, comment in table.comments if comment == "&"]:
        _join_sets(table, ends)
    width = table.values.shape[1]
    table.names = [x, *(legends.get(str(k), y * (width == 2)) for k in range(width - 1))]
    if unit := re.fullmatch(r"time\s*\((.*)\)", x, re.IGNORECASE):
        table.names[0], file.time_unit = "time", unit[1]
    if is_rama:
        table.names[:2] = "phi", "psi"
    return file


def _join_sets(table: Table, ends: list[int]) -> None:
    """Data sets that end in "&" are what further columns are to Grace: one quantity each."""
    assert table.lines is not None
    breaks = 1 + np.flatnonzero(np.diff(np.searchsorted(ends, table.lines)))
    first, *others = np.split(table.values, breaks)
    if any(not np.array_equal(other[:, 0], first[:, 0], equal_nan=True) for other in others):
        raise ValueError(
            f"a second data set starts after line {ends[0]}, at other times; give each a file"
        )
    table.values = np.hstack([first, *(other[:, 1:] for other in others)])
    table.lines = table.lines[: len(first)]
