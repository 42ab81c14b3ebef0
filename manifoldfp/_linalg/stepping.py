"""Implicit time steps, for rates that may change with time."""

from collections.abc import Callable, Iterator

import numpy as np

from .._runtime.checks import Array
from .._runtime.errors import ConvergenceError
from .chain import Chain
from .routes import Solver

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


class Stepper:
    def __init__(self, chain_at: Callable[[float], Chain], solver: str) -> None:
        self._chain_at, self._choice = chain_at, solver
        self._last: tuple[Chain, float, Solver] | None = None

    def _implicit(self, x: Array, time: float, step: float) -> Array:
        """(I − step·Q(time))⁻¹ x, with the last factor if it still serves."""
        chain = self._chain_at(time)
        if not (self._last and self._last[0] is chain and abs(self._last[1] / step - 1) < 1e-10):
            self._last = None  # frees its memory first
            self._last = chain, step, Solver(chain, self._choice, 1 / step)
        return self._last[2].solve(x, True) / self._last[1]

    def euler(self, x: Array, times: Array, longest: float) -> Iterator[Array]:
        for start, stop in zip(np.r_[0.0, times], times, strict=False):
            count = int(np.ceil((stop - start) / longest * (1 - 1e-10)))
            for k in range(1, count + 1):
                step = (stop - start) / count
                x = self._implicit(x, start + k * step, step)
            yield x

    def adaptive(self, x: Array, times: Array, tolerance: float, longest: float) -> Iterator[Array]:
        now, proposal, slopes = 0.0, min(longest, times[-1] / 100), np.empty((5, len(x)))
        allowed = tolerance * np.abs(x).sum()
        before = self._chain_at(0.0)
        for stop in times:
            while now < stop:
                step = min(proposal, longest, stop - now)
                if step < stop - now and now + step / 20 == now:
                    raise ConvergenceError(
                        f"evolve cannot reach the tolerance at time {now:.6g}; raise it, or use "
                        "method='implicit'"
                    )
                # No stage sees the first quarter of the step, so a switch there is looked for.
                surprise = x @ before.rates
                for k, shares in enumerate(_STAGES):
                    known = x + shares @ slopes[:k]
                    stage = self._implicit(
                        known, min(now + step * _TIMES[k], stop), step * _DIAGONAL
                    )
                    slopes[k] = (stage - known) / _DIAGONAL
                    assert self._last is not None
                    chain, last_step, solver = self._last
                    surprise -= _BACK_TO_START[k] * (x @ chain.rates)
                # One more solve damps the stiff part of the estimate, as the method itself does.
                estimate = np.column_stack([_ERROR @ slopes, surprise * last_step])
                estimate = solver.solve(estimate, True) / last_step
                error = np.abs(estimate).sum() / allowed + 1e-10
                growth = np.clip(0.8 * error**-0.25, 0.1, 4.0)
                if error <= 1:
                    x, before, now = stage, chain, stop if step == stop - now else now + step
                proposal = max(proposal, step * growth) if growth > 1 else step * growth
            yield x
