"""The domain of a grid."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._runtime.types import Array
from ..cells import Cells, Domain, Finder
from ..walls import Walls
from .finder import GridFinder
from .lattice import Lattice, lattice_walls
from .staircase import smooth_normals


@dataclass(frozen=True, eq=False)
class Grid(Domain):
    lattice: Lattice

    has_exact_walls = True

    def finder(self, cells: Cells) -> Finder:
        return GridFinder(cells, self.lattice)

    def restricted(self, renumber: Array) -> Self:
        return replace(self, lattice=replace(self.lattice, kept=self.lattice.kept[renumber >= 0]))

    def walls(self, cells: Cells) -> Walls:
        """Those of a plain grid are not kept, since they follow from its lattice."""
        if cells._walls is not None:
            return cells._walls
        return lattice_walls(self.lattice, cells.points, cells.period)

    def rows_of_image(self, values: Array, name: str) -> Array:
        """An image has the grid's own shape, with any components last or first."""
        shape = tuple(self.lattice.shape.tolist())
        dim = len(shape)
        if values.shape[:dim] == shape:
            return values.reshape(-1, *values.shape[dim:])[self.lattice.kept]
        if values.shape == (dim, *shape):
            return values.reshape(dim, -1).T[self.lattice.kept]
        if sorted(values.shape[:dim]) == sorted(shape):
            raise ValueError(
                f"{name} has shape {values.shape}, but the grid has {shape}; transpose it, or make "
                "it with np.meshgrid(…, indexing='ij')"
            )
        return values

    def face_places(self, cells: Cells) -> Array | float:
        if cells._centroid_offsets is None:
            return 0.5
        return 0.5 + cells._centroid_offsets.sum(axis=1) / cells.distances

    def wall_sides(self, cells: Cells, walls: Walls) -> Array:
        low, high = self.lattice.corners(walls.cells)
        along = np.argsort(np.abs(walls.normals), axis=1)[:, :-1]
        return np.eye(cells.dim)[along] * (high - low)[:, None]

    def true_area_shares(self, cells: Cells, walls: Walls) -> Array:
        """A staircase is longer than its slope however fine it is; round a disk, by 27%."""
        if cells._skewed:  # whose walls are true already
            return np.ones(len(walls))
        smooth = smooth_normals(cells, self.lattice, walls)
        return np.asarray(np.einsum("wa,wa->w", smooth, walls.normals))


def lattice_of(cells: Cells) -> Lattice | None:
    """None unless the cells are a grid."""
    return cells._domain.lattice if isinstance(cells._domain, Grid) else None
