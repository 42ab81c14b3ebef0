"""The tangent planes of a triangulation."""

import numpy as np

from ..._runtime.types import Array
from ..meshes.polygons import incidence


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
