"""A generator as the package sees it: its rates, their origin, and all that is known of them."""

from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np
from scipy import sparse

from .._geometry.tessellation import Tessellation
from .._linalg.chains.chain import Chain
from .._linalg.chains.flux_correction import FluxCorrection
from .._linalg.corrected import Accuracy, CorrectedSolver
from .._linalg.interface import LogMasses, Solver
from .._linalg.solvers import RelayedSolvers, SolverName, Solvers
from .._runtime.types import Array
from .correction import flux_correction, transport_bound
from .equation import Equation
from .fluxes import Transport
from .rates import rate_matrix, rates_of_transport

Remembered = TypeVar("Remembered")


@dataclass(frozen=True, eq=False, repr=False)
class Process:
    """What it has worked out is kept in `_memory`, which nothing else writes to.

    Without a `transport` there is no equation behind the rates, and the chain is the problem.
    With one but no `equation`, as after loading, the equation is known on these cells only.
    """

    matrix: sparse.csr_array  # Q; or with further rows, the relays of a `RelayedChain`
    cells: Tessellation
    _: KW_ONLY
    transport: Transport | None = None
    equation: Equation | None = None
    barred: Array | None = None  # the cells that an infinite potential keeps empty
    restarts: Array | None = None  # as in `Transport`
    is_checked: bool = True
    fingerprint: bytes | None = None  # of the equation's functions, when the rates were made
    accuracy: Accuracy = Accuracy()  # noqa: RUF009  (of the second stage)
    time_unit: str | None = None  # of a model fitted to a simulation
    _memory: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.matrix.sum_duplicates()

    def __len__(self) -> int:
        return len(self.cells)

    def __getstate__(self) -> dict[str, Any]:
        """Without the memory, which holds plans and handles that are tied to this machine."""
        intact = self.intact_equation
        equation = intact and intact.picklable(self.cells)
        return vars(self) | {"equation": equation, "fingerprint": None, "_memory": {}}

    def remembered(self, key: Hashable, compute: Callable[[], Remembered]) -> Remembered:
        """What `compute` returned when `key` was first asked for."""
        if key not in self._memory:
            self._memory[key] = compute()
        return cast(Remembered, self._memory[key])

    def with_same_rates(self, **changes: Any) -> "Process":
        """A copy with other fields, which shares what depends on the rates alone."""
        other = replace(self, **changes)
        other._memory.update(solvers=self.solvers, limits=self._limits)
        return other

    def without_second_stage(self) -> "Process":
        assert self.transport is not None
        plain = self.transport._replace(scheme="sg", given_transfer=self.transport.transfer())
        return self.with_same_rates(transport=plain)

    @property
    def intact_equation(self) -> Equation | None:
        """The equation, unless one of its functions has changed since the rates were made."""
        if self.equation is None or self.fingerprint is None:
            return self.equation
        return self.equation if self.equation.fingerprint(self.cells) == self.fingerprint else None

    @property
    def is_high(self) -> bool:
        return self.transport is not None and self.transport.scheme == "high"

    @property
    def rates(self) -> sparse.csr_array:
        return self.matrix if self.matrix.shape[0] == len(self) else self.chain.rates

    @property
    def chain(self) -> Chain:
        return self.solvers.chain

    @property
    def solvers(self) -> Solvers:
        """Those of Q alone. A question takes `solver`."""
        return self.remembered("solvers", self._make_solvers)

    def _make_solvers(self) -> Solvers:
        cells = self.cells
        coordinates = cells.points if cells.dim else None
        if (relays := self.matrix.shape[0] - len(cells)) and coordinates is not None:
            coordinates = np.r_[coordinates, coordinates[:1].repeat(relays, axis=0)]
        chain = Chain(self.matrix, coordinates, cells.dim)
        return RelayedSolvers(chain, len(cells)) if relays else Solvers(chain)

    def solver(self, name: SolverName) -> Solver:
        """The solver for the equation: under scheme="high", it applies the second stage."""
        plain = self.solvers.named(name)
        if not self.is_high or not self.correction.coupling.nnz:
            return plain
        bound = self.remembered("transport bound", self.transport_bound)
        return CorrectedSolver(plain, self.correction, bound, self.accuracy)

    @property
    def correction(self) -> FluxCorrection:
        """The second stage of scheme="high"."""
        return self.remembered("correction", self._make_correction)

    def _make_correction(self) -> FluxCorrection:
        assert self.transport is not None
        everywhere = flux_correction(self.cells, self.transport, self.limit().values)
        return everywhere.away_from(self.barred)

    def transport_bound(self) -> float:
        assert self.transport is not None
        return transport_bound(self.cells, self.transport, self.limit().values)

    @property
    def _limits(self) -> dict[str, LogMasses]:
        return self.remembered("limits", dict)

    @property
    def _uniform_masses(self) -> Array:
        return self.cells.volumes / self.cells.volumes.sum()

    def limit(self, solver: SolverName = "auto") -> LogMasses:
        """The log of the masses that a uniform density tends to."""
        method = self.solvers.named(solver)
        if solver not in self._limits:
            self._limits[solver] = method.log_limit(self._uniform_masses)
        return self._limits[solver]

    def known_limit(self) -> LogMasses:
        """The same, by whichever solver has found it."""
        return next(iter(self._limits.values()), None) or self.limit()

    def precise_log_masses(self) -> Array:
        """The same, accurate in every cell however improbable. Only transient cells have none."""
        if "precise" not in self._limits:
            known = next((limit for limit in self._limits.values() if limit.componentwise), None)
            logs = self.solvers.whole_range_limit(self._uniform_masses, known)
            self._limits["precise"] = LogMasses(logs, componentwise=True, whole_range=True)
        return self._limits["precise"].values

    def require_recurrent(self, job: str) -> None:
        barred = 0 if self.barred is None else np.count_nonzero(self.barred)
        if transient := np.count_nonzero(self.chain.classes < 0) - barred:
            raise ValueError(
                f"{job} needs a stationary density that is positive everywhere, but the process "
                f"leaves {transient:,} of the cells for good; give it some diffusion there"
            )


def from_face_rates(cells: Tessellation, forward: Array, backward: Array) -> Process:
    """The bare chain with these rates from i to j, and from j to i, at each face."""
    return Process(rate_matrix(cells, forward, backward), cells)


def from_transport(
    cells: Tessellation, transport: Transport, equation: Equation | None = None
) -> Process:
    rates = rates_of_transport(cells, transport)
    return Process(
        rates,
        cells,
        transport=transport,
        equation=equation,
        barred=transport.barred,
        restarts=transport.restarts,
    )
