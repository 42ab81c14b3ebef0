"""The domain of a triangulated surface."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._runtime.types import Array
from ..cells import Cells
from ..meshes.domain import SimplicialDomain
from ..walls import Walls
from .frames import surface_frames


@dataclass(frozen=True, eq=False)
class Surface(SimplicialDomain):
    """The file's own triangles between the sites, before any edge was flipped."""

    triangles: Array

    def simplices(self, cells: Cells) -> Array:
        return self.triangles

    def restricted(self, renumber: Array) -> Self:
        triangles = renumber[self.triangles]
        return replace(self, triangles=triangles[(triangles >= 0).all(axis=1)])

    def tangent_frames(self, cells: Cells, chosen: Array | slice = slice(None)) -> Array:
        if cells.points.shape[1] == 2:
            return super().tangent_frames(cells, chosen)
        if isinstance(chosen, slice):
            return surface_frames(cells.points, self.triangles)[chosen]
        nearby = self.triangles[np.isin(self.triangles, chosen).any(axis=1)]
        used, corners = np.unique(nearby, return_inverse=True)
        frames = surface_frames(cells.points[used], corners.reshape(-1, 3))
        return frames[np.searchsorted(used, chosen)]

    def oriented_normals(self, cells: Cells) -> Array | None:
        if cells.points.shape[1] != 3:
            return None
        triangles = self.triangles.astype(np.int64)
        halfedges = np.sort((triangles * len(cells) + np.roll(triangles, 1, axis=1)).ravel())
        if (np.diff(halfedges) == 0).any():  # two triangles run the same way along an edge
            return None
        a, b, c = cells.points[triangles.T]
        normals = np.cross(b - a, c - a).repeat(3, axis=0)
        return np.column_stack([np.bincount(triangles.ravel(), x, len(cells)) for x in normals.T])

    def wall_sides(self, cells: Cells, walls: Walls) -> Array:
        """A face that runs from its site lies exactly along an edge."""
        sides = super().wall_sides(cells, walls)
        halves = walls.centroids - cells.points[walls.cells]
        from_site = np.isclose(np.linalg.norm(halves, axis=1), walls.areas / 2)
        from_site &= walls.distances == 0
        sides[from_site, 0] = 2 * halves[from_site]
        return sides
