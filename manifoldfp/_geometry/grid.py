"""Regular grids, in any dimension."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.checks import finite_array, index_array
from .._runtime.memory import require_memory
from .._runtime.types import Array
from .drawing import Lattice
from .tessellation import Tessellation

MOST_ENTRIES = 2**31 - 1  # of the rate matrix, whose indices have 32 bits


def tessellate_grid(
    bounds: ArrayLike,
    shape: int | Sequence[int] | Array,
    *,
    periodic: bool | Sequence[int] | Array = False,
) -> Tessellation:
    """Cut a box into equal cells.

    Parameters
    ----------
    bounds : sequence of (low, high)
        The extent of each axis.
    shape : int or sequence of int
        The number of cells along each axis.
    periodic : bool or sequence of bool
        Which axes wrap around. The others end in reflecting walls.

    Returns
    -------
    Tessellation
        Its points are the cell centres in C order, so ``values.reshape(shape)`` is an image.

    Examples
    --------
    >>> mfp.tessellate_grid([(0, 1)], 4, periodic=True).points.ravel()
    array([0.125, 0.375, 0.625, 0.875])
    """
    box = checked_bounds(bounds)
    dim = len(box)
    counts = per_axis(index_array(shape, "shape"), dim, "shape")
    wraps = per_axis(np.asarray(periodic), dim, "periodic")
    if not np.isin(wraps, (0, 1)).all():
        raise ValueError(f"periodic must be True or False for each axis, not {periodic!r}")
    if (counts < 1).any():
        raise ValueError(f"shape must be at least 1 along every axis, not {shape!r}")
    count, active = math.prod(counts.tolist()), np.flatnonzero(counts > 1)
    size = 8.0 * min(count, 1e200) * (2 * dim + 4 + len(active) * (4 + 2 * dim))
    require_memory(size, f"a grid of {count:,} cells", "use a smaller shape")
    if count * (2 * len(active) + 1) > MOST_ENTRIES:
        raise ValueError(f"a grid of {count:,} cells has over 2^31 rates; use a smaller shape")

    steps = (box[:, 1] - box[:, 0]) / counts
    strides = count // np.cumprod(counts)
    cells = np.arange(count)
    points = np.empty((count, dim))
    rim = np.zeros(count, bool)
    face_counts = [count - (0 if wraps[a] else count // counts[a]) for a in active]
    pairs = np.empty((sum(face_counts), 2), np.int64)
    at = 0
    for axis in range(dim):
        position = cells // strides[axis] % counts[axis]
        points[:, axis] = box[axis, 0] + (position + 0.5) * steps[axis]
        last = position == counts[axis] - 1
        if not wraps[axis]:
            rim |= last | (position == 0)
        if counts[axis] > 1:
            origin = cells if wraps[axis] else cells[~last]
            pairs[at : at + len(origin), 0] = origin
            hops = np.where(last[origin], 1 - counts[axis], 1)
            pairs[at : at + len(origin), 1] = origin + strides[axis] * hops
            at += len(origin)
    midpoints = np.take(points, pairs[:, 0], axis=0)
    normals = np.zeros_like(midpoints)
    for axis, stop, faces in zip(active.tolist(), np.cumsum(face_counts), face_counts, strict=True):
        midpoints[stop - faces : stop, axis] += steps[axis] / 2
        normals[stop - faces : stop, axis] = 1.0
    distances = np.repeat(steps[active], face_counts) if len(active) else np.empty(0)
    return Tessellation(
        points=points,
        volumes=np.full(count, steps.prod()),
        dim=dim,
        pairs=pairs,
        areas=steps.prod() / distances,
        distances=distances,
        normals=normals,
        midpoints=midpoints,
        cell_of=cells,
        rim=rim,
        period=np.where(wraps, box[:, 1] - box[:, 0], 0.0),
        _drawing=Lattice(box, counts, cells),
    )


def checked_bounds(bounds: ArrayLike) -> Array:
    box = np.array(finite_array(bounds, "bounds"), ndmin=2)
    if box.ndim != 2 or box.shape[1] != 2 or not len(box):
        raise ValueError(f"bounds must be [(low, high), ...], a pair for each axis, not {bounds!r}")
    if (box[:, 0] >= box[:, 1]).any():
        raise ValueError(f"bounds must have low < high on every axis, not {box.tolist()}")
    return box


def per_axis(values: Array, axes: int, name: str) -> Array:
    if values.shape not in ((), (axes,)):
        raise ValueError(f"{name} must be one value, or one for each of {axes} axes, not {values}")
    return np.broadcast_to(values, axes).copy()
