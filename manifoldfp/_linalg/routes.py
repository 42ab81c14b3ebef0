"""Choosing between elimination and multigrid."""

from .._runtime.checks import Array, require_choice
from .._runtime.memory import fits_in_memory
from .chain import Chain
from .factor import Factor
from .multigrid import Multigrid, UnresolvedError

SOLVERS = ("auto", "direct", "multigrid")
# Operations. Elimination is exact, so it is preferred until it is both long and much the slower.
_AFFORDABLE = 3e11
_MULTIGRID_COST = 3e5  # per matrix entry


def uses_multigrid(chain: Chain, solver: str, once: bool = False) -> bool:
    """`once` says that one solve is all, for which an elimination needs less memory."""
    require_choice(solver, "solver", SOLVERS)
    if solver != "auto":
        return solver == "multigrid"
    plan = chain.quick_plan
    costly = plan.work > max(_AFFORDABLE, _MULTIGRID_COST * chain.rates.nnz)
    return costly or not fits_in_memory(1.05 * plan.memory(not once))


def may_fall_back(chain: Chain, solver: str, once: bool = False) -> bool:
    return (
        solver == "auto"
        and fits_in_memory(min(chain.quick_plan.memory(not once) / 2, 1e18))
        and fits_in_memory(chain.plan.memory(not once))
    )


class Solver:
    """Solves with σ − Q by the route chosen, and turns to elimination if multigrid gives up."""

    def __init__(
        self, chain: Chain, solver: str, shift: float = 0.0, absorbing: Array | None = None
    ) -> None:
        self._chain, self._choice, self._problem = chain, solver, (shift, absorbing)
        self._method: Factor | Multigrid | None = (
            Multigrid(chain.rates, *self._problem)
            if uses_multigrid(chain, solver)
            else chain.factor(*self._problem)
        )

    @property
    def error(self) -> float:
        return self._method.error if isinstance(self._method, Multigrid) else 0.0

    def solve(self, b: Array, transposed: bool = False) -> Array:
        if self._method is None:
            self._method = self._chain.factor(*self._problem)
        try:
            return self._method.solve(b, transposed)
        except UnresolvedError:
            if not may_fall_back(self._chain, self._choice):
                raise
        self._method = None  # frees its memory first
        return self.solve(b, transposed)
