"""GROMACS's XVG files, whose `@` lines label the axes and the columns."""

import re

import numpy as np

from ..tables.text import parse_table
from .time_series import TimeSeries


def parse_xvg(text: str) -> TimeSeries:
    table = parse_table(text, growing=True)
    header = "\n".join(comment for _, comment in table.comments)
    labels = dict(re.findall(r'@\s*([xy])axis\s+label\s+"(.*)"', header))
    legends = dict(re.findall(r'@\s*s(\d+)\s+legend\s+"(.*)"', header))
    x, y, width = labels.get("x", ""), labels.get("y", ""), table.values.shape[1]
    is_rama = (x.lower(), y.lower()) == ("phi", "psi")
    file = TimeSeries([(table, {})], None, is_rama or "deg" in y.lower())
    table.names = [x, *(legends.get(str(k), y * (width == 2)) for k in range(width - 1))]
    if unit := re.fullmatch(r"time\s*\((.*)\)", x, re.IGNORECASE):
        table.names[0], file.time_unit = "time", unit[1]
    assert table.lines is not None
    if is_rama:  # one row for each residue, frame after frame
        table.names[:2], lines = ["phi", "psi"], text.split("\n")
        file.labels = np.array([" ".join(lines[k - 1].split()[2:]) for k in table.lines])
    elif ends := [line for line, comment in table.comments if comment == "&"]:
        sets = np.searchsorted(ends, table.lines)
        if sets.any():
            raise ValueError(f"a second data set starts after line {ends[0]}; give each a file")
    return file
