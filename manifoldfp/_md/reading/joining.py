"""One run's columns, from one file or from several."""

import os
from collections import Counter
from collections.abc import Iterable
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._io.files import format_suffix, reading
from ..._io.numpy_files import read_npy
from ..._io.simulations.sources import read_time_series
from ..._io.simulations.time_series import TimeSeries
from ..._io.tables.arrays import array_table
from ..._io.tables.table import Table
from ..._runtime.checks import real_array
from ..._runtime.types import Array
from ..atoms import atom_coordinates, holds_atoms
from .clock import clock_columns
from .runs import Paths, listed_paths


class _Part(NamedTuple):
    clock: str | None  # its name
    times: Array | None
    names: list[str]
    values: Array
    settings: dict[str, str]


def files_of_runs(paths: Paths, join: Paths | Iterable[Paths] | None) -> list[list[Path]]:
    first = listed_paths(paths)
    entries = [] if join is None else [join] if isinstance(join, str | os.PathLike) else list(join)
    others = [path for entry in entries for path in listed_paths(entry)]
    if len(others) % len(first):
        raise ValueError(
            f"there are {len(first)} runs, but {len(others)} files to join; give each run as many"
        )
    return [[path, *others[k :: len(first)]] for k, path in enumerate(first)]


def joined_series(paths: list[Path]) -> TimeSeries:
    files = [_series(path) for path in paths]
    if len(files) == 1:
        return files[0]
    if len(units := {file.time_unit for file in files} - {None}) > 1:
        raise ValueError("the files to join have different time units; convert them to one")
    parts, notes = [], [note for file in files for note in file.notes]
    for path, file in zip(paths, files, strict=True):
        with reading(path):
            parts.append(_part(file))
    rows = _shared_rows(parts, paths, notes)
    uses = Counter(name for part in parts for name in part.names)
    names: list[str] = []
    settings = {}
    for path, part in zip(paths, parts, strict=True):
        for name in part.names:
            unique = name if uses[name] == 1 else f"{path.name.partition('.')[0]}.{name}"
            names.append(unique + f"_{len(names)}" * (unique in names))
            for key in ("min", "max", "periodic"):
                if f"{key}_{name}" in part.settings:
                    settings[f"{key}_{names[-1]}"] = part.settings[f"{key}_{name}"]
    columns = [part.values[kept] for part, kept in zip(parts, rows, strict=True)]
    for part, kept in zip(parts, rows, strict=True):
        if part.clock is not None and part.times is not None:
            names, columns = [part.clock, *names], [part.times[kept], *columns]
            break
    table = Table(np.column_stack(columns), names, comments=files[0].tables[0][0].comments)
    joined = TimeSeries([(table, settings)], next(iter(units), None), notes=notes)
    for file in files:
        joined.others |= file.others
        joined.biases |= file.biases
    return joined


def _series(path: Path) -> TimeSeries:
    with reading(path) as checked:
        if format_suffix(checked) != ".npy":
            return read_time_series(checked)
        array = read_npy(checked)
        if array.ndim != 3 or not array.size:
            return TimeSeries([(array_table(array), {})])
        array, file = real_array(array, "its array"), TimeSeries([])
        if holds_atoms(array):
            names = [f"atom{k}.{axis}" for k in range(array.shape[1]) for axis in "xyz"]
            finite = np.isfinite(array).all()  # otherwise the table will say where it is not
            values = atom_coordinates([array], file.notes)[0] if finite else array
            file.tables = [(Table(values.reshape(len(array), -1), names), {})]
        else:  # (runs, frames, d), as `Samples` takes it
            file.tables = [(Table(run), {}) for run in array]
        return file


def _part(file: TimeSeries) -> _Part:
    """The columns that all its tables have, with angles in radians."""
    first, settings = file.tables[0][0], dict(file.tables[0][1])
    clocks, counters = clock_columns(first)
    shared = [
        k
        for k in first.numeric
        if k not in clocks + counters
        and all(
            table.names == first.names or first.name(k) in (table.names or ())
            for table, _ in file.tables
        )
    ]
    blocks = []
    for table, _ in file.tables:
        file.notes += table.notes
        same = table.names == first.names
        blocks.append(
            table.values[:, [k if same else table.find(first.name(k)) for k in clocks + shared]]
        )
    values, names = np.concatenate(blocks), [first.name(k) for k in shared]
    if not np.isfinite(values[:, : len(clocks)]).all():
        raise ValueError("one of its times is missing; correct it or remove the line")
    times, values = values[:, 0] if clocks else None, values[:, len(clocks) :]
    if file.degrees:
        values = np.radians(values)
        settings |= {f"{end}_{n}": x for n in names for end, x in (("min", "-pi"), ("max", "pi"))}
    return _Part(first.name(clocks[0]) if clocks else None, times, names, values, settings)


def _shared_rows(parts: list[_Part], paths: list[Path], notes: list[str]) -> list[Array]:
    clocks = [part.times for part in parts if part.times is not None]
    lengths = [len(part.values) for part in parts]
    # Programs print the same time to different digits.
    steps = [np.median(np.abs(np.diff(times))) for times in clocks if len(times) > 1]
    tick = min(steps, default=1.0) or 1.0
    if len(set(lengths)) == 1 and all(np.abs(x - clocks[0]).max() < tick / 4 for x in clocks):
        return [np.arange(lengths[0])] * len(parts)
    if len(clocks) == len(parts) and all((np.diff(times) > 0).all() for times in clocks):
        ticks = [np.round((times - clocks[0][0]) * (4 / tick)) for times in clocks]
        if len(shared := reduce(np.intersect1d, ticks)):
            notes.append(f"kept the {len(shared):,} times that all the joined files have")
            return [np.searchsorted(own, shared) for own in ticks]
    sizes = ", ".join(f"{p.name} has {n:,} rows" for p, n in zip(paths, lengths, strict=True))
    raise ValueError(f"the files to join do not have the same times ({sizes}); are they one run's?")
