"""The domain of a triangulated surface."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._runtime.types import Array
from ..boundary import by_nearest_faces
from ..cells import Boundary, Cells
from ..meshes.domain import SimplicialDomain
from ..meshes.halfedges import EdgeTable
from ..meshes.simplices import unit_normals
from ..meshes.subdivision import Subdivision, undivided
from ..networks.domain import network_of
from ..tessellation import Tessellation
from ..walls import Walls
from .cells import vertex_cells
from .flat_flips import flipped
from .frames import surface_frames
from .repair import CleanMesh

_FLAT = 1e-11  # radians between two triangles, which is rounding


@dataclass(frozen=True, eq=False)
class Surface(SimplicialDomain):
    """The file's own triangles between the sites, before any edge was flipped."""

    triangles: Array

    def simplices(self, cells: Cells) -> Array:
        return self.triangles

    def restricted(self, renumber: Array) -> Self:
        triangles = renumber[self.triangles]
        whole = triangles.min(axis=1) >= 0
        return replace(self._keeping(renumber, whole), triangles=triangles[whole])

    def tessellate(self, mesh: Subdivision, arrays: dict[str, Array]) -> Tessellation:
        triangles = mesh.simplices.astype(np.int64)
        count = len(mesh.points)
        edges = EdgeTable(triangles, count)
        clean = CleanMesh(mesh.points, triangles, edges, np.arange(count), arrays, [], self.sources)
        domain = replace(self, triangles=triangles.astype(np.int32))
        return vertex_cells(clean, None if self.metric is None else self.metric.diffusion, domain)

    def boundary(self, cells: Cells) -> Boundary:
        sides = np.sort(self.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
        edges, counts = np.unique(sides[cells.rim[sides].all(axis=1)], axis=0, return_counts=True)
        used, segments = np.unique(edges[counts == 1], return_inverse=True)
        return by_nearest_faces(cells, network_of(cells.points[used], segments.reshape(-1, 2)))

    def _improved(self, cells: Cells, mesh: Subdivision) -> Subdivision:
        """Flips must leave every named array as it is, too."""
        of_elements = self.sources.of_elements
        kinds = np.zeros(len(self.triangles), np.int64)
        if of_elements:
            rows = np.column_stack([x.reshape(len(x), -1) for x in of_elements.values()])
            kinds = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
        columns = [
            x.reshape(len(x), -1) for name, x in cells.arrays.items() if name not in of_elements
        ]
        values = mesh.interpolation @ np.column_stack([np.empty((len(cells), 0)), *columns])
        return replace(
            mesh, simplices=flipped(mesh.points, mesh.simplices, values, kinds[mesh.origins])
        )

    def _creases(self, mesh: Subdivision) -> Array | None:
        """Those on the boundary too."""
        if mesh.points.shape[1] > 3:
            return None
        sides = mesh.edges.of_simplex.ravel()
        points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.points.shape[1])))
        normals = unit_normals(points, mesh.simplices).repeat(3, axis=0)
        one_side = np.empty((len(mesh.edges), 3))
        one_side[sides] = normals
        bends = np.bincount(sides, np.abs(normals - one_side[sides]).sum(axis=1))
        return (bends > _FLAT) | (np.bincount(sides) != 2)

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


def surface_of(points: Array, triangles: Array) -> Tessellation:
    """The cells of triangles that need no repair."""
    return Surface(triangles).tessellate(undivided(points, triangles), {})
