"""Which way is anticlockwise on a surface."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._linalg.chains.indices import with_short_indices
from .._runtime.types import Array
from .calculus import tangent_frames
from .cells import Cells


def oriented_frames(cells: Cells, strict: bool = True) -> Array:
    """Tangent frames (e₁, e₂) whose normal e₁ × e₂ is outward, or upward on an open surface.

    A surface with only one side is an error if `strict`, and otherwise has a seam.
    """
    frames = np.array(tangent_frames(cells))
    if frames.shape[2] == 2:
        signs = np.sign(np.linalg.det(frames))
    elif (wound := cells._domain.oriented_normals(cells)) is not None:
        signs = np.where((np.cross(frames[:, 0], frames[:, 1]) * wound).sum(axis=1) < 0, -1.0, 1.0)
    else:
        signs = _agreeing_signs(cells, frames, strict)
    frames[:, 1] *= signs[:, None]
    if frames.shape[2] > 2:
        frames[:, 1] *= _outward(cells, frames)[cells._components, None]
    return frames


def _agreeing_signs(cells: Cells, frames: Array, strict: bool) -> Array:
    """Two copies of each cell, one for each side, are joined along the surest spanning tree."""
    count, (i, j) = len(cells), cells.pairs.T
    agreement = np.linalg.det(frames[i] @ frames[j].swapaxes(1, 2))
    doubt = sparse.csr_array((2 - np.abs(agreement), (i, j)), shape=(count, count))
    a, b = csgraph.minimum_spanning_tree(with_short_indices(doubt)).nonzero()
    turn = count * (np.linalg.det(frames[a] @ frames[b].swapaxes(1, 2)) < 0)
    links = np.ones(2 * len(a)), (np.r_[a, a + count], np.r_[b + turn, b + count - turn])
    both_sides = sparse.csr_array(links, (2 * count,) * 2)
    sides = csgraph.connected_components(both_sides, directed=False)[1]
    signs = np.where(sides[:count] < sides[count:], 1.0, -1.0)
    if strict and np.count_nonzero(agreement * signs[i] * signs[j] < -0.9) > 2:
        raise ValueError(
            "a stream function needs an oriented surface, and this one has only one side; "
            "give the flow as current= instead"
        )
    return signs


def _outward(cells: Cells, frames: Array) -> Array:
    """A sign for each component, judged in the first three coordinates."""
    labels, points = cells._components, cells.points[:, :3]
    normals = np.cross(frames[:, 0, :3], frames[:, 1, :3]) * cells.volumes[:, None]
    areas = np.bincount(labels, cells.volumes)
    centres = np.column_stack([np.bincount(labels, x * cells.volumes) / areas for x in points.T])
    bulge = np.bincount(labels, (normals * (points - centres[labels])).sum(axis=1)) / areas**1.5
    # The small weights decide for an upright sheet.
    facing = np.bincount(labels, normals @ [1e-4, 1e-2, 1.0]) / areas
    return np.where(np.where(np.abs(bulge) > 0.05, bulge, facing + 1e-5 * bulge) < 0, -1.0, 1.0)
