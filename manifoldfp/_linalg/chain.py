"""A rate matrix together with what is worth working out about it only once."""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._runtime.checks import Array
from .balance import balancing_weights
from .classes import closed_classes
from .factor import Factor, solve_once
from .logarithmic import LogFactor
from .plan import Pattern, Plan, improve_plan, make_plan

# Rounding leaves an imbalance of about 1e-16 for each kT that a spanning tree climbs.
ROUNDING_IMBALANCE = 1e-11
# Underflow perturbs rates by 1e-308, and an answer by that times the time to absorption.
LONGEST_SAFE_TIME = 1e280
_UNDERFLOW, _NEGLIGIBLE = 1e-307, 1e-270


class Chain:
    def __init__(self, rates: sparse.csr_array, coordinates: Array | None = None) -> None:
        self.rates = rates
        self.size: int = rates.shape[0]
        self.coordinates = coordinates
        self.limits: dict[str, tuple[Array, bool]] = {}  # stationary log masses, by solver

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
    def balance(self) -> tuple[Array, float]:
        return balancing_weights(self.pattern)

    @cached_property
    def reversible(self) -> bool:
        if "balance" not in vars(self):
            found = balancing_weights(self.pattern, give_up_above=ROUNDING_IMBALANCE)
            if found[1] > ROUNDING_IMBALANCE:
                return False
            self.balance = found
        return self.balance[1] <= ROUNDING_IMBALANCE

    @cached_property
    def quick_plan(self) -> Plan:
        return make_plan(self.pattern, self.coordinates)

    @cached_property
    def plan(self) -> Plan:
        if self.coordinates is None:
            return self.quick_plan
        return improve_plan(self.pattern, self.quick_plan)

    def factor(self, shift: float | Array = 0.0, absorbing: Array | None = None) -> Factor:
        return Factor(self.pattern, self.plan, shift, self.mask(absorbing))

    def solve(
        self, b: Array, shift: float = 0.0, absorbing: Array | None = None, transposed: bool = False
    ) -> Array:
        return solve_once(self.pattern, self.plan, shift, self.mask(absorbing), b, transposed)

    def mask(self, states: Array | None) -> Array:
        mask = np.zeros(self.size, bool)
        if states is not None:
            mask[states] = True
        return mask

    def log_factor(self, absorbing: Array) -> LogFactor:
        return LogFactor(self.pattern, self.plan, self.mask(absorbing))

    def in_range(self, times: Array) -> bool:
        """Whether a factor that gave these times to absorption was unharmed by underflow."""
        return bool(times.max() < LONGEST_SAFE_TIME / self.size / max(self.exit_rates.max(), 1.0))

    def resolves(self, values: Array, times: Array, scale: float) -> bool:
        """The same for each of `values`, which are at most `scale`, however small it is.

        A trap multiplies a flux that was lost to underflow by the time that it holds on to it.
        """
        if not self.in_range(times):
            return False
        errors = times * (_UNDERFLOW * self.size * max(self.exit_rates.max(), 1.0))
        doubtful = errors > _NEGLIGIBLE
        return bool((errors[doubtful] * scale <= 1e-13 * values[doubtful]).all())
