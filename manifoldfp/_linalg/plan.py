"""The symbolic half of elimination: which dense fronts there are, and what they will cost.

A plan depends on the pattern alone, so one serves every shift and every absorbing region.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._runtime.checks import Array
from .._runtime.compiled import kernel, lean_kernel
from .._runtime.memory import require_memory
from .dissection import LEAF_SIZE, dissect
from .fronts import PANEL
from .graph_ordering import order_graph

_TASKS = 16
_ONE_TASK_BELOW = 3e8
# METIS takes about as long as this many operations of the elimination, per matrix entry.
_METIS_COST = 1e5


class Pattern:
    """A rate matrix on a symmetric pattern; `mirror` takes entry (i, j) to entry (j, i)."""

    def __init__(self, rates: sparse.csr_array) -> None:
        self.size = rates.shape[0]
        size = 50.0 * rates.nnz  # with the plan
        require_memory(size, f"preparing to solve on {self.size:,} cells", "use fewer cells")
        if not self._adopt(rates):
            entries = rates.tocoo()
            rows, columns = entries.coords
            padded = np.r_[entries.data, np.zeros(entries.nnz)]
            where = np.r_[rows, columns], np.r_[columns, rows]
            self._adopt(sparse.csr_array((padded, where), shape=rates.shape))

    def _adopt(self, rates: sparse.csr_array) -> bool:
        self.indptr = rates.indptr.astype(np.int64)
        self.indices = np.require(rates.indices, np.int32, ["C", "W"])
        self.rates = np.require(rates.data, np.float64, ["C", "W"])
        self.mirror = np.empty(len(self.indices), np.int32)
        return bool(_find_mirrors(self.indptr, self.indices, self.indptr.copy(), self.mirror))

    @cached_property
    def rows(self) -> Array:
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.indptr))


class Plan:
    """Fronts in elimination order.

    Front f eliminates the places `starts[f]:starts[f + 1]` of `order`, and passes what is left to
    the later places `border[border_starts[f]:border_starts[f + 1]]`. Fronts form a tree in which
    `first[f]:f + 1` is the subtree of f.
    """

    def __init__(self, pattern: Pattern, order: Array, starts: Array) -> None:
        self.order, self.starts = order, starts
        self.place = np.empty_like(order)
        self.place[order] = np.arange(len(order), dtype=np.int32)
        self.border, self.border_starts, self.parent, self.first = _find_fronts(
            pattern.indptr, pattern.indices, order, self.place, starts
        )
        border = np.diff(self.border_starts)
        self.sizes = np.diff(starts) + border
        # The quadratic term stands for moving a front about, which dominates for small ones.
        self.costs = 2 / 3 * (self.sizes**3.0 - border**3.0) + 60.0 * self.sizes**2
        self.work = float(self.costs.sum())

    @property
    def tree(self) -> tuple[Array, ...]:
        return self.starts, self.border, self.border_starts, self.parent, self.first, self.costs

    def block_starts(self, margin: int, with_panel: bool) -> Array:
        """Offsets for storing each pivot's line, from the end of its panel or from its start."""
        pivots = np.diff(self.starts)
        in_panels = pivots // PANEL * PANEL**2 + (pivots % PANEL) ** 2
        skipped = (pivots**2 + (-in_panels if with_panel else in_panels)) // 2
        return np.r_[0, np.cumsum(pivots * (self.sizes + margin) - skipped)]

    def stack_starts(self, margin: tuple[int, int]) -> tuple[Array, Array]:
        """Where each front's remainder starts on the stack, and where it ends."""
        border = np.diff(self.border_starts)
        ends = (border + margin[0]) * (border + margin[1])
        starts = np.empty_like(ends)
        _stack_up(self.first, starts, ends)
        return starts, ends

    def memory(self, reusable: bool = True) -> float:
        """Bytes for the factor, and for the largest front beside its children."""
        numbers = self.block_starts(3, False)[-1] + reusable * self.block_starts(0, True)[-1]
        return 8.0 * (float(numbers) + 3.0 * float(self.sizes.max()) ** 2)

    @cached_property
    def schedule(self) -> tuple[list[tuple[int, int]], list[int]]:
        """Independent ranges of fronts, and the large fronts above them in rising order."""
        limit = max(self.work / _TASKS, _ONE_TASK_BELOW)
        before = np.r_[0.0, np.cumsum(self.costs)]
        ranges, top = [], []
        stop = len(self.costs)
        while stop:
            start = stop
            while start and before[stop] - before[self.first[start - 1]] <= limit:
                start = int(self.first[start - 1])
            if start == stop:
                start -= 1
                top.append(start)
            else:
                ranges.append((start, stop))
            stop = start
        return sorted(ranges, key=lambda span: before[span[0]] - before[span[1]]), top[::-1]


def make_plan(pattern: Pattern, coordinates: Array | None) -> Plan:
    """The quickest plan to find: by coordinates where there are some."""
    if pattern.size <= LEAF_SIZE:
        return Plan(pattern, np.arange(pattern.size, dtype=np.int32), np.array([0, pattern.size]))
    if coordinates is None:
        return Plan(pattern, *order_graph(pattern.indptr, pattern.indices))
    return Plan(pattern, *dissect(pattern.indptr, pattern.indices, coordinates))


def improve_plan(pattern: Pattern, plan: Plan) -> Plan:
    """Ask METIS too where the elimination is so long that asking costs little beside it."""
    if plan.work < max(4 * _METIS_COST * len(pattern.indices), 1e10):
        return plan
    other = Plan(pattern, *order_graph(pattern.indptr, pattern.indices))
    return other if other.work < plan.work else plan


@kernel
def _find_mirrors(indptr: Array, indices: Array, cursor: Array, mirror: Array) -> bool:
    """False if the pattern, whose rows must be sorted, is not symmetric."""
    for i in range(len(indptr) - 1):
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            if cursor[j] == indptr[j + 1] or indices[cursor[j]] != i:
                return False
            mirror[entry] = cursor[j]
            cursor[j] += 1
    return True


@kernel
def _find_fronts(
    indptr: Array, indices: Array, order: Array, place: Array, starts: Array
) -> tuple[Array, Array, Array, Array]:
    """Play the elimination through on index sets.

    Remainders wait on a stack. A front takes the deepest one that touches its pivots, and all
    above it, so any order gives a valid tree whose subtrees are contiguous.
    """
    count, fronts = len(order), len(starts) - 1
    border = np.empty(8 * count, np.int32)
    listed_by = np.empty(count, np.int32)
    for k in range(count):
        listed_by[k] = -1
    border_starts = np.empty(fronts + 1, np.int64)
    parent = np.empty(fronts, np.int64)
    first = np.empty(fronts, np.int64)
    waiting = np.empty(fronts, np.int64)
    earliest = np.empty(fronts, np.int64)  # the least place named at or below each stack level
    depth = used = border_starts[0] = 0
    for front in range(fronts):
        if used + count > len(border):
            larger = np.empty(2 * len(border), np.int32)
            for k in range(used):
                larger[k] = border[k]
            border = larger
        stop, least = starts[front + 1], count
        first[front], parent[front] = front, -1
        while depth and earliest[depth - 1] < stop:
            depth -= 1
            child = waiting[depth]
            parent[child], first[front] = front, first[child]
            for k in range(border_starts[child], border_starts[child + 1]):
                later = border[k]
                if later >= stop and listed_by[later] != front:
                    listed_by[later], border[used] = front, later
                    used += 1
        for k in range(starts[front], stop):
            for entry in range(indptr[order[k]], indptr[order[k] + 1]):
                later = place[indices[entry]]
                if later >= stop and listed_by[later] != front:
                    listed_by[later], border[used] = front, later
                    used += 1
        border_starts[front + 1] = used
        if used > border_starts[front]:
            for k in range(border_starts[front], used):
                least = min(least, border[k])
            waiting[depth] = front
            earliest[depth] = min(least, earliest[depth - 1]) if depth else least
            depth += 1
    return border[:used], border_starts, parent, first


@lean_kernel
def _stack_up(first: Array, starts: Array, ends: Array) -> None:
    """`ends` comes as lengths. A remainder lies on that of the last front before its subtree."""
    for front in range(len(first)):
        starts[front] = ends[first[front] - 1] if first[front] else 0
        ends[front] += starts[front]
