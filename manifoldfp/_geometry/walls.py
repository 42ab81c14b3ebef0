"""The faces in which a domain ends."""

from dataclasses import dataclass, fields, replace

import numpy as np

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
    steps, dim = np.ptp(lattice.bounds, axis=1) / lattice.shape, len(lattice.shape)
    present = np.zeros(lattice.shape, bool)
    present.flat[lattice.kept] = True
    parts = [no_walls(dim)]
    for axis in range(dim):
        for side, last in ((-1, 0), (1, -1)):
            has_neighbor = np.roll(present, -side, axis)
            if not period[axis]:
                np.moveaxis(has_neighbor, axis, 0)[last] = False
            cells = np.flatnonzero(~has_neighbor.ravel()[lattice.kept])
            normals = np.tile(side * np.eye(dim)[axis], (len(cells), 1))
            areas = np.full(len(cells), steps.prod() / steps[axis])
            distances = np.full(len(cells), steps[axis] / 2)
            centroids = points[cells]
            centroids[:, axis] = lattice.bounds[axis, 0] + steps[axis] * np.round(
                (centroids[:, axis] - lattice.bounds[axis, 0]) / steps[axis] + side / 2
            )
            at_the_end = centroids[:, axis] > lattice.bounds[axis, 1] - steps[axis] / 2
            centroids[at_the_end, axis] = lattice.bounds[axis, 1]  # exactly, for x == 1
            parts.append(Walls(cells, areas, distances, normals, centroids))
    return joined_walls(parts)


def outward_normals(tails: Array, heads: Array, inside: Array) -> tuple[Array, Array]:
    """For edges of a surface: the unit normal that points away from `inside`, and the distance."""
    along, away = heads - tails, tails - inside
    squares = np.einsum("ma,ma->m", along, along) + np.finfo(float).tiny
    away = away - along * (np.einsum("ma,ma->m", away, along) / squares)[:, None]
    heights = np.linalg.norm(away, axis=1)
    return away / (heights + np.finfo(float).tiny)[:, None], heights


def mesh_walls(vertices: Array, corners: Array, lengths: Array, boundary: Array) -> Walls:
    """Each `boundary` halfedge, shared among the corners of its triangle as the nearest has it.

    That is half for either end; unless the opposite angle is obtuse, and so takes the middle.
    `lengths` are those of all halfedges, in the metric that the cells were built in.
    """
    ab, bc, ca = (boundary - boundary % 3 + (boundary + turn) % 3 for turn in range(3))
    a, b, c = corners[ab], corners[bc], corners[ca]
    base, left, right = lengths[ab] ** 2, lengths[ca] ** 2, lengths[bc] ** 2
    obtuse = base > (left + right) * (1 + 1e-9)
    with np.errstate(divide="ignore", invalid="ignore"):
        first = np.where(obtuse, left / (base + left - right), 0.5)
        second = np.where(obtuse, 1 - right / (base + right - left), 0.5)
    tails, along = vertices[a], vertices[b] - vertices[a]
    normals, heights = outward_normals(tails, vertices[b], vertices[c])
    zeros, sizes = np.zeros(len(a)), np.linalg.norm(along, axis=1)
    walls = joined_walls(
        [
            Walls(
                cells.astype(np.int64), (stop - start) * sizes, distances, normals,
                tails + along * ((start + stop) / 2)[:, None],
            )
            for cells, start, stop, distances in (
                (a, zeros, first, zeros), (c, first, second, heights), (b, second, zeros + 1, zeros)
            )
        ]
    )  # fmt: skip
    return walls.rows(walls.areas > 0)
