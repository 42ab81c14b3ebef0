"""One run over a plan: subtrees side by side, and each large front once it is ready."""

from collections import Counter
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from threading import Lock

import numpy as np

from .._runtime.checks import Array
from .._runtime.memory import require_memory
from .._runtime.tasks import Meter, progress, run_tasks, single_blas_thread, thread_count
from .blas import new_arguments
from .fronts import PANEL, add_remainder, eliminate_panels, eliminate_range, load_front
from .lanes import LANES
from .plan import Pattern, Plan
from .subnormals import flushed_subnormals

_LEAST_FLUSHED_SHIFT = 1e-250  # below it, rates of 1e-308 begin to matter


def front_source(
    pattern: Pattern,
    plan: Plan,
    shift: float | Array,
    absorbing: Array,
    sides: Array | None = None,
    transposed: bool = False,
) -> tuple[Array, ...]:
    """All that `load_front` reads."""
    sides = np.empty((pattern.size, 0)) if sides is None else np.require(sides, float, ["C", "W"])
    return (  # type: ignore[return-value]
        pattern.indptr, pattern.indices, pattern.rates, pattern.mirror, plan.order, plan.place,
        np.array(absorbing), np.full(pattern.size, shift, float), sides, int(transposed),
    )  # fmt: skip


class Elimination:
    """Fills `stored`, with all that later solves need unless there are right-hand sides."""

    def __init__(self, plan: Plan, matrix: tuple[Array, ...]) -> None:
        columns, transposed = matrix[-2].shape[1], int(matrix[-1])
        job = f"eliminating {len(plan.order):,} cells"
        require_memory(plan.memory(reusable=not columns), job, "use fewer cells")
        self.plan, self.matrix = plan, matrix
        self.margin = transposed, 1 - transposed + columns  # rows and columns beyond the square
        exits, entries = plan.block_starts(self.margin[1], False), plan.block_starts(0, True)
        kept = np.empty(0 if columns else entries[-1] + LANES)
        self.stored = np.empty(exits[-1] + LANES), exits, kept, entries
        self.stack_starts, self.stack_ends = plan.stack_starts(self.margin)
        self.ranges, self.top = plan.schedule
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
        tiny_shift = 0 < matrix[-3].min() < _LEAST_FLUSHED_SHIFT
        self.rounding = nullcontext if tiny_shift else flushed_subnormals
        with progress("eliminating", plan.work) as bar:
            self.meter = Meter(bar, len(self.ranges) + len(self.top))
            self._run()

    def _run(self) -> None:
        subtrees = partial(self._rounded, self._subtrees)
        with single_blas_thread():
            if len(self.ranges) == 1 and not self.top:
                subtrees(0)
            else:
                run_tasks(subtrees, self._task_order(), self.meter)
        for f in self.top:  # too few are left to occupy the threads, so BLAS shares out each one
            if f in self.inbox:
                run_tasks(partial(self._rounded, self._large_front), [f], self.meter)

    def _task_order(self) -> list[int]:
        """Each thread's share of the tree advances in step, so that they reach its top together."""
        tasks = np.argsort([low for low, _ in self.ranges])
        costs = np.array([self.plan.costs[low:high].sum() for low, high in self.ranges])[tasks]
        middles = (np.cumsum(costs) - costs / 2) / costs.sum()
        return tasks[np.argsort(middles * thread_count() % 1)].tolist()  # type: ignore[no-any-return]

    def _rounded(self, work: Callable[[int], object], item: int) -> None:
        with self.rounding():
            work(item)

    def _deliver(self, child: int, remainder: Array, stride: int) -> bool:
        """Pass a remainder up, and say whether this thread should go on to the parent."""
        parent = self.plan.parent[child]
        with self.lock:
            self.inbox[parent].append((child, remainder, stride))
            return len(self.inbox[parent]) == self.awaited.get(parent)

    def _border(self, f: int) -> Array:
        return self.plan.border[self.plan.border_starts[f] : self.plan.border_starts[f + 1]]

    def _scratch(self, size: int) -> tuple[Array, ...]:
        return (
            np.empty((size + self.margin[0]) * (size + self.margin[1]) + LANES),
            np.empty(PANEL * (PANEL + LANES)),
            np.empty(len(self.plan.order), np.int32),
            np.empty(size + sum(self.margin), np.int32),
            new_arguments(),
        )

    def _subtrees(self, task: int) -> None:
        plan, starts, ends = self.plan, self.stack_starts, self.stack_ends
        low, high = self.ranges[task]
        stack = np.empty(ends[low:high].max() - starts[low] + LANES)
        eliminate_range(
            low, high, plan.tree, self.matrix, self.margin, self.stored,
            self._scratch(plan.sizes[low:high].max()), stack, starts,
            self.meter.done[task], self.meter.stop,
        )  # fmt: skip
        ready = []
        for f in (low + np.flatnonzero(plan.parent[low:high] >= high)).tolist():
            span = slice(starts[f] - starts[low], ends[f] - starts[low])
            if self._deliver(f, stack[span], len(self._border(f)) + self.margin[1]):
                ready.append(plan.parent[f])
        del stack
        while ready and not self.meter.stop[0]:
            if self._large_front(f := ready.pop()):
                ready.append(plan.parent[f])

    def _large_front(self, f: int) -> bool:
        plan, margin = self.plan, self.margin
        size, start, stop = plan.sizes[f], plan.starts[f], plan.starts[f + 1]
        front, work, slot, to, blas = self._scratch(size)
        load_front(front, slot, start, stop, self._border(f), self.matrix)
        # Sorted, so that rounding does not depend on which thread finished first.
        children = sorted(self.inbox.pop(f), key=lambda entry: entry[0])
        while children:
            child, remainder, stride = children.pop()
            add_remainder(front, size, margin, slot, self._border(child), remainder, stride, to)
            del remainder
        exits, exit_starts, entries, entry_starts = self.stored
        eliminate_panels(
            front, size, margin, stop - start, exits[exit_starts[f] :], entries[entry_starts[f] :],
            work, blas, self.meter.stop,
        )  # fmt: skip
        self.meter.done[len(self.ranges) + self.top.index(f), 0] = plan.costs[f]
        stride = size + margin[1]
        remainder = front[(stop - start) * (stride + 1) :]
        return bool(plan.parent[f] >= 0 and self._deliver(f, remainder, stride))
