"""Shortest paths along edges: farthest-point sampling, and the surroundings of a site."""

import heapq

import numpy as np
from scipy import sparse

from .._runtime.checks import Array
from .._runtime.compiled import kernel
from .._runtime.tasks import progress


def farthest_sites(graph: sparse.csr_array, count: int) -> Array:
    """Each site is the vertex farthest from those before it. Every component gets one first."""
    distances, sites = np.full(graph.shape[0], np.inf), np.empty(count, np.int64)
    # Blocks keep their own maxima, so that a site costs only as much as it changes.
    width = int(np.sqrt(len(distances))) + 1
    peaks = np.full(-(-len(distances) // width), np.inf)
    with progress("placing sites", count) as bar:
        for k in range(count):
            start = peaks.argmax() * width
            sites[k] = start + distances[start : start + width].argmax()
            changed = spread_from(graph, sites[k], distances, np.inf)
            _refresh(peaks, distances, np.unique(changed // width), width)
            bar.update()
    return sites


def spread_from(graph: sparse.csr_array, site: int, distances: Array, limit: float) -> Array:
    """Lower `distances` to those from `site`, up to `limit`; and list where they changed."""
    return _spread(graph.indptr, graph.indices, graph.data, int(site), distances, float(limit))


@kernel
def _spread(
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
