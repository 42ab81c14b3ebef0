"""Centroidal sites among a mesh's vertices, by Lloyd's iteration.

As in Valette and Chassery, Computer Graphics Forum 23 (2004) 381, a cell is a set of vertices that
changes only at its edge, so it never jumps to a sheet that passes close by.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._linalg.chains.indices import with_short_indices
from ..._runtime.tasks import progress
from ..._runtime.types import Array

_MOST_ROUNDS = 300
_SETTLED = 1e-4  # the share of the vertices that may still change their cell


def relaxed_sites(vertices: Array, areas: Array, graph: sparse.csr_array, sites: Array) -> Array:
    """The vertex nearest to each centroid. `graph` has the lengths of the edges."""
    nearest = csgraph.dijkstra(
        with_short_indices(graph), indices=sites, return_predecessors=True, min_only=True
    )[2]
    served = np.flatnonzero(nearest >= 0)
    order = np.argsort(sites)
    owners = order[np.searchsorted(sites[order], nearest[served])]
    tails, heads = graph[served][:, served].nonzero()
    vertices, areas = vertices[served], areas[served] + 1e-12 * areas.mean()
    with progress("relaxing sites", _MOST_ROUNDS) as bar:
        for _ in range(_MOST_ROUNDS):
            centroids = _centroids(vertices, areas, owners)
            squares = ((vertices - centroids[owners]) ** 2).sum(axis=1)
            across = np.flatnonzero(owners[tails] != owners[heads])
            movers, rivals = tails[across], owners[heads[across]]
            offers = ((vertices[movers] - centroids[rivals]) ** 2).sum(axis=1)
            is_anchor = squares == _least(squares, owners)[owners]  # so that no cell is emptied
            wins = (offers < squares[movers]) & ~is_anchor[movers]
            wins &= offers == _least(offers, movers, len(vertices))[movers]
            owners[movers[wins]] = rivals[wins]
            bar.update()
            if np.count_nonzero(wins) <= _SETTLED * len(vertices):
                break
    squares = ((vertices - _centroids(vertices, areas, owners)[owners]) ** 2).sum(axis=1)
    central = np.flatnonzero(squares == _least(squares, owners)[owners])
    return np.asarray(served[central[np.unique(owners[central], return_index=True)[1]]])


def _centroids(vertices: Array, areas: Array, owners: Array) -> Array:
    moments = np.column_stack([np.bincount(owners, areas * x) for x in vertices.T])
    return np.asarray(moments / np.bincount(owners, areas)[:, None])


def _least(values: Array, groups: Array, count: int | None = None) -> Array:
    least = np.full(count or groups.max() + 1, np.inf)
    np.minimum.at(least, groups, values)
    return least
