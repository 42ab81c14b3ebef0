"""Implicit time steps, for rates that may change with time.

SciPy's `solve_ivp` cannot be given our solvers, and its own LU loses the small rates.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._runtime.errors import ConvergenceError
from ..._runtime.types import Array
from ..interface import Factorization, Solver

# Hairer and Wanner's L-stable SDIRK method of order 4, with its embedded one of order 3.
_DIAGONAL = 1 / 4
_STAGES = (
    (),
    (1 / 2,),
    (17 / 50, -1 / 25),
    (371 / 1360, -137 / 2720, 15 / 544),
    (25 / 24, -49 / 48, 125 / 16, -85 / 12),
)
_ERROR = np.array([*_STAGES[-1], _DIAGONAL]) - [59 / 48, -17 / 96, 225 / 32, -85 / 12, 0]
_TIMES = np.array([sum(shares) + _DIAGONAL for shares in _STAGES])
_BACK_TO_START = np.linalg.solve(np.vander(_TIMES).T, np.eye(5)[-1])


class _Step(NamedTuple):
    solver: Solver
    length: float
    factor: Factorization


def _slope(solver: Solver, x: Array) -> Array:
    """Enough of dx/dt to show a switch in the rates."""
    return solver.chain.apply(x, True) + (0.0 if solver.inflow is None else solver.inflow)


class Stepper:
    def __init__(self, solver_at: Callable[[float], Solver]) -> None:
        self._solver_at = solver_at
        self._last: _Step | None = None

    def _implicit(self, x: Array, time: float, step: float) -> Array:
        """(I − step·Q(time))⁻¹ x, with the last factor if it still serves."""
        solver = self._solver_at(time)
        same_rates = self._last is not None and self._last.solver.chain is solver.chain
        if not (self._last and same_rates and abs(self._last.length / step - 1) < 1e-10):
            self._last = None  # frees its memory first
            self._last = _Step(solver, step, solver.factor(1 / step))
        self._last = self._last._replace(solver=solver)  # whose inflow may be another
        x = x if solver.inflow is None else x + self._last.length * solver.inflow
        return self._last.factor.solve(x, True) / self._last.length

    def euler(self, x: Array, times: Array, longest: float) -> Iterator[Array]:
        for start, stop in zip(np.r_[0.0, times], times, strict=False):
            count = int(np.ceil((stop - start) / longest * (1 - 1e-10)))
            for k in range(1, count + 1):
                step = (stop - start) / count
                x = self._implicit(x, start + k * step, step)
            yield x

    def adaptive(self, x: Array, times: Array, tolerance: float, longest: float) -> Iterator[Array]:
        now, proposal, slopes = 0.0, min(longest, times[-1] / 100), np.empty((5, len(x)))
        before, least = self._solver_at(0.0), 1e-3 * np.abs(x).sum() + 1e-300
        for stop in times:
            while now < stop:
                step = min(proposal, longest, stop - now)
                if step < stop - now and now + step / 20 == now:
                    raise ConvergenceError(
                        f"evolve cannot reach the tolerance at time {now:.6g}; raise it, or use "
                        "method='implicit'"
                    )
                # No stage sees the first quarter of the step, so a switch there is looked for:
                # the rates at its start are compared with those extrapolated from the stages.
                rate_jump = _slope(before, x)
                for k, shares in enumerate(_STAGES):
                    known = x + shares @ slopes[:k]
                    stage = self._implicit(
                        known, min(now + step * _TIMES[k], stop), step * _DIAGONAL
                    )
                    slopes[k] = (stage - known) / _DIAGONAL
                    assert self._last is not None
                    solver, last_step = self._last.solver, self._last.length
                    rate_jump -= _BACK_TO_START[k] * _slope(solver, x)
                # One more solve damps the stiff part of the estimate, as the method itself does.
                estimate = np.column_stack([_ERROR @ slopes, rate_jump * last_step])
                assert self._last is not None
                estimate = self._last.factor.solve(estimate, True) / last_step
                allowed = tolerance * max(np.abs(x).sum(), np.abs(stage).sum(), least)
                error = np.abs(estimate).sum() / allowed + 1e-10
                growth = np.clip(0.8 * error**-0.25, 0.1, 4.0)
                if error <= 1:
                    x, before, now = stage, solver, stop if step == stop - now else now + step
                proposal = max(proposal, step * growth) if growth > 1 else step * growth
            yield x
