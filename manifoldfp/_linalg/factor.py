"""The numerical factor of σ − Q outside an absorbing region, and solves with it."""

from collections import Counter
from threading import Lock

import numpy as np

from .._runtime.checks import Array
from .._runtime.memory import require_memory
from .._runtime.tasks import (
    Meter,
    progress,
    run_chunks,
    run_tasks,
    single_blas_thread,
    thread_count,
)
from .blas import new_arguments
from .fronts import PANEL, add_remainder, eliminate_panels, eliminate_range, load_front
from .plan import Pattern, Plan
from .substitution import sweep

_THREADED_SOLVE_ABOVE = 4e6  # stored numbers


class Factor:
    """Solves (σ − Q) x = b, or its transpose, with x = 0 on the absorbing states.

    For b ≥ 0 every entry of x has full relative accuracy. A state that can neither leak nor be
    absorbed makes the system singular, and the solution infinite or NaN.
    """

    def __init__(
        self,
        pattern: Pattern,
        plan: Plan,
        shift: float | Array = 0.0,
        absorbing: Array | None = None,
    ) -> None:
        require_memory(plan.memory, f"eliminating {pattern.size:,} cells", "use fewer cells")
        self._plan = plan
        self._absorbing = np.zeros(pattern.size, bool)
        if absorbing is not None:
            self._absorbing[absorbing] = True
        self._values = np.empty(plan.value_starts[-1])
        self._tree = (
            plan.starts, plan.border, plan.border_starts, plan.value_starts,
            plan.parent, plan.first, plan.stack_at, plan.costs,
        )  # fmt: skip
        matrix = (
            pattern.indptr, pattern.indices, pattern.rates, pattern.mirror,
            plan.order, plan.place, self._absorbing, np.full(pattern.size, shift, float),
        )  # fmt: skip
        with progress("eliminating", plan.work) as bar:
            _Elimination(plan, self._tree, matrix, self._values, bar).run()
        top = plan.schedule[1]
        spans = [np.arange(plan.starts[f], plan.starts[f + 1]) for f in top]
        self._top_places = np.concatenate([np.empty(0, int), *spans])
        self._spill_row = np.full(pattern.size, -1, np.int32)
        self._spill_row[self._top_places] = np.arange(len(self._top_places))

    def solve(self, b: Array, transposed: bool = False) -> Array:
        """Solve for one right-hand side, or for each column of `b`."""
        plan = self._plan
        x = _rows(np.ascontiguousarray(b, float).reshape(len(b), -1), plan.order)
        x[plan.place[self._absorbing]] = 0.0
        ranges, top = plan.schedule
        subtrees = [np.arange(*span) for span in ranges]

        def apply(fronts: Array, forward: bool, spilled: int = 0) -> Array:
            local = np.empty((plan.sizes[fronts].max(initial=0), x.shape[1]))
            spill = np.zeros((spilled, x.shape[1]))
            fronts = fronts if forward else fronts[::-1].copy()
            sweep(
                fronts, forward, transposed, self._tree, self._values,
                x, local, spill, self._spill_row, new_arguments(),
            )  # fmt: skip
            return spill

        def apply_subtrees(forward: bool, spilled: int) -> list[Array]:
            if len(self._values) < _THREADED_SOLVE_ABOVE:
                return [apply(fronts, forward, spilled) for fronts in subtrees]
            return run_tasks(lambda fronts: apply(fronts, forward, spilled), subtrees)

        with single_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            x[self._top_places] += sum(apply_subtrees(True, len(self._top_places)))
            apply(np.array(top, np.int64), True)
            apply(np.array(top, np.int64), False)
            apply_subtrees(False, 0)
        return _rows(x, plan.place).reshape(np.shape(b))


def _rows(x: Array, order: Array) -> Array:
    """x[order], on all threads."""
    result = np.empty(x.shape)
    run_chunks(
        lambda i, j: np.take(x, order[i:j], 0, result[i:j], "clip"), len(x), 150_000, "solving"
    )
    return result


class _Elimination:
    """One run over the plan: subtrees side by side, and each large front once it is ready."""

    def __init__(
        self,
        plan: Plan,
        tree: tuple[Array, ...],
        matrix: tuple[Array, ...],
        values: Array,
        bar: object,
    ) -> None:
        self.plan, self.tree, self.matrix, self.values = plan, tree, matrix, values
        self.ranges, self.top = plan.schedule
        self.meter = Meter(bar, len(self.ranges) + len(self.top))
        # For each large front, its children's remainders: (child, numbers, row stride).
        self.inbox: dict[int, list[tuple[int, Array, int]]] = {f: [] for f in self.top}
        heights = dict.fromkeys(self.top, 0)
        for f in self.top:
            if (parent := plan.parent[f]) >= 0:
                heights[parent] = max(heights[parent], heights[f] + 1)
        peers = Counter(heights.values())
        # These go to whichever thread brings their last remainder.
        shared = [f for f in self.top if 2 * peers[heights[f]] > thread_count()]
        self.awaited, self.lock = {f: np.count_nonzero(plan.parent == f) for f in shared}, Lock()

    def run(self) -> None:
        with single_blas_thread():
            if len(self.ranges) == 1 and not self.top:
                self.subtrees(0)
            else:
                run_tasks(self.subtrees, range(len(self.ranges)), self.meter)
        for f in self.top:  # too few are left to occupy the threads, so BLAS shares out each one
            if f in self.inbox:
                run_tasks(self.large_front, [f], self.meter)

    def deliver(self, child: int, remainder: Array, stride: int) -> bool:
        """Pass a remainder up, and say whether this thread should go on to the parent."""
        parent = self.plan.parent[child]
        with self.lock:
            self.inbox[parent].append((child, remainder, stride))
            return len(self.inbox[parent]) == self.awaited.get(parent)

    def border(self, f: int) -> Array:
        return self.plan.border[self.plan.border_starts[f] : self.plan.border_starts[f + 1]]

    def scratch(self, size: int) -> tuple[Array, ...]:
        return (
            np.zeros(size * (size + 1)),
            np.empty(PANEL * (PANEL + 8)),
            np.empty(len(self.plan.order), np.int32),
            np.empty(size + 1, np.int32),
            new_arguments(),
        )

    def subtrees(self, task: int) -> None:
        plan = self.plan
        low, high = self.ranges[task]
        borders = np.diff(plan.border_starts[low : high + 1])
        offsets = plan.stack_at[low:high] - plan.stack_at[low]
        ends = offsets + borders * (borders + 1)
        stack = np.empty(ends.max())
        eliminate_range(
            low, high, self.tree, self.matrix, self.values,
            self.scratch(plan.sizes[low:high].max()), stack, self.meter.done[task], self.meter.stop,
        )  # fmt: skip
        roots = np.flatnonzero(plan.parent[low:high] >= high).tolist()
        ready = [
            plan.parent[low + k]
            for k in roots
            if self.deliver(low + k, stack[offsets[k] : ends[k]], borders[k] + 1)
        ]
        del stack
        while ready and not self.meter.stop[0]:
            if self.large_front(f := ready.pop()):
                ready.append(plan.parent[f])

    def large_front(self, f: int) -> bool:
        plan = self.plan
        size, start, stop = plan.sizes[f], plan.starts[f], plan.starts[f + 1]
        front, work, slot, to, blas = self.scratch(size)
        load_front(front, slot, start, stop, self.border(f), self.matrix)
        # Sorted, so that rounding does not depend on which thread finished first.
        children = sorted(self.inbox.pop(f), key=lambda entry: entry[0])
        while children:
            child, remainder, stride = children.pop()
            add_remainder(front, size, slot, self.border(child), remainder, stride, to)
            del remainder
        values = self.values[plan.value_starts[f] :]
        eliminate_panels(front, size, stop - start, values, work, blas, self.meter.stop)
        self.meter.done[len(self.ranges) + self.top.index(f), 0] = plan.costs[f]
        remainder = front[(stop - start) * (size + 2) :]
        return bool(plan.parent[f] >= 0 and self.deliver(f, remainder, size + 1))
