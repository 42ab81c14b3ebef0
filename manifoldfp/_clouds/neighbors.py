"""The nearest neighbours of all of a cloud's own points.

A leaf of the tree shares one search, out to a radius guessed from the leaves before it. That is
twice as fast as asking SciPy's tree for each point, which is still done where the guess fails.
"""

import numpy as np

from .._geometry.locating import Locator
from .._runtime.compiled import inner_kernel, kernel
from .._runtime.tasks import run_chunks
from .._runtime.types import Array
from .kd_tree import HIGH, LOW, build_tree

_WORTH_COMPILING = 20_000  # points
_MOST_RANKED = 96
_POOL = 1024
_SURPLUS = 1.7  # the points within the radius, over the points wanted


def own_neighbors(points: Array, locator: Locator, dim: int, size: int) -> tuple[Array, Array]:
    """`locator.nearest(points, size)`, for points in tree order."""
    count, ambient = points.shape
    if count < _WORTH_COMPILING or ambient > 3 or locator.period.any() or 3 * size > _MOST_RANKED:
        return locator.nearest(points, size)
    spatial = np.pad(points, [(0, 0), (0, 3 - ambient)]) if ambient < 3 else points
    boxes, starts = build_tree(spatial)
    distances, near = np.full((count, size), np.nan), np.empty((count, size), np.int32)
    widen = _SURPLUS ** (2 / dim)
    run_chunks(
        lambda first, last: _search(spatial, boxes, starts, first, last, widen, distances, near),
        len(starts) - 1, 2048, "finding neighbours",
    )  # fmt: skip
    if len(missed := np.flatnonzero(np.isnan(distances[:, 0]))):
        distances[missed], near[missed] = locator.nearest(points[missed], size)
    return distances, near


@kernel
def _search(
    points: Array,
    boxes: Array,
    starts: Array,
    first: int,
    last: int,
    widen: float,
    distances: Array,
    near: Array,
) -> None:
    """Lengths are squared. The inner loops have no branches, which could not be predicted."""
    size, first_leaf = near.shape[1], len(starts) - 2
    pool, squared = np.empty((3, _POOL)), np.empty(_POOL)
    members, kept = np.empty(_POOL, np.int64), np.empty(_POOL, np.int64)
    ranked, stack = np.empty(_MOST_RANKED, np.int64), np.empty(64, np.int64)
    squared_radius = 0.0
    for a in range(3):
        squared_radius += (
            boxes[first_leaf + first, HIGH, a] - boxes[first_leaf + first, LOW, a]
        ) ** 2
    for leaf in range(first, last):
        # Pool the points of all leaves near this one.
        pooled, suitable = _gather(boxes, starts, leaf, squared_radius, stack, members), 0.0
        for k in range(pooled):
            for a in range(3):
                pool[a, k] = points[members[k], a]
        for i in range(starts[leaf], starts[leaf + 1]):
            # Keep those within the radius. If they are too few or too many, leave the point out.
            x, y, z, within = points[i, 0], points[i, 1], points[i, 2], 0
            for k in range(pooled):
                squared[k] = (pool[0, k] - x) ** 2 + (pool[1, k] - y) ** 2 + (pool[2, k] - z) ** 2
            for k in range(pooled):
                kept[within] = k
                within += squared[k] < squared_radius
            if not size <= within <= _MOST_RANKED:
                suitable += squared_radius * (2.0 if pooled and within < size else 0.1)
                continue
            # Sort them, by counting for each how many are nearer.
            for k in range(within):
                squared[k] = squared[kept[k]]
            for k in range(within):
                mine, rank = squared[k], 0
                for other in range(within):
                    rank += (squared[other] < mine) | (squared[other] == mine) & (other < k)
                ranked[rank] = k
            for rank in range(size):
                distances[i, rank] = np.sqrt(squared[ranked[rank]])
                near[i, rank] = members[kept[ranked[rank]]]
            suitable += widen * squared[ranked[size - 1]]
        # The next leaf's radius moves towards what would have suited this one.
        squared_radius = (squared_radius + suitable / (starts[leaf + 1] - starts[leaf])) / 2


@inner_kernel
def _gather(
    boxes: Array, starts: Array, leaf: int, squared_radius: float, stack: Array, members: Array
) -> int:
    """List the points of the leaves within the radius, and count them; 0 if there are too many."""
    first_leaf = len(starts) - 2
    own, depth, count = first_leaf + leaf, 1, 0
    stack[0] = 0
    while depth:
        depth -= 1
        node = stack[depth]
        if node >= first_leaf:
            for j in range(starts[node - first_leaf], starts[node - first_leaf + 1]):
                if count == len(members):
                    return 0
                members[count], count = j, count + 1
            continue
        for child in range(2 * node + 1, 2 * node + 3):
            gap = 0.0
            for a in range(3):
                above = boxes[child, LOW, a] - boxes[own, HIGH, a]
                gap += max(above, boxes[own, LOW, a] - boxes[child, HIGH, a], 0.0) ** 2
            stack[depth] = child
            depth += gap < squared_radius
    return count
