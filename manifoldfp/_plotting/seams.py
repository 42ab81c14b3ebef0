"""Where a picture cuts the domain open, as an angle does at ±π.

Whatever joined the two sides of such a seam would streak across the picture.
"""

import numpy as np

from .._geometry.calculus import shortest_image
from .._geometry.tessellation import Tessellation
from .._runtime.floats import TINY
from .._runtime.types import Array

_MOST_STRETCH = 5.0  # times the median one; a smooth map is not so uneven across half the picture
_SAMPLED_FACES = 5000


def longest_leaps(cells: Tessellation, sites: Array) -> Array:
    """For each coordinate of the drawn `sites`, the difference beyond which a seam is crossed.

    That is half its range; or infinity, if it has no seam.
    """
    halves = np.ptp(sites, axis=0) / 2
    leaps = sites[cells.pairs[:, 1]] - sites[cells.pairs[:, 0]]
    is_long = np.abs(leaps) > halves
    if not len(suspects := np.flatnonzero(is_long.any(axis=1))):
        return np.full(len(halves), np.inf)
    sample = slice(None, None, 1 + len(leaps) // _SAMPLED_FACES)
    usual_steps = _steps(cells, cells.pairs[sample])
    stretch = np.median(_lengths(leaps[sample]) / (_lengths(usual_steps) + TINY))
    # A linear map tears nothing, however unequally it scales the axes.
    linear = np.linalg.lstsq(usual_steps, leaps[sample])[0]
    steps = _steps(cells, cells.pairs[suspects])
    unexplained = _lengths(leaps[suspects] - steps @ linear)
    torn = suspects[unexplained > _MOST_STRETCH * stretch * _lengths(steps)]
    return np.where(is_long[torn].any(axis=0), halves, np.inf)


def _steps(cells: Tessellation, ends: Array) -> Array:
    return shortest_image(cells.points[ends[:, 1]] - cells.points[ends[:, 0]], cells.period)


def _lengths(vectors: Array) -> Array:
    return np.asarray(np.linalg.norm(vectors, axis=1))
