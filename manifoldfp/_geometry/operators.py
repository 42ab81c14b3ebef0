"""The gradient, the divergence and the Laplacian, on any cells."""

import numpy as np
from scipy import sparse

from .._runtime.types import Array
from .calculus import differences, shortest_image, steps_across, tangent_frames
from .cells import Cells, walls_of
from .face_vectors import centroid_velocity
from .fields import Field, any_shape_at_cells, at_cells, at_points
from .osculating import corrected_frames
from .reconstruction import Reconstruction


def require_geometry(cells: Cells, job: str) -> None:
    if not cells.dim:
        raise ValueError(f"{job} needs positions, and these states come from a bare matrix")


def gradient_of(cells: Cells, field: Field) -> Array:
    """(n, …, ambient), for a field whose rows have the shape (…)."""
    require_geometry(cells, "a gradient")
    values = any_shape_at_cells(cells, field, "field")
    values = at_cells(cells, values, "field", values.shape[1:])
    reconstruction = Reconstruction(cells, frames=corrected_frames(cells, tangent_frames(cells)))
    columns = [reconstruction.gradient(column) for column in values.reshape(len(cells), -1).T]
    return np.stack(columns, axis=1).reshape(*values.shape, -1)


def divergence_of(cells: Cells, vectors: Field) -> Array:
    """The flux out through each cell's faces and walls, over its volume."""
    require_geometry(cells, "a divergence")
    if not callable(vectors):
        vectors = at_cells(cells, vectors, "vectors", cells.points.shape[1:])
    cells = cells._domain.enclosed(cells)
    shape, walls = cells.points.shape[1:], walls_of(cells)
    flows = centroid_velocity(Reconstruction(cells), vectors, "vectors")[0] * cells.areas
    if not len(walls):
        on_walls = walls.normals
    elif callable(vectors):
        on_walls = at_points(vectors, walls.centroids, "vectors", (shape,))
    else:
        values = np.asarray(vectors)
        arms = shortest_image(walls.centroids - cells.points[walls.cells], cells.period)
        rises = np.einsum("wva,wa->wv", gradient_of(cells, values)[walls.cells], arms)
        on_walls = values[walls.cells] + rises
    leaving = np.einsum("wa,wa->w", on_walls, walls.normals) * walls.areas
    outflow = np.bincount(walls.cells, leaving, len(cells)) - differences(cells).T @ flows
    return np.asarray(outflow / cells.volumes)


def laplacian_of(cells: Cells) -> sparse.csr_array:
    """With no flux through the walls."""
    require_geometry(cells, "a Laplacian")
    cells = cells._domain.enclosed(cells)
    rises = differences(cells)
    normal_slopes = sparse.diags_array(1 / cells.distances) @ rises
    if cells._skewed:  # the step runs partly along the face, and the gradient takes that part off
        steps = steps_across(cells, slice(None), cells.pairs[:, 0])
        aside = steps / cells.distances[:, None] - cells.normals
        normal_slopes -= Reconstruction(cells).along(aside) @ rises
    inflow = -rises.T @ sparse.diags_array(cells.areas) @ normal_slopes
    return sparse.csr_array(sparse.diags_array(1 / cells.volumes) @ inflow)
