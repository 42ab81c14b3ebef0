"""Farthest-point sampling (Gonzalez, 1985), in space or along the edges of a graph."""

import heapq

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._linalg.chains.indices import with_short_indices
from .._runtime.compiled import kernel
from .._runtime.tasks import progress
from .._runtime.types import Array
from .calculus import shortest_image


def farthest_points(points: Array, period: Array, count: int) -> tuple[Array, float]:
    """Up to `count` rows, each the farthest from those before it; and how far the last was."""
    chosen, squares, last = [0], np.full(len(points), np.inf), 0.0
    while len(chosen) < count:
        steps = shortest_image(points - points[chosen[-1]], period)
        squares = np.minimum(squares, np.einsum("ij,ij->i", steps, steps))
        if not squares.any():
            break
        chosen.append(int(squares.argmax()))
        last = float(np.sqrt(squares.max()))
    return np.array(chosen), last


def farthest_sites(graph: sparse.csr_array, count: int, first: Array | None = None) -> Array:
    """Each site is the vertex farthest from those before it. Every component gets one first.

    If the `first` sites are given, only their components get more.
    """
    distances = np.full(graph.shape[0], np.inf)
    sites = np.empty(count, np.int64)
    given = 0 if first is None else len(first)
    if first is not None:
        sites[:given] = first
        distances = csgraph.dijkstra(with_short_indices(graph), indices=first, min_only=True)
        distances[np.isinf(distances)] = 0.0
    # Blocks keep their own maxima, so that a site costs only as much as it changes.
    width = int(np.sqrt(len(distances))) + 1
    peaks = np.maximum.reduceat(distances, np.arange(0, len(distances), width))
    with progress("placing sites", count - given) as bar:
        for k in range(given, count):
            start = peaks.argmax() * width
            sites[k] = start + distances[start : start + width].argmax()
            changed = dijkstra_from(graph, sites[k], distances, np.inf)
            _refresh(peaks, distances, np.unique(changed // width), width)
            bar.update()
    return sites


def dijkstra_from(graph: sparse.csr_array, site: int, distances: Array, limit: float) -> Array:
    """Lower `distances` to those from `site`, up to `limit`; and list where they changed.

    SciPy's `dijkstra` starts afresh, so each site would cost as much as the whole graph.
    """
    return _dijkstra(graph.indptr, graph.indices, graph.data, int(site), distances, float(limit))


@kernel
def _dijkstra(
    indptr: Array, indices: Array, lengths: Array, site: int, distances: Array, limit: float
) -> Array:
    distances[site] = 0.0
    heap, changed = [(0.0, site)], [site]
    while heap:
        distance, i = heapq.heappop(heap)
        if distance > distances[i]:
            continue
        if i != site:
            changed.append(i)
        for entry in range(indptr[i], indptr[i + 1]):
            j, further = np.int64(indices[entry]), distance + lengths[entry]
            if further < distances[j] and distance <= limit:
                distances[j] = further
                heapq.heappush(heap, (further, j))  # type: ignore[misc]
    return np.array(changed)


@kernel
def _refresh(peaks: Array, distances: Array, blocks: Array, width: int) -> None:
    for block in blocks:
        peaks[block] = 0.0
        for i in range(block * width, min((block + 1) * width, len(distances))):
            peaks[block] = max(peaks[block], distances[i])
