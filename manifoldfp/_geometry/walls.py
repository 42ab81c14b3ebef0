"""The faces in which a domain ends."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.types import Array
from .drawing import Lattice


@dataclass(frozen=True, eq=False)
class Walls:
    """A row for each face that has a cell on one side only."""

    cells: Array
    areas: Array
    distances: Array  # from the site, along the normal; 0 for a site on the wall itself
    normals: Array  # outward
    centroids: Array
    labels: Array = None  # type: ignore[assignment]  # of the named groups that it is in, or −1

    def __post_init__(self) -> None:
        if self.labels is None:
            object.__setattr__(self, "labels", np.full(len(self.cells), -1))

    def __len__(self) -> int:
        return len(self.cells)

    def rows(self, chosen: Array) -> "Walls":
        return Walls(*(getattr(self, part.name)[chosen] for part in fields(self)))

    def renumbered(self, numbers: Array) -> "Walls":
        """Without the walls of the cells whose new number is −1."""
        kept = self.rows(numbers[self.cells] >= 0)
        return replace(kept, cells=numbers[kept.cells])


def no_walls(ambient: int) -> Walls:
    vectors = np.empty((0, ambient))
    return Walls(np.empty(0, np.int64), np.empty(0), np.empty(0), vectors, vectors)


def joined_walls(parts: list[Walls]) -> Walls:
    names = [part.name for part in fields(Walls)]
    return Walls(*(np.concatenate([getattr(walls, name) for walls in parts]) for name in names))


def lattice_walls(lattice: Lattice, points: Array, period: Array) -> Walls:
    """Where a box of the grid has no neighbour. `points` are the centres of those that are kept."""
    dim, present = len(lattice.shape), np.zeros(lattice.shape, bool)
    present.flat[lattice.kept] = True
    parts = [no_walls(dim)]
    for axis in range(dim):
        for side, last in ((-1, 0), (1, -1)):
            has_neighbor = np.roll(present, -side, axis)
            if not period[axis]:
                np.moveaxis(has_neighbor, axis, 0)[last] = False
            cells = np.flatnonzero(~has_neighbor.ravel()[lattice.kept])
            low, high = lattice.corners(cells)
            normals = np.tile(side * np.eye(dim)[axis], (len(cells), 1))
            areas, centroids = np.delete(high - low, axis, axis=1).prod(axis=1), points[cells]
            centroids[:, axis] = (high if side > 0 else low)[:, axis]  # exactly, for x == 1
            parts.append(Walls(cells, areas, (high - low)[:, axis] / 2, normals, centroids))
    return joined_walls(parts)


def outward_normals(tails: Array, heads: Array, inside: Array) -> tuple[Array, Array]:
    """For edges of a surface: the unit normal that points away from `inside`, and the distance."""
    along, away = heads - tails, tails - inside
    squares = np.einsum("ma,ma->m", along, along) + np.finfo(float).tiny
    away = away - along * (np.einsum("ma,ma->m", away, along) / squares)[:, None]
    heights = np.linalg.norm(away, axis=1)
    return away / (heights + np.finfo(float).tiny)[:, None], heights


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
