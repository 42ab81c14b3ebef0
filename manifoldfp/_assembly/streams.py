"""Currents across faces, from a stream function or a vector potential."""

import numpy as np
from scipy import sparse

from .._geometry.calculus import differences, gradient
from .._geometry.fields import Field, at_cells, at_points
from .._geometry.orientation import oriented_frames
from .._geometry.reconstruction import Reconstruction
from .._geometry.tessellation import Tessellation
from .._runtime.floats import TINY
from .._runtime.types import Array

_LEAST_WIDTH = 1e-3  # of the step across a face: on a narrower one, a difference would cancel


def stream_currents(cells: Tessellation, stream: Field, at_centroids: bool = False) -> Array:
    """J·n at each face, for J = normal × ∇ψ on a surface and J = ∇ × A in a solid."""
    if at_centroids and not callable(stream) and cells.dim == 2:
        return _between_corners(cells, stream)
    centres = cells._centroids if at_centroids else cells.midpoints
    if cells.dim == 2:
        return _across_edges(cells, stream, centres)
    if cells.dim == cells.points.shape[1] == 3:
        return _through_faces(cells, stream, centres)
    raise ValueError(
        "stream needs a surface or a flat 3D domain; give the flow as current= instead"
    )


def stream_matrix(cells: Tessellation) -> sparse.csr_array:
    """(m, n): takes a stream function's values on a surface to J·n at the faces' midpoints."""
    return sparse.csr_array(-Reconstruction(cells).along(_along_edges(cells)) @ differences(cells))


def _across_edges(cells: Tessellation, stream: Field, centres: Array) -> Array:
    return -_derivative(cells, stream, centres, _along_edges(cells), cells.areas, ())


def _between_corners(cells: Tessellation, stream: Field) -> Array:
    """For values at the sites: the slope at the centroid, where cells are uneven."""
    reconstruction = Reconstruction(cells)
    if (offsets := reconstruction.gauss_offsets()) is None:
        return _across_edges(cells, stream, cells.midpoints)
    tilt = reconstruction.on_faces(at_cells(cells, stream, "stream")).tilt
    reach = np.einsum("ma,ma->m", offsets, _along_edges(cells))
    return -tilt * reach / (reach**2 + np.finfo(float).tiny)


def _along_edges(cells: Tessellation) -> Array:
    """The unit tangent of each face of a surface's cells."""
    frames = oriented_frames(cells)
    along = np.zeros(cells.normals.shape)
    for side in cells.pairs.T:  # the normal, turned a quarter anticlockwise
        local = np.einsum("mda,ma->md", frames[side], cells.normals)
        along += local[:, :1] * frames[side, 1] - local[:, 1:] * frames[side, 0]
    return along / (np.linalg.norm(along, axis=1, keepdims=True) + TINY)


def _through_faces(cells: Tessellation, potential: Field, centres: Array) -> Array:
    normals = cells.normals
    first = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    second = np.cross(normals, first)
    sides = np.sqrt(cells.areas)
    curl = _derivative(cells, potential, centres, first, sides, (3,)) * second
    return (curl - _derivative(cells, potential, centres, second, sides, (3,)) * first).sum(axis=1)


def _derivative(
    cells: Tessellation,
    field: Field,
    centres: Array,
    along: Array,
    widths: Array,
    shape: tuple[int, ...],
) -> Array:
    """The derivative along each face. On a grid, a function is evaluated at the very corners."""
    if not callable(field):
        gradients = gradient(cells, at_cells(cells, field, "stream", shape))
        near, far = (np.einsum("m...a,ma->m...", gradients[side], along) for side in cells.pairs.T)
        return np.asarray(near + far) / 2
    widths = np.maximum(widths, _LEAST_WIDTH * cells.distances)
    half = along * widths[:, None] / 2
    ahead, behind = (at_points(field, centres + s * half, "stream", (shape,)) for s in (1, -1))
    return ((ahead - behind).T / widths).T
