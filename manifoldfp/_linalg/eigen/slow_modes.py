"""Finding all the eigenvalues of largest real part.

Shift-invert iteration finds those nearest to a real shift, and may miss copies of a repeated one.
So what it has found is deflated and it is asked again, until nothing nearer is left. That settles a
disc. A mode that decays slowly but rotates fast lies outside it: either a bound on the rotation
rules that out, or exp(τQ), for which slow is large, is searched too. SciPy's `eigs` does each
search, but alone it promises neither.
"""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import poisson

from ..._runtime.errors import ConvergenceError
from ..._runtime.types import Array
from ..chains.chain import Chain
from ..chains.classes import typical_states
from ..time.propagation import Propagator
from .subspaces import Resolvent, Subspace, eigenpairs

_DENSE_BELOW = 200
_TOLERANCE = 1e-12
_SPARE = 3
# Limits on the search for rotating modes, in matrix entries visited: some twenty seconds' work.
_SEARCH_BUDGET = 2e10


class Modes(NamedTuple):
    values: Array
    vectors: Array
    complete: bool  # no slower mode can have been missed

    def leading(self, count: int) -> "Modes":
        """The `count` slowest, in order; and more, where that would split a cluster."""
        real = self.values.real
        order = np.lexsort((-self.values.imag, -real))
        kept = order[real[order] >= real[order[count - 1]] * (1 + 1e-6)]
        return Modes(self.values[kept], self.vectors[:, kept], self.complete)


class _TooCostlyError(Exception):
    pass


def slow_modes(
    resolvent: Resolvent,
    null: Array,
    count: int,
    dim: int,
    transport: float,
    symmetric_rates: Callable[[int], Array] | None = None,
) -> Modes:
    """At least `count` of them.

    `transport` bounds |Im λ|²/|Re λ|. `symmetric_rates` gives the slowest rates of the operator's
    symmetric part, or lower ones, and is worth giving where solves are costly.
    """
    chain, null = resolvent.chain, null * resolvent.scale[:, None]
    if chain.size <= max(_DENSE_BELOW, 4 * count + 40):
        resolvent.at(chain.exit_rates.max())
        space, complete = Subspace(resolvent, np.eye(chain.size)), True
    else:
        space = _first_guess(resolvent, null, count, dim)
        _require_decay(resolvent, space.eigenvalues(), 1e-6 * resolvent.shift)
        complete = (
            (symmetric_rates is not None and _no_room_left(space, count, symmetric_rates))
            or _settle_disc(space, count, transport)
            or _search_rotating(space, count)
        )
    values, vectors = eigenpairs(resolvent, space.basis, space.block, null)
    _require_decay(resolvent, values, 0.0)
    return Modes(values, vectors, complete).leading(count)


def _require_decay(resolvent: Resolvent, values: Array, noise: float) -> None:
    if not resolvent.solver.is_markov and values.real.max() > noise:
        raise ConvergenceError(
            "under scheme='high' a mode grows, so the cells are too coarse for this flow; use "
            "finer cells or more diffusion, or scheme='sg'"
        )


def _last_rate(space: Subspace, count: int) -> float:
    rates = space.eigenvalues()
    return float(-rates[count - 1].real) if len(rates) >= count else np.inf


def _usual_shift(chain: Chain, dim: int) -> float:
    """Somewhat below the slowest rate of plain diffusion."""
    typical = np.median(chain.exit_rates[chain.exit_rates > 0])
    return float(0.05 * typical * max(chain.size ** (-2 / max(dim, 1)), 1e-9))


def least_rates(resolvent: Resolvent, count: int, dim: int) -> Array:
    """Rough lower bounds on the slowest rates of a reversible chain, by the min-max principle."""
    resolvent.at(20 * _usual_shift(resolvent.chain, dim))
    space, thetas = Subspace(resolvent, np.empty((resolvent.chain.size, 0))), np.empty(count)
    for k in range(count):
        (thetas[k],), vector = space.largest_outside(1, 1e-3)
        space.add(vector)
    return np.maximum(-resolvent.rates(1.002 * thetas), 0.0)


def _rate_of_escape(resolvent: Resolvent) -> float:
    """From the deepest trap to a typical state. Under a high barrier, that is the slowest rate."""
    chain = resolvent.chain
    roots = chain.mask(typical_states(chain.pattern, chain.classes))
    times = resolvent.solver.accumulated(roots, np.ones((chain.size, 1))).values
    return max(1 / float(times.max()), 1e-280)


def _first_guess(resolvent: Resolvent, null: Array, count: int, dim: int) -> Subspace:
    """A subspace, with a shift that is neither far above nor very far below the last rate."""
    shift = first = _usual_shift(resolvent.chain, dim)
    furthest = 1e4
    if resolvent.is_costly:  # its noise is larger too, so the shift must be nearer
        furthest, first = 100.0, 20 * first
        shift = rate if (rate := _rate_of_escape(resolvent)) < 1e-4 * first else first
    for _ in range(40):
        resolvent.at(shift)
        space = Subspace(resolvent, null)
        wanted = count - len(space) + (1 if resolvent.symmetric else _SPARE)
        try:
            space.grow(wanted, _TOLERANCE)
        except ConvergenceError:
            if shift < 1e-24 * first:
                raise
            shift *= 1e-6  # many slow modes look alike from so far away
            continue
        size = np.sort(np.abs(space.eigenvalues()))[:count][-1]
        if resolvent.is_costly and (len(space) < count or size > 1e7 * shift):
            shift = max(first, 100 * shift)  # not so many modes are slow
            continue
        if 1e-3 * shift < size < furthest * shift:
            return space
        shift = float(np.clip(size / 10, 1e-12 * shift, 1e8 * shift))
        if shift < 1e-290:
            break
    raise ConvergenceError("a rate is below 1e-290, out of range; lower the barriers")


def _no_room_left(space: Subspace, count: int, symmetric_rates: Callable[[int], Array]) -> bool:
    """By Ky Fan's theorem, any k rates add up to no less than the k slowest symmetric ones."""
    rates = -space.eigenvalues().real
    if len(rates) < count:
        return False
    found = rates[rates < 1.2 * rates[count - 1]]
    return bool(0.95 * symmetric_rates(len(found) + 1).sum() > found.sum() + rates[count - 1])


def _settle_disc(space: Subspace, count: int, transport: float) -> bool:
    """Find every eigenvalue near the shift, and say whether none further off can be as slow."""
    resolvent, batch = space.resolvent, 1
    while len(space) + batch < len(space.basis) - 20:
        nearest = space.next_largest()
        radius, rate = resolvent.shift / (1.02 * nearest + 1e-300), _last_rate(space, count)
        needed = np.sqrt((resolvent.shift + rate) ** 2 + transport * rate)
        if radius > needed:
            return True
        if nearest < 1e-8 and np.isfinite(needed):  # all is lost in noise, so look from further off
            probe = copy(space)
            probe.resolvent = copy(resolvent)
            probe.resolvent.at(10 * needed)
            if np.abs(probe.largest_outside(1, 1e-2)[0]).max() < 0.5:
                return True
        settled = radius > resolvent.shift + rate
        if settled and (needed > 2.5 * radius or len(space) > 3 * count + 20):
            return False
        thetas, vectors = space.largest_outside(batch + _SPARE, _TOLERANCE)
        known = len(space)
        space.add(vectors)
        if len(space) == known:
            break
        batch = min(2 * batch, count)
        if resolvent.shift / np.abs(thetas).max() >= needed * (1 - 1e-9):
            return True
    return False


def _search_rotating(space: Subspace, count: int) -> bool:
    """False if the search had to be given up."""
    lifetimes = 2 if space.resolvent.solver.is_markov else 0.5
    exponential = _Exponential(space.resolvent, lifetimes / _last_rate(space, count))
    try:
        for _ in range(count):
            least = np.exp(-exponential.time * _last_rate(space, count))
            if np.abs(space.largest_outside(1, 1e-2, exponential)[0]).max() < 0.97 * least:
                return True
            sizes, vectors = space.largest_outside(min(count, 8), 1e-10, exponential)
            space.add(vectors[:, np.abs(sizes) > 0.1 * least])
            if np.abs(sizes).max() < least * (1 + 1e-7):
                return True
    except (_TooCostlyError, ConvergenceError):
        pass
    return False


class _Exponential:
    """exp(τQ), or its transpose: by uniformisation where that is cheap, or else by Krylov."""

    def __init__(self, resolvent: Resolvent, time: float) -> None:
        self.resolvent, self.time, self.spent = resolvent, time, 0.0
        chain: Chain = resolvent.chain
        self.jumps = time * chain.exit_rates.max()
        self.sweep_cost = chain.rates.nnz + 1e4
        self.solve_cost = 25 * self.sweep_cost + 2e5
        if not resolvent.solver.is_markov:
            self.sweep_cost *= 3
            self.solve_cost *= 4
        if self.jumps < 2e4 and not resolvent.solver.is_markov:
            step = resolvent.solver.matrix() * (time / self._taylor_steps)
            self.step = sparse.csr_array(step.T if resolvent.transposed else step)
        elif self.jumps < 2e4:
            step = sparse.eye_array(chain.size) + chain.rates / chain.exit_rates.max()
            self.step = sparse.csr_array(step.T if resolvent.transposed else step)
        else:
            ones = np.ones(chain.size)
            self.propagator = Propagator(resolvent.solver, ones, resolvent.transposed)

    def __call__(self, x: Array) -> Array:
        if self.jumps >= 2e4:
            times, solves = np.array([self.time]), self.propagator.solves
            self._afford(self.solve_cost * 40 * 14 * (solves == 0), charge=False)
            self.propagator.most_solves = solves + (_SEARCH_BUDGET - self.spent) / self.solve_cost
            x = next(self.propagator.run(x, times, 1e-11))
            self._afford(self.solve_cost * (self.propagator.solves - solves))
            return x
        chances = poisson.pmf(np.arange(self.jumps + 8 * np.sqrt(self.jumps) + 20), self.jumps)
        self._afford(self.sweep_cost * len(chances) * 14 * (self.spent == 0), charge=False)
        self._afford(self.sweep_cost * len(chances))
        if not self.resolvent.solver.is_markov:
            return self._by_taylor_steps(x)
        total = np.zeros(len(x))
        for chance in chances / chances.sum():
            if chance > 1e-18:
                total += chance * x
            x = self.step @ x
        return total

    @property
    def _taylor_steps(self) -> int:
        return int(self.jumps / 1.2) + 8

    def _by_taylor_steps(self, x: Array) -> Array:
        """Uniformisation is unstable without a rate matrix. Steps of fourth order are not."""
        for _ in range(self._taylor_steps):
            term = x
            for order in range(1, 5):
                term = self.step @ term / order
                x = x + term
        return x

    def _afford(self, cost: float, charge: bool = True) -> None:
        if self.spent + cost > _SEARCH_BUDGET:
            raise _TooCostlyError
        self.spent += cost * charge
