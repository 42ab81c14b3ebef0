"""Choosing between elimination and multigrid."""

from typing import Any

from .._runtime.checks import Array, require_choice
from .._runtime.memory import fits_in_memory
from .chain import Chain
from .multigrid import Multigrid, UnresolvedError

SOLVERS = ("auto", "direct", "multigrid")
# Operations. Elimination is exact, so it is preferred until it is both long and much the slower.
_AFFORDABLE = 3e11
_MULTIGRID_COST = 3e5  # per matrix entry


def uses_multigrid(chain: Chain, solver: str) -> bool:
    require_choice(solver, "solver", SOLVERS)
    if solver != "auto":
        return solver == "multigrid"
    plan = chain.quick_plan
    costly = plan.work > max(_AFFORDABLE, _MULTIGRID_COST * chain.rates.nnz)
    return costly or not fits_in_memory(1.05 * plan.memory)


def may_fall_back(chain: Chain, solver: str) -> bool:
    return (
        solver == "auto"
        and fits_in_memory(min(chain.quick_plan.memory / 2, 1e18))
        and fits_in_memory(chain.plan.memory)
    )


class Solver:
    """Solves with σ − Q by the route chosen, and turns to elimination if multigrid gives up."""

    def __init__(
        self, chain: Chain, solver: str, shift: float = 0.0, absorbing: Array | None = None
    ) -> None:
        self._chain, self._choice, self._problem = chain, solver, (shift, absorbing)
        self.exact = not uses_multigrid(chain, solver)
        self._method: Any = (
            chain.factor(*self._problem) if self.exact else Multigrid(chain.rates, *self._problem)
        )

    @property
    def error(self) -> float:
        return 0.0 if self.exact else float(self._method.error)

    def turn_exact(self) -> bool:
        if not self.exact and may_fall_back(self._chain, self._choice):
            self._method = None  # frees its memory first
            self._method, self.exact = self._chain.factor(*self._problem), True
        return self.exact

    def solve(self, b: Array, transposed: bool = False) -> Array:
        try:
            return self._method.solve(b, transposed)  # type: ignore[no-any-return]
        except UnresolvedError:
            if not self.turn_exact():
                raise
        return self.solve(b, transposed)
