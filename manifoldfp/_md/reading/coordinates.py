"""Reduced coordinates from COLVAR files, XVG files, plain tables and NumPy files."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._clouds.box import Period, checked_period
from ..._geometry.calculus import shortest_image
from ..._io.files import PathLike, reading
from ..._io.simulations.plumed import is_plumed, stated_range
from ..._io.simulations.time_series import TimeSeries
from ..._io.tables.table import Columns, Table, chosen_columns
from ..._runtime.checks import positive_number
from ..._runtime.errors import warn
from ..._runtime.types import Array
from ..samples import Origin, Samples, Source, logs_by_run, run_lengths
from .clock import clock_columns, continuous_pieces, ticks_like_a_clock
from .joining import files_of_runs, joined_series
from .runs import Paths, Thinning, common_step

_BIAS = re.compile(r".+\.r?bias")


class _Choice(NamedTuple):
    """The columns that were asked for."""

    columns: Columns | None
    bias: Columns | None = None
    time: str | int | None = None
    restrained: bool = False  # an umbrella window, whose first column is its time


class _Chosen(NamedTuple):
    coordinates: Array
    times: Array | None
    bias: Array
    names: tuple[str, ...]
    periods: tuple[float, ...]
    counted: bool  # the times are only the numbers of steps or frames


class _Kind(NamedTuple):
    names: tuple[str, ...]
    periods: tuple[float, ...]
    time_unit: str | None


def read_coordinates(
    paths: Paths,
    columns: Columns | None = None,
    *,
    bias: Columns | None = None,
    kT: float | None = None,
    degrees: bool | None = None,
    period: Period = None,
    dt: float | None = None,
    time_unit: str | None = None,
    skip: int = 0,
    stride: int = 1,
    join: Paths | Iterable[Paths] | None = None,
    time: str | int | None = None,
    weights: ArrayLike | PathLike | None = None,
) -> Samples:
    r"""Frames from PLUMED, Colvars, XVG, plain tables, NPY or NPZ. Each file is its own run.

    An NPZ file holds several runs as the arrays ``run_0``, ``run_1`` and so on.

    Parameters
    ----------
    paths : path, pattern or sequence of them
        The files.
    columns : sequence of str or int
        By name, or counting from 0. By default all but the time, a row index, and Colvars' forces
        and energies. A COLVAR file needs a choice.
    bias : str or sequence of str, optional
        The columns that hold a bias energy V. Frames then weigh exp(V/kT). None is ever guessed.
    kT : float, optional
        In the unit of the bias; see `thermal_energy`.
    degrees : bool, optional
        The columns are angles in degrees: convert them to radians, with period 2π. By default
        only if an XVG file says so.
    period : float or sequence of float, optional
        By default, as a PLUMED header gives it. For angles in degrees, it may be in degrees too.
    dt, time_unit : optional
        By default from a column named "time"; in ps for PLUMED and GROMACS files.
    skip, stride : int
        Leave out so many frames at the start of each simulation, and then keep every so many.
        `dt` is the spacing in the files.
    join : path, pattern or sequence of them, optional
        Files with further columns of the same runs, matched by their times. With several runs,
        each entry lists a file for every run, in the order of `paths`.
    time : str or int, optional
        The column of times, if it has another name or none. Where it restarts, a new run begins.
    weights : (runs,) array or path, optional
        For a weighted ensemble: the probability of each run, or a file with one on each line.

    Returns
    -------
    Samples
        Print them to see the runs, the time step and the periods that were found.

    See Also
    --------
    read_dihedrals, read_positions : From atomic trajectories.
    fit : The next step.

    Examples
    --------
    >>> _ = Path("COLVAR").write_text("#! FIELDS time d\n0.0 1.2\n0.5 1.3\n")
    >>> mfp.md.read_coordinates("COLVAR", ["d"])
    Samples: 2 frames in 1 run, 0.5 ps apart
      d
    """
    runs, thinning = files_of_runs(paths, join), Thinning(skip, stride).checked()
    samples = _read(
        runs, _Choice(columns, bias, time), kT, degrees, period, dt, time_unit, thinning
    )
    if weights is not None:
        weigh_runs(samples, weights)
    return samples


def weigh_runs(samples: Samples, weights: ArrayLike | PathLike) -> None:
    """From numbers, or from the last column of a file."""
    if samples.log_weights is not None:
        raise ValueError("give weights= for whole runs, or a bias, but not both")
    if isinstance(weights, str | os.PathLike):
        weights = joined_series([Path(weights)]).tables[0][0].values[:, -1]
    samples.log_weights = logs_by_run(weights, run_lengths(samples))


def read_restrained(path: Path, columns: Columns, dt: float | None, thinning: Thinning) -> Samples:
    """A window in its own units. Its bias is known, so a column that repeats it is no surprise."""
    return _read([[path]], _Choice(columns, restrained=True), None, False, None, dt, None, thinning)


def _read(
    files: list[list[Path]],
    choice: _Choice,
    kT: float | None,
    degrees: bool | None,
    period: Period,
    dt: float | None,
    time_unit: str | None,
    thinning: Thinning,
) -> Samples:
    bias = choice.bias
    if bias is not None and kT is None:
        raise ValueError("a bias needs kT= in the same unit: 2.494 for kJ/mol at 300 K")
    runs, weights, notes = [], [], []
    steps: list[float | None] = []
    kinds: list[_Kind] = []
    restraints: list[tuple[Array, Array] | None] = []
    origins: list[Origin] = []
    for path, *others in files:
        file = joined_series([path, *others])
        with reading(path):
            expected = kinds[0].names if kinds else None
            chosen = _columns(file, choice, expected)
            if chosen.times is not None and np.abs(chosen.times).max(initial=0) > 1e100:
                raise ValueError("a time in it is beyond 1e100; mend or remove that line")
        if bias is None and not choice.restrained:
            _note_unused_bias(file, chosen.names)
        if file.forces and not choice.restrained:
            file.notes.append("it holds forces, not positions; for windows, use read_umbrella")
        values, names, periods = chosen.coordinates, chosen.names, chosen.periods
        pieces, step = [np.arange(len(values))], None
        if file.labels is not None:
            pieces = [np.flatnonzero(file.labels == label) for label in dict.fromkeys(file.labels)]
        elif chosen.times is not None:
            pieces, step = continuous_pieces(chosen.times, values, file.notes)
        with reading(path):
            pieces = thinning.applied(pieces, chosen.times, step)
        step = None if chosen.counted else step
        origins += [Origin(len(steps), rows, len(values)) for rows in pieces]
        if file.degrees if degrees is None else degrees:
            values, periods = np.radians(values), (2 * np.pi,) * len(names)
            if period is not None:  # no angle has a period of over 2π, unless it is in degrees
                period = checked_period(period, len(names))
                period = np.where(period > 6.3, np.radians(period), period)
        elif degrees is None and file.mixed_units and np.abs(values).max() > 30:
            file.notes.append(
                "it mixes nm and degrees, and does not say which column is which, so all are left "
                "as they are; give period= for a dihedral"
            )
        elif degrees is None and period is None and not any(periods) and _like_degrees(values):
            file.notes.append("the values look like angles in degrees; say so with degrees=")
        runs += [values[rows] for rows in pieces]
        weights += [chosen.bias[rows] for rows in pieces]
        steps.append(step)
        restraints.append(None if bias is None else _restraint(values, chosen.bias, periods))
        kinds.append(_Kind(names, periods, file.time_unit))
        notes += [f"{path.name}: {note}" for note in file.notes]
    _refuse_windows([found for found in restraints if found is not None])
    if period is None and len({kind.periods for kind in kinds}) > 1:
        raise ValueError("the files disagree on the periods of the columns; give period=")
    if time_unit is None and len({kind.time_unit for kind in kinds} - {None}) > 1:
        raise ValueError("the files have different time units; convert them to one")
    if notes:
        warn("; ".join(notes[:5]) + f"; and {len(notes) - 5} more" * (len(notes) > 5))
    spacing = common_step(steps) if dt is None else dt
    samples = Samples(
        runs,
        dt=spacing and spacing * thinning.stride,
        period=kinds[0].periods if period is None else period,
        log_weights=None if bias is None else [w / positive_number(kT, "kT") for w in weights],
        names=kinds[0].names,
        time_unit=time_unit or kinds[0].time_unit or "time units",
    )
    samples._source = Source(origins)
    return samples


def _refuse_hills(table: Table) -> None:
    names = table.names or []
    if "height" in names and any(name.startswith("sigma_") for name in names):
        raise ValueError(
            "it is a HILLS file, or OPES's KERNELS, which lists a bias and is no trajectory; use "
            "read_hills (--hills), or read the run's COLVAR file with its bias"
        )


def _note_unused_bias(file: TimeSeries, chosen: tuple[str, ...]) -> None:
    table = file.tables[0][0]
    # An energy comes first, since a force cannot be named as the bias.
    for k in sorted(table.numeric, key=lambda k: table.name(k).startswith("fa_")):
        name, values = table.name(k), table.values[:, k]
        is_bias = _BIAS.fullmatch(name) or name in file.biases
        if is_bias and name not in chosen and np.nanmax(values) > np.nanmin(values):
            file.notes.append(
                f"its column {name} looks like a bias, but is not used, so the run is taken for "
                "plain dynamics; if it is one, name its energy as the bias"
            )
            return


def _restraint(
    values: Array, bias: Array, periods: tuple[float, ...]
) -> tuple[Array, Array] | None:
    """The centre and the spread of a run whose bias is a harmonic well in its coordinates."""
    every, centre = 1 + len(values) // 2000, values[bias.argmin()]
    offsets, bias = shortest_image(values[::every] - centre, np.array(periods)), bias[::every]
    terms = np.column_stack([np.ones(len(bias)), offsets, offsets**2])
    if len(bias) < 5 * terms.shape[1]:
        return None
    weights = np.linalg.lstsq(terms, bias)[0]
    bends, spreads = weights[1 + len(centre) :], offsets.std(axis=0)
    if not np.std(terms @ weights - bias) < 0.05 * bias.std():
        return None
    held = bends * spreads**2 > 0.05 * bias.std()
    lowest = centre - weights[1 : 1 + len(centre)] / np.where(held, 2 * bends, np.inf)
    return (lowest * held, np.where(held, spreads, np.inf)) if held.any() else None


def _refuse_windows(restraints: list[tuple[Array, Array]]) -> None:
    if any(
        (np.abs(centre - restraints[0][0]) > 0.2 * spread).any() for centre, spread in restraints
    ):
        raise ValueError(
            "the files are windows of umbrella sampling, each held at its own centre, so their "
            "biases alone do not weigh them against each other; list them with their centres "
            "and springs, and use read_umbrella (--umbrella)"
        )


def _like_degrees(values: Array) -> bool:
    return bool(np.abs(values).max() <= 360 and 350 < np.ptp(values, axis=0).max() <= 360)


def _columns(file: TimeSeries, choice: _Choice, expected: tuple[str, ...] | None) -> _Chosen:
    """Over all of a file's tables. `expected` are the names of the coordinates in earlier files."""
    values, times, energies = [], [], []
    columns, bias = choice.columns, choice.bias
    for table, settings in file.tables:
        file.notes += table.notes
        _refuse_hills(table)
        clocks, counters = clock_columns(table)
        if choice.time is not None:
            clocks = chosen_columns(table, [choice.time])
            counters = [k for k in counters if k not in clocks]
        biases = [] if bias is None else chosen_columns(table, bias)
        if columns is not None:
            chosen = chosen_columns(table, columns)
        elif file.time_unit and table.comments and is_plumed(table.comments[0][1]):
            raise ValueError(f"choose its coordinates with columns=, from {table.names}"[:400])
        else:
            chosen = [k for k in table.numeric if k not in clocks + counters + biases]
            chosen = [k for k in chosen if table.name(k) not in file.others]
        first = table.numeric[:1]
        if not clocks and first and ticks_like_a_clock(table.values[:, first[0]]):
            if columns is None:
                raise ValueError(
                    "its first column rises evenly, like a time; name it with time=0, or choose "
                    "with columns="
                )
            if first[0] not in chosen:  # it shows where runs begin, but its unit is not known
                clocks, counters = first, [] if choice.restrained else first
        if not chosen:
            raise ValueError("it has no column but the time; check that it is complete")
        names = tuple(table.name(k) for k in chosen)
        expected = expected or names
        if len(names) != len(expected):
            raise ValueError(
                f"it has the coordinates {', '.join(names)[:200]}, but earlier data has "
                f"{', '.join(expected)[:200]}; choose those that all have with columns="
            )
        if names != expected and sorted(names) == sorted(set(expected)):
            chosen, names = [chosen[names.index(name)] for name in expected], expected
        elif names != expected and not any(x.startswith("column_") for x in names + expected):
            file.notes.append(f"took its {', '.join(names)} for the earlier {', '.join(expected)}")
        values.append(table.take(chosen))
        times += [table.take(clocks)[:, 0]] if clocks else []
        energies.append(table.take(biases).sum(axis=1))
        ranges = [stated_range(settings, name) or (0.0, 0.0) for name in names]
    periods = tuple(round(high - low, 14) for low, high in ranges)
    clock = np.concatenate(times) if len(times) == len(values) else None
    if clock is None and len(values) > 1:
        file.labels = np.repeat(np.arange(len(values)), list(map(len, values)))
    return _Chosen(
        np.concatenate(values),
        clock,
        np.concatenate(energies),
        names,
        periods,
        bool(clocks) and clocks[0] in counters,
    )
