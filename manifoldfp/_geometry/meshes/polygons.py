"""Cutting polygons into triangles.

trimesh makes fans even of concave polygons, and its areas are for three coordinates only.
"""

import numpy as np
from scipy import sparse

from ..._io.shape import ragged_range
from ..._runtime.compiled import inner_kernel, kernel
from ..._runtime.types import Array


def fans(sizes: Array) -> tuple[Array, Array]:
    """Triangles of corner numbers that cover convex polygons, and the polygon of each."""
    starts, counts = np.cumsum(sizes) - sizes, np.maximum(sizes - 2, 0)
    origin = np.repeat(np.arange(len(sizes)), counts)
    second = ragged_range(starts + 1, counts)
    return np.column_stack([starts[origin], second, second + 1]), origin


def incidence(triangles: Array, vertices: int) -> sparse.csr_array:
    """A row for each triangle, with ones at its three vertices."""
    parts = np.ones(triangles.size), triangles.ravel(), np.arange(0, triangles.size + 1, 3)
    return sparse.csr_array(parts, shape=(len(triangles), vertices))


def triangulate(points: Array, corners: Array, sizes: Array) -> tuple[Array, Array]:
    """Triangles, and the polygon each came from. Convex polygons become fans."""
    if (sizes == 3).all():
        return corners.reshape(-1, 3), np.arange(len(sizes))
    places, origin = fans(sizes)
    triangles = corners[places]
    if points.shape[1] > 3:
        return triangles, origin
    spatial = np.pad(points - points[0], ((0, 0), (0, 3 - points.shape[1])))
    spatial /= np.abs(spatial).max() or 1.0
    a, b, c = (spatial[triangles[:, k]] for k in range(3))
    turns = np.cross(b - a, c - a)
    normals = np.column_stack([np.bincount(origin, turn, len(sizes)) for turn in turns.T])
    folded = np.unique(origin[np.einsum("ij,ij->i", turns, normals[origin]) < 0])
    if len(folded):
        starts = np.cumsum(sizes) - sizes
        first_triangle = np.searchsorted(origin, np.arange(len(sizes)))
        _clip_ears(spatial, corners, starts, sizes, normals, folded, first_triangle, triangles)
    return triangles, origin


@inner_kernel
def _turn(points: Array, a: int, b: int, c: int, normal: Array) -> float:
    total = 0.0
    for axis in range(3):
        u, v = (axis + 1) % 3, (axis + 2) % 3
        total += normal[axis] * (
            (points[b, u] - points[a, u]) * (points[c, v] - points[a, v])
            - (points[b, v] - points[a, v]) * (points[c, u] - points[a, u])
        )
    return total


@kernel
def _clip_ears(
    points: Array,
    corners: Array,
    starts: Array,
    sizes: Array,
    normals: Array,
    polygons: Array,
    first_triangle: Array,
    triangles: Array,
) -> None:
    """Meisters' ear clipping: cut off a convex corner whose triangle holds no other corner."""
    for polygon in polygons:
        size, normal, out = sizes[polygon], normals[polygon], first_triangle[polygon]
        ring = corners[starts[polygon] : starts[polygon] + size].copy()
        tip = failures = 0
        while size > 2:
            a, b, c = ring[(tip - 1) % size], ring[tip % size], ring[(tip + 1) % size]
            is_ear = _turn(points, a, b, c, normal) > 0
            for other in ring[:size]:
                if is_ear and other != a and other != b and other != c:
                    is_ear = (
                        _turn(points, a, b, other, normal) < 0
                        or _turn(points, b, c, other, normal) < 0
                        or _turn(points, c, a, other, normal) < 0
                    )
            if is_ear or failures >= size:  # a polygon that crosses itself may have no ear
                triangles[out, 0], triangles[out, 1], triangles[out, 2] = a, b, c
                for k in range(tip % size, size - 1):
                    ring[k] = ring[k + 1]
                out, size, failures = out + 1, size - 1, 0
            else:
                tip, failures = tip + 1, failures + 1


def triangle_areas(vertices: Array, triangles: Array) -> Array:
    u, v = (vertices[triangles[:, k]] - vertices[triangles[:, 0]] for k in (1, 2))
    base = np.linalg.norm(u, axis=1)
    u /= np.maximum(base, np.finfo(float).tiny)[:, None]
    return base * np.linalg.norm(v - u * (u * v).sum(axis=1, keepdims=True), axis=1) / 2
