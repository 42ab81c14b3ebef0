"""Geometric nested dissection (George, SIAM Journal on Numerical Analysis 10, 1973).

A plane halves the cells. Those just below it that have a neighbour above form a separator, which
is ordered after both halves; so eliminating one half never touches the other. Each separator, and
each part too small to cut, is a supernode.

METIS does this for any graph, but on a million cells it takes longer than the whole elimination.
The coordinates are only a hint: a bad cut costs time later, never accuracy.
"""

from itertools import combinations, product

import numpy as np

from ..._runtime.compiled import inner_kernel, kernel
from ..._runtime.tasks import run_chunks, run_tasks
from ..._runtime.types import Array

LEAF_SIZE = 20
_MOST_AXES = 6
_MEASURE_STEPS_ABOVE = 2000
_PARALLEL_ABOVE = 30_000
_DEEPEST = 256
_GOLDEN = 0.6180339887  # its multiples sample a range evenly, and fall in step with no grid


def dissect(indptr: Array, indices: Array, coordinates: Array) -> tuple[Array, Array]:
    """An elimination order, and the places in it at which the supernodes start."""
    count = len(coordinates)
    points = _compact(coordinates, _lattice_steps(indptr, indices, coordinates))
    directions = _directions(points.shape[1])
    longest_edges = np.empty(count, np.float32)
    run_chunks(
        lambda start, stop: _measure_edges(indptr, indices, points, longest_edges, start, stop),
        count,
        250_000,
        "ordering",
    )
    order = np.arange(count, dtype=np.int32)
    starts_supernode = np.zeros(count + 1, np.bool_)
    starts_supernode[[0, count]] = True
    in_separator = np.zeros(count, np.bool_)

    def cut(part: tuple[int, int]) -> list[tuple[int, int]]:
        low, high = part
        once = high - low > max(_PARALLEL_ABOVE, count // 24)
        left, right = _cut_part(
            indptr, indices, points, longest_edges, directions, in_separator,
            order[low:high], starts_supernode[low : high + 1], once,
        )  # fmt: skip
        return [(low, low + left), (low + left, low + right)] if once else []

    parts = [(0, count)]
    while parts:
        parts = [half for halves in run_tasks(cut, parts) for half in halves]
    return order, np.flatnonzero(starts_supernode)


def _lattice_steps(indptr: Array, indices: Array, coordinates: Array) -> Array | float:
    """The spacing along each axis if the cells form a grid, and else 1.

    In these units a diagonal cut follows the grid's own diagonals, which is when it is thinnest.
    """
    if coordinates.shape[1] == 1:
        return 1.0
    entries = (np.arange(min(len(indices), 200)) * _GOLDEN % 1 * len(indices)).astype(np.int64)
    rows = np.searchsorted(indptr, entries, side="right") - 1
    steps = np.abs(coordinates[indices[entries]] - coordinates[rows])
    moving = steps > 1e-6 * steps.max(axis=1, keepdims=True)
    if moving.sum(axis=1).max(initial=0) != 1 or not moving.any(axis=0).all():
        return 1.0
    return np.array([np.median(along[used]) for along, used in zip(steps.T, moving.T, strict=True)])


def _compact(coordinates: Array, unit: Array | float) -> Array:
    """Centred, scaled, single-precision coordinates along a few axes."""
    sample = coordinates[:: max(1, len(coordinates) // 2000)]
    centre = sample.mean(axis=0)
    points = coordinates - centre
    if points.shape[1] > _MOST_AXES:
        points = points @ np.linalg.svd(sample - centre, full_matrices=False)[2][:_MOST_AXES].T
    else:
        points /= unit
    points /= max(points.max(), -points.min()) or 1.0
    return np.ascontiguousarray(points, np.float32)


def _directions(axes: int) -> Array:
    """Axes and diagonals. On a grid, a diagonal cut crosses fewer cells per unit length."""
    unit = np.eye(axes)
    found = [*unit, *(a + sign * b for a, b in combinations(unit, 2) for sign in (1, -1))]
    if axes in (3, 4):
        found += [np.array([1, *signs]) for signs in product((1, -1), repeat=axes - 1)]
    return (np.array(found) / np.linalg.norm(found, axis=1, keepdims=True)).astype(np.float32)


@kernel
def _measure_edges(
    indptr: Array, indices: Array, points: Array, longest_edges: Array, start: int, stop: int
) -> None:
    for i in range(start, stop):
        longest = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            squared = 0.0
            for axis in range(points.shape[1]):
                step = points[j, axis] - points[i, axis]
                squared += step * step
            longest = max(longest, squared)
        longest_edges[i] = 1.001 * np.sqrt(longest) + 1e-6


@inner_kernel
def _height(points: Array, i: int, directions: Array, direction: int) -> float:
    total = np.float32(0.0)
    for axis in range(points.shape[1]):
        total += points[i, axis] * directions[direction, axis]
    return total  # type: ignore[return-value]


@inner_kernel
def _measure_layers(
    indptr: Array, indices: Array, points: Array, directions: Array, cells: Array, steps: Array
) -> None:
    """How thick one layer of cells is along each direction."""
    for direction in range(len(directions)):
        total = 0.0
        for sample in range(48):
            i = cells[int((sample * _GOLDEN + 0.3) % 1.0 * len(cells))]
            here = _height(points, i, directions, direction)
            ahead = behind = 0.0
            for entry in range(indptr[i], indptr[i + 1]):
                step = _height(points, indices[entry], directions, direction) - here
                ahead, behind = max(ahead, step), max(behind, -step)
            # An edge across a periodic seam is long on one side only.
            total += min(ahead + behind, 4 * min(ahead, behind)) + 1e-3 * (ahead + behind)
        steps[direction] = total + 1e-30


@inner_kernel
def _best_direction(
    points: Array, directions: Array, cells: Array, steps: Array, moments: Array
) -> int:
    """The direction along which the part is the most layers long."""
    axes = points.shape[1]
    samples = min(len(cells), 24 + len(cells) // 16, 1000)
    for a in range(axes):
        for b in range(axes + 1):
            moments[a, b] = 0.0
    for sample in range(samples):
        i = cells[int((sample + sample * _GOLDEN % 1.0) * len(cells) / samples)]
        for a in range(axes):
            offset = points[i, a] - points[cells[0], a]
            moments[a, axes] += offset
            for b in range(axes):
                moments[a, b] += offset * (points[i, b] - points[cells[0], b])
    best, most = 0, -1.0
    for direction in range(len(directions)):
        mean = square = 0.0
        for a in range(axes):
            mean += moments[a, axes] * directions[direction, a]
            for b in range(axes):
                square += moments[a, b] * directions[direction, a] * directions[direction, b]
        layers = (square - mean * mean / samples) / (steps[direction] * steps[direction])
        if layers > most and steps[direction] > 1e-20:
            best, most = direction, layers
    return best


@inner_kernel
def _rough_median(heights: Array) -> float:
    """A level with about half of the heights on either side, if there is one."""
    level = 0.0
    for k in range(len(heights)):
        level += heights[k]
    level /= len(heights)
    low, high = -3.0, 3.0
    for _ in range(40):
        below = 0
        for k in range(len(heights)):
            below += heights[k] <= level
        if below < 0.35 * len(heights):
            low = level
        elif below > 0.7 * len(heights):
            high = level
        else:
            break
        level = (low + high) / 2
    return level


@kernel
def _cut_part(
    indptr: Array,
    indices: Array,
    points: Array,
    longest_edges: Array,
    directions: Array,
    in_separator: Array,
    order: Array,
    starts_supernode: Array,
    once: bool,
) -> tuple[int, int]:
    """Rearrange `order` as left, right, separator: once, or recursively down to the leaves."""
    heights = np.empty(len(order), np.float32)
    others = np.empty(len(order), np.int32)
    steps = np.empty(len(directions), np.float64)
    moments = np.empty((points.shape[1], points.shape[1] + 1), np.float64)
    stack = np.empty((_DEEPEST, 2), np.int64)
    stack[0, 0], stack[0, 1] = 0, len(order)
    depth, left, right = 1, 0, 0
    while depth:
        depth -= 1
        low, high = stack[depth, 0], stack[depth, 1]
        size = high - low
        if size <= LEAF_SIZE:
            continue
        # Choose a plane.
        cells = order[low:high]
        if size > _MEASURE_STEPS_ABOVE or size == len(order):
            _measure_layers(indptr, indices, points, directions, cells, steps)
        direction = _best_direction(points, directions, cells, steps, moments)
        for k in range(size):
            heights[k] = _height(points, cells[k], directions, direction)
        level = _rough_median(heights[:size])
        # Sort the cells into left (in place), right and separator (from the two ends of `others`).
        left = right = cut = 0
        for k in range(size):
            i = cells[k]
            below = heights[k] <= level
            if below & (heights[k] + longest_edges[i] > level):  # an edge may cross
                for entry in range(indptr[i], indptr[i + 1]):
                    j = indices[entry]
                    if not in_separator[j] and _height(points, j, directions, direction) > level:
                        in_separator[i] = True
                        break
                if in_separator[i]:
                    cut += 1
                    others[size - cut] = i
                    continue
            # Written to both sides and counted on one, which avoids an unpredictable branch.
            cells[left] = others[right] = i
            left += below
            right += not below
        # Append those two to the left part, and go on with the halves.
        for k in range(size - left):
            cells[left + k] = others[k if k < right else left + k]
        right += left
        if cut == 0 and (left == 0 or left == size):  # the coordinates coincide
            left, right = size // 2, size
        starts_supernode[low + left] = starts_supernode[low + right] = True
        if not once and depth + 2 <= _DEEPEST:
            stack[depth, 0], stack[depth, 1] = low + left, low + right
            stack[depth + 1, 0], stack[depth + 1, 1] = low, low + left
            depth += 2
    return left, right
