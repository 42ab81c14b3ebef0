"""Solving with a `RelayedChain`, by any solver of the chain that has its relays as states."""

from collections.abc import Callable

import numpy as np

from .._runtime.floats import TINY
from .._runtime.types import Array
from .chains.relayed import RelayedChain
from .interface import Factorization, LogMasses, Solver, Totals

_START_OF_A_RELAY = 1e-9  # of the least start of a state, since every start must be positive


class RelayedSolver(Solver):
    """A relay has no shift and gains nothing, so no time passes in it."""

    chain: RelayedChain

    def __init__(self, chain: RelayedChain, whole: Solver) -> None:
        super().__init__(chain)
        self._whole = whole

    @property
    def is_direct(self) -> bool:
        return self._whole.is_direct

    def _of_all(self, shift: float | Array) -> Array:
        return self.chain.padded(np.broadcast_to(1.0 * shift, self.chain.size))

    def _mask(self, absorbing: Array | None) -> Array:
        return self.chain.padded(self.chain.mask(absorbing))

    def factor(self, shift: float | Array = 0.0, absorbing: Array | None = None) -> Factorization:
        return _Trimmed(self.chain, self._whole.factor(self._of_all(shift), self._mask(absorbing)))

    def solve(
        self,
        b: Array,
        shift: float | Array = 0.0,
        absorbing: Array | None = None,
        transposed: bool = False,
    ) -> Array:
        shifts, mask = self._of_all(shift), self._mask(absorbing)
        return self._whole.solve(self.chain.padded(b), shifts, mask, transposed)[: len(b)]

    def log_limit(self, start: Array) -> LogMasses:
        found = self._whole.log_limit(relay_start(self.chain, start))
        return found._replace(values=trimmed_limit(self.chain, found.values))

    def accumulated(self, absorbing: Array, gains: Array, leak: float | Array = 0.0) -> Totals:
        gains = self.chain.padded(gains)
        totals = self._whole.accumulated(self._mask(absorbing), gains, self._of_all(leak))
        return totals._replace(values=totals.values[: self.chain.size])


def relay_start(chain: RelayedChain, start: Array) -> Array:
    return np.r_[start, np.full(chain.whole.size - chain.size, _START_OF_A_RELAY * start.min())]


def trimmed_limit(chain: RelayedChain, log_masses: Array) -> Array:
    """Without the relays, whose mass goes to the rest of their classes."""
    labels = chain.whole.classes + 1
    totals = np.bincount(labels, np.exp(log_masses)) + TINY
    kept = np.bincount(labels, chain.padded(np.exp(log_masses[: chain.size]))) + TINY
    return np.asarray((log_masses + np.log(totals / kept)[labels])[: chain.size])


class _Trimmed(Factorization):
    def __init__(self, chain: RelayedChain, whole: Factorization) -> None:
        self._padded: Callable[[Array], Array] = chain.padded
        self._whole = whole

    @property
    def error(self) -> float:
        return self._whole.error

    @property
    def memory(self) -> float:
        return self._whole.memory

    def solve(self, b: Array, transposed: bool = False) -> Array:
        return self._whole.solve(self._padded(b), transposed)[: len(b)]
