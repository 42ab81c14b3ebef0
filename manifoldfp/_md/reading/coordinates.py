"""Reduced coordinates from COLVAR files, XVG files, plain tables and NumPy files."""

import re
from typing import NamedTuple

import numpy as np

from ..._clouds.domain import Period, checked_period
from ..._io.files import reading
from ..._io.simulations.plumed import is_plumed, stated_range
from ..._io.simulations.sources import read_time_series
from ..._io.simulations.time_series import TimeSeries
from ..._io.tables.table import Columns, chosen_columns
from ..._runtime.checks import positive_number
from ..._runtime.errors import warn
from ..._runtime.types import Array
from ..samples import Samples
from .runs import Paths, common_step, continuous_pieces, listed_paths

_CLOCK = re.compile(r"t|time\b.*", re.IGNORECASE)


class _Chosen(NamedTuple):
    coordinates: Array
    times: Array | None
    bias: Array
    names: tuple[str, ...]
    periods: tuple[float, ...]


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
) -> Samples:
    """Frames from PLUMED COLVAR, GROMACS XVG, plain tables, NPY or NPZ. Each file is its own run.

    Parameters
    ----------
    paths : path, pattern or sequence of them
    columns : sequence of str or int
        By name, or counting from 0. By default all but the time; a COLVAR file needs a choice.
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

    Examples
    --------
    >>> _ = Path("COLVAR").write_text("#! FIELDS time d\\n0.0 1.2\\n0.5 1.3\\n")
    >>> mfp.md.read_coordinates("COLVAR", ["d"])
    Samples: 2 frames in 1 run, 0.5 ps apart
      d
    """
    if bias is not None and kT is None:
        raise ValueError("a bias needs kT= in the same unit: 2.494 for kJ/mol at 300 K")
    runs, weights, steps, notes = [], [], [], []
    kinds: list[_Kind] = []
    for path in listed_paths(paths):
        with reading(path) as checked:
            file = read_time_series(checked)
            expected = kinds[0].names if kinds else None
            chosen = _columns(file, columns, bias, expected)
        values, names, periods = chosen.coordinates, chosen.names, chosen.periods
        pieces, step = [np.arange(len(values))], None
        if file.labels is not None:
            pieces = [np.flatnonzero(file.labels == label) for label in dict.fromkeys(file.labels)]
        elif chosen.times is not None:
            pieces, step = continuous_pieces(chosen.times, file.notes)
        if file.degrees if degrees is None else degrees:
            values, periods = np.radians(values), (2 * np.pi,) * len(names)
            if period is not None:  # no angle has a period of over 2π, unless it is in degrees
                period = checked_period(period, len(names))
                period = np.where(period > 6.3, np.radians(period), period)
        elif degrees is None and period is None and not any(periods) and _like_degrees(values):
            file.notes.append("the values look like angles in degrees; say so with degrees=")
        runs += [values[rows] for rows in pieces]
        weights += [chosen.bias[rows] for rows in pieces]
        steps.append(step)
        kinds.append(_Kind(names, periods, file.time_unit))
        notes += [f"{path.name}: {note}" for note in file.notes]
    if period is None and len({kind.periods for kind in kinds}) > 1:
        raise ValueError("the files disagree on the periods of the columns; give period=")
    if time_unit is None and len({kind.time_unit for kind in kinds} - {None}) > 1:
        raise ValueError("the files have different time units; convert them to one")
    if notes:
        warn("; ".join(notes[:5]) + f"; and {len(notes) - 5} more" * (len(notes) > 5))
    return Samples(
        runs,
        dt=common_step(steps) if dt is None else dt,
        period=kinds[0].periods if period is None else period,
        log_weights=None if bias is None else [w / positive_number(kT, "kT") for w in weights],
        names=kinds[0].names,
        time_unit=time_unit or kinds[0].time_unit or "time units",
    )


def _like_degrees(values: Array) -> bool:
    return bool(np.abs(values).max() <= 360 and 350 < np.ptp(values, axis=0).max() <= 360)


def _columns(
    file: TimeSeries,
    columns: Columns | None,
    bias: Columns | None,
    expected: tuple[str, ...] | None,
) -> _Chosen:
    """Over all of a file's tables. `expected` are the names of the coordinates in earlier files."""
    values, times, energies = [], [], []
    for table, settings in file.tables:
        file.notes += table.notes
        clocks = [k for k in table.numeric if _CLOCK.fullmatch(table.name(k))][:1]
        biases = [] if bias is None else chosen_columns(table, bias)
        if columns is not None:
            chosen = chosen_columns(table, columns)
        elif file.time_unit and table.comments and is_plumed(table.comments[0][1]):
            raise ValueError(f"choose its coordinates with columns=, from {table.names}"[:400])
        else:
            chosen = [k for k in table.numeric if k not in clocks + biases]
            first = table.values[:1000, chosen[0]] if chosen else np.empty(0)
            if len(first) > 9 and not clocks and np.allclose(np.diff(first), first[1] - first[0]):
                raise ValueError("its first column rises evenly, like a time; choose with columns=")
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
    return _Chosen(np.concatenate(values), clock, np.concatenate(energies), names, periods)
