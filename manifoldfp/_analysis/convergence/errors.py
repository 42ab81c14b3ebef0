"""The error of a number, from how it changed each time that some cells were halved.

At second order, a third of the change is left. But window ends, masks and strong flows give first
order, and two levels can agree by accident. So the limits that second order predicts are compared
too: as far as they still move, the error is not of that order.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._runtime.types import Array

_SAFETY = 1.5
_SLOWEST_DECAY = 0.8  # of the error from one halving to the next, that is reckoned with
_SECOND_ORDER = 2.8, 6.0  # the ratios of two successive changes that pass for 4
_ROUNDING = 1e-11  # of the largest entry: a smaller error is none


class Halving(NamedTuple):
    """The value on some cells, and on those cells halved."""

    coarse: Array
    fine: Array
    resolution: float  # of the coarse cells: their number to the power 1/dim

    @property
    def change(self) -> Array:
        return difference(self.fine, self.coarse)

    def follows(self, other: "Halving") -> bool:
        """Whether its coarse cells are the other's fine ones."""
        return self.coarse is other.fine

    @property
    def limit(self) -> Array:
        return self.fine + self.change / 3


def difference(a: Array, b: Array) -> Array:
    """It is 0 between equal infinities."""
    with np.errstate(invalid="ignore"):
        return np.where(a == b, 0.0, a - b)


def error_of_last(halvings: Sequence[Halving]) -> Array:
    """Of its fine value. With one halving alone, first order is assumed."""
    last = halvings[-1]
    change = np.abs(last.change)
    if len(halvings) == 1:
        return _SAFETY * change
    before = halvings[-2]
    with np.errstate(all="ignore"):
        first_order = min(before.resolution / last.resolution, _SLOWEST_DECAY)
        observed = np.nan_to_num(change / np.abs(before.change))
        decay = np.clip(observed, first_order, _SLOWEST_DECAY)
        drift = np.abs(difference(last.limit, before.limit))
        error = _SAFETY * (change / 3 + drift * decay / (1 - decay))
        # Limits that nearly agree show an order above the first, which leaves less than the change.
        error = np.where(drift < change / 3, np.minimum(error, change), error)
        if len(halvings) > 2:  # a drift that has ended faster than second order is an accident
            earlier = halvings[-3]
            shrinkage = (earlier.resolution / last.resolution) ** 2
            error = np.maximum(
                error, _SAFETY * shrinkage * np.abs(difference(last.limit, earlier.limit))
            )
        error = np.maximum(error, _first_order_bound(halvings[-3:]))
    return np.nan_to_num(error, nan=np.inf, posinf=np.inf)


def _first_order_bound(halvings: Sequence[Halving]) -> Array:
    """The error at first order, if changes on nested cells do not fall as second order has it.

    A staircase, or a jump in a field, may leave a whole halving without any change at all.
    """
    last = halvings[-1]
    bound = np.abs(last.change)
    is_erratic = np.zeros(bound.shape, bool)
    for coarser, finer in reversed(list(pairwise(halvings))):
        if not finer.follows(coarser):
            break
        ratio = (coarser.change / finer.change).real
        is_erratic |= ~((ratio > _SECOND_ORDER[0]) & (ratio < _SECOND_ORDER[1]))
        bound = np.maximum(bound, np.abs(coarser.change) * coarser.resolution / last.resolution / 2)
    return bound * is_erratic


def excess(value: Array, error: Array, rtol: float, atol: float) -> float:
    """The error over the tolerance, at its worst. Up to 1 is converged."""
    sizes = np.abs(np.nan_to_num(value, posinf=0.0, neginf=0.0))
    allowed = np.maximum(atol + rtol * sizes, _ROUNDING * sizes.max(initial=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.where(error > 0, error / allowed, 0.0).max(initial=0))
