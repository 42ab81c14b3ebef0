"""The elimination of `fronts` on logarithms, for numbers beyond the range of float64.

Beyond a barrier of about 600 kT the rates between wells underflow in an ordinary factor. This one
has no such limit, but it cannot use BLAS, so it is the last resort. It takes one pivot at a time.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.compiled import inline_kernel, inner_kernel, kernel
from ..._runtime.memory import require_memory
from ..._runtime.tasks import progress
from ..._runtime.types import Array
from ..chains.pattern import Pattern
from .elimination import shifted_matrix
from .fronts import assemble_front
from .layout import AssemblyTree, Margin, ShiftedMatrix, boundary_of
from .plan import Plan

_WORK_PER_CALL = 2e7  # then Python has its turn, for progress and Ctrl-C
_NEGLIGIBLE_LOG = 38.0  # 1 + exp(−38) rounds to 1


class _LogPanels(NamedTuple):
    """For each pivot: itself, its exit probabilities, a gap, and the rates into it. All logs."""

    values: Array
    starts: Array  # for each supernode


class _Workspace(NamedTuple):
    front: Array
    slots: Array
    stack: Array
    stack_starts: Array


class LogFactor:
    """Solves (leak − Q) x = b, or its transpose, for log x from log b; x = 0 where absorbing."""

    def __init__(
        self, pattern: Pattern, plan: Plan, absorbing: Array, leak: float | Array = 0.0
    ) -> None:
        stack_starts, stack_ends = plan.stack_spans(Margin(rows=0, columns=1))
        starts = plan.exit_starts(1) + plan.entry_starts()
        job = f"eliminating {pattern.size:,} cells in extended range"
        require_memory(plan.memory() + 8.0 * stack_ends.max(), job, "use fewer cells")
        self._plan, self._absorbing = plan, absorbing
        self._panels = _LogPanels(np.empty(starts[-1]), starts)
        system, largest = shifted_matrix(pattern, plan, leak, absorbing), plan.sizes.max()
        work = _Workspace(
            front=np.empty(largest * (largest + 1)),
            slots=np.empty(pattern.size, np.int32),
            stack=np.empty(stack_ends.max()),
            stack_starts=stack_starts,
        )
        place = 0
        with progress("eliminating in extended range", pattern.size) as bar:
            while place < pattern.size:
                f = np.searchsorted(plan.tree.starts, place, side="right") - 1
                reached = _eliminate(f, place, plan.tree, system, self._panels, work)
                bar.update(reached - place)
                place = reached

    def solve(self, log_b: Array, transposed: bool = False) -> Array:
        x = np.where(self._absorbing, -np.inf, log_b)[self._plan.order]
        _substitute(self._plan.tree, self._panels, x, transposed)
        return x[self._plan.place]


@inner_kernel
def _log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high + np.log1p(np.exp(low - high)) if high - low < _NEGLIGIBLE_LOG else high


@inline_kernel
def _offsets(panels: _LogPanels, f: int, size: int, k: int) -> tuple[int, int]:
    """Add a later slot to these, for the exit from pivot k to it, and for the rate back.

    The pivot itself stands where the exit to slot k would.
    """
    exits = panels.starts[f] + k * (2 * size - k)
    return exits, exits + size - k


@kernel
def _eliminate(
    f: int,
    place: int,
    tree: AssemblyTree,
    system: ShiftedMatrix,
    panels: _LogPanels,
    work: _Workspace,
) -> int:
    """Go on from `place`, in supernode f, for a short while; and return the place reached."""
    operations = 0
    while place < tree.starts[-1] and operations < _WORK_PER_CALL:
        boundary, start = boundary_of(tree, f), tree.starts[f]
        pivots, k = tree.starts[f + 1] - start, place - start
        size = pivots + len(boundary)
        front = work.front[: size * (size + 1)].reshape(size, size + 1)
        if k == 0:  # assemble the front, and extend-add its children's updates
            assemble_front(work.front, work.slots, start, start + pivots, boundary, system)
            for entry in range(size * (size + 1)):
                work.front[entry] = np.log(work.front[entry])
            child = f - 1
            while child >= tree.first_descendant[f]:
                theirs, at = boundary_of(tree, child), work.stack_starts[child]
                for i in range(len(theirs) if tree.parent[child] == f else 0):
                    row = front[work.slots[theirs[i]]]
                    for j in range(len(theirs) + 1):
                        column = work.slots[theirs[j]] if j < len(theirs) else size
                        row[column] = _log_add(row[column], work.stack[at])
                        at += 1
                child = tree.first_descendant[child] - 1
        # The pivot is the sum of its row, which it turns into probabilities.
        pivot = -np.inf
        for j in range(k + 1, size + 1):
            pivot = _log_add(pivot, front[k, j])
        for j in range(k + 1, size + 1):
            front[k, j] -= pivot
        # Store them, and send each jump into k straight on.
        exits, inflow = _offsets(panels, f, size, k)
        panels.values[exits + k] = pivot
        for i in range(k + 1, size):
            panels.values[exits + i], panels.values[inflow + i] = front[k, i], front[i, k]
            if front[i, k] > -np.inf:
                for j in range(k + 1, size + 1):
                    front[i, j] = _log_add(front[i, j], front[i, k] + front[k, j])
        operations += (size - k) ** 2
        place += 1
        if k + 1 == pivots:  # push the update
            at = work.stack_starts[f]
            for i in range(pivots, size):
                for j in range(pivots, size + 1):
                    work.stack[at] = front[i, j]
                    at += 1
            f += 1
    return place


@kernel
def _substitute(tree: AssemblyTree, panels: _LogPanels, x: Array, transposed: bool) -> None:
    """The four steps of `substitution`, for panels of one pivot: all forward, then all back."""
    for step in range(2 * len(x)):
        forward = step < len(x)
        place = step if forward else 2 * len(x) - 1 - step
        f = np.searchsorted(tree.starts, place + 1) - 1
        boundary, start = boundary_of(tree, f), tree.starts[f]
        pivots, k = tree.starts[f + 1] - start, place - start
        size = pivots + len(boundary)
        exits, inflow = _offsets(panels, f, size, k)
        links = exits if forward == transposed else inflow
        if forward and not transposed:
            x[place] -= panels.values[exits + k]
        for i in range(k + 1, size):
            other = start + i if i < pivots else boundary[i - pivots]
            if forward:
                x[other] = _log_add(x[other], panels.values[links + i] + x[place])
            else:
                x[place] = _log_add(x[place], panels.values[links + i] + x[other])
        if transposed and not forward:
            x[place] -= panels.values[exits + k]
