"""The cells and faces of a lattice."""

import math

import numpy as np

from ..._runtime.memory import require_memory
from ..._runtime.types import Array
from ..cells import Domain
from ..tessellation import Tessellation
from .lattice import Lattice


def box_cells(lattice: Lattice, wraps: Array, domain: Domain) -> Tessellation:
    kept, counts, total = lattice.kept, lattice.shape, math.prod(lattice.shape.tolist())
    dim, count, even, whole = len(counts), len(kept), not len(lattice.ticks), len(kept) == total
    cell_of, strides = kept, total // np.cumprod(counts)
    if not whole:
        cell_of = np.full(total, -1)
        cell_of[kept] = np.arange(count)
    points, volumes, rim = np.empty((count, dim)), np.ones(count), np.zeros(count, bool)
    pairs, stops = np.empty((count * np.count_nonzero(counts > 1), 2), np.int64), [0]
    for axis, widths in enumerate(lattice.widths):
        position = kept // strides[axis] % counts[axis]
        points[:, axis] = lattice.centres[axis][position]
        volumes *= widths[0] if even else widths[position]
        last = position == counts[axis] - 1
        origin = np.flatnonzero((wraps[axis] | ~last) & (counts[axis] > 1))
        ahead = kept[origin] + strides[axis] * np.where(last[origin], 1 - counts[axis], 1)
        if not whole:
            ahead = cell_of[ahead]
            origin, ahead = origin[ahead >= 0], ahead[ahead >= 0]
            if counts[axis] > 1:
                rim |= np.bincount(np.r_[origin, ahead], minlength=count) < 2
        if not wraps[axis]:
            rim |= last | (position == 0)
        stops.append(stops[-1] + len(origin))
        pairs[stops[-2] : stops[-1], 0], pairs[stops[-2] : stops[-1], 1] = origin, ahead
    pairs = pairs[: stops[-1]]
    midpoints = np.take(points, pairs[:, 0], axis=0)
    normals, offsets = np.zeros_like(midpoints), None if even else np.zeros_like(midpoints)
    areas, distances = np.empty(len(pairs)), np.empty(len(pairs))
    for axis, widths in enumerate(lattice.widths):
        faces, near, far = slice(*stops[axis : axis + 2]), widths[0], widths[0]
        if offsets is not None:
            near, far = widths[kept[pairs[faces].T] // strides[axis] % counts[axis]]
            offsets[faces, axis] = (near - far) / 4
        distances[faces], normals[faces, axis] = (near + far) / 2, 1.0
        areas[faces] = volumes[0 if even else pairs[faces, 0]] / near
        midpoints[faces, axis] += (near + far) / 4
    return Tessellation(
        points=points,
        volumes=volumes,
        dim=dim,
        pairs=pairs,
        areas=areas,
        distances=distances,
        normals=normals,
        midpoints=midpoints,
        cell_of=cell_of,
        rim=rim,
        period=np.where(wraps, np.ptp(lattice.bounds, axis=1), 0.0),
        _domain=domain,
        _centroid_offsets=offsets,
    )


def grid_memory(count: float, shape: Array) -> float:
    """The bytes that so many cells of a grid take."""
    dim = len(shape)
    faces_a_cell = np.count_nonzero(shape > 1)
    return float(8.0 * min(count, 1e200) * (2 * dim + 4 + faces_a_cell * (4 + 2 * dim)))


def require_room_for_boxes(count: int, shape: Array) -> None:
    require_memory(grid_memory(count, shape), f"a grid of {count:,} cells", "use a smaller shape")
