"""The boundary of a triangulation, shared among the cells of its vertices."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime.types import Array
from ..walls import Walls, outward_normals


def mesh_walls(vertices: Array, triangles: Array, lengths: Array, pairs: Array | None) -> Walls:
    """The edge from a to b of each of `triangles` (a, b, c), shared among the nearest vertices.

    That is half for either end, unless the angle at c is obtuse. Then c takes the middle; and if
    the cells' `pairs` are given, so do any vertices behind c. `lengths` are ab, bc and ca, in the
    metric that the cells were built in.
    """
    (a, b, c), (base, right, left) = triangles.T, lengths.T**2
    obtuse = base > (left + right) * (1 + 1e-9)
    plain, wide = np.flatnonzero(~obtuse), np.flatnonzero(obtuse)
    if pairs is None or not len(wide):
        with np.errstate(divide="ignore", invalid="ignore"):
            places = np.r_[
                (left / (base + left - right))[wide], (1 - right / (base + right - left))[wide]
            ]
        cuts = _Cuts(np.r_[wide, wide], places, np.r_[a[wide], c[wide]])
    else:
        cuts = _bisectors_along(vertices, triangles, wide, pairs)
    halves = _Cuts(plain, np.full(len(plain), 0.5), a[plain])
    edges, places, before = (np.concatenate(part) for part in zip(halves, cuts, strict=True))
    # A piece ends at each cut, and one more at each edge's end.
    edges, cells = np.r_[edges, np.arange(len(a))], np.r_[before, b].astype(np.int64)
    stops = np.r_[np.clip(places, 0, 1), np.ones(len(a))]
    order = np.lexsort((stops, edges))
    edges, cells, stops = edges[order], cells[order], stops[order]
    starts = np.where(np.diff(edges, prepend=-1) > 0, 0.0, np.roll(stops, 1))
    tails, along = vertices[a[edges]], vertices[b[edges]] - vertices[a[edges]]
    at_an_end = (cells == a[edges]) | (cells == b[edges])
    behind = vertices[np.where(at_an_end, c[edges], cells)]
    normals, heights = outward_normals(tails, tails + along, behind)
    walls = Walls(
        cells, (stops - starts) * np.linalg.norm(along, axis=1), heights * ~at_an_end, normals,
        tails + along * ((starts + stops) / 2)[:, None],
    )  # fmt: skip
    return walls.rows(walls.areas > 0)


class _Cuts(NamedTuple):
    """Where an edge passes from one cell to the next."""

    edges: Array
    places: Array  # from 0 at a to 1 at b
    before: Array  # the cell that ends there


def _bisectors_along(vertices: Array, triangles: Array, edges: Array, pairs: Array) -> _Cuts:
    """Where two cells would meet on an edge, a nearer vertex may lie between; and so on down."""
    links = np.ones(pairs.size, bool), (pairs.ravel(), pairs[:, ::-1].ravel())
    neighbors, found = sparse.csr_array(links, shape=(len(vertices),) * 2), []
    before, after, guess = triangles[edges].T
    while len(edges):
        tails = vertices[triangles[edges, 0]]
        along, near, far = (vertices[k] - tails for k in (triangles[edges, 1], before, after))
        places = ((far**2).sum(1) - (near**2).sum(1)) / (2 * ((far - near) * along).sum(1))
        points = tails + along * places[:, None]
        nearest = _descend(vertices, neighbors, points, guess)
        between = vertices[nearest] - tails
        closer = ((vertices[nearest] - points) ** 2).sum(1) < (1 - 1e-9) * (
            (vertices[before] - points) ** 2
        ).sum(1)
        closer &= (((between - near) * along).sum(1) > 0) & (((far - between) * along).sum(1) > 0)
        found.append((edges[~closer], places[~closer], before[~closer]))
        edges, guess = np.tile(edges[closer], 2), np.tile(nearest[closer], 2)
        before, after = (
            np.r_[before[closer], nearest[closer]],
            np.r_[nearest[closer], after[closer]],
        )
    return _Cuts(*map(np.concatenate, zip(*found, strict=True)))


def _descend(vertices: Array, neighbors: sparse.csr_array, points: Array, start: Array) -> Array:
    """Steps from `start` to nearer neighbours. On a Delaunay graph it finds the nearest."""
    at, moving = start.copy(), np.arange(len(start))
    while len(moving):
        rows, others = neighbors[at[moving]].nonzero()
        rows = moving[rows]
        squares = ((vertices[others] - points[rows]) ** 2).sum(1)
        nearer = np.flatnonzero(squares < ((vertices[at[rows]] - points[rows]) ** 2).sum(1))
        nearer = nearer[np.argsort(-squares[nearer])]
        at[rows[nearer]], moving = others[nearer], np.unique(rows[nearer])  # the last one wins
    return at
