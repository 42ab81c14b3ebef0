"""The symbolic factorisation: which supernodes there are, and what their fronts will cost.

A plan depends on the pattern alone, so one serves every shift and every absorbing region.
`layout` explains the words.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._runtime.compiled import kernel, lean_kernel
from ..._runtime.types import Array
from ..chains.pattern import Pattern
from .dissection import LEAF_SIZE, dissect
from .layout import PANEL, AssemblyTree, Margin
from .metis import order_graph

_TASKS = 16
_ONE_TASK_BELOW = 3e8
_METIS_COST = 7e4  # in operations of the elimination, per matrix entry
_METIS_GAIN = 2.5  # what it typically saves in an uneven solid
_SURFACE_WORK = 60.0  # times n^1.5, with a good order
_HUB_DEGREE = 64  # a state with more neighbours, such as the target of a reset, is ordered last
_MOST_HUBS = 64
_QUICK_ANYWAY = 1e10  # operations, which take a fraction of a second


class Schedule(NamedTuple):
    subtrees: list[range]  # of supernodes, independent of each other; the costliest first
    top: list[int]  # the large supernodes above them, in postorder


class Plan:
    """An elimination `order`, whose supernodes begin at the places `starts`, and its `tree`."""

    def __init__(self, pattern: Pattern, order: Array, starts: Array) -> None:
        self.order, self.place = order, np.empty_like(order)
        self.place[order] = np.arange(len(order), dtype=np.int32)
        boundary, boundary_starts, parent, first_descendant = _symbolic_factorization(
            pattern.indptr, pattern.indices, order, self.place, starts
        )
        self._pivots, self._boundary_sizes = np.diff(starts), np.diff(boundary_starts)
        self.sizes = self._pivots + self._boundary_sizes
        # The quadratic term stands for moving a front about, which dominates for small ones.
        costs = 2 / 3 * (self.sizes**3.0 - self._boundary_sizes**3.0) + 60.0 * self.sizes**2
        self.tree = AssemblyTree(starts, boundary, boundary_starts, parent, first_descendant, costs)
        self.work = float(costs.sum())

    def exit_starts(self, margin: int) -> Array:
        """For `Panels`: each pivot's row, from the end of its panel, and `margin` more numbers."""
        skipped = (self._pivots**2 + self._panel_squares()) // 2
        return np.r_[0, np.cumsum(self._pivots * (self.sizes + margin) - skipped)]

    def entry_starts(self) -> Array:
        """For `Panels`: each pivot's column, from the start of its panel."""
        skipped = (self._pivots**2 - self._panel_squares()) // 2
        return np.r_[0, np.cumsum(self._pivots * self.sizes - skipped)]

    def _panel_squares(self) -> Array:
        return self._pivots // PANEL * PANEL**2 + (self._pivots % PANEL) ** 2

    def stack_spans(self, margin: Margin) -> tuple[Array, Array]:
        """Where each supernode's update starts on the stack, and where it ends."""
        ends = (self._boundary_sizes + margin.rows) * (self._boundary_sizes + margin.columns)
        starts = np.empty_like(ends)
        _stack_up(self.tree.first_descendant, starts, ends)
        return starts, ends

    def memory(self, reusable: bool = True) -> float:
        """Bytes for the factor, and for the largest front beside its children's updates."""
        numbers = self.exit_starts(3)[-1] + reusable * self.entry_starts()[-1]
        return 8.0 * (float(numbers) + 3.0 * float(self.sizes.max()) ** 2)

    @cached_property
    def schedule(self) -> Schedule:
        """From the root down, a supernode is left to the top while its subtree costs too much."""
        limit, first = max(self.work / _TASKS, _ONE_TASK_BELOW), self.tree.first_descendant
        before = np.r_[0.0, np.cumsum(self.tree.costs)]
        subtrees, top = [], []
        stop = len(first)
        while stop:
            start = stop
            while start and before[stop] - before[first[start - 1]] <= limit:
                start = int(first[start - 1])
            if start == stop:
                start -= 1
                top.append(start)
            else:
                subtrees.append(range(start, stop))
            stop = start
        subtrees.sort(key=lambda span: before[span.start] - before[span.stop])
        return Schedule(subtrees, top[::-1])


def make_plan(pattern: Pattern, coordinates: Array | None) -> Plan:
    """The quickest plan to find: by coordinates where there are some."""
    if pattern.size <= LEAF_SIZE:
        return Plan(pattern, np.arange(pattern.size, dtype=np.int32), np.array([0, pattern.size]))
    if coordinates is None:
        return _with_hubs_last(pattern, order_graph)
    return _with_hubs_last(pattern, partial(dissect, coordinates=coordinates))


def _with_hubs_last(
    pattern: Pattern, order_of: Callable[[Array, Array], tuple[Array, Array]]
) -> Plan:
    """A few states that are joined to very many would be in the way of every cut."""
    degrees = np.diff(pattern.indptr)
    is_hub = degrees > max(_HUB_DEGREE, 4 * degrees.mean())
    if not 0 < np.count_nonzero(is_hub) <= _MOST_HUBS:
        return Plan(pattern, *order_of(pattern.indptr, pattern.indices))
    rows, columns = pattern.rows, pattern.indices
    kept = ~(is_hub[rows] | is_hub[columns]) | (rows == columns)
    indptr = np.r_[0, np.cumsum(np.bincount(rows[kept], minlength=pattern.size))]
    order, starts = order_of(indptr, columns[kept])
    others_before = np.r_[0, np.cumsum(~is_hub[order])]
    order = np.r_[order[~is_hub[order]], order[is_hub[order]]]
    return Plan(pattern, order, np.unique(np.r_[others_before[starts], pattern.size]))


def likely_work(pattern: Pattern, plan: Plan, dim: int) -> float:
    """That of the best plan, judged from one that was made by coordinates.

    Planes cut a grid as well as anything does. They cut thin or graded cells badly; but a surface
    always has separators of about √n cells (Lipton and Tarjan, 1979).
    """
    if 0 < dim <= 2:
        return min(plan.work, _SURFACE_WORK * pattern.size**1.5)
    is_grid = len(pattern.indices) <= (2 * dim + 1) * pattern.size
    return plan.work if is_grid else plan.work / _METIS_GAIN


def improve_plan(pattern: Pattern, plan: Plan, dim: int) -> Plan:
    """Ask METIS too, where it is likely to save more than it costs."""
    if plan.work - likely_work(pattern, plan, dim) < max(metis_work(pattern), _QUICK_ANYWAY):
        return plan
    other = _with_hubs_last(pattern, order_graph)
    return other if other.work < plan.work else plan


def metis_work(pattern: Pattern) -> float:
    """The operations of the elimination that take as long as METIS does."""
    return _METIS_COST * len(pattern.indices)


@kernel
def _symbolic_factorization(
    indptr: Array, indices: Array, order: Array, place: Array, starts: Array
) -> tuple[Array, Array, Array, Array]:
    """Play the elimination through on index sets, for the boundaries and the tree.

    A supernode's boundary is the union of its children's and of its pivots' neighbours, less the
    places already eliminated. Updates wait on a stack. A supernode takes the deepest one that
    touches its pivots, and all above it, so any order gives a valid tree in postorder.
    """
    count, fronts = len(order), len(starts) - 1
    boundary = np.empty(8 * count, np.int32)
    listed_by = np.empty(count, np.int32)  # the last front with each place in its boundary
    for k in range(count):
        listed_by[k] = -1
    boundary_starts = np.empty(fronts + 1, np.int64)
    parent = np.empty(fronts, np.int64)
    first_descendant = np.empty(fronts, np.int64)
    waiting = np.empty(fronts, np.int64)
    earliest = np.empty(fronts, np.int64)  # the least place named at or below each stack level
    depth = used = boundary_starts[0] = 0
    for front in range(fronts):
        if used + count > len(boundary):
            larger = np.empty(2 * len(boundary), np.int32)
            for k in range(used):
                larger[k] = boundary[k]
            boundary = larger
        stop, least = starts[front + 1], count
        first_descendant[front], parent[front] = front, -1
        # Adopt the waiting updates as children, and inherit their boundaries.
        while depth and earliest[depth - 1] < stop:
            depth -= 1
            child = waiting[depth]
            parent[child], first_descendant[front] = front, first_descendant[child]
            for k in range(boundary_starts[child], boundary_starts[child + 1]):
                later = boundary[k]
                if later >= stop and listed_by[later] != front:
                    listed_by[later], boundary[used] = front, later
                    used += 1
        # Add the pivots' own later neighbours.
        for k in range(starts[front], stop):
            for entry in range(indptr[order[k]], indptr[order[k] + 1]):
                later = place[indices[entry]]
                if later >= stop and listed_by[later] != front:
                    listed_by[later], boundary[used] = front, later
                    used += 1
        boundary_starts[front + 1] = used
        if used > boundary_starts[front]:  # it leaves an update, so it is no root
            for k in range(boundary_starts[front], used):
                least = min(least, boundary[k])
            waiting[depth] = front
            earliest[depth] = min(least, earliest[depth - 1]) if depth else least
            depth += 1
    return boundary[:used], boundary_starts, parent, first_descendant


@lean_kernel
def _stack_up(first_descendant: Array, starts: Array, ends: Array) -> None:
    """`ends` comes as lengths. An update lies on that of the last front before its subtree."""
    for front in range(len(first_descendant)):
        starts[front] = ends[first_descendant[front] - 1] if first_descendant[front] else 0
        ends[front] += starts[front]
