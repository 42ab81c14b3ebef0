"""Tangent spaces, and vectors recovered from their components across faces."""

import numpy as np
from scipy import sparse

from .._runtime.types import Array
from .cells import Cells


def cell_widths(cells: Cells) -> Array:
    return cells._domain.sizes(cells) ** (1 / max(cells.dim, 1))


def tangent_frames(cells: Cells) -> Array:
    """An orthonormal basis (n, dim, ambient) of each cell's tangent space, not oriented."""
    return cells._domain.tangent_frames(cells)


def frames_at(cells: Cells, chosen: Array) -> Array:
    """The `tangent_frames` of a few cells, without the work of all."""
    return cells._domain.tangent_frames(cells, chosen)


def tangential(frames: Array, vectors: Array) -> Array:
    return np.einsum("nd,nda->na", np.einsum("nda,na->nd", frames, vectors), frames)


def vectors_from_faces(cells: Cells, components: Array, directions: Array | None = None) -> Array:
    """The tangent vector in each cell that best fits the `components` along its faces' normals.

    Components of shape (m, k) give k vectors for each cell, as (n, k, ambient). `directions` has
    a vector for each face, to use in place of its normal.
    """
    directions = cells.normals if directions is None else directions
    frames = tangent_frames(cells)
    count, dim = frames.shape[:2]
    columns = components.reshape(len(components), -1 if components.size else 1)
    weights = cells.areas * cells.distances
    gram, moments = np.zeros((count, dim, dim)), np.zeros((count, dim, columns.shape[1]))
    for side in cells.pairs.T:
        local = np.column_stack(
            [np.einsum("ma,ma->m", frames[side, axis], directions) for axis in range(dim)]
        )
        for axis in range(dim):
            parts = weights * local[:, axis], side, np.arange(len(side) + 1)
            summing = sparse.csc_array(parts, shape=(count, len(side)))
            gram[:, axis] += summing @ local
            moments[:, axis] += summing @ columns
    # Along a direction that no face looks in, the component is taken as zero.
    diagonals = np.einsum("ndd->nd", gram)
    diagonals += 1e-13 * diagonals.sum(axis=1, keepdims=True) + np.finfo(float).tiny
    local = np.linalg.solve(gram, moments)
    vectors = np.einsum("ndk,nda->nka", local, frames)
    return vectors if components.ndim == 2 else vectors[:, 0]


def gradient(cells: Cells, values: Array) -> Array:
    """The tangential gradient of cell values, or of each of their columns."""
    i, j = cells.pairs.T
    derivatives = ((values[j] - values[i]).T / cells.distances).T
    if not cells._skewed:
        return vectors_from_faces(cells, derivatives)
    # In a metric, the step from site to site does not run along the normal.
    steps = steps_across(cells, slice(None), i)
    return vectors_from_faces(cells, derivatives, steps / cells.distances[:, None])


def differences(cells: Cells) -> sparse.csr_array:
    """(m, n): the value at j, less that at i."""
    count = len(cells.pairs)
    entries = np.tile([-1.0, 1.0], count), (np.arange(count).repeat(2), cells.pairs.ravel())
    return sparse.csr_array(entries, shape=(count, len(cells)))


def shortest_image(steps: Array, period: Array) -> Array:
    """Displacements wrapped into half a period either way, on the axes that have one."""
    if not period.any():
        return steps
    return steps - period * np.round(steps / np.where(period > 0, period, np.inf))


def steps_across(cells: Cells, faces: Array | slice, ends: Array) -> Array:
    """From the sites `ends`, one for each of `faces`, to the sites on the other side."""
    return 2 * shortest_image(cells.midpoints[faces] - cells.points[ends], cells.period)


def squared_stretches(cells: Cells) -> Array | float:
    """How far each face reaches beside its step, squared: 1 unless it lies off to one side.

    The cells round a hole in a CAD part have short steps, and yet are long.
    """
    if (offsets := cells._centroid_offsets) is None:
        return 1.0
    return 1 + 4 * np.einsum("ma,ma->m", offsets, offsets) / cells.distances**2
