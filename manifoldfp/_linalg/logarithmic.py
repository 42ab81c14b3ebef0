"""The same elimination on logarithms, for chains whose numbers leave the range of float64.

Beyond a barrier of about 600 kT the rates between wells underflow in an ordinary factor. This one
has no such limit, but it cannot use BLAS, so it is the last resort.
"""

import numpy as np

from .._runtime.checks import Array
from .._runtime.compiled import inner_kernel, kernel
from .._runtime.memory import require_memory
from .._runtime.tasks import progress
from .elimination import front_source
from .fronts import load_front
from .plan import Pattern, Plan

_WORK_PER_CALL = 2e7


class LogFactor:
    """Solves −Q x = b, or its transpose, for log x given log b, with x = 0 where absorbing."""

    def __init__(self, pattern: Pattern, plan: Plan, absorbing: Array) -> None:
        stack_starts, stack_ends = plan.stack_starts((0, 1))
        value_starts = plan.block_starts(1, False) + plan.block_starts(0, True)
        job = f"eliminating {pattern.size:,} cells in extended range"
        require_memory(plan.memory() + 8.0 * stack_ends.max(), job, "use fewer cells")
        self._plan, self._absorbing = plan, absorbing
        self._tree = plan.starts, plan.border, plan.border_starts, value_starts
        self._values = np.empty(value_starts[-1])
        matrix = front_source(pattern, plan, 0.0, absorbing)
        largest = plan.sizes.max()
        scratch = np.empty(largest * (largest + 1)), np.empty(pattern.size, np.int32)
        state = plan.parent, plan.first, stack_starts, np.empty(stack_ends.max())
        place = 0
        with progress("eliminating in extended range", pattern.size) as bar:
            while place < pattern.size:
                f = np.searchsorted(plan.starts, place, side="right") - 1
                reached = _eliminate(f, place, self._tree, matrix, self._values, *scratch, *state)
                bar.update(reached - place)
                place = reached

    def solve(self, log_b: Array, transposed: bool = False) -> Array:
        x = np.where(self._absorbing, -np.inf, log_b)[self._plan.order]
        _substitute(self._tree, self._values, x, transposed)
        return x[self._plan.place]


@inner_kernel
def _add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high + np.log1p(np.exp(low - high)) if high - low < 38 else high


@kernel
def _eliminate(
    f: int,
    place: int,
    tree: tuple[Array, ...],
    matrix: tuple[Array, ...],
    values: Array,
    numbers: Array,
    slot: Array,
    parent: Array,
    first: Array,
    stack_at: Array,
    stack: Array,
) -> int:
    """Go on from `place` for a short while, and return the place reached.

    Each pivot stores its row of exit probabilities, then its column of rates, and these start
    with the pivot itself and the leak.
    """
    starts, border, border_starts, value_starts = tree
    work = 0
    while place < starts[-1] and work < _WORK_PER_CALL:
        own = border[border_starts[f] : border_starts[f + 1]]
        pivots, k = starts[f + 1] - starts[f], place - starts[f]
        size = pivots + len(own)
        front = numbers[: size * (size + 1)].reshape(size, size + 1)
        if k == 0:
            load_front(numbers, slot, starts[f], starts[f + 1], own, matrix)
            for entry in range(size * (size + 1)):
                numbers[entry] = np.log(numbers[entry])
            child = f - 1
            while child >= first[f]:
                theirs = border[border_starts[child] : border_starts[child + 1]]
                at = stack_at[child]
                for i in range(len(theirs) if parent[child] == f else 0):
                    row = front[slot[theirs[i]]]
                    for j in range(len(theirs) + 1):
                        column = slot[theirs[j]] if j < len(theirs) else size
                        row[column] = _add(row[column], stack[at])
                        at += 1
                child = first[child] - 1
        pivot = -np.inf
        for j in range(k + 1, size + 1):
            pivot = _add(pivot, front[k, j])
        at = value_starts[f] + k * (2 * size - k + 1)
        values[at] = pivot
        for j in range(k + 1, size + 1):
            front[k, j] -= pivot
        for i in range(k + 1, size):
            values[at + i - k], values[at + size - 2 * k + i] = front[k, i], front[i, k]
            if front[i, k] > -np.inf:
                for j in range(k + 1, size + 1):
                    front[i, j] = _add(front[i, j], front[i, k] + front[k, j])
        work += (size - k) ** 2
        place += 1
        if k + 1 == pivots:
            at = stack_at[f]
            for i in range(pivots, size):
                for j in range(pivots, size + 1):
                    stack[at] = front[i, j]
                    at += 1
            f += 1
    return place


@kernel
def _substitute(tree: tuple[Array, ...], values: Array, x: Array, transposed: bool) -> None:
    starts, border, border_starts, value_starts = tree
    for step in range(2 * len(x)):
        forward = step < len(x)
        place = step if forward else 2 * len(x) - 1 - step
        f = np.searchsorted(starts, place + 1) - 1
        pivots, k = starts[f + 1] - starts[f], place - starts[f]
        size = pivots + border_starts[f + 1] - border_starts[f]
        at = value_starts[f] + k * (2 * size - k + 1)
        uses_exits = forward == transposed
        if forward and not transposed:
            x[place] -= values[at]
        for i in range(k + 1, size):
            other = starts[f] + i if i < pivots else border[border_starts[f] + i - pivots]
            link = values[at + i - k] if uses_exits else values[at + size - 2 * k + i]
            if forward:
                x[other] = _add(x[other], link + x[place])
            else:
                x[place] = _add(x[place], link + x[other])
        if transposed and not forward:
            x[place] -= values[at]
