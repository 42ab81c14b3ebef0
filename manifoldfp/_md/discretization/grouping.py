"""Compact groups of cells."""

import numpy as np

from ..._geometry.calculus import shortest_image
from ..._geometry.grids.domain import lattice_of
from ..._geometry.tessellation import Tessellation
from ..._runtime.types import Array


def grouped(cells: Tessellation, chosen: Array, visits: Array, count: int) -> Array:
    """For the `chosen` cells: around farthest points, somewhat closer where frames are many."""
    points, period = cells.points, cells.period
    if lattice := lattice_of(cells):  # free of the axes' units
        points = np.column_stack(np.unravel_index(lattice.kept, lattice.shape))
        period = lattice.shape * (period > 0)
    points, weights = points[chosen], (visits[chosen] + 0.5) ** 0.3
    groups, squares = np.zeros(len(points), int), np.full(len(points), np.inf)
    for group in range(min(count, len(points))):
        centre = (squares * weights if group else weights).argmax()
        new = (shortest_image(points - points[centre], period) ** 2).sum(axis=1)
        groups[new < squares] = group
        squares = np.minimum(squares, new)
    return groups
