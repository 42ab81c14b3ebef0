"""Asking a region's function where it begins, between two positions."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._runtime.types import Array
from ..cells import Cells
from ..functions import PositionFunction, call
from ..locating import wrap

_BISECTIONS = 34  # which leaves 6e-11 of a step


def into_period(cells: Cells) -> Callable[[Array], Array]:
    """What takes positions on a periodic axis to the period that the sites lie in."""
    if not cells.period.any():
        return lambda positions: positions
    low = (cells.points.min(axis=0) + cells.points.max(axis=0) - cells.period) / 2
    return partial(wrap, period=cells.period, low=low)


def bisect(
    region: PositionFunction,
    starts: Array,
    steps: Array,
    cells: Cells,
    sag: Array | float = 0.0,
) -> Array:
    """The share t of each step, from outside `region` to inside it, at which it is entered.

    The path is a parabola, which lies t(1 − t)·`sag` off the straight step.
    """
    low, width, into_box = np.zeros(len(starts)), 1.0, into_period(cells)
    for _ in range(_BISECTIONS if len(starts) else 0):
        width /= 2
        shares = (low + width)[:, None]
        trial = into_box(starts + shares * (steps + (1 - shares) * sag))
        low += width * ~verdicts(region, trial, "the region")
    return low + width


def verdicts(region: PositionFunction, positions: Array, name: str) -> Array:
    result = np.asarray(call(region, positions, name))
    if result.dtype != bool or result.shape != (len(positions),):
        raise ValueError(
            f"{name} must give True or False for each position, but gives {result.dtype} of shape "
            f"{result.shape} for {len(positions):,}; write a condition, such as p[:, 0] > 0.9"
        )
    return result
