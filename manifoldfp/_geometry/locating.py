"""Nearest sites, with periodic axes."""

import numpy as np
from scipy.spatial import KDTree

from .._runtime.tasks import progress, run_chunks
from .._runtime.types import Array

# With many coordinates, a tree loses to comparing all pairs, as long as there are not too many.
_MOST_TREE_AXES = 15
_MOST_COMPARED = 100_000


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
        self.period, self.size = period, len(sites)
        self._exhaustive = (
            sites.shape[1] > _MOST_TREE_AXES and len(sites) <= _MOST_COMPARED and not period.any()
        )
        if self._exhaustive:
            from sklearn.neighbors import NearestNeighbors

            self._centre = sites.mean(axis=0)  # it works with dot products, which an offset spoils
            self._index = NearestNeighbors(algorithm="brute").fit(sites - self._centre)
        else:
            box = period if period.any() else None
            self._index = KDTree(wrap(sites, period), 16, boxsize=box, balanced_tree=False)

    def nearest(self, points: Array, count: int = 1) -> tuple[Array, Array]:
        """Distances and indices, each of shape (len(points), count), nearest first."""
        distances = np.empty((len(points), count))
        indices = np.empty((len(points), count), np.int32)

        def query(start: int, stop: int) -> None:
            if self._exhaustive:
                found = self._index.kneighbors(points[start:stop] - self._centre, count)
            else:
                found = self._index.query(wrap(points[start:stop], self.period), count)
            distances[start:stop], indices[start:stop] = (a.reshape(-1, count) for a in found)

        if self._exhaustive:  # it has threads of its own
            with progress("finding neighbours", len(points)) as bar:
                for start in range(0, len(points), 4096):
                    query(start, min(start + 4096, len(points)))
                    bar.update(min(4096, len(points) - start))
        else:
            run_chunks(query, len(points), 1 + 200_000 // count, "finding neighbours")
        return distances, indices


def nearest_sites(sites: Array, period: Array, positions: Array) -> Array:
    """The index of the site nearest to each of the `positions`."""
    return Locator(sites, period).nearest(positions)[1][:, 0].astype(np.int64)
