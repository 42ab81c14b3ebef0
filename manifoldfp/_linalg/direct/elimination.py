"""The numeric factorisation: subtrees side by side, and each large front once it is ready."""

from collections import Counter
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from threading import Lock
from typing import NamedTuple

import numpy as np

from ..._runtime.memory import require_memory
from ..._runtime.tasks import Meter, progress, run_tasks, single_blas_thread, thread_count
from ..._runtime.types import Array
from ..chains.pattern import Pattern
from ..lanes import padded
from .fronts import assemble_front, eliminate_pivots, eliminate_subtrees, extend_add, new_workspace
from .layout import Margin, Panels, ShiftedMatrix, boundary_of
from .plan import Plan
from .subnormals import flushed_subnormals

_LEAST_FLUSHED_SHIFT = 1e-250  # below it, rates of 1e-308 begin to matter


class _Update(NamedTuple):
    child: int
    numbers: Array
    stride: int


def shifted_matrix(
    pattern: Pattern,
    plan: Plan,
    shift: float | Array,
    absorbing: Array,
    right_sides: Array | None = None,
    transposed: bool = False,
) -> ShiftedMatrix:
    """With writable, contiguous arrays throughout, so that the kernels are compiled only once."""
    if right_sides is None:
        right_sides = np.empty((pattern.size, 0))
    return ShiftedMatrix(
        indptr=pattern.indptr,
        indices=pattern.indices,
        rates=pattern.rates,
        transpose=pattern.transpose,
        order=plan.order,
        place=plan.place,
        absorbing=np.array(absorbing),
        shifts=np.full(pattern.size, shift, float),
        right_sides=np.require(right_sides, float, ["C", "W"]),
        transposed=int(transposed),
    )


class Elimination:
    """Fills `panels`, with all that later solves need unless there are right-hand sides."""

    def __init__(self, plan: Plan, system: ShiftedMatrix) -> None:
        columns = system.right_sides.shape[1]
        job = f"eliminating {len(plan.order):,} cells"
        require_memory(plan.memory(reusable=not columns), job, "use fewer cells")
        self.plan, self.tree, self.system = plan, plan.tree, system
        self.margin = Margin(system.transposed, 1 - system.transposed + columns)
        exit_starts, entry_starts = plan.exit_starts(self.margin.columns), plan.entry_starts()
        entries = np.empty(0) if columns else padded(entry_starts[-1])
        self.panels = Panels(padded(exit_starts[-1]), exit_starts, entries, entry_starts)
        self.stack_starts, self.stack_ends = plan.stack_spans(self.margin)
        self.subtrees, self.top = plan.schedule
        self.updates: dict[int, list[_Update]] = {f: [] for f in self.top}
        self.awaited, self.lock = self._children_to_await(), Lock()
        tiny_shift = 0 < system.shifts.min() < _LEAST_FLUSHED_SHIFT
        self.rounding = nullcontext if tiny_shift else flushed_subnormals
        with progress("eliminating", plan.work) as bar:
            self.meter = Meter(bar, len(self.subtrees) + len(self.top))
            self._run()

    def _children_to_await(self) -> dict[int, int]:
        """For the large fronts that go to whichever thread brings their last child's update.

        Those are the ones on a level of the tree that is wide enough to occupy the threads.
        """
        heights = dict.fromkeys(self.top, 0)
        for f in self.top:
            if (parent := self.tree.parent[f]) >= 0:
                heights[parent] = max(heights[parent], heights[f] + 1)
        widths = Counter(heights.values())
        chosen = [f for f in self.top if 2 * widths[heights[f]] > thread_count()]
        return {f: int(np.count_nonzero(self.tree.parent == f)) for f in chosen}

    def _run(self) -> None:
        subtrees = partial(self._rounded, self._eliminate_subtrees)
        with single_blas_thread():
            if len(self.subtrees) == 1 and not self.top:
                subtrees(0)
            else:
                run_tasks(subtrees, self._task_order(), self.meter)
        for f in self.top:  # too few are left to occupy the threads, so BLAS shares out each one
            if f in self.updates:
                run_tasks(partial(self._rounded, self._eliminate_large_front), [f], self.meter)

    def _task_order(self) -> list[int]:
        """Each thread's share of the tree advances in step, so that they reach its top together."""
        tasks = np.argsort([span.start for span in self.subtrees])
        costs = np.array([self.tree.costs[s.start : s.stop].sum() for s in self.subtrees])[tasks]
        middles = (np.cumsum(costs) - costs / 2) / costs.sum()
        return tasks[np.argsort(middles * thread_count() % 1)].tolist()

    def _rounded(self, work: Callable[[int], object], item: int) -> None:
        with self.rounding():
            work(item)

    def _deliver(self, update: _Update) -> bool:
        """Pass an update to the parent, and say whether this thread should go on with that."""
        parent = self.tree.parent[update.child]
        with self.lock:
            self.updates[parent].append(update)
            return len(self.updates[parent]) == self.awaited.get(parent)

    def _eliminate_subtrees(self, task: int) -> None:
        tree, starts, ends = self.tree, self.stack_starts, self.stack_ends
        low, high = self.subtrees[task].start, self.subtrees[task].stop
        stack = padded(ends[low:high].max() - starts[low])
        eliminate_subtrees(
            low, high, tree, self.system, self.margin, self.panels,
            new_workspace(self.plan.sizes[low:high].max(), self.margin, len(self.plan.order)),
            stack, starts, self.meter.done[task], self.meter.stop,
        )  # fmt: skip
        ready = []
        for f in (low + np.flatnonzero(tree.parent[low:high] >= high)).tolist():
            span = slice(starts[f] - starts[low], ends[f] - starts[low])
            stride = len(boundary_of(tree, f)) + self.margin.columns
            if self._deliver(_Update(f, stack[span], stride)):
                ready.append(tree.parent[f])
        del stack
        while ready and not self.meter.stop[0]:
            if self._eliminate_large_front(f := ready.pop()):
                ready.append(tree.parent[f])

    def _eliminate_large_front(self, f: int) -> bool:
        tree, margin = self.tree, self.margin
        size, start, stop = self.plan.sizes[f], tree.starts[f], tree.starts[f + 1]
        work = new_workspace(size, margin, len(self.plan.order))
        assemble_front(work.front, work.slots, start, stop, boundary_of(tree, f), self.system)
        # Sorted, so that rounding does not depend on which thread finished first.
        updates = sorted(self.updates.pop(f), key=lambda update: update.child)
        while updates:
            child, numbers, stride = updates.pop()
            extend_add(work, size, margin, boundary_of(tree, child), numbers, stride)
            del numbers
        eliminate_pivots(work, size, margin, stop - start, self.panels, f, self.meter.stop)
        self.meter.done[len(self.subtrees) + self.top.index(f), 0] = tree.costs[f]
        stride = size + margin.columns
        update = _Update(f, work.front[(stop - start) * (stride + 1) :], stride)
        return bool(tree.parent[f] >= 0 and self._deliver(update))
