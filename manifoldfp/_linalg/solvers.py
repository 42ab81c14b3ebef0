"""The choice of solver. A question makes it once, by `Solvers.named`, and passes the result on."""

from collections.abc import Callable
from typing import Literal, get_args

import numpy as np

from .._runtime.checks import require_choice
from .._runtime.memory import fits_in_memory, require_memory
from .._runtime.tasks import Result
from .._runtime.types import Array
from .chains.chain import Chain
from .chains.excursions import balanced_limit
from .chains.relayed import RelayedChain
from .direct.solver import DirectSolver
from .interface import Factorization, LogMasses, Solver, Totals, UnresolvedError
from .iterative.solver import MultigridSolver
from .relayed import RelayedSolver, relay_start, trimmed_limit

SolverName = Literal["auto", "direct", "multigrid", "petsc"]
# In operations of the elimination, which is exact, and so is preferred while it takes a second.
_AFFORDABLE = 6e10
_MULTIGRID_COST = 8e4  # of one solve, per matrix entry
_SOLVES_A_FACTOR = 12  # roughly, allowing for the elimination's own cost for each
_EXACT_LOG_RANGE = 60.0  # sums of larger logarithms round more than the elimination does
_SMALL_CHAIN = 1000  # states; even a dense elimination is affordable
_LARGE_SOLID = 1_500_000  # states; even planning its elimination would take too long


def least_memory_to_solve(states: float, entries: float) -> float:
    """The bytes that the leanest solver needs for a rate matrix, beside the matrix itself."""
    return 30.0 * states + 70.0 * entries


class Solvers:
    """The solvers of one chain. They are kept, because they keep what they have worked out."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self._has_room = False
        self.direct = DirectSolver(chain)
        self._multigrid = MultigridSolver(chain)
        self._automatic = AutomaticSolver(self.direct, self._multigrid)
        self._by_name: dict[SolverName, Solver] = {
            "auto": self._automatic,
            "direct": self.direct,
            "multigrid": self._multigrid,
        }

    def learn_from(self, similar: "Solvers") -> None:
        """Take over the plans and the masses of a chain with nearly the same rates."""
        self.direct.adopt_plans(similar.direct)
        self._multigrid.hint = vars(similar._multigrid).get("log_masses")

    def has_other_choice(self) -> bool:
        """Whether "auto" iterates, though memory would allow elimination."""
        return not self._automatic.is_direct and self._automatic.can_eliminate(reusable=True)

    def whole_range_limit(self, start: Array, known: LogMasses | None = None) -> Array:
        """Log masses that are right however small they are. `known` has componentwise accuracy."""
        if self.chain.reversible:
            return balanced_limit(self.chain, start)
        known = known or self._by_name["auto"].log_limit(start)
        return (
            known.values
            if known.whole_range
            else self.direct.extended_log_limit(start, known.values)
        )

    def named(self, name: SolverName) -> Solver:
        require_choice(name, "solver", get_args(SolverName))
        if not self._has_room:  # better to refuse now than after a minute of planning
            size = least_memory_to_solve(self.chain.size, self.chain.rates.nnz)
            require_memory(size, f"solving on {self.chain.size:,} cells", "use fewer cells")
            self._has_room = True
        if name not in self._by_name:
            from .petsc.solver import PetscSolver

            self._by_name[name] = PetscSolver(self.chain)
        return self._by_name[name]


class RelayedSolvers(Solvers):
    """Those of a chain whose last states, from `size` on, are relays."""

    chain: RelayedChain

    def __init__(self, whole: Chain, size: int) -> None:
        super().__init__(RelayedChain(whole, size))
        self._whole = Solvers(whole)

    def learn_from(self, similar: Solvers) -> None:
        if isinstance(similar, RelayedSolvers):
            self._whole.learn_from(similar._whole)

    def has_other_choice(self) -> bool:
        return self._whole.has_other_choice()

    def whole_range_limit(self, start: Array, known: LogMasses | None = None) -> Array:
        if known is not None and known.whole_range:
            return known.values
        logs = self._whole.whole_range_limit(relay_start(self.chain, start))
        return trimmed_limit(self.chain, logs)

    def named(self, name: SolverName) -> Solver:
        return RelayedSolver(self.chain, self._whole.named(name))


class AutomaticSolver(Solver):
    """Elimination unless it is too costly; and then too, if iteration fails and memory allows.

    A `reusable` factor takes over twice the memory of an elimination for one solve.
    """

    def __init__(self, direct: DirectSolver, iterative: Solver) -> None:
        super().__init__(direct.chain)
        self.direct, self._iterative = direct, iterative

    @property
    def is_direct(self) -> bool:
        return self._first_choice(reusable=True) is self.direct

    def _first_choice(self, reusable: bool) -> Solver:
        if self.chain.size < _SMALL_CHAIN:
            return self.direct
        if self.chain.dim > 2 and self.chain.size > _LARGE_SOLID:
            return self._iterative
        solves = _SOLVES_A_FACTOR if reusable else 1
        most_work = max(_AFFORDABLE, solves * _MULTIGRID_COST * self.chain.rates.nnz)
        if self.direct.likely_work > most_work or not self.can_eliminate(reusable):
            return self._iterative
        return self.direct if self.direct.plan.work <= most_work else self._iterative

    def can_eliminate(self, reusable: bool) -> bool:
        """METIS is not asked where even the memory that it is likely to save would not do."""
        quick = self.direct.quick_plan
        likely = quick.memory(reusable) * self.direct.likely_work / quick.work
        if not fits_in_memory(min(likely, 1e18)):
            return False
        return fits_in_memory(1.05 * self.direct.plan.memory(reusable))

    def factor(self, shift: float | Array = 0.0, absorbing: Array | None = None) -> Factorization:
        if self.is_direct:
            return self.direct.factor(shift, absorbing)
        return _FallingBack(self, self._iterative.factor(shift, absorbing), shift, absorbing)

    def solve(
        self,
        b: Array,
        shift: float | Array = 0.0,
        absorbing: Array | None = None,
        transposed: bool = False,
    ) -> Array:
        return self._attempt(lambda solver: solver.solve(b, shift, absorbing, transposed))

    def log_limit(self, start: Array) -> LogMasses:
        if self.chain.reversible and np.ptp(self.chain.balance.log_masses) < _EXACT_LOG_RANGE:
            return LogMasses(balanced_limit(self.chain, start), True, True)
        return self._attempt(lambda solver: solver.log_limit(start))

    def accumulated(self, absorbing: Array, gains: Array, leak: float | Array = 0.0) -> Totals:
        totals = self._attempt(lambda solver: solver.accumulated(absorbing, gains, leak))
        if totals.unresolved_below and self.can_eliminate(reusable=False):
            return self.direct.accumulated(absorbing, gains, leak)
        return totals

    def _attempt(self, work: Callable[[Solver], Result]) -> Result:
        try:
            return work(self._first_choice(reusable=False))
        except UnresolvedError:
            if not self.can_eliminate(reusable=False):
                raise
        return work(self.direct)


class _FallingBack(Factorization):
    """An iterative factorisation, which elimination replaces for good once it fails."""

    def __init__(
        self,
        solver: AutomaticSolver,
        first: Factorization,
        shift: float | Array,
        absorbing: Array | None,
    ) -> None:
        self._solver, self._current = solver, first
        self._shift, self._absorbing = shift, absorbing

    @property
    def error(self) -> float:
        return self._current.error

    def solve(self, b: Array, transposed: bool = False) -> Array:
        try:
            return self._current.solve(b, transposed)
        except UnresolvedError:
            if not self._solver.can_eliminate(reusable=True):
                raise
        del self._current  # frees its memory first
        self._current = self._solver.direct.factor(self._shift, self._absorbing)
        return self._current.solve(b, transposed)
