"""Adaptive steps for rates that change with time, by Radau collocation.

Its order is so high that it needs few values of the rates, which cost more than the solves do. The
stages are coupled. They are swept one after another, each with a real factor of its own (Weiser's
LU trick, BIT 55, 2015), and the second stage of scheme="high" is iterated along with them.

SciPy's `solve_ivp` cannot be given our solvers, and its own LU loses the small rates.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._runtime.errors import ConvergenceError
from ..._runtime.memory import fits_in_memory
from ..._runtime.types import Array
from ..anderson import Anderson
from ..interface import Solver

SolverAt = Callable[[float], Solver]

_STAGES = 7, 3  # the second, where memory cannot hold a factor for each of the first
BYTES_AN_ENTRY = 400  # of the rates, in a factor on a large surface
_MOST_SWEEPS = 80
_DEPTH = 10
_SWEEP_SHARE = 0.02  # of the tolerance, for what the sweeps leave
_AN_INSTANT = 1e-11  # of the time so far: a switch need not be placed more closely
_LEAST_SIZE = 1e-3  # of the start's: a vector that has shrunk further is followed no more closely


class _Tableau(NamedTuple):
    nodes: Array
    weights: Array  # the integrals of the stages' slopes, up to each node
    lower: Array  # the triangular matrix that stands in for them
    at_start: Array  # extrapolates the slopes to the start of the step


def _lagrange(nodes: Array, places: Array) -> Array:
    """(places, nodes): the weights of polynomial interpolation, on the interval from 0 to 1."""
    known, wanted = (legendre.legvander(2 * x - 1, len(nodes) - 1) for x in (nodes, places))
    return np.asarray(np.linalg.solve(known.T, wanted.T).T)


@cache
def _tableau(stages: int) -> _Tableau:
    nodes = (legendre.legroots(np.r_[np.zeros(stages - 1), -1.0, 1.0]).real + 1) / 2
    nodes[-1] = 1.0
    places, sizes = legendre.leggauss(stages)
    weights = np.array(
        [end / 2 * sizes @ _lagrange(nodes, end * (places + 1) / 2) for end in nodes]
    )
    lower = weights.copy()
    for k in range(stages - 1):  # Crout's factor, which makes stiff errors vanish in a few sweeps
        lower[:, k + 1 :] -= np.outer(lower[:, k], lower[k, k + 1 :] / lower[k, k])
    return _Tableau(nodes, weights, np.tril(lower), _lagrange(nodes, np.zeros(1))[0])


class Stages(NamedTuple):
    values: Array  # (stages, n). The last is the end of the step
    rises: Array  # the slopes there, times the length of the step


class Step:
    """From the time `start`, for masses; or if not `forward`, for values."""

    def __init__(
        self, solver_at: SolverAt, start: float, end: float, stages: int, forward: bool = True
    ) -> None:
        self.start = start
        self.end = end
        self._forward = forward
        self._tableau = _tableau(stages)
        times = start + (end - start) * self._tableau.nodes
        self.solvers = [solver_at(min(time, end)) for time in times]
        self._spans = (end - start) * self._tableau.lower.diagonal()
        plain, self._corrections = zip(*(solver.split() for solver in self.solvers), strict=True)
        self._factors = [x.factor(1 / span) for x, span in zip(plain, self._spans, strict=True)]

    def size(self, x: Array) -> float:
        """L¹ for masses, and the maximum for values; of the largest row."""
        return float(np.max(np.abs(x).sum(axis=-1) if self._forward else np.abs(x)))

    def _sweep(self, x: Array, old: Stages) -> Stages:
        _, weights, lower, _ = self._tableau
        known = x + (weights - lower) @ old.rises
        new = Stages(np.empty(known.shape), np.empty(known.shape))
        for k, solver in enumerate(self.solvers):
            known[k] += lower[k, :k] @ new.rises[:k]
            gains = known[k] / self._spans[k]
            if solver.inflow is not None:
                gains += solver.inflow
            if (correction := self._corrections[k]) is not None:
                gains += correction.apply(old.values[k], self._forward)
            new.values[k] = self._factors[k].solve(gains, self._forward)
            new.rises[k] = (new.values[k] - known[k]) / lower[k, k]
        return new

    def solve(self, x: Array, tolerance: float) -> Stages | None:
        """None if the sweeps do not settle to this share of the size, as in too long a step."""
        shape = 2, len(self.solvers), len(x)
        guess = np.zeros(shape)
        guess[0] = x
        mixer = Anderson(guess.size, _DEPTH)
        for _ in range(_MOST_SWEEPS):
            new = self._sweep(x, Stages(*guess))
            change = np.array(new) - guess
            noise = 10 * max(factor.error for factor in self._factors)
            if not np.isfinite(size := max(self.size(new.values), self.size(x))):
                return None
            if self.size(change[0]) <= max(tolerance, noise) * size:
                return new
            guess = mixer.next(guess.ravel(), change.ravel()).reshape(shape)
        return None

    def error(self, stages: Stages, slope: Array) -> float:
        """From the true `slope` at its start, which also shows a switch in the rates."""
        miss = slope * (self.end - self.start) - self._tableau.at_start @ stages.rises
        # One more solve damps the stiff part, as the method itself does.
        return self.size(self._factors[-1].solve(miss / (self.end - self.start), self._forward))

    def at(self, time: float, x: Array, stages: Stages) -> Array:
        """The polynomial through the start `x` and the stages."""
        if time == self.end:
            return np.array(stages.values[-1])
        place = np.array([(time - self.start) / (self.end - self.start)])
        weights = _lagrange(np.r_[0.0, self._tableau.nodes], place)[0]
        return np.asarray(x + weights[1:] @ (stages.values - x))


def stage_count(solver: Solver) -> int:
    many, few = _STAGES
    return many if fits_in_memory(many * BYTES_AN_ENTRY * solver.chain.entries) else few


def adaptive_steps(
    solver_at: SolverAt, x: Array, last: float, tolerance: float, longest: float, forward: bool
) -> Iterator[tuple[Step, Array, Stages]]:
    """Each accepted step from time 0 to `last`, with the vector at its start."""
    first = solver_at(0.0)
    count = stage_count(first)
    slope = first.slope(x, forward)
    now, length, least = 0.0, min(longest, last / 100), 0.0
    while now < last:
        length = min(length, longest)
        end = last if now + 1.05 * length >= last and last - now <= longest else now + length
        if end < last and now + length / 100 == now:
            raise ConvergenceError(
                f"evolve cannot reach the tolerance at time {now:.6g}; raise it, or use "
                "method='implicit'"
            )
        step = Step(solver_at, now, end, count, forward)
        least = least or _LEAST_SIZE * step.size(x) + 1e-300
        error = np.inf
        if (stages := step.solve(x, max(_SWEEP_SHARE * tolerance, 1e-14))) is not None:
            allowed = tolerance * max(step.size(x), step.size(stages.values), least)
            error = step.error(stages, slope) / allowed + 1e-20
            if end - now < _AN_INSTANT * now:  # as when a source is switched on in an empty domain
                error = min(error, 1.0)
        length = (end - now) * np.clip(0.85 * error ** (-1 / (count + 1)), 0.1, 4.0)
        if stages is not None and error <= 1:
            yield step, x, stages
            x, slope, now = stages.values[-1], stages.rises[-1] / (end - now), end
        elif error > 1e3:  # a switch or a sharp start, whose error falls only as the step does
            length = (end - now) / 10
        del step  # frees its memory first


def adaptive_frames(
    solver_at: SolverAt, x: Array, times: Array, tolerance: float, longest: float, forward: bool
) -> Iterator[Array]:
    """The vector at each of the rising `times`."""
    done = np.count_nonzero(times <= 0)
    yield from [x] * done
    for step, start, stages in adaptive_steps(solver_at, x, times[-1], tolerance, longest, forward):
        due = times[done : np.searchsorted(times, step.end, "right")]
        yield from (step.at(time, start, stages) for time in due)
        done += len(due)
