"""Solving with Q + C, where C is a flux correction that makes the sum no rate matrix.

This is defect correction (Khosla and Rubin, Computers and Fluids 2, 1974): the correction goes to
the right-hand side, a solver for Q does each step, and Anderson mixing speeds the steps up. Since
C is applied as a difference of fluxes, and Q is solved without subtraction, a rate across a high
barrier keeps its relative accuracy. Where many steps are needed, an ordinary LU of the whole
operator improves each of them; it is never trusted for the answer.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._runtime.errors import ConvergenceError
from .._runtime.memory import fits_in_memory
from .._runtime.tasks import progress, single_blas_thread
from .._runtime.types import Array
from .anderson import Anderson
from .chains.flux_correction import FluxCorrection
from .interface import Factorization, LogMasses, Solver, Totals

_DEPTH = 24
_MOST_STEPS = 1500
_LU_GROWTH = 5  # of the wider stencil's factors over those of Q
_SMALL_LU = 1.2e8  # bytes; a larger one is tried in single precision first
_MOST_BYTES_A_STATE = 2500  # in the factors of Q; beyond that, as in a large solid, there is no LU
_HELPED_STEPS = 40


class Accuracy(NamedTuple):
    tolerance: float = 1e-11
    steps: int | None = None  # if given, the answer after this many is taken as it is
    balancing_steps: int | None = None  # likewise, of the first stage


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

    def split(self) -> tuple[Solver, FluxCorrection | None]:
        return self.base, self.correction

    def slope(self, x: Array, forward: bool) -> Array:
        return self.base.slope(x, forward) + self.correction.apply(x, forward)

    def factor(self, shift: float | Array = 0.0, absorbing: Array | None = None) -> Factorization:
        return _DefectCorrection(self, shift, self.chain.mask(absorbing))

    def log_limit(self, start: Array) -> LogMasses:
        return self.base.log_limit(start)

    def accumulated(self, absorbing: Array, gains: Array, leak: float | Array = 0.0) -> Totals:
        plain = self.base.accumulated(absorbing, gains, leak)
        if not np.isfinite(plain.values).all():  # beyond float64, which the question reports
            return plain
        return Totals(self._where_varying(plain.values).solve(gains, leak, absorbing))

    def for_absorption(self, absorbing: Array, leak: Array) -> Solver:
        times = self.base.solve(np.ones(self.chain.size), leak, absorbing)
        return self._where_varying(times[:, None]) if np.isfinite(times).all() else self

    def _where_varying(self, columns: Array) -> Solver:
        correction = self.correction.where_varying(columns)
        return CorrectedSolver(self.base, correction, self._transport, self.accuracy)


class _DefectCorrection(Factorization):
    def __init__(self, solver: CorrectedSolver, shift: float | Array, absorbing: Array) -> None:
        self._solver, self._shift, self._absorbing = solver, shift, absorbing
        self._plain = solver.base.factor(shift, absorbing)
        self._correction = solver.correction.away_from(absorbing)
        self._helper: _WholeLU | None = None
        # The LU is made once the steps have cost as much as it will.
        each = self._plain.memory / solver.chain.size
        affordable = each < _MOST_BYTES_A_STATE or self._plain.memory * _LU_GROWTH < _SMALL_LU
        self._steps_until_lu = 50 * max(each / 500, 1) ** 1.5 if affordable else np.inf

    @property
    def error(self) -> float:
        return max(self._plain.error, self._solver.accuracy.tolerance)

    def solve(self, b: Array, transposed: bool = False) -> Array:
        if b.ndim > 1:
            return np.column_stack([self.solve(column, transposed) for column in b.T])
        x = self._plain.solve(b, transposed)
        if not (size := np.abs(x).max()) or not np.isfinite(size):
            return x
        b, x, rough = b / size, x / size, self._solver.accuracy.steps
        with single_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            if self._steps_until_lu < _MOST_STEPS:
                if self._steps_until_lu >= 1:
                    found, settled = self._iterate(b, x, transposed, int(self._steps_until_lu))
                    if settled:
                        return size * found
                    x = found if np.isfinite(found).all() else x
                self._steps_until_lu, self._helper = np.inf, self._make_helper()
            while self._helper:
                found, settled = self._iterate(b, x, transposed, _HELPED_STEPS)
                if settled:
                    return size * found
                # Rates below the LU's rounding defeat it, as under a high barrier.
                was_single = self._helper.precision is np.float32
                self._helper = None  # frees its memory first
                self._helper = self._make_helper(double=True) if was_single else None
            found, settled = self._iterate(b, x, transposed, rough or _MOST_STEPS)
        if not (settled or (rough and np.isfinite(found).all())):
            raise ConvergenceError(
                f"the second stage of scheme='high' did not settle in {_MOST_STEPS} steps: the "
                "flow varies too fast for the cells. Use finer cells or more diffusion, or "
                "scheme='sg'"
            )
        return size * found

    def _iterate(self, b: Array, x: Array, transposed: bool, steps: int) -> tuple[Array, bool]:
        mixer, tolerance = Anderson(len(x), _DEPTH), self._solver.accuracy.tolerance
        with progress("correcting", None) as bar:
            for _ in range(steps):
                image = self._plain.solve(b + self._correction.apply(x, transposed), transposed)
                change = image - x
                allowed = max(tolerance, 3 * self._plain.error) * np.linalg.norm(image)
                if not np.isfinite(allowed):
                    return image, False
                if np.linalg.norm(change) <= allowed:
                    return image, True
                if self._helper:  # (σ − Q − C)⁻¹(σ − Q) = 1 + (σ − Q − C)⁻¹C
                    change += self._helper(self._correction.apply(change, transposed), transposed)
                x = mixer.next(x, change)
                self._steps_until_lu -= 1
                bar.update()
        return x, False

    def _make_helper(self, double: bool = False) -> "_WholeLU | None":
        size = self._plain.memory * _LU_GROWTH
        precision = np.float64 if double or size < _SMALL_LU else np.float32
        if not fits_in_memory(size * (1 + double)):
            return None
        chain = self._solver.chain
        # A shift below the LU's rounding would make it singular.
        shifts = np.maximum(self._shift, 30 * np.finfo(precision).eps * chain.exit_rates)
        try:
            whole = sparse.diags_array(shifts) - chain.rates - self._correction.matrix()
            return _WholeLU(sparse.csr_array(whole), ~self._absorbing, precision)
        except (RuntimeError, MemoryError):
            return None


class _WholeLU:
    def __init__(self, matrix: sparse.csr_array, free: Array, precision: type) -> None:
        self._free, self.precision, self._unit = free, precision, np.abs(matrix.data).max()
        part = (matrix[free][:, free] / self._unit).astype(precision).tocsc()
        self._factors = splu(part, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    def __call__(self, b: Array, transposed: bool) -> Array:
        x, size = np.zeros(len(b)), np.abs(b).max() or 1.0
        scaled: Array = (b[self._free] / size).astype(self.precision)
        x[self._free] = self._factors.solve(scaled, "T" if transposed else "N")
        return x * (size / self._unit)
