"""The masses that periodic rates bring back after each period.

They are found by shooting. A slow mode hardly changes in one period, so that change is scaled up by
the inverse of the mean rates, and Anderson's mixing does the rest.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..._runtime.errors import ConvergenceError
from ..._runtime.memory import fits_in_memory
from ..._runtime.tasks import progress
from ..._runtime.types import Array
from ..anderson import Anderson
from ..poisson import Poisson
from .collocation import BYTES_AN_ENTRY, SolverAt, Stages, Step, adaptive_steps, stage_count

_LEAST_STEPS = 8  # in a period, so that a pulse in the rates is not stepped over
_MOST_PERIODS = 150
_MOST_HALVINGS = 5
_DEPTH = 30
_SHOOTING_SHARE = 0.05  # of the tolerance
_SWEEP_SHARE = 1e-4  # of the tolerance, since the shooting takes the map to be linear


def periodic_frames(
    solver_at: SolverAt, period: float, mean: Poisson, times: Array, tolerance: float
) -> Iterator[Array]:
    """At the rising `times` within a period. `mean` has about the mean of the rates."""
    masses, ticks = mean.masses, [0.0]
    for _ in range(2):  # the first period has a sharp start, which would need shorter steps
        ticks = [0.0]
        longest = period / _LEAST_STEPS
        for step, _, stages in adaptive_steps(solver_at, masses, period, tolerance, longest, True):
            ticks.append(step.end)
            masses = stages.values[-1]
    one_period = _Period(solver_at, np.array(ticks), tolerance)
    masses = one_period.fixed_point(masses, mean)
    # A rare crossing needs the tails, which the steps were not chosen for.
    for _ in range(_MOST_HALVINGS):
        one_period = one_period.halved()
        before, masses = masses, one_period.fixed_point(masses, mean)
        if np.abs(masses - before).sum() < 10 * tolerance:
            break
    else:
        raise ConvergenceError(
            "the periodic state changes as the steps shrink; raise the tolerance"
        )
    for step, start, stages in one_period.run(masses):
        due = times[(times > step.start) & (times <= step.end)]
        yield from (step.at(time, start, stages) for time in due)


class _Period:
    """With its steps fixed, it is a linear map."""

    def __init__(self, solver_at: SolverAt, ticks: Array, tolerance: float) -> None:
        self._solver_at = solver_at
        self._ticks = ticks
        self._tolerance = tolerance
        first = solver_at(0.0)
        self._stages = stage_count(first)
        size = 2.0 * len(ticks) * self._stages * BYTES_AN_ENTRY * first.chain.entries
        self._keeps_steps = fits_in_memory(size)
        self._steps: dict[float, Step] = {}

    def halved(self) -> "_Period":
        self._steps.clear()
        ticks = np.union1d(self._ticks, (self._ticks[1:] + self._ticks[:-1]) / 2)
        return _Period(self._solver_at, ticks, self._tolerance)

    def run(self, masses: Array) -> Iterator[tuple[Step, Array, Stages]]:
        for start, end in pairwise(self._ticks):
            step = self._steps.get(start) or Step(self._solver_at, start, end, self._stages)
            if self._keeps_steps:
                self._steps[start] = step
            stages = step.solve(masses, max(_SWEEP_SHARE * self._tolerance, 1e-14))
            if stages is None:
                raise ConvergenceError("a step of the period did not settle; use finer cells")
            yield step, masses, stages
            masses = stages.values[-1]

    def fixed_point(self, masses: Array, mean: Poisson) -> Array:
        mixer = Anderson(len(masses), _DEPTH)
        with progress("shooting", None) as bar:
            for _ in range(_MOST_PERIODS):
                change = np.zeros(len(masses))
                for _, start, stages in self.run(masses):
                    change += stages.values[-1] - start
                change += mean.of_masses(change) / self._ticks[-1]
                if np.abs(change).sum() < _SHOOTING_SHARE * self._tolerance:
                    return np.asarray(masses + change)
                masses = mixer.next(masses, change)
                bar.update()
        raise ConvergenceError(
            f"the periodic state was not found in {_MOST_PERIODS} periods. Beyond about 1e9 "
            "periods of relaxation, rounding hides the exchange; raise the tolerance, or lower the "
            "barriers"
        )
