"""The error of a number, from how it changed each time that some cells were halved.

At second order, a third of the change is left. But window ends, masks and strong flows give first
order, and two levels can agree by accident. So the limits that second order predicts are compared
too: as far as they still move, the error is not of that order.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._runtime.types import Array

_SAFETY = 1.5
_SLOWEST_DECAY = 0.8  # of the error from one halving to the next, that is reckoned with
_ROUNDING = 1e-11  # of the largest entry: a smaller error is none


class Halving(NamedTuple):
    """The value on some cells, and on those cells halved."""

    coarse: Array
    fine: Array
    resolution: float  # of the coarse cells: their number to the power 1/dim

    @property
    def change(self) -> Array:
        return difference(self.fine, self.coarse)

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
        error = change / 3 + drift * decay / (1 - decay)
        if len(halvings) > 2:  # a drift that has ended faster than second order is an accident
            earlier = halvings[-3]
            shrinkage = (earlier.resolution / last.resolution) ** 2
            error = np.maximum(error, shrinkage * np.abs(difference(last.limit, earlier.limit)))
        error = _SAFETY * error
    return np.nan_to_num(error, nan=np.inf, posinf=np.inf)


def excess(value: Array, error: Array, rtol: float, atol: float) -> float:
    """The error over the tolerance, at its worst. Up to 1 is converged."""
    sizes = np.abs(np.nan_to_num(value, posinf=0.0, neginf=0.0))
    allowed = np.maximum(atol + rtol * sizes, _ROUNDING * sizes.max(initial=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.where(error > 0, error / allowed, 0.0).max(initial=0))
