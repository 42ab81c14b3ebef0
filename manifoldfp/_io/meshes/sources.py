"""From whatever the user holds (a path, a library's object, arrays) to a `Shape`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.checks import index_array, real_array, require_finite
from ..._runtime.memory import require_memory
from ..._runtime.types import Array
from ..files import PathLike, is_path, reading
from ..shape import Shape, require_valid_corners
from .foreign import from_meshio, from_trimesh, read_gltf, read_gmsh
from .obj_off import read_obj, read_off
from .ply import read_ply
from .stl import read_stl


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


MESH_READERS = {
    ".obj": read_obj,
    ".ply": read_ply,
    ".stl": read_stl,
    ".off": read_off,
    ".glb": read_gltf,
    ".gltf": read_gltf,
    ".vtk": _read_vtk,
    ".vtp": _read_vtk,
    ".vtu": _read_vtk,
    ".msh": read_gmsh,
}


def load_shape(source: Source, faces: Faces | None = None) -> Shape:
    """A shape with finite points and valid indices."""
    if isinstance(source, Shape):
        return source
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    has_own_faces = not isinstance(source, np.ndarray) and (
        is_path(source) or libraries & {"trimesh", "pyvista", "vtkmodules", "meshio"}
    )
    if not has_own_faces:
        return _checked(_from_arrays(source, faces))
    if faces is not None:
        raise ValueError("faces goes with an array of vertices; leave it out for a file or a mesh")
    if is_path(source):
        with reading(source) as path:
            if path.suffix.lower() not in MESH_READERS:
                raise ValueError(
                    f"unknown format {path.suffix!r}; use one of {', '.join(MESH_READERS)}"
                )
            bytes_per_byte = 12.0 if path.suffix.lower() in (".obj", ".off") else 3.0
            require_memory(
                bytes_per_byte * path.stat().st_size, f"reading {path}", "decimate the mesh"
            )
            return _checked(MESH_READERS[path.suffix.lower()](path))
    if "trimesh" in libraries:
        return _checked(from_trimesh(source))
    if "meshio" in libraries:
        return _checked(from_meshio(source))
    import pyvista

    from .vtk import from_pyvista

    return _checked(from_pyvista(pyvista.wrap(source)))


def _from_arrays(points: object, faces: Faces | None) -> Shape:
    shape = Shape(np.array(real_array(points, "the array of points")))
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
    if (shape.sizes < 3).any():
        raise ValueError(f"a face needs three or more vertices, but one has {shape.sizes.min()}")
    return shape


def _checked(shape: Shape) -> Shape:
    if shape.points.size == 0:
        raise ValueError("there are no points in it; check that it is complete")
    if shape.points.ndim != 2:
        raise ValueError(f"points must have shape (n, coordinates), not {shape.points.shape}")
    require_finite(shape.points, "a coordinate", "point")
    shape.corners = index_array(shape.corners, "faces")
    if shape.corners.ndim != 1:
        raise ValueError("faces must have a row of vertex indices for each face")
    require_valid_corners(shape)
    return shape
