"""A vector field's component across each face."""

import numpy as np

from .._runtime.types import Array
from .cells import Cells, knows_face_shapes
from .fields import Field, at_cells, at_faces, at_points, is_constant
from .functions import warn_if_pooled
from .reconstruction import Reconstruction


def normal_component(
    cells: Cells, vectors: Field, name: str, positions: Array | None = None
) -> Array:
    """A function is evaluated at `positions`, by default the midpoints."""
    shape = (cells.points.shape[1],)
    if callable(vectors) and positions is not None:
        values = at_points(vectors, positions, name, (shape,))
    else:
        values = at_faces(cells, vectors, name, shape)
        if callable(vectors):
            warn_if_pooled(vectors, cells.midpoints, name)
    return np.einsum("ij,ij->i", values, cells.normals)


def centroid_velocity(
    reconstruction: Reconstruction, vectors: Field, name: str
) -> tuple[Array, Array | float]:
    """The mean over each face, and the `tilt` along it, as in `FaceValues`."""
    cells = reconstruction.cells
    if callable(vectors):
        if (offsets := reconstruction.gauss_offsets()) is None:
            return normal_component(cells, vectors, name, cells._centroids), 0.0
        ahead, behind = (
            normal_component(cells, vectors, name, cells._centroids + side * offsets)
            for side in (1, -1)
        )
        return (ahead + behind) / 2, (ahead - behind) / 2
    values = at_cells(cells, vectors, name, (cells.points.shape[1],))
    if is_constant(values):
        return cells.normals @ values[0], 0.0
    mean, tilt = np.zeros((2, len(cells.pairs)))
    for component, normal in zip(values.T, cells.normals.T, strict=True):
        face = reconstruction.on_faces(component)
        mean += normal * (face.centered + face.bulge)
        tilt += normal * face.tilt
    return mean, tilt


def require_centroids(cells: Cells) -> None:
    if not knows_face_shapes(cells):
        raise ValueError(
            "scheme='high' needs the centroids of the faces, which these cells lack: they come "
            "from a file of format 1, or from a bare matrix. Tessellate the original input again"
        )
