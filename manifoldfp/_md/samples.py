"""Frames of a simulation, in reduced coordinates."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._clouds.box import Period, checked_period
from .._geometry.calculus import shortest_image
from .._runtime.checks import finite_array, positive_number, require_choice
from .._runtime.errors import counted, warn
from .._runtime.notebook import notebook_html
from .._runtime.types import Array
from .atoms import atom_coordinates, holds_atoms
from .windows import Windows

_GAS_CONSTANTS = {"kJ/mol": 8.314462618e-3, "kcal/mol": 8.314462618e-3 / 4.184}
_MOST_VALUES = 2000  # of a coordinate; with more, their spacing is far below that of any cells


def thermal_energy(temperature: float, unit: Literal["kJ/mol", "kcal/mol"] = "kJ/mol") -> float:
    """kT at a temperature.

    Parameters
    ----------
    temperature : float
        In kelvin.
    unit : {"kJ/mol", "kcal/mol"}
        The energy unit of your files.

    Returns
    -------
    float
        kT in that unit.

    See Also
    --------
    read_coordinates, read_hills, read_umbrella : Take it as ``kT``.

    Examples
    --------
    >>> round(mfp.md.thermal_energy(300), 4)
    2.4943
    """
    require_choice(unit, "unit", _GAS_CONSTANTS)
    return positive_number(temperature, "temperature") * _GAS_CONSTANTS[unit]


class Origin(NamedTuple):
    """Where a run's frames are in their file."""

    file: int  # its place among those that were read
    rows: Array
    length: int | None  # of a table, which its trajectory must match


class Source(NamedTuple):
    origins: list[Origin]
    trajectories: list[Path] | None = None
    topology: Path | None = None


class Samples:
    """Separate runs of evenly spaced frames. ``len`` is the number of frames in all.

    Parameters
    ----------
    runs : list of (frames, d) arrays
        No transition is ever counted from one run to the next. A run may also be the positions of
        atoms, as (frames, atoms, 3).
    dt : float, optional
        The time between frames. Without it, times are in frames.
    period : float or sequence of float, optional
        For each coordinate; 0 or None where there is none.
    log_weights : list of (frames,) arrays, optional
        For a biased simulation: the bias over kT.
    weights : (runs,) array, optional
        For a weighted ensemble: the probability that each run carries. Its clock stays physical.
    names : sequence of str, optional
        Of the coordinates.
    time_unit : str
        The unit of `dt`, for printing.

    See Also
    --------
    read_coordinates, read_dihedrals : From files.

    Examples
    --------
    >>> mfp.md.Samples([np.zeros((50, 2))], dt=0.1, time_unit="ps", period=[2 * np.pi, 0])
    Samples: 50 frames in 1 run, 0.1 ps apart
      x1 (radians), x2
    """

    _original: "Samples | None" = None  # the same frames, before they were `transformed`

    def __init__(
        self,
        runs: Iterable[ArrayLike],
        *,
        dt: float | None = None,
        period: Period = None,
        log_weights: Sequence[ArrayLike] | Array | None = None,
        weights: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        time_unit: str = "time units",
    ) -> None:
        if isinstance(runs, np.ndarray) and (runs.ndim < 3 or holds_atoms(runs)):
            runs = [runs]
        arrays = [finite_array(run, f"run {k}", "frame") for k, run in enumerate(runs)]
        notes: list[str] = []
        if all(run.ndim == 3 and run.shape[1:] == (arrays[0].shape[1], 3) for run in arrays):
            arrays = atom_coordinates(arrays, notes)
        for note in notes:
            warn(note)
        self.runs = [run[:, None] if run.ndim == 1 else run for run in arrays]
        shapes = [run.shape for run in self.runs]
        if not shapes or any(len(s) != 2 or 0 in s or s[1] != shapes[0][1] for s in shapes):
            raise ValueError(
                f"runs must be a list of (frames, d) arrays with the same d, not {shapes[:4]}"
            )
        axes = shapes[0][1]
        self.dt = None if dt is None else positive_number(dt, "dt")
        self.time_unit = "frames" if dt is None else time_unit
        self.period = checked_period(period, axes)
        self.names = tuple(names or (f"x{k + 1}" for k in range(axes)))
        if len(self.names) != axes:
            raise ValueError(f"names must have one entry for each of the {axes} coordinates")
        self.log_weights: list[Array] | None = None
        self._windows: Windows | None = None
        self._source: Source | None = None
        if weights is not None:
            if log_weights is not None:
                raise ValueError(
                    "give weights= for whole runs or log_weights= for a bias, not both"
                )
            log_weights = logs_by_run(weights, run_lengths(self))
        if log_weights is not None:
            if len(self.runs) == 1 and len(log_weights) and np.ndim(log_weights[0]) == 0:
                log_weights = [np.asarray(log_weights)]
            self.log_weights = [finite_array(w, "log_weights", "frame") for w in log_weights]
            if [w.shape for w in self.log_weights] != [shape[:1] for shape in shapes]:
                raise ValueError("log_weights must have an array for each run, a value a frame")
        for axis in np.flatnonzero(self.period):
            span = max(np.ptp(run[:, axis]) for run in self.runs)
            if (
                100 < span <= 360.01
                and abs(self.period[axis] - 2 * np.pi) < 1e-3
                and (
                    max(np.abs(np.diff(run[:1000, axis])).max(initial=0) for run in self.runs) > 10
                )
            ):
                raise ValueError(
                    f"{self.names[axis]} spans {span:.0f} but has period 2π, so it seems to be in "
                    "degrees; convert it with np.radians"
                )

    def __len__(self) -> int:
        return sum(map(len, self.runs))

    @property
    def frames(self) -> Array:
        """All runs, one after another."""
        return np.concatenate(self.runs)

    def transformed(
        self, function: Callable[[Array], Array], *, names: Sequence[str] | None = None
    ) -> "Samples":
        """The same runs in other coordinates, such as those of ``DiffusionMap.transform``.

        Parameters
        ----------
        function : function
            From an (m, d) array of frames to an (m, k) array.
        names : sequence of str, optional
            Of the new coordinates.

        Returns
        -------
        Samples
            With the same times and weights. They remember the coordinates that they came from,
            so that `fit` can tell if a slow motion was lost.
        """
        runs = split_into_runs(function(self.frames), run_lengths(self))
        result = Samples(
            runs, dt=self.dt, log_weights=self.log_weights, names=names, time_unit=self.time_unit
        )
        result._source, result._original = self._source, self._original or self
        return result

    def _pieces(self, pieces: list[tuple[int, slice]]) -> "Samples":
        weights = self.log_weights and [self.log_weights[run][part] for run, part in pieces]
        result = copy(self)
        result._source = result._original = None
        result.runs, result.log_weights = [self.runs[run][part] for run, part in pieces], weights
        if (windows := self._windows) is not None:
            result._windows = windows._replace(of_run=windows.of_run[[run for run, _ in pieces]])
        return result

    _repr_html_ = notebook_html

    def __repr__(self) -> str:
        spacing = f"{self.dt:.6g} {self.time_unit} apart" if self.dt else "with no time step given"
        names = [
            name + (" (radians)" if np.isclose(p, 2 * np.pi) else f" (period {p:.6g})" * bool(p))
            for name, p in zip(self.names[:8], self.period, strict=False)
        ] + [f"and {len(self.names) - 8} more"] * (len(self.names) > 8)
        head = f"Samples: {counted(len(self), 'frame')} in {counted(len(self.runs), 'run')}"
        lines = [f"{head}, {spacing}", ", ".join(names)]
        if (weights := frame_weights(self)) is not None:
            worth = weights.sum() ** 2 / (weights @ weights)
            kind = "biased" if is_biased(self) else "weighted"
            lines.append(f"{kind}: worth {worth:,.0f} plain frames")
        return "\n  ".join(lines)


def run_lengths(samples: Samples) -> Array:
    return np.array([len(run) for run in samples.runs])


def places_in_runs(lengths: Array) -> Array:
    """Each frame's number within its own run."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def split_into_runs(values: Array, lengths: Array) -> list[Array]:
    """From a value for each frame of all runs."""
    return np.split(values, np.cumsum(lengths)[:-1])


def logs_by_run(weights: ArrayLike, lengths: Array) -> list[Array]:
    weights = finite_array(weights, "weights").ravel()
    if len(weights) != len(lengths) or weights.min() <= 0:
        raise ValueError(
            f"weights must be a positive number for each of the {len(lengths):,} runs; there are "
            f"{len(weights):,}, of which the least is {weights.min(initial=np.inf):.3g}"
        )
    return split_into_runs(np.repeat(np.log(weights), lengths), lengths)


def frame_weights(samples: Samples, least: float = -np.inf) -> Array | None:
    """Of all frames, with the largest 1 and no log below `least`; None without a bias."""
    if samples.log_weights is None:
        return None
    logs = np.concatenate(samples.log_weights)
    return np.asarray(np.exp(np.maximum(logs - logs.max(), least)))


def thinned(samples: Samples, count: int) -> Array:
    """About `count` frames, or all of them."""
    return np.concatenate([run[:: 1 + len(samples) // count] for run in samples.runs])


def is_biased(samples: Samples) -> bool:
    """Whether a force was added. A weight that is constant along each run adds none."""
    if samples._windows is not None:
        return True
    return samples.log_weights is not None and any(np.ptp(logs) for logs in samples.log_weights)


def mean_square_steps(samples: Samples, lag: int) -> Array:
    """Along each axis, and with rare leaps cut down."""
    every = 1 + len(samples) // 200_000
    steps = [run[lag::every] - run[:-lag:every] for run in samples.runs]
    if not sum(map(len, steps)):
        raise ValueError(f"no run is longer than the lag of {lag:,} frames; use a shorter lag")
    squares = shortest_image(np.concatenate(steps), samples.period) ** 2
    usual = np.median(squares, axis=0)
    return np.asarray(np.minimum(squares, np.where(usual > 0, 60 * usual, np.inf)).mean(axis=0))


def axis_scales(samples: Samples) -> Array:
    """A length along each axis that changes with its unit: that of a step, if there are any."""
    spreads = thinned(samples, 20_000).std(axis=0)
    if max(map(len, samples.runs)) > 1:
        spreads = np.maximum(np.sqrt(mean_square_steps(samples, 1)), 1e-4 * spreads)
    return np.where(spreads > 0, spreads, 1.0)


def last_digits(samples: Samples) -> Array:
    """Along each axis, the step between the values of a count or a rounded number; or 0."""
    quanta = np.zeros(len(samples.period))
    for axis, column in enumerate(thinned(samples, 50_000).T):
        gaps = np.diff(np.unique(column))
        if 0 < len(gaps) < min(len(column) / 5, _MOST_VALUES):
            steps = np.round(gaps / gaps.min())
            quantum = gaps.sum() / steps.sum()
            even = np.abs(gaps / quantum - steps).max() < 0.02 and steps.sum() < _MOST_VALUES
            quanta[axis] = quantum * even
    return quanta
