"""Nearest sites, with periodic axes."""

import numpy as np
from scipy.spatial import KDTree

from .._runtime.checks import Array
from .._runtime.tasks import run_chunks


def wrap(points: Array, period: Array, low: Array | float = 0.0) -> Array:
    """Points moved into [low, low + period) on the axes that have a period."""
    if not period.any():
        return points
    length = np.where(period > 0, period, 1.0)
    offset = np.mod(points - low, length)
    offset[offset >= length] = 0.0  # a tiny negative number wraps to the period itself
    return np.where(period > 0, low + offset, points)


class Locator:
    def __init__(self, sites: Array, period: Array) -> None:
        self.period = period
        box = period if period.any() else None
        self.tree = KDTree(wrap(sites, period), boxsize=box, balanced_tree=False)

    def nearest(self, points: Array, count: int = 1) -> tuple[Array, Array]:
        """Distances and indices, each of shape (len(points), count), nearest first."""
        distances = np.empty((len(points), count))
        indices = np.empty((len(points), count), np.int32)

        def query(start: int, stop: int) -> None:
            found = self.tree.query(wrap(points[start:stop], self.period), count)
            distances[start:stop], indices[start:stop] = (a.reshape(-1, count) for a in found)

        run_chunks(query, len(points), 1 + 200_000 // count, "finding neighbours")
        return distances, indices
