"""Tangent spaces, and vectors recovered from their components across faces."""

import numpy as np
from scipy import sparse

from .._runtime.types import Array
from .drawing import Surface
from .polygons import incidence
from .tessellation import Tessellation


def cell_widths(cells: Tessellation) -> Array:
    return cells.volumes ** (1 / max(cells.dim, 1))


def tangent_frames(cells: Tessellation) -> Array:
    """An orthonormal basis (n, dim, ambient) of each cell's tangent space, not oriented."""
    ambient = cells.points.shape[1]
    if cells._tangents is not None:
        return cells._tangents
    if isinstance(cells._drawing, Surface) and ambient > 2:
        return surface_frames(cells._drawing.vertices, cells._drawing.triangles)
    return np.broadcast_to(np.eye(ambient), (len(cells), ambient, ambient))


def frames_at(cells: Tessellation, chosen: Array) -> Array:
    """The `tangent_frames` of a few cells, without the work of all."""
    surface = cells._drawing
    if cells._tangents is not None or not isinstance(surface, Surface) or len(cells.period) == 2:
        return tangent_frames(cells)[chosen]
    near = surface.triangles[np.isin(surface.triangles, chosen).any(axis=1)]
    used, triangles = np.unique(near, return_inverse=True)
    frames = surface_frames(surface.vertices[used], triangles.reshape(-1, 3))
    return frames[np.searchsorted(used, chosen)]


def surface_frames(vertices: Array, triangles: Array) -> Array:
    """The plane that best fits the triangles at each vertex, whatever their orientation."""
    u, v = (vertices[triangles[:, k]] - vertices[triangles[:, 0]] for k in (1, 2))
    scale = np.abs(u).max()
    u, v = u / scale, v / scale
    uu, uv, vv = (np.einsum("ij,ij->i", a, b)[:, None] for a, b in ((u, u), (u, v), (v, v)))
    areas = np.sqrt(np.maximum(uu * vv - uv**2, 1e-14 * uu * vv) + 1e-300)
    # The projector onto a triangle's plane, times its area.
    projectors = np.einsum("fi,fj->fij", u, (vv * u - uv * v) / areas)
    projectors += np.einsum("fi,fj->fij", v, (uu * v - uv * u) / areas)
    summing = incidence(triangles, len(vertices)).T
    total = (summing @ projectors.reshape(len(triangles), -1)).reshape(-1, *projectors.shape[1:])
    return np.ascontiguousarray(np.linalg.eigh(total)[1][:, :, -2:].transpose(0, 2, 1))


def tangential(frames: Array, vectors: Array) -> Array:
    return np.einsum("nd,nda->na", np.einsum("nda,na->nd", frames, vectors), frames)


def vectors_from_faces(cells: Tessellation, components: Array) -> Array:
    """The tangent vector in each cell that best fits the `components` along its faces' normals.

    Components of shape (m, k) give k vectors for each cell, as (n, k, ambient).
    """
    frames = tangent_frames(cells)
    count, dim = frames.shape[:2]
    columns = components.reshape(len(components), -1 if components.size else 1)
    weights = cells.areas * cells.distances
    gram, moments = np.zeros((count, dim, dim)), np.zeros((count, dim, columns.shape[1]))
    for side in cells.pairs.T:
        local = np.column_stack(
            [np.einsum("ma,ma->m", frames[side, axis], cells.normals) for axis in range(dim)]
        )
        for axis in range(dim):
            parts = weights * local[:, axis], side, np.arange(len(side) + 1)
            summing = sparse.csc_array(parts, shape=(count, len(side)))
            gram[:, axis] += summing @ local
            moments[:, axis] += summing @ columns
    # Along a direction that no face looks in, the component is taken as zero.
    ridge = 1e-13 * np.trace(gram, axis1=1, axis2=2) + np.finfo(float).tiny
    local = np.linalg.solve(gram + ridge[:, None, None] * np.eye(dim), moments)
    vectors = np.einsum("ndk,nda->nka", local, frames)
    return vectors if components.ndim == 2 else vectors[:, 0]


def gradient(cells: Tessellation, values: Array) -> Array:
    """The tangential gradient of cell values, or of each of their columns."""
    i, j = cells.pairs.T
    return vectors_from_faces(cells, ((values[j] - values[i]).T / cells.distances).T)


def shortest_image(steps: Array, period: Array) -> Array:
    """Displacements wrapped into half a period either way, on the axes that have one."""
    if not period.any():
        return steps
    return steps - period * np.round(steps / np.where(period > 0, period, np.inf))


def steps_across(cells: Tessellation, faces: Array | slice, ends: Array) -> Array:
    """From the sites `ends`, one for each of `faces`, to the sites on the other side."""
    return 2 * shortest_image(cells.midpoints[faces] - cells.points[ends], cells.period)
