"""The Voronoi cells themselves, as a PyVista dataset."""

import numpy as np
import pyvista

from .._geometry.calculus import steps_across
from .._geometry.cells import walls_of
from .._geometry.fields import Field, with_input_arrays
from .._geometry.grids.domain import Grid
from .._geometry.sites import Sites
from .._geometry.states import States
from .._geometry.surfaces.domain import Surface
from .._geometry.tessellation import Tessellation, require_cells
from .._runtime.errors import warn
from .._runtime.types import Array
from .cell_polygons import voronoi_pieces
from .dataset import boxes_mesh, line_mesh, polygon_mesh, set_arrays
from .states import arrays_of_states


def voronoi_polygons(cells: Tessellation, /, **arrays: Field) -> pyvista.DataSet:
    """The cells themselves, as PyVista data with the cell array ``"cell"``.

    On a mesh, a cell bends with the surface, and so comes in a flat piece for each triangle that it
    meets. A cloud's cells lie each in its own tangent plane. A grid gives its boxes, and a curve or
    a network the halves of its segments.

    Parameters
    ----------
    cells : Tessellation
        Of one or two dimensions, or a grid of three.
    **arrays : fields
        By name. They, the volumes and the input's own arrays become cell arrays.

    Returns
    -------
    pyvista.DataSet
        ``"cell"`` says whose each piece is. Its ``save`` writes a file for ParaView.

    See Also
    --------
    to_pyvista : The mesh, with values at its vertices.
    plot : Draws them, with ``style="cells"``.

    Examples
    --------
    >>> cells = mfp.tessellate_mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2, 3]])
    >>> polygons = mfp.voronoi_polygons(cells).compute_cell_sizes()
    >>> np.bincount(polygons["cell"], polygons["Area"]).round(6)
    array([0.25, 0.25, 0.25, 0.25])
    """
    require_cells(cells)
    if isinstance(states := cells._domain, States):
        return voronoi_polygons(states.bulk, **arrays_of_states(cells, states, arrays))
    dataset, owners = _pieces(cells)
    if cells.points.shape[1] > 3:
        warn(
            f"the cells have {cells.points.shape[1]} coordinates, and the dataset only the first "
            "three, so its sizes are not theirs; the array 'volume' has those"
        )
    columns = with_input_arrays(cells, {"volume": cells.volumes, **arrays})
    if "cell" in columns:
        columns["input_cell"] = columns["cell"]
    columns["cell"] = np.arange(len(cells))
    set_arrays(dataset, dataset.cell_data, cells, columns, owners, next(iter(arrays), "cell"))
    return dataset


def _pieces(cells: Tessellation) -> tuple[pyvista.DataSet, Array]:
    """And the cell that each belongs to."""
    domain = cells._domain
    if isinstance(domain, Grid) and cells.dim <= 3:
        return boxes_mesh(domain.lattice), np.arange(len(cells))
    if isinstance(domain, Surface):
        pieces = voronoi_pieces(cells, domain.triangles)
        corners = pieces.positions(cells.points, domain.triangles)
        return polygon_mesh(corners, pieces.sizes), pieces.site
    if isinstance(domain, Sites) and (patches := domain.patches):
        return polygon_mesh(patches.vertices, patches.sizes), patches.owner
    if cells.dim != 1:
        raise ValueError(
            f"these cells of dimension {cells.dim} have no polygons: only their faces' sizes are "
            "kept. Use to_pyvista, which gives their sites with their values"
        )
    owners, walls = cells.pairs.ravel(), walls_of(cells)
    steps = steps_across(cells, np.arange(len(owners)) // 2, owners) / 2
    steps = np.vstack([steps, walls.normals * walls.distances[:, None]])
    owners = np.r_[owners, walls.cells][steps.any(axis=1)]
    ends = cells.points[owners] + steps[steps.any(axis=1)]
    halves = np.column_stack([owners, len(cells) + np.arange(len(owners))])
    return line_mesh(np.vstack([cells.points, ends]), halves), owners
