"""Multigrid as a `Solver`."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._runtime.compiled import kernel
from ..._runtime.types import Array
from ..anderson import Anderson
from ..chains.balance import balancing_weights
from ..chains.classes import typical_states
from ..chains.excursions import balanced_limit, excursion_sources, limit_from_excursions
from ..interface import Factorization, LogMasses, Solver, Totals, UnresolvedError
from .flux_graph import NOTHING, LogSystem, flux_graph
from .multilevel import TOLERANCE, balance
from .signed import SignedSolver

_WIDEST_SPREAD = 16.0  # log(b²/π): beyond it, b lies where the stationary masses are no guide


class MultigridSolver(Solver):
    """Every entry of a solution for b ≥ 0 has relative accuracy, however small it is."""

    hint: Array | None = None  # the log masses of a similar chain, to start from

    @property
    def is_direct(self) -> bool:
        return False

    @cached_property
    def is_recurrent(self) -> bool:
        """Whether every state has stationary mass."""
        return bool(self.chain.classes.min() >= 0)

    def factor(self, shift: float | Array = 0.0, absorbing: Array | None = None) -> Factorization:
        return _Iteration(self, shift, self.chain.mask(absorbing))

    def solve(
        self,
        b: Array,
        shift: float | Array = 0.0,
        absorbing: Array | None = None,
        transposed: bool = False,
    ) -> Array:
        mask = self.chain.mask(absorbing)
        if np.min(shift) < 0:
            return self._with_growth(b, np.broadcast_to(shift, len(b)), mask, transposed)
        if (b < 0).any():
            return self.factor(shift, mask).solve(b, transposed)
        logs = [self.log_solve(x, shift, mask, transposed) for x in b.reshape(len(b), -1).T]
        with np.errstate(over="ignore"):
            return np.exp(logs).T.reshape(b.shape)

    def _with_growth(self, b: Array, shift: Array, absorbing: Array, transposed: bool) -> Array:
        """A negative shift goes to the right-hand side, which works if absorption outruns it."""
        factor, growth = self.factor(np.maximum(shift, 0), absorbing), np.maximum(-shift, 0)
        x, mixer = np.zeros(len(b)), Anderson(len(b), 10)
        for _ in range(30):
            image = factor.solve(b + growth * x, transposed)
            if np.abs(image - x).max() <= 10 * factor.error * np.abs(image).max():
                return image
            x = mixer.next(x, image - x)
        raise UnresolvedError(
            "multigrid cannot solve with this negative shift; use solver='direct'"
        )

    def log_solve(
        self, b: Array, shift: float | Array, absorbing: Array, transposed: bool
    ) -> Array:
        """The logs of the solution, for b ≥ 0."""
        pattern = self.chain.pattern
        parts = pattern.indptr, pattern.indices, pattern.rates, pattern.transpose
        active = _reached(*parts, b > 0, absorbing, transposed)
        system = self.system(active, _logs(b), shift, absorbing, transposed)
        return self._balanced(system, self.guess(transposed))

    def guess(self, transposed: bool) -> Array | None:
        known = "log_masses" in vars(self) or self.chain.reversible
        return self.log_masses if transposed and known and self.is_recurrent else None

    def system(
        self, active: Array, feed: Array, shift: float | Array, absorbing: Array, transposed: bool
    ) -> LogSystem:
        size = self.chain.size
        leak = _logs(np.broadcast_to(shift, size))
        if transposed:
            return LogSystem(active, feed, leak, np.empty(0))
        if not self.is_recurrent:  # no stationary mass is positive, so one is made by feeding
            weights = self.log_solve(np.ones(size), shift, absorbing, True).clip(NOTHING)
            return LogSystem(active, feed + weights, np.zeros(size), weights)
        return LogSystem(active, feed + self.log_masses, leak + self.log_masses, self.log_masses)

    def accumulated(self, absorbing: Array, gains: Array, leak: float | Array = 0.0) -> Totals:
        return Totals(self.solve(gains, leak, absorbing))

    def log_limit(self, start: Array) -> LogMasses:
        chain = self.chain
        if chain.reversible:
            return LogMasses(balanced_limit(chain, start), True, True)
        if chain.classes.max() == 0:
            return LogMasses(self.log_masses.copy(), True, True)
        roots = typical_states(chain.pattern, chain.classes)
        sources, mask = excursion_sources(chain, roots, start), chain.mask(roots)
        log_times = np.array([self.log_solve(b, 0.0, mask, True) for b in sources.T])
        return LogMasses(limit_from_excursions(chain, roots, start, log_times), True, True)

    @cached_property
    def log_masses(self) -> Array:
        """Those that equal masses tend to."""
        chain = self.chain
        if chain.reversible:
            return balanced_limit(chain, np.ones(chain.size))
        if chain.classes.max() > 0:
            return self.log_limit(np.ones(chain.size)).values
        none = np.full(chain.size, NOTHING)
        guess = (
            None if self.hint is None else self.hint.clip(self.hint[np.isfinite(self.hint)].min())
        )
        if guess is None:  # a landscape that is lightly stirred is nearly in detailed balance
            found = balancing_weights(chain.pattern, give_up_above=1.5)
            guess = found.log_masses if found.imbalance <= 1.5 else None
        logs = self._balanced(LogSystem(chain.classes == 0, none, none, np.empty(0)), guess)
        logs -= logs.max()
        return np.asarray(logs - np.log(np.exp(logs).sum()))

    def _balanced(self, system: LogSystem, guess: Array | None) -> Array:
        logs = np.full(self.chain.size, -np.inf)
        if not system.active.any():
            return logs
        graph, states = flux_graph(self.chain.pattern, system)
        logs[states] = balance(graph, None if guess is None else guess[states])
        return logs


def _logs(values: Array) -> Array:
    return np.log(values, out=np.full(len(values), NOTHING), where=values > 0)


class _Reference(NamedTuple):
    signed: SignedSolver
    transposed: bool
    states: Array
    feed: Array  # logs, as are the masses
    masses: Array
    is_stationary: bool


class _Iteration(Factorization):
    """The first right-hand side chooses a positive solution, whose hierarchy serves them all."""

    def __init__(self, solver: MultigridSolver, shift: float | Array, absorbing: Array) -> None:
        self._solver, self._shift, self._absorbing = solver, shift, absorbing
        self._ready: _Reference | None = None

    @property
    def error(self) -> float:
        return TOLERANCE if self._ready is None else self._ready.signed.error

    def solve(self, b: Array, transposed: bool = False) -> Array:
        if b.ndim > 1:
            return np.column_stack([self.solve(column, transposed) for column in b.T])
        x, b = np.zeros(len(b)), np.where(self._absorbing, 0.0, b)
        if not b.any():
            return x
        if not self._serves(np.abs(b), transposed):
            self._ready = None  # frees its memory first
            self._ready = self._reference(np.abs(b), transposed)
        ready = self._ready
        assert ready is not None
        logs = _logs(np.abs(b[ready.states])) - ready.feed
        top = float(np.max(logs + np.maximum(ready.masses - ready.masses.max(), -300) / 2))
        found = ready.signed.solve(np.sign(b[ready.states]) * np.exp(logs - top))
        with np.errstate(over="ignore"):
            x[ready.states] = found * np.exp(ready.masses + top)
        return x

    def _serves(self, sizes: Array, transposed: bool) -> bool:
        ready = self._ready
        if ready is None or ready.transposed != transposed:
            return False
        return not (transposed and ready.is_stationary) or self._is_near_stationary(sizes)

    def _is_near_stationary(self, sizes: Array) -> bool:
        spread = np.max(2 * _logs(sizes / sizes.sum()) - self._solver.log_masses)
        return bool(spread < _WIDEST_SPREAD)

    def _reference(self, sizes: Array, transposed: bool) -> _Reference:
        solver, chain, shift = self._solver, self._solver.chain, self._shift
        masses, shifted = None, np.min(shift) > 0
        if shifted and not self._absorbing.any() and solver.is_recurrent:
            masses = solver.log_masses if transposed else np.zeros(chain.size)
            masses = masses if not transposed or self._is_near_stationary(sizes) else None
        is_stationary = masses is not None
        if masses is None:
            floor = sizes.mean() if shifted else 1e-30 * sizes.max()
            feed = np.log(sizes + floor)
        else:  # the shift alone balances what is stationary
            feed = masses + np.log(shift)
        system = solver.system(~self._absorbing, feed, shift, self._absorbing, transposed)
        graph, states = flux_graph(chain.pattern, system)
        guess = solver.guess(transposed)
        masses = (
            balance(graph, None if guess is None else guess[states])
            if masses is None
            else masses[states]
        )
        weights = masses if transposed else masses + system.weights[states]
        signed = SignedSolver(graph, masses, np.exp(weights - weights.max()))
        return _Reference(signed, transposed, states, feed[states], masses, is_stationary)


@kernel
def _reached(
    indptr: Array, indices: Array, rates: Array, transpose: Array, fed: Array, absorbing: Array,
    forwards: bool,
) -> Array:  # fmt: skip
    """Where the solution is not zero: along the jumps from the states that are fed, or against."""
    reached, queue, count = fed & ~absorbing, np.empty(len(fed), np.int32), 0
    for i in range(len(fed)):
        queue[count] = i
        count += reached[i]
    for k in range(len(fed)):
        if k == count:
            break
        for e in range(indptr[queue[k]], indptr[queue[k] + 1]):
            j = indices[e]
            if not (reached[j] or absorbing[j]) and rates[e if forwards else transpose[e]] > 0:
                reached[j], queue[count] = True, j
                count += 1
    return reached
