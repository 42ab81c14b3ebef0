"""The densities that a periodically driven process settles into."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._assembly.process import Process
from .._linalg.poisson import Poisson
from .._linalg.solvers import SolverName
from .._linalg.time.periodic import periodic_frames
from .._runtime.checks import finite_array, positive_number
from .._runtime.types import Array
from .evolution import checked_densities
from .integration import Driven, Evolution, checked_integration, process_and_schedule
from .stationary import warn_if_not_unique
from .timeline import collect

_SAMPLES = 24  # of the rates in a period, for their mean
_ANY_PHASE = 0.3819  # of a period: not one at which rates are likely to switch
_REPEATS = 1e-4  # the relative change of the rates over a period that rounding may explain


def periodic_state(
    q: Driven,
    period: float,
    times: ArrayLike,
    *,
    tolerance: float = 1e-6,
    solver: SolverName = "auto",
) -> Array:
    """The densities that a periodic process settles into, found without waiting for it.

    Parameters
    ----------
    q : function from time to Generator
        With ``q(t + period)`` the same as ``q(t)``.
    period : float
        Of the driving.
    times : sequence of float
        In any period.
    tolerance : float
        On the L¹ error.
    solver : {"auto", "direct", "multigrid", "petsc"}
        As for `stationary`.

    Returns
    -------
    (times, n) array
        Each with mass 1.

    See Also
    --------
    evolve : The way there.

    Examples
    --------
    Under the force cos t in the well U = x²/2, the mean position is (cos t + sin t)/2:

    >>> line = mfp.tessellate_grid([(-6, 6)], 120)
    >>> x = line.points[:, 0]
    >>> def q(t):
    ...     return mfp.assemble(line, potential=x**2 / 2 - x * np.cos(t))
    >>> line.integrate(mfp.periodic_state(q, 2 * np.pi, [0, np.pi]) * x).round(2)
    array([ 0.5, -0.5])
    """
    period = positive_number(period, "period")
    process, schedule = process_and_schedule(q)
    schedule = schedule or (lambda time: process)
    first, second = (schedule((_ANY_PHASE + k) * period).matrix for k in (0, 1))
    if abs(first - second).max() > _REPEATS * abs(first).max():
        raise ValueError(
            f"q does not repeat after the period {period:.8g}; give its true period, which is 2π/ω "
            "for cos(ωt)"
        )
    phases = finite_array(times, "times") % period
    how = checked_integration(tolerance=tolerance)
    start = process.cells.volumes / process.cells.volumes.sum()

    def frames(rising: Array) -> Iterator[tuple[float, Array]]:
        question = PeriodicState(process, solver, rising, start, how, schedule, period=period)
        return checked_densities(question, streaming=False)

    return collect(np.where(phases > 0, phases, period), frames)


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodicState(Evolution):
    """Its times lie after 0 and up to the `period`. Of its start only the mass counts."""

    period: float

    subject = "the periodic state"

    @property
    def duration(self) -> float:
        return self.period

    def _masses(self) -> Iterator[Array]:
        samples = ((k + _ANY_PHASE) / _SAMPLES * self.period for k in range(_SAMPLES))
        total = sparse.csr_array(self.process.matrix.shape)
        for time in samples:
            total = total + self.process_at(time).matrix
        mean = Process(total / _SAMPLES, self.process.cells)
        warn_if_not_unique(mean)
        poisson = Poisson(mean.solver(self.solver), mean.limit(self.solver).values)
        assert self.how.tolerance is not None
        return periodic_frames(
            self._driven_solvers(), self.period, poisson, self.times, self.how.tolerance
        )
