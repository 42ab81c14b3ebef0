"""Cells as PyVista datasets."""

from itertools import product

import numpy as np
import pyvista

from .._geometry.fields import Field, with_input_arrays
from .._geometry.grids.domain import Grid
from .._geometry.grids.lattice import Lattice
from .._geometry.networks.domain import Network
from .._geometry.sites import Sites
from .._geometry.solids.adjacency import signed_volumes
from .._geometry.solids.domain import Solid
from .._geometry.states import States
from .._geometry.surfaces.domain import Surface
from .._geometry.tessellation import Tessellation, require_cells
from .._runtime.types import Array
from .states import arrays_of_states


def to_pyvista(cells: Tessellation, /, **arrays: Field) -> pyvista.DataSet:
    """The cells as a PyVista dataset, with the input's own arrays, their volumes, and `arrays`.

    A mesh keeps its triangles, tetrahedra or lines, and has point data. Grids and two-dimensional
    clouds have cell data, and other clouds are points. In all of these, row i is cell i. Coarse
    cells on a mesh come as pieces of triangles, and the array ``"cell"`` says whose each is.
    Coordinates after the third are left out. Coupled states give one array each, such as
    ``density_0``.

    Parameters
    ----------
    cells : Tessellation
        The domain.
    **arrays : fields
        By name.

    Returns
    -------
    pyvista.DataSet
        Its ``save`` writes a file for ParaView.

    See Also
    --------
    voronoi_polygons : The cells themselves.
    plot : A finished picture.
    save : A file that `load` reads back.

    Examples
    --------
    >>> cells = mfp.tessellate_mesh(*mfp.shapes.sphere(2))
    >>> mfp.to_pyvista(cells, height=lambda y: y[:, 2]).point_data.keys()
    ['volume', 'height']
    """
    require_cells(cells)
    if isinstance(states := cells._domain, States):
        return to_pyvista(states.bulk, **arrays_of_states(cells, states, arrays))
    columns = with_input_arrays(cells, {"volume": cells.volumes, **arrays})
    domain, rows = cells._domain, np.arange(len(cells))
    if isinstance(domain, Surface):
        dataset = triangle_mesh(cells.points, domain.triangles)
        data = dataset.point_data
    elif isinstance(domain, Solid):
        dataset = tetrahedral_mesh(cells.points, domain.tetrahedra)
        data = dataset.point_data
    elif isinstance(domain, Network):
        dataset = line_mesh(cells.points, cells.pairs)
        data = dataset.point_data
    elif isinstance(domain, Sites) and (patches := domain.patches):
        dataset = polygon_mesh(patches.vertices, patches.sizes)
        rows = patches.owner
        data = dataset.cell_data
        columns.setdefault("cell", np.arange(len(cells)))
    elif isinstance(domain, Grid) and cells.dim <= 3:
        dataset = boxes_mesh(domain.lattice)
        data = dataset.cell_data
    else:
        dataset = pyvista.PolyData(in_space(cells.points))
        data = dataset.point_data
    set_arrays(dataset, data, cells, columns, rows, next(iter(arrays), None))
    return dataset


def set_arrays(
    dataset: pyvista.DataSet,
    data: pyvista.DataSetAttributes,
    cells: Tessellation,
    columns: dict[str, Array],
    rows: Array,
    shown: str | None,
) -> None:
    """`data` is the dataset's point or cell data, and `rows` has the cell of each of its rows."""
    for name, values in columns.items():
        values = values[rows].reshape(len(rows), -1)
        # ParaView takes only three components for a vector.
        values = in_space(values) if values.shape[1] == 2 == cells.points.shape[1] else values
        data.set_array(values[:, 0] if values.shape[1] == 1 else values, name or "unnamed")
    if shown is not None and columns[shown].ndim == 1:
        dataset.set_active_scalars(shown)


def in_space(points: Array) -> Array:
    return np.pad(points[:, :3], ((0, 0), (0, max(0, 3 - points.shape[1]))))


def triangle_mesh(vertices: Array, triangles: Array) -> pyvista.PolyData:
    return pyvista.PolyData.from_regular_faces(in_space(vertices), triangles.astype(np.int64))


def tetrahedral_mesh(vertices: Array, tetrahedra: Array) -> pyvista.UnstructuredGrid:
    turned = signed_volumes(vertices, tetrahedra)[:, None] < 0
    nodes = np.where(turned, tetrahedra[:, [1, 0, 2, 3]], tetrahedra).astype(np.int64)
    return pyvista.UnstructuredGrid({pyvista.CellType.TETRA: nodes}, np.array(vertices))


def line_mesh(vertices: Array, segments: Array) -> pyvista.PolyData:
    return pyvista.PolyData(in_space(vertices), lines=np.insert(segments, 0, 2, axis=1).ravel())


def polygon_mesh(corners: Array, sizes: Array) -> pyvista.PolyData:
    faces = np.insert(np.arange(len(corners)), np.cumsum(sizes) - sizes, sizes)
    return pyvista.PolyData(in_space(corners), faces=faces)


def boxes_mesh(lattice: Lattice) -> pyvista.UnstructuredGrid:
    dim, nodes = len(lattice.shape), tuple(lattice.shape + 1)
    first = np.ravel_multi_index(np.unravel_index(lattice.kept, lattice.shape), nodes)
    steps = [np.ravel_multi_index(corner[::-1], nodes) for corner in product((0, 1), repeat=dim)]
    kind = (pyvista.CellType.LINE, pyvista.CellType.PIXEL, pyvista.CellType.VOXEL)[dim - 1]
    corners, used = first[:, None] + steps, np.zeros(np.prod(nodes), bool)
    used[corners] = True
    places = zip(lattice.edges, np.unravel_index(np.flatnonzero(used), nodes), strict=True)
    points = np.column_stack([edges[k] for edges, k in places])
    return pyvista.UnstructuredGrid({kind: (np.cumsum(used) - 1)[corners]}, in_space(points))
