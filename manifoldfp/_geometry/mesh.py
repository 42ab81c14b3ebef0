"""Cells of a surface mesh."""

from collections.abc import Sequence

import numpy as np

from .._io.meshes.sources import Faces, Source, load_shape
from .._runtime.errors import counted, warn
from .._runtime.memory import require_memory
from .._runtime.types import Array
from .calculus import surface_frames
from .chords import chords
from .drawing import Surface
from .fields import Field
from .intrinsic_delaunay import edge_lengths, flat_triangles, voronoi_dual
from .mesh_repair import CleanMesh, repair
from .metrics import diffusion_of, metric_lengths, skewed_faces, tangent_metrics
from .polygons import triangle_areas
from .tessellation import Tessellation
from .walls import mesh_walls


def tessellate_mesh(
    source: Source,
    faces: Faces | None = None,
    *,
    sites: int | Sequence[int] | Array | None = None,
    metric: Field | None = None,
    weld: bool | float = True,
) -> Tessellation:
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
    sites : int or sequence of int, optional
        Make coarse cells around these vertices only; or around this many, spread evenly.
    metric : matrix field, optional
        The inverse of the diffusion tensor that the cells are to suit. With `sites`, one matrix.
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
    size = 160.0 * len(shape.corners)
    require_memory(size, f"tessellating {len(shape.sizes):,} faces", "decimate the mesh")
    mesh = repair(shape, weld)
    diffusion = None
    if metric is not None:
        rows = np.unique(np.r_[mesh.vertex_of, -1], return_index=True)[1][1:]
        diffusion = diffusion_of(metric, mesh.vertices, rows, len(shape.points), mesh.arrays)
    if sites is None:
        cells = _vertex_cells(mesh, diffusion)
    else:
        from .geodesic_sites import coarse_cells

        if diffusion is not None and (diffusion != diffusion[0]).any():
            raise ValueError(
                "with sites, metric must be one matrix; for one that varies, pass the sites' "
                "positions to tessellate_points"
            )
        cells = coarse_cells(
            mesh, sites, None if diffusion is None else np.linalg.inv(diffusion[0])
        )
    if cells.notes:
        warn("mesh: " + "; ".join(cells.notes))
    return cells


def _vertex_cells(mesh: CleanMesh, diffusion: Array | None) -> Tessellation:
    vertices, notes = mesh.vertices, mesh.notes
    corners, twin = mesh.edges.closed_surface(vertices)
    copies = len(corners) // mesh.triangles.size
    lengths = edge_lengths(vertices, corners)
    if flat := flat_triangles(lengths) // copies:
        if flat == len(mesh.triangles):
            raise ValueError("the mesh has no area: the vertices of every face lie on a line")
        notes.append(f"gave {counted(flat, 'zero-area face')} a negligible width")
    stretch = 1.0
    if diffusion is not None:
        lengths = metric_lengths(vertices, corners, twin, diffusion)
        frames = surface_frames(vertices, mesh.triangles)
        metrics = tangent_metrics(diffusion, frames)
        stretch = float(np.linalg.eigvalsh(metrics)[:, 0].min() ** -0.5)
    boundary = mesh.edges.boundary()[:, None]
    boundary = boundary - boundary % 3 + (boundary + np.arange(3)) % 3  # and the next two halfedges
    on_the_rim = corners[boundary], lengths[boundary]  # before they are flipped
    dual = voronoi_dual(vertices, corners, twin, lengths, stretch)
    walls = mesh_walls(vertices, *on_the_rim, dual.pairs if diffusion is None else None)
    volumes, weights, distances = dual.volumes / copies, dual.weights / copies, dual.distances
    normals, midpoints = chords(vertices, dual.pairs)
    areas = weights * distances
    if diffusion is not None:
        steps = vertices[dual.pairs[:, 1]] - vertices[dual.pairs[:, 0]]
        normals, areas, across = skewed_faces(dual.pairs, steps, weights, frames, metrics)
        # An edge that was flipped runs over the surface, and is longer than its chord.
        detour = distances * np.sqrt(weights / (areas * across))
        areas, distances = areas * detour, across * detour
        volumes *= triangle_areas(vertices, mesh.triangles).sum() / volumes.sum()
    return Tessellation(
        points=vertices,
        volumes=volumes,
        dim=2,
        pairs=dual.pairs,
        areas=areas,
        distances=distances,
        normals=normals,
        midpoints=midpoints,
        cell_of=mesh.vertex_of,
        rim=mesh.edges.rim(len(vertices)),
        period=np.zeros(vertices.shape[1]),
        arrays=mesh.arrays,
        notes=tuple(notes),
        _drawing=Surface(vertices, mesh.triangles.astype(np.int32), np.arange(len(vertices))),
        _skewed=diffusion is not None,
        _centroid_offsets=dual.centroid_offsets,
        _walls=walls,
    )


def require_moderate_size(points: Array) -> None:
    size = max(points.max(), -points.min())
    if size and not 1e-120 < size < 1e120:
        raise ValueError(f"coordinates of size {size:.3g} have areas beyond float64; rescale them")
