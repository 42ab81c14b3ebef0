"""From a file's polygons to clean triangles, with a record of what changed."""

from dataclasses import dataclass

import numpy as np

from ..._io.shape import Shape
from ..._runtime.compiled import kernel
from ..._runtime.errors import counted
from ..._runtime.types import Array
from ..meshes.arrays import ArraySources, array_sources, at_vertices
from ..meshes.halfedges import EdgeTable
from ..meshes.polygons import triangulate
from ..meshes.seams import WELD_OF_EDGE, WELD_OF_SIZE, join_seams
from ..meshes.welding import drop_unused, exact_copies, first_coincident, note_welded
from ..rows import average_rows


@dataclass
class CleanMesh:
    """Every vertex is in a triangle, and every triangle has three vertices and occurs once."""

    vertices: Array
    triangles: Array
    edges: EdgeTable
    vertex_of: Array
    arrays: dict[str, Array]
    notes: list[str]
    sources: ArraySources


def repair(shape: Shape, weld: bool | float) -> CleanMesh:
    points, notes = shape.points, list(shape.notes)
    triangles, polygon = triangulate(points, shape.corners, shape.sizes)
    if not len(triangles):
        raise ValueError("the mesh has no faces; for a point cloud, use tessellate_points")
    triangles = np.require(triangles, np.int64, ["C", "W"])
    edges = EdgeTable(triangles, len(points))
    first_copy = _weld(points, edges, weld)
    if note_welded(first_copy, notes):
        triangles = first_copy[triangles]

    a, b, c = triangles.T
    proper = (a != b) & (b != c) & (c != a)
    if collapsed := np.count_nonzero(~proper):
        notes.append(f"dropped {counted(collapsed, 'collapsed face')}")
        triangles, polygon = triangles[proper], polygon[proper]
    if not len(triangles):
        raise ValueError("the mesh has no area: every face has two vertices that coincide")

    points, vertex_of = drop_unused(points, triangles, first_copy, notes)
    if len(points) < len(vertex_of):
        triangles = vertex_of[triangles]

    if triangles is not edges.triangles:
        edges = EdgeTable(triangles, len(points))
    if (repeated := edges.repeated_faces()).any():
        notes.append(f"dropped {counted(repeated.sum(), 'repeated face')}")
        triangles, polygon = triangles[~repeated], polygon[~repeated]
        edges = EdgeTable(triangles, len(points))
    if weld and not edges.closed:
        edges, origins = join_seams(points, edges, weld, notes)
        triangles, polygon = edges.triangles, polygon[origins]

    of_triangles = {name: values[polygon] for name, values in shape.face_arrays.items()}
    arrays = at_vertices(of_triangles, points, triangles)
    for name, values in shape.point_arrays.items():
        arrays[name] = average_rows(values, vertex_of, len(points))
    sources = array_sources(of_triangles, shape.point_arrays)
    return CleanMesh(points, triangles, edges, vertex_of, arrays, notes, sources)


def _weld(points: Array, edges: EdgeTable, weld: bool | float) -> Array:
    """For each vertex, the first one that it is merged with."""
    if not isinstance(weld, bool | np.bool_) or not weld:
        return exact_copies(points, weld)
    if (missing := np.isnan(points[:, 0])).any():  # they are in no face, and stay out of it all
        present, first_copy = np.flatnonzero(~missing), np.arange(len(points))
        edges = EdgeTable((np.cumsum(~missing) - 1)[edges.triangles], len(present))
        first_copy[present] = present[_weld(points[present], edges, weld)]
        return first_copy
    sample = points[edges.triangles[:: 1 + len(points) // 1000].ravel()]
    first_copy = first_coincident(points, 16 * np.finfo(float).eps * np.ptp(sample, axis=0).max())
    if edges.closed:
        return first_copy
    # A wider gap is closed only at a crack, and only if it is tiny beside the edges there. So
    # parts that nearly touch stay apart, and graded meshes keep their finest triangles.
    if (first_copy != np.arange(len(points))).any():
        edges = EdgeTable(first_copy[edges.triangles], len(points))
    on_rim = edges.rim(len(points))
    if not on_rim.any():
        return first_copy
    shortest, size = _shortest_edges(points, edges.triangles)
    own_tolerances = WELD_OF_EDGE * shortest * on_rim
    return first_coincident(points, WELD_OF_SIZE * size, own_tolerances)[first_copy]


@kernel
def _shortest_edges(points: Array, triangles: Array) -> tuple[Array, float]:
    """The shortest edge at each vertex (0 if it has none), and the mesh's extent, by max norm."""
    shortest = np.zeros(len(points))
    for face in range(len(triangles)):
        for k in range(3):
            i, j = triangles[face, k], triangles[face, (k + 1) % 3]
            length = 0.0
            for axis in range(points.shape[1]):
                length = max(length, abs(points[i, axis] - points[j, axis]))
            if length > 0:
                shortest[i] = min(shortest[i], length) if shortest[i] else length
                shortest[j] = min(shortest[j], length) if shortest[j] else length
    size = 0.0
    for axis in range(points.shape[1]):
        low = high = points[triangles[0, 0], axis]
        for i in range(len(points)):
            if shortest[i]:
                low, high = min(low, points[i, axis]), max(high, points[i, axis])
        size = max(size, high - low)
    return shortest, size
