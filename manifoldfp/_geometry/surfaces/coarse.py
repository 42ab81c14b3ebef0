"""The domain of coarse cells on a fine mesh. Finer cells have more of its vertices as sites."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csgraph

from ..._runtime.types import Array
from ..cells import Cells, Part
from ..meshes.polygons import incidence
from ..meshes.subdivision import undivided
from ..metrics import Metric
from ..sites import Sites, fitted_interpolation
from ..tessellation import Tessellation
from ..transfer import Marks, NestedTransfer, Transfer
from .domain import Surface
from .geodesic_sites import coarse_cells, more_sites
from .repair import CleanMesh

_VERTICES_A_SITE = 4  # with fewer, the geodesic distances are no better than the mesh's own cells


@dataclass(frozen=True, eq=False, kw_only=True)
class CoarseSurface(Sites):
    mesh: CleanMesh
    sites: Array
    metric: Array | None

    def restricted(self, renumber: Array) -> Self:
        return replace(super().restricted(renumber), sites=self.sites[renumber >= 0])

    def without_metric(self, cells: Cells) -> Cells:
        return coarse_surface(self.mesh, self.sites, None)

    def why_not_refinable(self, cells: Cells) -> str | None:
        return None

    def refined(self, cells: Cells, marks: Marks | None) -> tuple[Cells, Transfer]:
        """Everywhere, whatever is marked."""
        mesh = self.mesh
        vertices = _vertices_served(mesh, self.sites)
        count = 4 * len(cells)
        if count * _VERTICES_A_SITE <= len(vertices):
            new = coarse_surface(mesh, more_sites(mesh, self.sites, count), self.metric)
        else:
            order = np.r_[self.sites, np.setdiff1d(vertices, self.sites)]
            new = _all_vertices(mesh, order, self.metric)
            if len(new) < 2 * len(cells):
                new = new.refined()
        old_sites = np.arange(len(cells))
        return new, NestedTransfer(fitted_interpolation(cells, new.points), old_sites)

    def refined_to(self, cells: Cells, spacing: float, part: Part | None) -> Cells:
        while isinstance(cells._domain, CoarseSurface):
            if len(cells.pairs) and cells.distances.max() <= spacing:
                return cells
            cells = cells._domain.refined(cells, None)[0]
        by_function = part if part and part.contains else None
        return cells._domain.refined_to(cells, spacing, by_function)


def coarse_surface(
    mesh: CleanMesh, sites: int | Array, metric: Array | None, relax: bool = False
) -> Tessellation:
    cells, vertices = coarse_cells(mesh, sites, metric, relax)
    assert isinstance(cells._domain, Sites)
    domain = CoarseSurface(cells._domain.patches, mesh=mesh, sites=vertices, metric=metric)
    return replace(cells, _domain=domain)


def _vertices_served(mesh: CleanMesh, sites: Array) -> Array:
    """Those on the parts of the mesh that have a site."""
    corners = incidence(mesh.triangles, len(mesh.vertices))
    parts = csgraph.connected_components(corners.T @ corners, directed=False)[1]
    return np.flatnonzero(np.isin(parts, parts[sites]))


def _all_vertices(mesh: CleanMesh, order: Array, metric: Array | None) -> Tessellation:
    """A cell for each of these vertices, in this order."""
    numbers = np.full(len(mesh.vertices) + 1, -1)  # the last is for the input rows with no vertex
    numbers[order] = np.arange(len(order))
    whole = numbers[mesh.triangles].min(axis=1) >= 0
    kept = None
    if metric is not None:
        kept = Metric(np.broadcast_to(np.linalg.inv(metric), (len(order), *metric.shape)), None)
    triangles = numbers[mesh.triangles[whole]]
    domain = Surface(triangles, sources=mesh.sources.of_rows(whole), metric=kept)
    arrays = {name: values[order] for name, values in mesh.arrays.items()}
    cells = domain.tessellate(undivided(mesh.vertices[order], triangles), arrays)
    return replace(cells, cell_of=numbers[mesh.vertex_of], notes=tuple(mesh.notes))
