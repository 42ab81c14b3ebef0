"""VTK files and PyVista datasets.

VTK reports a bad file by logging and carrying on, and its filters trust every index. So its log is
watched, and connectivity is checked before any filter runs.
"""

import re
import tempfile
from pathlib import Path

import numpy as np
import pyvista
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkGenericCell

from ..._runtime.types import Array
from ..files import damaged, foreign_reader
from ..shape import (
    Block,
    Shape,
    concatenate_shapes,
    numeric_arrays,
    polyline_segments,
    ragged_range,
    require_valid_corners,
)
from ..vtk_log import captured_vtk_log
from .polyhedra import Polyhedra, cones_of
from .vtk_legacy import checked_legacy_vtk

_ROW = "manifoldfp input row"
_KINDS = {
    5: "triangle", 9: "quad", 10: "tetra", 12: "hexahedron", 13: "wedge", 14: "pyramid",
    8: "quad", 11: "hexahedron", 22: "triangle", 23: "quad", 24: "tetra", 25: "hexahedron",
    26: "wedge", 27: "pyramid", 28: "quad", 29: "hexahedron", 32: "wedge", 69: "triangle",
    71: "tetra", 72: "hexahedron", 73: "wedge",
}  # fmt: skip
_RINGS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # pixels and voxels count in rows
_LAST_FLAT_TYPE, _CURVED_LINE, _POLYHEDRON = 9, 21, 42
_PRISMS = {15: 5, 16: 6}  # the corners of their base


def read_vtk(path: Path) -> Shape:
    raw = path.read_bytes()
    if path.suffix.lower() != ".vtk":
        _check_xml_claims(raw)
    elif len(completed := checked_legacy_vtk(raw)) > len(raw):
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder) / path.name).write_bytes(completed)
            return read_vtk(copy)
    with captured_vtk_log() as log, foreign_reader("VTK"):
        reader = pyvista.get_reader(path, force_ext=path.suffix.lower()).reader
        if hasattr(reader, "ReadAllScalarsOn"):
            for kind in ("Scalars", "Vectors", "Normals", "Tensors", "Fields", "ColorScalars"):
                getattr(reader, f"ReadAll{kind}On")()
        reader.Update()
        complaints = log.GetOutput().strip()
        output = reader.GetOutputDataObject(0)
        if complaints or output is None:
            detail = re.sub(r"^.*?\(0x\w+\): ", "", complaints.split("\n\n")[0], flags=re.DOTALL)
            raise ValueError(detail.splitlines()[-1] if detail else "VTK finds no data in it")
        dataset = pyvista.wrap(output)
    shape = from_pyvista(dataset)
    if b"\nASCII" in raw[:600] and not raw[-1:].isspace():
        shape.notes.append("the last number has no line end: check that the file was not cut short")
    return shape


def _check_xml_claims(raw: bytes) -> None:
    """VTK allocates what a header asks for before it reads, and dies if that is too much."""
    if b"</VTKFile>" not in raw[-2000:]:
        raise damaged("it does not end with </VTKFile>")
    counts = re.findall(rb'NumberOf\w+="\s*(-?\d+)', raw)
    most = len(raw) * (1000 if b"compressor=" in raw[:1000] else 1)
    for count in map(int, counts):
        if not 0 <= count <= most:
            raise damaged(f"its header claims {count:,} items, in a file of {len(raw):,} bytes")


def _polygons(cell_array: vtkCellArray | None) -> tuple[Array, Array]:
    if cell_array is None:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    corners = vtk_to_numpy(cell_array.GetConnectivityArray()).astype(np.int64)
    sizes = np.diff(vtk_to_numpy(cell_array.GetOffsetsArray()).astype(np.int64))
    if (sizes < 0).any() or sizes.sum() != len(corners):
        raise damaged("its cell offsets do not match its connectivity")
    return corners, sizes


def from_pyvista(dataset: pyvista.DataSet | pyvista.MultiBlock) -> Shape:
    if isinstance(dataset, pyvista.MultiBlock):
        return concatenate_shapes([from_pyvista(block) for block in dataset if block is not None])
    points = np.array(dataset.points, float).reshape(-1, 3)
    shape = Shape(points, point_arrays=numeric_arrays(dataset.point_data, len(points)))
    stored = []
    if isinstance(dataset, pyvista.PolyData):
        stored = [dataset.GetPolys(), dataset.GetStrips(), dataset.GetLines(), dataset.GetVerts()]
    elif isinstance(dataset, pyvista.UnstructuredGrid):
        stored = [dataset.GetCells()]
    for cell_array in stored:
        require_valid_corners(Shape(points, *_polygons(cell_array)))
    if dataset.n_cells == 0:
        return shape
    if not isinstance(dataset, pyvista.PolyData):
        dataset = dataset.cast_to_unstructured_grid().copy(deep=False)
        if _highest_dimension(dataset) == 3:
            _add_elements(shape, dataset)
    return _with_surface(shape, dataset)


def skin_of(shape: Shape, solids: list[Block]) -> Shape:
    """With the outer faces of these linear elements."""
    numbers = {kind: number for number, kind in reversed(_KINDS.items())}
    cells = [np.insert(block.nodes, 0, block.nodes.shape[1], axis=1).ravel() for block in solids]
    types = np.repeat([numbers[block.kind] for block in solids], [len(b.nodes) for b in solids])
    points = np.pad(shape.points, ((0, 0), (0, max(3 - shape.points.shape[1], 0))))[:, :3]
    grid = pyvista.UnstructuredGrid(np.concatenate(cells), types.astype(np.uint8), points)
    return _with_surface(shape, grid)


def _with_surface(shape: Shape, dataset: pyvista.PolyData | pyvista.UnstructuredGrid) -> Shape:
    surface, rows = dataset, np.arange(len(shape.points))
    if not isinstance(dataset, pyvista.PolyData):
        surface = _surface(dataset)
        if surface.n_points == 0:
            return shape
        rows = np.asarray(surface.point_data[_ROW])
    if surface.GetNumberOfStrips():
        surface = surface.triangulate()
    corners, shape.sizes = _polygons(surface.GetPolys())
    shape.corners = rows[corners]
    along, lengths = _polygons(surface.GetLines())
    shape.segments = polyline_segments(rows[along], lengths)
    skipped = surface.GetNumberOfVerts() + surface.GetNumberOfLines()  # these come first
    for name, values in numeric_arrays(surface.cell_data, surface.n_cells).items():
        shape.face_arrays[name] = values[skipped : skipped + len(shape.sizes)]
        shape.segment_arrays[name] = values[surface.GetNumberOfVerts() : skipped].repeat(
            np.maximum(lengths - 1, 0), axis=0
        )
    return shape


def _highest_dimension(grid: pyvista.UnstructuredGrid) -> int:
    sizes, types, highest = _polygons(grid.GetCells())[1], np.asarray(grid.celltypes), 0
    if len(types) != len(sizes):
        raise damaged("its cell types do not match its cells")
    for kind in np.unique(types):
        cell = vtkGenericCell()
        with captured_vtk_log() as log:
            cell.SetCellType(int(kind))
        if log.GetOutput() or sizes[types == kind].min() < cell.GetNumberOfPoints():
            raise damaged(f"a cell of type {kind} has too few points, or no such type exists")
        highest = max(highest, cell.GetCellDimension())
    return highest


def _add_elements(shape: Shape, grid: pyvista.UnstructuredGrid) -> None:
    """Polyhedra become tetrahedra, for which some need a further point."""
    known = {*range(_LAST_FLAT_TYPE + 1), _CURVED_LINE, _POLYHEDRON, *_KINDS, *_PRISMS}
    solids = _polyhedra(grid)
    if not known.issuperset(np.unique(grid.celltypes).tolist()):
        if _POLYHEDRON in grid.celltypes:
            raise ValueError("polyhedra beside curved cells are not supported; mesh it again")
        with captured_vtk_log():
            shape.elements = _blocks(grid.triangulate())
        return
    shape.elements = _blocks(grid)
    if not len(solids.sizes):
        return
    require_valid_corners(Shape(shape.points, solids.corners, solids.sizes))
    if solids.sizes.min() < 3 or not np.isfinite(shape.points[solids.corners]).all():
        raise damaged("a polyhedron has a face that is no polygon")
    rows, owners = np.unique(solids.owners, return_inverse=True)
    cones = cones_of(shape.points, solids._replace(owners=owners))
    arrays = numeric_arrays(grid.cell_data, grid.n_cells)
    arrays = {name: values[rows[cones.owners]] for name, values in arrays.items()}
    shape.elements.append(Block("tetra", cones.tetrahedra, arrays))
    shape.points = np.concatenate([shape.points, cones.centres])
    weights = cones.weights
    for name, values in shape.point_arrays.items() if len(cones.centres) else ():
        if values.dtype.kind == "f":
            added = (weights @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
        else:  # labels, as in a refined mesh
            added = np.minimum.reduceat(values[weights.indices], weights.indptr[:-1])
        shape.point_arrays[name] = np.concatenate([values, added])


def _polyhedra(grid: pyvista.UnstructuredGrid) -> Polyhedra:
    """The faces of polyhedra, and of prisms of five or six sides, by the rows of their cells."""
    listed, counts = _polygons(grid.GetPolyhedronFaceLocations())
    corners, sizes = _polygons(grid.GetPolyhedronFaces())
    types = np.asarray(grid.celltypes)
    has_faces = np.flatnonzero(counts)
    if not np.array_equal(has_faces, np.flatnonzero(types == _POLYHEDRON)) or (
        len(listed) and not 0 <= listed.min() <= listed.max() < len(sizes)
    ):
        raise damaged("its polyhedra do not match their faces")
    starts = (np.cumsum(sizes) - sizes)[listed]
    parts = [
        (
            corners[ragged_range(starts, sizes[listed])],
            sizes[listed],
            has_faces.repeat(counts[has_faces]),
        )
    ]
    for kind, sides in _PRISMS.items():
        if len(rows := np.flatnonzero(types == kind)):
            nodes, widths = _polygons(grid.GetCells())
            base, following = np.arange(sides), np.roll(np.arange(sides), -1)
            walls = np.column_stack([base, following, following + sides, base + sides])
            places = (np.cumsum(widths) - widths)[rows, None] + np.r_[: 2 * sides, walls.ravel()]
            own_sizes = np.tile([sides] * 2 + [4] * sides, len(rows))
            parts.append((nodes[places.ravel()], own_sizes, rows.repeat(sides + 2)))
    corners, sizes, owners = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(owners, kind="stable")
    places = ragged_range((np.cumsum(sizes) - sizes)[order], sizes[order])
    return Polyhedra(corners[places], sizes[order], owners[order])


def _blocks(grid: pyvista.UnstructuredGrid) -> list[Block]:
    (corners, sizes), types = _polygons(grid.GetCells()), np.asarray(grid.celltypes, np.int64)
    starts, arrays = np.cumsum(sizes) - sizes, numeric_arrays(grid.cell_data, len(sizes))
    blocks, keys = [], sizes * 256 + types
    for key in np.unique(keys).tolist():
        (size, kind), rows = divmod(key, 256), np.flatnonzero(keys == key)
        if kind in _KINDS:
            nodes = corners[starts[rows, None] + _RINGS.get(kind, np.arange(size))]
            blocks.append(Block(_KINDS[kind], nodes, {k: v[rows] for k, v in arrays.items()}))
    return blocks


def _surface(grid: pyvista.UnstructuredGrid) -> pyvista.PolyData:
    """Through the further nodes of curved elements, unless VTK would make up new ones."""
    from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

    grid.point_data[_ROW] = np.arange(grid.n_points)
    for level in (1, 0):
        extractor = vtkDataSetSurfaceFilter()
        extractor.SetNonlinearSubdivisionLevel(level)
        extractor.SetInputData(grid)
        extractor.Update()
        surface = pyvista.wrap(extractor.GetOutput())
        if not surface.n_points:
            break
        rows = np.clip(surface.point_data[_ROW], 0, grid.n_points - 1)
        if np.allclose(surface.points, grid.points[rows], rtol=1e-6, atol=0, equal_nan=True):
            break
    return surface
