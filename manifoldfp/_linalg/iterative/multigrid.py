"""Krylov solves preconditioned by algebraic multigrid, with a proven bound on the error.

A small residual proves little: the error is the residual times the time to absorption, which is
enormous in a metastable system. But M = σ − Q has a non-negative inverse, so any t with M t ≥ 1
bounds that time from above. If no such t can be found, or the bound is too large, this raises.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from ..._runtime.memory import require_memory
from ..._runtime.tasks import progress
from ..._runtime.types import Array
from ..chains.indices import with_short_indices
from ..interface import Factorization, UnresolvedError

_WANTED, _WORST_ERROR = 1e-12, 1e-6
_RESTART = 30
_ROUNDING = 4 * np.finfo(float).eps


class Multigrid(Factorization):
    """Solves (σ − Q) x = b, or its transpose, with x = 0 on the absorbing states.

    `error` bounds the last answer's error, relative to its largest entry or, if transposed, to
    the sum of its entries.
    """

    def __init__(
        self, rates: sparse.csr_array, shift: float | Array, absorbing: Array | None
    ) -> None:
        count = rates.shape[0]
        size = 130.0 * rates.nnz + 8.0 * count * (_RESTART + 12)
        require_memory(size, f"multigrid on {count:,} cells", "use fewer cells")
        shifts = np.broadcast_to(shift, count)
        matrix = sparse.csr_array(sparse.diags_array(shifts) - rates)
        self._free = np.arange(count) if absorbing is None else np.flatnonzero(~absorbing)
        if absorbing is not None:
            matrix = matrix[self._free][:, self._free]
        self._least_shift, self._error = float(shifts.min()), 0.0
        self._matrix, self._diagonal = with_short_indices(matrix), matrix.diagonal()
        self._cycles: dict[bool, LinearOperator] = {}

    @property
    def error(self) -> float:
        return self._error

    def solve(self, b: Array, transposed: bool = False) -> Array:
        columns = np.asarray(b, float).reshape(len(b), -1)
        x, self._error = np.zeros(columns.shape), 0.0
        for k in np.flatnonzero(columns[self._free].any(axis=0)):
            x[self._free, k] = self._bounded_solve(columns[self._free, k], transposed)
        return x.reshape(np.shape(b))

    def estimate(self, b: Array) -> Array:
        return self._iterate(b, False, lambda x, r: r.max() / np.abs(b).max(), 1e-8)[0]

    def _bounded_solve(self, b: Array, transposed: bool) -> Array:
        times = self._longest_times

        def bound(x: Array, residual: Array) -> float:
            if transposed:
                return float(residual @ times / np.abs(x).sum())
            return float(residual.max() * times.max() / np.abs(x).max())

        x, error = self._iterate(b, transposed, bound, _WANTED)
        if not error <= _WORST_ERROR:
            raise _unresolved(f"its error may be as large as {min(error, 1):.0e}")
        self._error = max(self._error, error)
        return x

    @cached_property
    def _longest_times(self) -> Array:
        if self._least_shift > 1e-6 * self._diagonal.max():
            return np.full(len(self._free), 1 / self._least_shift)
        ones = np.ones(len(self._free))
        times, error = self._iterate(ones, False, lambda x, residual: residual.max(), 0.2)
        if not error < 0.9:
            raise _unresolved("it cannot even bound the time that the process takes")
        return times / (1 - error)

    def _iterate(
        self, b: Array, transposed: bool, measure: Callable[[Array, Array], float], wanted: float
    ) -> tuple[Array, float]:
        """Restart GMRES on the true residual for as long as that reduces `measure`."""
        matrix = self._matrix.T if transposed else self._matrix
        if transposed not in self._cycles:
            self._cycles.clear()  # one hierarchy at a time, since they take most of the memory
            self._cycles[transposed] = _v_cycle(sparse.csr_array(matrix))
        cycle = self._cycles[transposed]
        operator = LinearOperator(matrix.shape, lambda v: matrix @ (cycle @ v), dtype=float)
        x, residual, best, stalls = np.zeros(len(b)), b, (np.zeros(len(b)), np.inf), 0
        with progress("multigrid", None) as bar, np.errstate(all="ignore"):
            error = 1.0
            while stalls < 3:
                step = gmres(
                    operator, residual, rtol=np.clip(0.1 * wanted / error, 1e-12, 1e-2),
                    restart=_RESTART, maxiter=1, callback=lambda _: bar.update(),
                    callback_type="pr_norm",
                )[0]  # fmt: skip
                x = x + cycle @ step
                residual = b - matrix @ x
                rounding = _ROUNDING * (2 * self._diagonal * np.abs(x) + np.abs(b))
                error = measure(x, np.abs(residual) + rounding)
                stalls = 0 if error < 0.7 * best[1] else stalls + 1
                best = (x, error) if error < best[1] else best
                if not error > max(wanted, 3 * measure(x, rounding)):
                    break
        return best


def _v_cycle(matrix: sparse.csr_array) -> LinearOperator:
    """Strong drift and fine cells need a second coarsening pass; a high threshold keeps it sparse.

    Not with many neighbours, as in four dimensions, so there only drift is reason enough for it.
    """
    from pyamg import ruge_stuben_solver

    rows = np.random.default_rng(0).integers(matrix.shape[0], size=2000)
    sample = matrix[rows].tocoo()
    there, back = sample.data, matrix[sample.coords[1], rows[sample.coords[0]]]
    drifts = bool(np.abs(there - back).sum() > 0.3 * -np.minimum(there + back, 0).sum())
    twice = drifts or matrix.nnz < 7.5 * matrix.shape[0]
    strength = "classical", {"theta": 0.8 if twice else 0.25}
    splitting = "RS", {"second_pass": twice}
    return ruge_stuben_solver(matrix, strength, splitting, max_coarse=200).aspreconditioner()


def _unresolved(detail: str) -> UnresolvedError:
    return UnresolvedError(
        f"multigrid cannot resolve this process ({detail}), which is metastable or has "
        "very fine cells; use solver='direct', with fewer cells if need be"
    )
