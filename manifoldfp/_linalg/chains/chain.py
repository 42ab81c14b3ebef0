"""A rate matrix together with what is worth working out about it only once."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._runtime.types import Array
from .balance import Balance, balancing_weights
from .classes import closed_classes, jump_graph, reachable
from .pattern import Pattern
from .reversal import transport_rate

# Rounding leaves an imbalance of about 1e-16 for each kT that a spanning tree climbs.
ROUNDING_IMBALANCE = 1e-11


class Chain:
    """`coordinates` say where the states lie, and `dim` what they fill, which helps a solver."""

    def __init__(
        self, rates: sparse.csr_array, coordinates: Array | None = None, dim: int = 0
    ) -> None:
        self.rates = rates
        self.size: int = rates.shape[0]
        self.coordinates, self.dim = coordinates, dim

    @property
    def entries(self) -> int:
        """How many rates are stored."""
        return int(self.rates.nnz)

    def apply(self, x: Array, transposed: bool = False) -> Array:
        """Q x for values, or Qᵀ x for masses."""
        return np.asarray((self.rates.T if transposed else self.rates) @ x)

    def reaching(self, goal: Array, barred: Array | None) -> Array:
        """The states with a path to `goal` that does not go on from a `barred` one."""
        return reachable(jump_graph(self.pattern, barred).T.tocsr(), goal)

    def largest_around(self, values: Array) -> Array:
        """Over each state and those that a jump joins it to."""
        largest = values.copy()
        np.maximum.at(largest, self.pattern.rows, values[self.pattern.indices])
        return largest

    def transport_rate(self, log_masses: Array) -> float:
        """A bound on |Im λ|²/|Re λ|, if the masses are stationary."""
        return transport_rate(self.pattern, log_masses)

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self.rates)

    @cached_property
    def exit_rates(self) -> Array:
        return np.abs(self.rates.diagonal())

    @cached_property
    def classes(self) -> Array:
        return closed_classes(self.pattern)

    @cached_property
    def balance(self) -> Balance:
        return balancing_weights(self.pattern)

    @cached_property
    def reversible(self) -> bool:
        if "balance" not in vars(self):
            found = balancing_weights(self.pattern, give_up_above=ROUNDING_IMBALANCE)
            if found.imbalance > ROUNDING_IMBALANCE:
                return False
            self.balance = found
        return self.balance.imbalance <= ROUNDING_IMBALANCE

    def mask(self, states: Array | None) -> Array:
        mask = np.zeros(self.size, bool)
        if states is not None:
            mask[states] = True
        return mask
