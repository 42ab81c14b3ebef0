"""The edge of a region in a solid, as triangles."""

import numpy as np
import pyvista

from .._geometry.grids.domain import lattice_of
from .._geometry.locating import nearest_sites
from .._geometry.regions.edges import Edge
from .._geometry.walls import Walls
from .._runtime.types import Array
from .dataset import tetrahedral_mesh
from .layout import Layout

_RESAMPLED = 48  # boxes along each side of a solid cloud


def shell_of(layout: Layout, edge: Edge, pieces: Walls) -> tuple[Array, Array]:
    """(count, 3, 3) in the picture, and a cell beside each. `pieces` are the edge's faces."""
    cells = layout.cells
    if cells.dim > 3 or cells.points.shape[1] > 3:
        return _tiles(layout, pieces)
    if not len(edge.walls):
        corners = _level_set(layout, edge)
    elif layout.solid is not None:
        is_covered = np.zeros(len(cells), bool)
        is_covered[pieces.cells] = True
        corners = cells.points[layout.solid.skin[is_covered[layout.solid.skin].all(axis=1)]]
    else:
        return _tiles(layout, pieces)
    if not len(corners):
        return _tiles(layout, pieces)
    near = nearest_sites(cells.points, cells.period, corners.reshape(-1, 3))
    return layout.place(corners.reshape(-1, 3), near).reshape(-1, 3, layout.dim), near[::3]


def _level_set(layout: Layout, edge: Edge) -> Array:
    """Halfway between the sites inside and those outside, with its steps smoothed."""
    cells = layout.cells
    low, size = cells.points.min(axis=0), np.ptp(cells.points)  # VTK works in single precision
    values = 1.0 * edge.inside
    if layout.solid is not None:
        grid = tetrahedral_mesh((cells.points - low) / size, layout.solid.tetrahedra)
        is_known = np.ones(len(cells), bool)
    else:
        lattice = lattice_of(cells)
        ticks = np.linspace(low, cells.points.max(axis=0), _RESAMPLED).T
        grid = pyvista.RectilinearGrid(
            *(
                (x - a) / size
                for x, a in zip(lattice.centres if lattice else ticks, low, strict=True)
            )
        )
        places = np.asarray(grid.points) * size + low
        near = nearest_sites(cells.points, cells.period, places)
        is_known = np.linalg.norm(places - cells.points[near], axis=1) < np.cbrt(
            cells.volumes[near]
        )
        values = values[near]
    grid.point_data["inside"] = values
    if not is_known.all():
        grid = grid.extract_points(is_known, adjacent_cells=False)
    # A mesh's sites on the edge count as inside.
    level = 0.9 if layout.solid is not None and np.median(edge.fractions) > 0.9 else 0.5
    mesh = grid.contour([level], "inside") if grid.n_cells else pyvista.PolyData()
    if not mesh.n_cells:
        return np.empty((0, 3, 3))
    mesh = mesh.triangulate().smooth_taubin(n_iter=20, pass_band=0.1, normalize_coordinates=True)
    return np.asarray(mesh.points[mesh.regular_faces] * size + low)


def _tiles(layout: Layout, pieces: Walls) -> tuple[Array, Array]:
    """A square for each face. In more than three dimensions, for those that a slice shows."""
    cells = layout.cells
    if cells.dim > 3:
        pieces = pieces.rows(np.abs(pieces.normals[:, :3]).max(axis=1) > 0.5)
    if not len(pieces):
        return np.empty((0, 3, layout.dim)), pieces.cells
    sides = cells._domain.wall_sides(cells, pieces)
    shown = np.argsort(-np.abs(sides[:, :, :3]).sum(axis=2), axis=1)[:, :2]
    sides = np.take_along_axis(sides, shown[:, :, None], axis=1)
    square = np.array([[-1, -1], [1, -1], [1, 1], [-1, -1], [1, 1], [-1, 1]]) / 2
    corners = (pieces.centroids[:, None] + square @ sides).reshape(6 * len(pieces), -1)
    placed = layout.place(corners, pieces.cells.repeat(6))
    return placed.reshape(-1, 3, layout.dim), pieces.cells.repeat(2)
