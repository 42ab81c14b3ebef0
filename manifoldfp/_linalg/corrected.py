"""Solving with Q + C, where C is a flux correction that makes the sum no rate matrix.

This is defect correction (Khosla and Rubin, Computers and Fluids 2, 1974): the correction goes to
the right-hand side, a solver for Q does each step, and Anderson mixing speeds the steps up. Since
C is applied as a difference of fluxes, and Q is solved without subtraction, a rate across a high
barrier keeps its relative accuracy.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from .._runtime.errors import ConvergenceError
from .._runtime.tasks import progress, single_blas_thread
from .._runtime.types import Array
from .anderson import Anderson
from .chains.flux_correction import FluxCorrection
from .interface import Factorization, LogMasses, Solver, Totals

_DEPTH = 24
_MOST_STEPS = 1500
_STEPS_WORTH_AN_LU = 60
_MOST_LU_MEMORY = 1.5e8  # bytes
_LU_GROWTH = 5  # the wider stencil's factors, beside those of Q


class Accuracy(NamedTuple):
    tolerance: float = 1e-11
    steps: int | None = None  # if given, the answer after this many is taken as it is


class CorrectedSolver(Solver):
    """The correction must vanish on the stationary masses of the chain that `base` solves with.

    `transport` stands in for the bound that a rate matrix gives of itself.
    """

    def __init__(
        self, base: Solver, correction: FluxCorrection, transport: float, accuracy: Accuracy
    ) -> None:
        super().__init__(base.chain)
        self.base, self.correction = base, correction
        self._transport, self.accuracy = transport, accuracy

    @property
    def is_direct(self) -> bool:
        return False

    @property
    def is_markov(self) -> bool:
        return False

    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array(self.chain.rates + self.correction.matrix())

    def transport_rate(self, log_masses: Array) -> float:
        return max(self._transport, self.base.transport_rate(log_masses))

    def factor(self, shift: float | Array = 0.0, absorbing: Array | None = None) -> Factorization:
        return _DefectCorrection(self, shift, self.chain.mask(absorbing))

    def log_limit(self, start: Array) -> LogMasses:
        return self.base.log_limit(start)

    def accumulated(self, absorbing: Array, gains: Array) -> Totals:
        plain = self.base.accumulated(absorbing, gains)
        if not np.isfinite(plain.values).all():  # beyond float64, which the question reports
            return plain
        return Totals(self.solve(gains, absorbing=absorbing))


class _DefectCorrection(Factorization):
    def __init__(self, solver: CorrectedSolver, shift: float | Array, absorbing: Array) -> None:
        self._solver, self._shift, self._absorbing = solver, shift, absorbing
        self._plain = solver.base.factor(shift, absorbing)
        self._correction = solver.correction.away_from(absorbing)
        self._steps, self._tried_lu = 0, False
        self._starter: Callable[[Array, bool], Array] | None = None

    @property
    def error(self) -> float:
        return max(self._plain.error, self._solver.accuracy.tolerance)

    def solve(self, b: Array, transposed: bool = False) -> Array:
        if b.ndim > 1:
            return np.column_stack([self.solve(column, transposed) for column in b.T])
        if self._steps > _STEPS_WORTH_AN_LU and not self._tried_lu:
            self._starter, self._tried_lu = self._make_starter(), True
        x = self._plain.solve(b, transposed)
        if not (size := np.abs(x).max()) or not np.isfinite(size):
            return x
        with single_blas_thread():
            return size * self._iterate(b / size, x / size, transposed)

    def _iterate(self, b: Array, x: Array, transposed: bool) -> Array:
        def step(x: Array) -> Array:
            return self._plain.solve(b + self._correction.apply(x, transposed), transposed) - x

        def error(x: Array, residual: Array) -> float:
            return float(np.linalg.norm(residual) / np.linalg.norm(x))

        accuracy, mixer = self._solver.accuracy, Anderson(len(x), _DEPTH)
        starts = [x] if self._starter is None else [self._starter(b, transposed), x]
        for x in starts:  # under a high barrier the first is useless, which its residual shows
            if error(x, residual := step(x)) < 1e-3:
                break
        with progress("correcting", None) as bar:
            for _ in range(accuracy.steps or _MOST_STEPS):
                if error(x, residual) <= max(accuracy.tolerance, 3 * self._plain.error):
                    return x + residual
                x = mixer.next(x, residual)
                residual = step(x)
                self._steps += 1
                bar.update()
        if accuracy.steps:
            return x + residual
        raise ConvergenceError(
            f"the second stage of scheme='high' did not settle in {_MOST_STEPS} steps: the flow "
            "varies too fast for the cells. Use finer cells or more diffusion, or scheme='sg'"
        )

    def _make_starter(self) -> Callable[[Array, bool], Array] | None:
        """SciPy's LU of the whole operator, where that is small. It often leaves nothing to do."""
        chain, free = self._solver.chain, ~self._absorbing
        if self._plain.memory * _LU_GROWTH > _MOST_LU_MEMORY:
            return None
        whole = sparse.diags_array(self._shift * np.ones(chain.size)) - chain.rates
        whole = sparse.csr_array(whole - self._correction.matrix())[free][:, free]
        try:
            lu: SuperLU = splu(
                whole.tocsc(), "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True}
            )
        except RuntimeError:  # singular, to rounding
            return None

        def start(b: Array, transposed: bool) -> Array:
            x = np.zeros(len(b))
            x[free] = lu.solve(b[free], "T" if transposed else "N")
            return x

        return start
