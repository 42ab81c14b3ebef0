"""What a question may ask of a solver. A new back end implements `Solver`, and nothing else.

All systems are (σ − Q) x = b or its transpose, with x = 0 on the absorbing states. The shift σ is
one number, or one for each state.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from scipy import sparse

from .._runtime.errors import ConvergenceError
from .._runtime.types import Array
from .chains.chain import Chain
from .chains.flux_correction import FluxCorrection


class UnresolvedError(ConvergenceError):
    """A solver cannot vouch for its answer, where elimination could."""


class LogMasses(NamedTuple):
    values: Array
    componentwise: bool  # each mass has relative accuracy, and not only their sum
    whole_range: bool = False  # even where it would underflow


class Totals(NamedTuple):
    values: Array
    unresolved_below: float = 0.0  # positive if some values are too small to be trusted


class Factorization(ABC):
    """One matrix, prepared for right-hand sides that come one after another."""

    @property
    def error(self) -> float:
        """A bound on, or a measure of, the last solution's error in norm, where above rounding."""
        return 0.0

    @property
    def memory(self) -> float:
        """The bytes that an exact factor takes; infinite for an iteration."""
        return float("inf")

    @abstractmethod
    def solve(self, b: Array, transposed: bool = False) -> Array:
        """Solve for one right-hand side, or for each column of `b`."""


class Solver(ABC):
    """One way to solve with one chain. It answers within its guarantee, or raises."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain

    @property
    @abstractmethod
    def is_direct(self) -> bool:
        """Whether a factorisation is exact to rounding in every state, and cheap to apply."""

    @property
    def inflow(self) -> Array | None:
        """The mass that each state gains per unit time, which the time steppers add."""
        return None

    @property
    def is_markov(self) -> bool:
        """Whether the operator is the chain's own rate matrix, which keeps all values positive."""
        return True

    def matrix(self) -> sparse.csr_array:
        return self.chain.rates

    def transport_rate(self, log_masses: Array) -> float:
        """A bound on |Im λ|²/|Re λ|, if the masses are stationary."""
        return self.chain.transport_rate(log_masses)

    def split(self) -> "tuple[Solver, FluxCorrection | None]":
        """The solver of a rate matrix, and what the operator has beyond that."""
        return self, None

    def slope(self, x: Array, forward: bool) -> Array:
        """dx/dt, of masses or of values."""
        return self.chain.apply(x, forward)

    def for_absorption(self, absorbing: Array, leak: Array) -> "Solver":
        """The solver that `accumulated` uses for the times to this absorption."""
        return self

    @abstractmethod
    def factor(self, shift: float | Array = 0.0, absorbing: Array | None = None) -> Factorization:
        """`absorbing` is a mask."""

    @abstractmethod
    def log_limit(self, start: Array) -> LogMasses:
        """The masses that `start`, which is positive everywhere, tends to."""

    @abstractmethod
    def accumulated(self, absorbing: Array, gains: Array, leak: float | Array = 0.0) -> Totals:
        """The expected total of each column of `gains`, collected per unit time until absorption.

        The gains are not negative, and every state can reach an absorbing one, or one with a
        `leak`: a rate at which the process ends there.
        """

    def solve(
        self,
        b: Array,
        shift: float | Array = 0.0,
        absorbing: Array | None = None,
        transposed: bool = False,
    ) -> Array:
        """For a system that is solved only once."""
        return self.factor(shift, absorbing).solve(b, transposed)
