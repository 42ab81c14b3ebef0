"""A chain that loses and gains mass, behind the interface of one that does not."""

from scipy import sparse

from .._runtime.types import Array
from .chains.flux_correction import FluxCorrection
from .interface import Factorization, LogMasses, Solver, Totals


class OpenSolver(Solver):
    """Solves with Q − diag(`leak`), and with nothing on the states in the mask `absorbing`."""

    def __init__(
        self, base: Solver, absorbing: Array, leak: Array, inflow: Array | None = None
    ) -> None:
        super().__init__(base.chain)
        self.base, self.absorbing, self.leak, self._inflow = base, absorbing, leak, inflow

    @property
    def is_direct(self) -> bool:
        return self.base.is_direct

    @property
    def is_markov(self) -> bool:
        return self.base.is_markov

    @property
    def inflow(self) -> Array | None:
        return self._inflow

    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array(self.base.matrix() - sparse.diags_array(self.leak))

    def transport_rate(self, log_masses: Array) -> float:
        return self.base.transport_rate(log_masses)

    def split(self) -> tuple["OpenSolver", FluxCorrection | None]:
        plain, correction = self.base.split()
        own = OpenSolver(plain, self.absorbing, self.leak, self._inflow)
        return own, correction and correction.away_from(self.absorbing)

    def slope(self, x: Array, forward: bool) -> Array:
        plain, correction = self.split()
        slope = plain.base.slope(x, forward) - self.leak * x
        if correction is not None:
            slope += correction.apply(x, forward)
        return (slope if self._inflow is None else slope + self._inflow) * ~self.absorbing

    def _mask(self, more: Array | None) -> Array:
        return self.absorbing | self.chain.mask(more)

    def factor(self, shift: float | Array = 0.0, absorbing: Array | None = None) -> Factorization:
        return self.base.factor(shift + self.leak, self._mask(absorbing))

    def solve(
        self,
        b: Array,
        shift: float | Array = 0.0,
        absorbing: Array | None = None,
        transposed: bool = False,
    ) -> Array:
        return self.base.solve(b, shift + self.leak, self._mask(absorbing), transposed)

    def log_limit(self, start: Array) -> LogMasses:
        """That of the closed chain."""
        return self.base.log_limit(start)

    def accumulated(self, absorbing: Array, gains: Array, leak: float | Array = 0.0) -> Totals:
        return self.base.accumulated(self._mask(absorbing), gains, leak + self.leak)
