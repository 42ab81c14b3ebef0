"""Solving (σ − Q) x = b, or its transpose, with x = 0 on the absorbing states.

For b ≥ 0 every entry of x has full relative accuracy. A state that can neither leak nor be absorbed
makes the system singular, and the solution infinite or NaN.
"""

from collections.abc import Callable

import numpy as np

from .._runtime.checks import Array
from .._runtime.tasks import Result, run_chunks, run_tasks
from .elimination import Elimination, front_source
from .plan import Pattern, Plan
from .substitution import new_local, substitute_back, sweep

_THREADED_SOLVE_ABOVE = 2e6  # stored exits


def solve_once(
    pattern: Pattern, plan: Plan, shift: float | Array, absorbing: Array, b: Array, transposed: bool
) -> Array:
    """The same as a `Factor` would give, in less than half of its memory."""
    sides = b.reshape(len(b), -1)
    done = Elimination(plan, front_source(pattern, plan, shift, absorbing, sides, transposed))
    stored, margin, x = done.stored, done.margin[1], np.empty(sides.shape)

    def apply(fronts: Array) -> None:
        local = new_local(plan.sizes.max())
        substitute_back(fronts[::-1].copy(), plan.tree, stored, margin, x, local)

    apply(np.array(plan.schedule[1], np.int64))
    _on_subtrees(apply, plan, stored)
    return _rows(x, plan.place).reshape(b.shape)


class Factor:
    """For right-hand sides that come one after another."""

    def __init__(
        self, pattern: Pattern, plan: Plan, shift: float | Array, absorbing: Array
    ) -> None:
        self._plan, self._absorbing_places = plan, plan.place[absorbing]
        self._stored = Elimination(plan, front_source(pattern, plan, shift, absorbing)).stored
        spans = [np.arange(plan.starts[f], plan.starts[f + 1]) for f in plan.schedule[1]]
        self._top_places = np.concatenate([np.empty(0, int), *spans])
        self._spill_row = np.full(pattern.size, -1, np.int32)
        self._spill_row[self._top_places] = np.arange(len(self._top_places))

    def solve(self, b: Array, transposed: bool = False) -> Array:
        """Solve for one right-hand side, or for each column of `b`."""
        plan, stored = self._plan, self._stored
        x = _rows(np.ascontiguousarray(b, float).reshape(len(b), -1), plan.order)
        x[self._absorbing_places] = 0.0
        top, largest = np.array(plan.schedule[1], np.int64), plan.sizes.max()

        def apply(fronts: Array, forward: bool, spilled: int = 0) -> Array:
            spill = np.zeros((spilled, x.shape[1]))
            sweep(
                fronts if forward else fronts[::-1].copy(), forward, transposed, plan.tree, stored,
                x, new_local(largest), spill, self._spill_row,
            )  # fmt: skip
            return spill

        with np.errstate(over="ignore", invalid="ignore"):
            spills = _on_subtrees(lambda f: apply(f, True, len(self._top_places)), plan, stored)
            x[self._top_places] += sum(spills)
            apply(top, True)
            apply(top, False)
            _on_subtrees(lambda fronts: apply(fronts, False), plan, stored)
        return _rows(x, plan.place).reshape(np.shape(b))


def _on_subtrees(
    work: Callable[[Array], Result], plan: Plan, stored: tuple[Array, ...]
) -> list[Result]:
    subtrees = [np.arange(*span) for span in plan.schedule[0]]
    if len(stored[0]) < _THREADED_SOLVE_ABOVE:
        return [work(fronts) for fronts in subtrees]
    return run_tasks(work, subtrees)


def _rows(x: Array, order: Array) -> Array:
    """x[order], on all threads."""
    result = np.empty(x.shape)
    run_chunks(
        lambda i, j: np.take(x, order[i:j], 0, result[i:j], "clip"), len(x), 150_000, "solving"
    )
    return result
