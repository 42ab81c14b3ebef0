"""Frames of a simulation, in reduced coordinates."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._clouds.domain import Period, checked_period
from .._runtime.checks import finite_array, positive_number, require_choice
from .._runtime.errors import counted
from .._runtime.types import Array

_GAS_CONSTANTS = {"kJ/mol": 8.314462618e-3, "kcal/mol": 8.314462618e-3 / 4.184}


def thermal_energy(temperature: float, unit: Literal["kJ/mol", "kcal/mol"] = "kJ/mol") -> float:
    """kT at a temperature in kelvin, in "kJ/mol" or "kcal/mol".

    Examples
    --------
    >>> round(mfp.md.thermal_energy(300), 4)
    2.4943
    """
    require_choice(unit, "unit", _GAS_CONSTANTS)
    return positive_number(temperature, "temperature") * _GAS_CONSTANTS[unit]


class Samples:
    """Separate runs of evenly spaced frames. ``len`` is the number of frames in all.

    Parameters
    ----------
    runs : list of (frames, d) arrays
        No transition is ever counted from one run to the next.
    dt : float, optional
        The time between frames. Without it, times are in frames.
    period : float or sequence of float, optional
        For each coordinate; 0 or None where there is none.
    log_weights : list of (frames,) arrays, optional
        For a biased simulation: the bias over kT.
    names : sequence of str, optional
    time_unit : str
        The unit of `dt`, for printing.

    Examples
    --------
    >>> mfp.md.Samples([np.zeros((50, 2))], dt=0.1, time_unit="ps", period=[2 * np.pi, 0])
    Samples: 50 frames in 1 run, 0.1 ps apart
      x1 (radians), x2
    """

    def __init__(
        self,
        runs: Iterable[ArrayLike],
        *,
        dt: float | None = None,
        period: Period = None,
        log_weights: Sequence[ArrayLike] | Array | None = None,
        names: Sequence[str] | None = None,
        time_unit: str = "time units",
    ) -> None:
        if isinstance(runs, np.ndarray) and runs.ndim < 3:
            runs = [runs]
        arrays = [finite_array(run, f"run {k}", "frame") for k, run in enumerate(runs)]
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
        """The same runs in other coordinates, such as those of ``DiffusionMap.transform``."""
        runs = np.split(function(self.frames), np.cumsum([len(run) for run in self.runs])[:-1])
        return Samples(
            runs, dt=self.dt, log_weights=self.log_weights, names=names, time_unit=self.time_unit
        )

    def _pieces(self, pieces: list[tuple[int, slice]]) -> "Samples":
        weights = self.log_weights and [self.log_weights[run][part] for run, part in pieces]
        return Samples(
            [self.runs[run][part] for run, part in pieces], dt=self.dt, period=self.period,
            log_weights=weights, names=self.names, time_unit=self.time_unit,
        )  # fmt: skip

    def __repr__(self) -> str:
        spacing = f"{self.dt:.6g} {self.time_unit} apart" if self.dt else "with no time step given"
        names = [
            name + (" (radians)" if np.isclose(p, 2 * np.pi) else f" (period {p:.6g})" * bool(p))
            for name, p in zip(self.names[:8], self.period, strict=False)
        ] + [f"and {len(self.names) - 8} more"] * (len(self.names) > 8)
        head = f"Samples: {counted(len(self), 'frame')} in {counted(len(self.runs), 'run')}"
        lines = [f"{head}, {spacing}", ", ".join(names)]
        if (weights := frame_weights(self)) is not None:
            lines.append(
                f"biased: worth {weights.sum() ** 2 / (weights @ weights):,.0f} plain frames"
            )
        return "\n  ".join(lines)


def frame_weights(samples: Samples, least: float = -np.inf) -> Array | None:
    """Of all frames, with the largest 1 and no log below `least`; None without a bias."""
    if samples.log_weights is None:
        return None
    logs = np.concatenate(samples.log_weights)
    return np.asarray(np.exp(np.maximum(logs - logs.max(), least)))


def thinned(samples: Samples, count: int) -> Array:
    """About `count` frames, or all of them."""
    return np.concatenate([run[:: 1 + len(samples) // count] for run in samples.runs])
