"""VTK files and PyVista datasets.

VTK reports a bad file by logging and carrying on, and its filters trust every index. So its log is
watched, and connectivity is checked before any filter runs.
"""

import re
from pathlib import Path

import numpy as np
import pyvista
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkGenericCell

from ..._runtime.types import Array
from ..files import damaged, foreign_reader
from ..shape import Shape, concatenate_shapes, numeric_arrays, require_valid_corners
from ..vtk_log import captured_vtk_log
from .vtk_legacy import check_legacy_vtk

_ROW = "manifoldfp input row"


def read_vtk(path: Path) -> Shape:
    raw = path.read_bytes()
    (check_legacy_vtk if path.suffix.lower() == ".vtk" else _check_xml_claims)(raw)
    with captured_vtk_log() as log, foreign_reader():
        reader = pyvista.get_reader(path, force_ext=path.suffix.lower()).reader
        if hasattr(reader, "ReadAllScalarsOn"):
            for kind in ("Scalars", "Vectors", "Normals", "Tensors", "Fields"):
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
    if b"</VTKFile>" not in raw[-200:]:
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
    surface, rows = dataset, np.arange(len(points))
    if not isinstance(dataset, pyvista.PolyData):
        surface = _surface(dataset, shape)
        if surface.n_points == 0:
            return shape
        rows = np.asarray(surface.point_data[_ROW])
    if surface.GetNumberOfStrips():
        surface = surface.triangulate()
    corners, shape.sizes = _polygons(surface.GetPolys())
    shape.corners = rows[corners]
    skipped = surface.GetNumberOfVerts() + surface.GetNumberOfLines()  # these come first
    for name, values in numeric_arrays(surface.cell_data, surface.n_cells).items():
        shape.face_arrays[name] = values[skipped : skipped + len(shape.sizes)]
    return shape


def _surface(dataset: pyvista.DataSet, shape: Shape) -> pyvista.PolyData:
    from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

    grid = dataset.cast_to_unstructured_grid().copy(deep=False)
    sizes, types = _polygons(grid.GetCells())[1], np.asarray(grid.celltypes)
    if len(types) != len(sizes):
        raise damaged("its cell types do not match its cells")
    for kind in np.unique(types):
        cell = vtkGenericCell()
        with captured_vtk_log() as log:
            cell.SetCellType(int(kind))
        if log.GetOutput() or sizes[types == kind].min() < cell.GetNumberOfPoints():
            raise damaged(f"a cell of type {kind} has too few points, or no such type exists")
        if cell.GetCellDimension() == 3 and not shape.notes:
            shape.notes.append(
                "the mesh has solid elements, and only their outer surface is used (for the "
                "solid itself, pass its points to tessellate_points)"
            )
    grid.point_data[_ROW] = np.arange(grid.n_points)
    extractor = vtkDataSetSurfaceFilter()
    extractor.SetNonlinearSubdivisionLevel(0)
    extractor.SetInputData(grid)
    extractor.Update()
    return pyvista.wrap(extractor.GetOutput())
