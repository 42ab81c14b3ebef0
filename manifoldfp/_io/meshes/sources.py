"""From whatever the user holds (a path, a library's object, arrays) to a `Shape`."""

import contextlib
import re
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.checks import index_array, real_array, require_finite
from ..._runtime.errors import counted
from ..._runtime.memory import require_memory
from ..._runtime.types import Array
from ..files import PathLike, format_suffix, is_path, reading, unpacked_path
from ..shape import Shape, drop_points, keep_faces, polyline_segments, require_valid_corners
from .abaqus import read_abaqus
from .foreign import (
    FREESURFER_MARKS,
    from_meshio,
    from_trimesh,
    read_freesurfer,
    read_gifti,
    read_with_meshio,
    read_with_trimesh,
)
from .gltf import read_gltf
from .gmsh import read_gmsh
from .nastran import read_nastran
from .obj import read_obj
from .off import read_off
from .ply import read_ply
from .stl import read_stl
from .swc import read_swc
from .wkt import read_wkt


class _HasPoints(Protocol):  # PyVista and meshio
    @property
    def points(self) -> object: ...


class _HasBounds(Protocol):  # trimesh, and PyVista's blocks
    @property
    def bounds(self) -> object: ...


Source = PathLike | ArrayLike | _HasPoints | _HasBounds
Faces = Array | Sequence[Sequence[int] | Array]


def _read_vtk(path: Path) -> Shape:
    from .vtk import read_vtk

    return read_vtk(path)


_OWN_READERS = {
    ".obj": read_obj,
    ".ply": read_ply,
    ".stl": read_stl,
    ".off": read_off,
    ".glb": read_gltf,
    ".gltf": read_gltf,
    ".msh": read_gmsh,
    ".gii": read_gifti,
    ".wkt": read_wkt,
    ".swc": read_swc,
}
_VTK = ".vtk .vtp .vtu .vts .vtr .vti"
_TRIMESH = ".3mf .dae .zae .3dxml .xaml .step .stp .dxf .svg"
_MESHIO = (
    ".mesh .meshb .avs .cgns .e .exo .ex2 .f3grid .h5m .hmf .mdpa .med .vol "
    ".post .dato .su2 .tec .node .ele .ugrid .xdmf .xmf .xml"
)
MESH_READERS: dict[str, Callable[[Path], Shape]] = {
    **_OWN_READERS,
    ".inp": read_abaqus,
    **dict.fromkeys((".bdf", ".fem", ".nas"), read_nastran),
    **dict.fromkeys(_VTK.split(), _read_vtk),
    **dict.fromkeys(_TRIMESH.split(), read_with_trimesh),
    **dict.fromkeys(_MESHIO.split(), read_with_meshio),
}
COMMON_FORMATS = ", ".join([*_OWN_READERS, ".vtk", ".vtp", ".vtu", ".mesh", ".3mf"])


def mesh_reader(path: Path) -> Callable[[Path], Shape] | None:
    """By its suffix; or for FreeSurfer's surfaces, which have none of their own, by its start."""
    if (suffix := format_suffix(path)) in MESH_READERS or not path.is_file():
        return MESH_READERS.get(suffix)
    with path.open("rb") as file:
        head = file.read(2000)
    with contextlib.suppress(zlib.error):
        head = zlib.decompressobj(31).decompress(head, 2000)
    if suffix == ".dat" and re.search(rb"(?im)^\s*(BEGIN BULK|CEND)\b", head):
        return read_nastran
    if suffix == ".dat" and re.search(rb"(?im)^\s*ZONE\b", head):  # Tecplot
        return read_with_meshio
    return read_freesurfer if head[:3] in FREESURFER_MARKS else None


def load_shape(source: Source, faces: Faces | None = None) -> Shape:
    """A shape with valid indices. A point is finite, or NaN and part of nothing."""
    if isinstance(source, Shape):
        return source
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    has_own_faces = not isinstance(source, np.ndarray) and (
        is_path(source) or libraries & {"trimesh", "pyvista", "vtkmodules", "meshio"}
    )
    if not has_own_faces:
        return _checked(_from_arrays(source, faces), drop_missing=False)
    if faces is not None:
        raise ValueError("faces goes with an array of vertices; leave it out for a file or a mesh")
    if is_path(source):
        with reading(source) as given:
            if (read := mesh_reader(given)) is None:
                raise ValueError(
                    f"unknown format {format_suffix(given)!r}; use one of {COMMON_FORMATS}, or "
                    "another that meshio or trimesh reads"
                )
            with unpacked_path(given) as path:
                bytes_per_byte = 12.0 if read in (read_obj, read_off) else 3.0
                size = bytes_per_byte * path.stat().st_size
                require_memory(size, f"reading {given}", "decimate the mesh")
                return _checked(read(path))
    if "trimesh" in libraries:
        return _checked(from_trimesh(source))
    if "meshio" in libraries:
        return _checked(from_meshio(source))
    import pyvista

    from .vtk import from_pyvista

    return _checked(from_pyvista(pyvista.wrap(source)))


def _from_arrays(points: object, faces: Faces | None) -> Shape:
    shape = Shape(np.array(real_array(points, "the array of points")), from_arrays=True)
    if shape.points.ndim == 1 and faces is None:
        shape.points = shape.points[:, None]
    if faces is None:
        return shape
    if isinstance(faces, np.ndarray) and faces.ndim == 2:
        shape.corners, shape.sizes = faces.ravel(), np.full(len(faces), faces.shape[1])
    else:
        try:
            shape.sizes = np.array([len(face) for face in faces], np.int64)
        except TypeError:
            raise ValueError("faces must have a row of vertex indices for each face") from None
        shape.corners = np.array([corner for face in faces for corner in face])
    if (shape.sizes < 3).any() and not (shape.sizes == 2).all():
        raise ValueError(f"a face needs three or more vertices, but one has {shape.sizes.min()}")
    return shape


def _checked(shape: Shape, drop_missing: bool = True) -> Shape:
    if shape.points.size == 0:
        raise ValueError("there are no points in it; check that it is complete")
    if shape.points.ndim != 2:
        raise ValueError(f"points must have shape (n, coordinates), not {shape.points.shape}")
    shape.corners = index_array(shape.corners, "faces")
    shape.segments = index_array(shape.segments, "lines").reshape(-1, 2)
    if shape.corners.ndim != 1:
        raise ValueError("faces must have a row of vertex indices for each face")
    require_valid_corners(shape)
    if len(shape.sizes) and shape.sizes.min() < 3:
        if shape.sizes.max() < 3 and not len(shape.segments):
            shape.segments = polyline_segments(shape.corners, shape.sizes)
        else:
            thin = counted(np.sum(shape.sizes < 3), "face")
            shape.notes.append(f"dropped {thin} with fewer than three vertices")
        keep_faces(shape, shape.sizes >= 3)
    if not np.isfinite(shape.points).all():
        missing = np.asarray(np.isnan(shape.points).any(axis=1) & drop_missing)
        require_finite(np.where(missing[:, None], 0.0, shape.points), "a coordinate", "point")
        drop_points(shape, missing)
    return shape
