"""A k-d tree (Bentley, 1975) that kernels can walk.

SciPy's tree answers single questions, and only from Python. This one is searched a leaf at a time,
and by the clipping, with a metric and a filter of its own. Node k has the children 2k + 1 and
2k + 2, which halve its points.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.compiled import inline_kernel, inner_kernel, lean_kernel
from .._runtime.tasks import run_tasks
from .._runtime.types import Array

_LEAF = 12
_SPLIT_AXES = 8
LOW, HIGH = range(2)  # the corners of a box
NODE, SQUARED = range(2)  # the columns of a search's stack: a node, and its squared distance


class KDTree(NamedTuple):
    boxes: Array  # (nodes, 2, coordinates): the bounding box of each node's points
    leaf_starts: Array


def _depth(count: int) -> int:
    return (max(count - 1, 1) // _LEAF).bit_length()


def tree_order(points: Array) -> Array:
    """The order in which each node's points are consecutive, and near ones are near in memory."""
    points, depth = np.array(points[:, :_SPLIT_AXES], order="C"), _depth(len(points))
    order, shared = np.arange(len(points)), min(depth, 1)
    _sort(points, order, 0, 0, shared)
    run_tasks(lambda half: _sort(points, order, shared, half, depth), range(1 << shared))
    return order


def build_tree(points: Array) -> KDTree:
    """For points in `tree_order`."""
    leaves = 2 ** _depth(len(points))
    starts = np.arange(leaves + 1) * len(points) // leaves
    boxes = np.empty((2 * leaves - 1, 2, points.shape[1]))
    for side, extreme in ((LOW, np.minimum), (HIGH, np.maximum)):
        level = extreme.reduceat(points, starts[:-1])
        while len(level):
            boxes[len(level) - 1 : 2 * len(level) - 1, side] = level
            level = extreme(level[:-1:2], level[1::2])
    return KDTree(boxes, starts)


@lean_kernel
def _sort(points: Array, order: Array, top: int, root: int, depth: int) -> None:
    """Split each node at the median of its widest axis, below the node `root` of level `top`."""
    count = len(points)
    for level in range(top, depth):
        for node in range(root << level - top, root + 1 << level - top):
            low, high = node * count >> level, (node + 1) * count >> level
            widest, most = 0, -1.0
            for axis in range(points.shape[1]):
                least = greatest = points[high - 1, axis]
                for k in range(low, high, 1 + (high - low) // 97):
                    least, greatest = min(least, points[k, axis]), max(greatest, points[k, axis])
                if greatest - least > most:
                    widest, most = axis, greatest - least
            _select(points, order, widest, low, high - 1, (2 * node + 1) * count >> level + 1)


@inner_kernel
def _select(points: Array, order: Array, axis: int, low: int, high: int, middle: int) -> None:
    """Hoare's selection: the rows before `middle` end up no higher than those from it on."""
    while low < high:
        pivot = points[low + (low * 7919 + high * 104729) % (high - low + 1), axis]
        i, j = low, high
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                for a in range(points.shape[1]):
                    points[i, a], points[j, a] = points[j, a], points[i, a]
                i, j = i + 1, j - 1
        if j < middle:
            low = i
        if middle < i:
            high = j


@inline_kernel
def box_distance(
    boxes: Array, node: int, target: Array, period: Array | tuple[float, ...]
) -> float:
    """Squared, to the nearest image of the node's box."""
    total = 0.0
    for axis in range(len(period)):
        low, high = boxes[node, LOW, axis], boxes[node, HIGH, axis]
        step = target[axis] - (low + high) / 2
        if period[axis]:
            step -= period[axis] * np.rint(step / period[axis])
        total += max(abs(step) - (high - low) / 2, 0.0) ** 2
    return total


@inline_kernel
def start_search(
    boxes: Array,
    count: int,
    i: int,
    target: Array,
    period: Array | tuple[float, ...],
    squared: float,
    stack: Array,
) -> int:
    """Stack the leaf of point i, above the branches off its path that come that near `target`.

    For a target near i, this beats a descent.
    """
    leaves = len(boxes) + 1 >> 1
    path, levels, depth = leaves + ((i + 1) * leaves - 1) // count, 0, 0  # counting nodes from 1
    while path >> levels > 1:
        levels += 1
    for level in range(levels - 1, -1, -1):
        branch = (path >> level ^ 1) - 1
        apart = box_distance(boxes, branch, target, period)
        stack[depth, NODE], stack[depth, SQUARED] = branch, apart
        depth += apart <= squared
    stack[depth, NODE], stack[depth, SQUARED] = path - 1, 0.0
    return depth + 1
