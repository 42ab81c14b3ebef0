"""Jumps from many states to many, which would be dense, by way of a relay.

A relay is a further state that is left at once. Its row is all that the jumps need to share.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._runtime.errors import TooLargeError
from ..._runtime.types import Array
from .chain import Chain

_MOST_ENTRIES = 10_000_000  # that are written out, for a question that needs each jump


def without_relays(matrix: sparse.csr_array, size: int) -> sparse.csr_array:
    """The rates among the first `size` states, with those through the others added."""
    onward = matrix[size:, :size]
    probabilities = sparse.diags_array(1 / onward.sum(axis=1)) @ onward
    return sparse.csr_array(matrix[:size, :size] + matrix[:size, size:] @ probabilities)


class RelayedChain(Chain):
    """The first `size` states of the chain `whole`. Its relays lead to those states only."""

    def __init__(self, whole: Chain, size: int) -> None:
        self.whole = whole
        self.size = size
        self.coordinates = None if whole.coordinates is None else whole.coordinates[:size]
        self.dim = whole.dim
        self._direct = whole.rates[:size, :size]
        self._into = whole.rates[:size, size:]
        onward = whole.rates[size:, :size]
        self._onward = sparse.csr_array(sparse.diags_array(1 / onward.sum(axis=1)) @ onward)

    @cached_property
    def rates(self) -> sparse.csr_array:  # type: ignore[override]
        sources = np.bincount(self._into.indices, minlength=self._into.shape[1])
        if (count := sources @ np.diff(self._onward.indptr)) > _MOST_ENTRIES:
            raise TooLargeError(
                f"this needs every jump by itself, and a reset from and to so many cells has "
                f"{count:.2g}; reset to a point_mass, or use fewer cells"
            )
        rates = without_relays(self.whole.rates, self.size)
        rates.sum_duplicates()
        return rates

    @property
    def entries(self) -> int:
        return self.whole.entries

    def apply(self, x: Array, transposed: bool = False) -> Array:
        if transposed:
            return np.asarray(self._direct.T @ x + self._onward.T @ (self._into.T @ x))
        return np.asarray(self._direct @ x + self._into @ (self._onward @ x))

    def reaching(self, goal: Array, barred: Array | None) -> Array:
        barred = None if barred is None else self.padded(barred)
        return self.whole.reaching(self.padded(goal), barred)[: self.size]

    def transport_rate(self, log_masses: Array) -> float:
        """A relay moves no eigenvalue further than twice the rate into it."""
        direct = Chain(self._direct).transport_rate(log_masses)
        return direct + 2 * float(self._into.sum(axis=1).max())

    def largest_around(self, values: Array) -> Array:
        return self.whole.largest_around(self.padded(values))[: self.size]

    def padded(self, values: Array) -> Array:
        """With zeros for the relays."""
        relays = self.whole.size - self.size
        return np.concatenate([values, np.zeros((relays, *values.shape[1:]), values.dtype)])

    @cached_property
    def exit_rates(self) -> Array:
        return self.whole.exit_rates[: self.size] - (self._into * self._onward.T).sum(axis=1)

    @cached_property
    def classes(self) -> Array:
        return self.whole.classes[: self.size]

    @cached_property
    def reversible(self) -> bool:
        """Taken to be false, which costs no accuracy."""
        return False
