"""The files of Colvars, which NAMD, GROMACS and LAMMPS use: trajectories, and grids."""

import re

import numpy as np

from ..files import damaged
from ..tables.table import Table
from ..tables.text import parse_table
from .time_series import AVERAGED, TimeSeries

_LABELS = re.compile(r"^#[ \t]*step[ \t]+[^,;\n]*$", re.MULTILINE)
_VALUE = re.compile(r"\([^()]*\)|[^\s()]+")
# Forces, energies, work and centres; and a variable's velocity, or its extended copy.
_OUTPUT = re.compile(r"(?:f[ast]|E[pk]?|W|x0)_.+|running_stddev")
_OF_A_VARIABLE = re.compile(r"(?:v|r|vr)_(.+)")
_BIAS = re.compile(r"(?:fa|E)_.+")


def is_colvars(text: str) -> bool:
    return _LABELS.match(text.lstrip()[:100_000]) is not None


def parse_colvars(text: str) -> TimeSeries:
    """The labels are repeated every so often, and change when a variable or a bias is added."""
    starts, last = [], None
    for found in _LABELS.finditer(text):
        if found[0].split() != last:
            starts.append(found.start())
            last = found[0].split()
    file = TimeSeries([])
    line = 1 + text.count("\n", 0, starts[0] if starts else 0)
    for start, stop in zip(starts, [*starts[1:], len(text)], strict=False):
        part = text[start:stop]
        if row := re.search(r"^[ \t]*[^#\s].*", part, re.MULTILINE):
            bare = re.sub(r"\([^()\n]*\)", lambda v: v[0][1:-1].replace(",", " "), part)
            table = parse_table(bare, line, growing=True)
            heading = re.sub(r"running (?=average|stddev)", "running_", part.partition("\n")[0])
            labels, values = heading[1:].split(), _VALUE.findall(row[0])
            sizes = [value.count(",") + 1 if value[0] == "(" else 1 for value in values]
            if len(labels) != len(sizes) or sum(sizes) != table.values.shape[1]:
                raise damaged(f"line {line} has {len(labels)} labels, for {len(sizes)} values")
            table.names = [
                f"{label}_{k + 1}" if size > 1 else label
                for label, size in zip(labels, sizes, strict=True)
                for k in range(size)
            ]
            for name, label in zip(table.names, np.repeat(labels, sizes), strict=True):
                source = _OF_A_VARIABLE.fullmatch(label)
                if _OUTPUT.fullmatch(label) or (source and source[1] in labels):
                    file.others.add(name)
            file.tables.append((table, {}))
        line += part.count("\n")
    if not file.tables:
        raise ValueError("it has a header but no rows of numbers; check that the run got going")
    file.biases = set(filter(_BIAS.fullmatch, file.others))
    if "running_stddev" in file.others:
        file.notes.append(AVERAGED)
    return file


def grid_settings(table: Table) -> dict[str, str]:
    """A grid's header, in the words of PLUMED's; empty if the table has no such header.

    It is the number of axes, and for each a line with its start, step, count and periodic flag.
    """
    lines = [comment.lstrip("# \t").split() for _, comment in table.comments[:4]]
    if not lines or lines[0] not in (["1"], ["2"], ["3"]) or len(lines) <= int(lines[0][0]):
        return {}
    try:
        axes = np.array(lines[1 : 1 + int(lines[0][0])], float).reshape(int(lines[0][0]), 4)
    except ValueError:
        return {}
    settings: dict[str, str] = {}
    for k, (low, step, count, periodic) in enumerate(axes[: table.values.shape[1]].tolist()):
        name = table.name(k)
        settings |= {f"min_{name}": repr(low), f"max_{name}": repr(low + step * count)}
        settings[f"periodic_{name}"] = "true" if periodic else "false"
    return settings
