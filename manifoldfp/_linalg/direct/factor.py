"""Solving (σ − Q) x = b, or its transpose, with x = 0 on the absorbing states.

For b ≥ 0 every entry of x has full relative accuracy. A state that can neither leak nor be absorbed
makes the system singular, and the solution infinite or NaN.
"""

from collections.abc import Callable

import numpy as np

from ..._runtime.tasks import Result, run_chunks, run_tasks
from ..._runtime.types import Array
from ..chains.pattern import Pattern
from ..interface import Factorization
from .elimination import Elimination, shifted_matrix
from .layout import Panels
from .plan import Plan
from .substitution import new_pair, substitute_back, sweep

_THREADED_SOLVE_ABOVE = 2e6  # stored exits


def solve_once(
    pattern: Pattern, plan: Plan, shift: float | Array, absorbing: Array, b: Array, transposed: bool
) -> Array:
    """The same as a `Factor` would give, in less than half of its memory."""
    sides = b.reshape(len(b), -1)
    done = Elimination(plan, shifted_matrix(pattern, plan, shift, absorbing, sides, transposed))
    panels, margin, x = done.panels, done.margin.columns, np.empty(sides.shape)

    def backward(supernodes: Array) -> None:
        pair = new_pair(plan.sizes.max())
        substitute_back(supernodes[::-1].copy(), plan.tree, panels, margin, x, pair)

    backward(np.array(plan.schedule.top, np.int64))
    _on_subtrees(backward, plan, panels)
    return _rows(x, plan.place).reshape(b.shape)


class Factor(Factorization):
    def __init__(
        self, pattern: Pattern, plan: Plan, shift: float | Array, absorbing: Array
    ) -> None:
        self._plan, self._absorbing_places = plan, plan.place[absorbing]
        self._panels = Elimination(plan, shifted_matrix(pattern, plan, shift, absorbing)).panels
        starts = plan.tree.starts
        spans = [np.arange(starts[f], starts[f + 1]) for f in plan.schedule.top]
        self._top_places = np.concatenate([np.empty(0, int), *spans])
        self._shared_row = np.full(pattern.size, -1, np.int32)
        self._shared_row[self._top_places] = np.arange(len(self._top_places))

    @property
    def memory(self) -> float:
        return self._plan.memory()

    def solve(self, b: Array, transposed: bool = False) -> Array:
        plan, panels = self._plan, self._panels
        x = _rows(np.ascontiguousarray(b, float).reshape(len(b), -1), plan.order)
        x[self._absorbing_places] = 0.0
        top, largest = np.array(plan.schedule.top, np.int64), plan.sizes.max()

        def apply(supernodes: Array, forward: bool, shared_rows: int = 0) -> Array:
            shared = np.zeros((shared_rows, x.shape[1]))
            sweep(
                supernodes if forward else supernodes[::-1].copy(), forward, transposed,
                plan.tree, panels, x, new_pair(largest), shared, self._shared_row,
            )  # fmt: skip
            return shared

        # Up the subtrees side by side, up and down the top of the tree, and down the subtrees.
        with np.errstate(over="ignore", invalid="ignore"):
            parts = _on_subtrees(lambda f: apply(f, True, len(self._top_places)), plan, panels)
            x[self._top_places] += sum(parts)
            apply(top, True)
            apply(top, False)
            _on_subtrees(lambda supernodes: apply(supernodes, False), plan, panels)
        return _rows(x, plan.place).reshape(np.shape(b))


def _on_subtrees(work: Callable[[Array], Result], plan: Plan, panels: Panels) -> list[Result]:
    subtrees = [np.arange(span.start, span.stop) for span in plan.schedule.subtrees]
    if len(panels.exits) < _THREADED_SOLVE_ABOVE:
        return [work(supernodes) for supernodes in subtrees]
    return run_tasks(work, subtrees)


def _rows(x: Array, order: Array) -> Array:
    """x[order], on all threads."""
    result = np.empty(x.shape)
    run_chunks(
        lambda i, j: np.take(x, order[i:j], 0, result[i:j], "clip"), len(x), 150_000, "solving"
    )
    return result
