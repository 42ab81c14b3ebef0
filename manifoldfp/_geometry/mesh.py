"""Cells of a surface mesh."""

from typing import Any

import numpy as np

from .._io.sources import load_shape
from .._runtime.errors import counted, warn
from .chords import chords
from .drawing import Surface
from .intrinsic_delaunay import edge_lengths, flat_triangles, voronoi_dual
from .mesh_repair import repair
from .tessellation import Tessellation


def tessellate_mesh(source: Any, faces: Any = None, *, weld: bool | float = True) -> Tessellation:
    """The geodesic Voronoi cells of a mesh's vertices.

    Boundaries, non-manifold edges, slivers and mixed orientation need no repair. What does is
    repaired with a warning, and listed in the result's ``notes``.

    Parameters
    ----------
    source : path, mesh object or (n, ambient) array
        An OBJ, PLY, STL, OFF, GLB, glTF, VTK, VTP, VTU or Gmsh file; a trimesh, PyVista or meshio
        object; or vertices.
    faces : (m, k) array or list of lists, optional
        With vertices, the vertex indices of each polygon.
    weld : bool or float
        Merge vertices that coincide: by default those equal to within rounding, and those across
        a crack narrower than 1e-6 of the mesh and 1% of the edges there. A number is the
        distance to use instead.

    Examples
    --------
    >>> cells = mfp.tessellate_mesh([[0, 0], [2, 0], [2, 1], [0, 1]], [[0, 1, 2, 3]])
    >>> cells.volumes
    array([0.5, 0.5, 0.5, 0.5])
    """
    shape = load_shape(source, faces)
    require_moderate_size(shape.points)
    mesh = repair(shape, weld)
    vertices, notes = mesh.vertices, mesh.notes
    corners, twin = mesh.edges.closed_surface(vertices)
    copies = len(corners) // mesh.triangles.size
    lengths = edge_lengths(vertices, corners)
    if flat := flat_triangles(lengths) // copies:
        if flat == len(mesh.triangles):
            raise ValueError("the mesh has no area: the vertices of every face lie on a line")
        notes.append(f"gave {counted(flat, 'zero-area face')} a negligible width")
    dual = voronoi_dual(corners, twin, lengths, len(vertices))
    normals, midpoints = chords(vertices, dual.pairs)
    if notes:
        warn("mesh: " + "; ".join(notes))
    return Tessellation(
        points=vertices,
        volumes=dual.volumes / copies,
        dim=2,
        pairs=dual.pairs,
        areas=dual.weights * dual.distances / copies,
        distances=dual.distances,
        normals=normals,
        midpoints=midpoints,
        cell_of=mesh.vertex_of,
        rim=mesh.edges.rim(len(vertices)),
        period=np.zeros(vertices.shape[1]),
        arrays=mesh.arrays,
        notes=tuple(notes),
        _drawing=Surface(vertices, mesh.triangles.astype(np.int32), np.arange(len(vertices))),
    )


def require_moderate_size(points: Any) -> None:
    size = max(points.max(), -points.min())
    if size and not 1e-120 < size < 1e120:
        raise ValueError(f"coordinates of size {size:.3g} have areas beyond float64; rescale them")
