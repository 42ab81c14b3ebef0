"""The path through a graph whose narrowest edge is the widest."""

import heapq

import numpy as np

from .._runtime.compiled import kernel
from .._runtime.types import Array


@kernel
def widest_path(indptr: Array, indices: Array, flux: Array, start: Array, goal: Array) -> Array:
    """The matrix entries along it, from the target backwards; none if there is no path left.

    This is Dijkstra's algorithm on a path's least flux. SciPy's can only add lengths.
    """
    widths = np.where(start, np.inf, 0.0)
    entered_by = np.full(len(start), -1)
    came_from = np.full(len(start), -1)
    # Among equally wide ways, the last jump's own flux decides, which keeps to the mainstream.
    heap = [(-np.inf, 0.0, i) for i in np.flatnonzero(start)]
    done = np.zeros(len(start), np.bool_)
    path = [0][:0]  # empty, but of a type that Numba knows
    while heap:
        i = heapq.heappop(heap)[2]
        if goal[i]:
            while came_from[i] >= 0:
                path.append(entered_by[i])
                i = came_from[i]
            break
        if done[i]:
            continue
        done[i] = True
        for entry in range(indptr[i], indptr[i + 1]):
            j = np.int64(indices[entry])
            width = min(widths[i], flux[entry])
            if width > widths[j]:
                widths[j] = width
                entered_by[j] = entry
                came_from[j] = i
                heapq.heappush(heap, (-width, -flux[entry], j))
    return np.array(path, np.int64)
