"""(σ − Q) x = b over MPI, with a bound on the error that trusts no convergence flag.

PETSc only proposes corrections. The residual is kept by `Rows`, which loses no small rate, so
iterative refinement goes far beyond what PETSc's matrix, with its rounded diagonal, could give.
M = σ − Q has no negative entry in its inverse, so any t with M t ≥ 1 bounds the time to absorption,
and that times the residual bounds the error.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._runtime.ranks import largest, total, world
from ..._runtime.tasks import progress
from ..._runtime.types import Array
from ..interface import Factorization, UnresolvedError
from .rows import Rows

_WANTED, WORST_ERROR = 1e-12, 1e-9
_MOST_REFINEMENTS, _MOST_RESTARTS = 60, 4
_SMALL_SOLID = 20_000  # states
_ITERATION = {"ksp_type": "bcgs", "ksp_max_it": 1500}  # with block ILU, PETSc's default
_MUMPS = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 60,
}


def mumps_is_quicker(dim: int, size: int) -> bool:
    """Than the iteration: on any curve or surface, and in a small solid."""
    return dim < 3 or size < _SMALL_SOLID


class DistributedSystem(Factorization):
    """All arrays hold this rank's states. Every method must be called by all ranks.

    `error` bounds the last answer's, relative to its largest entry or, if transposed, to the sum of
    its entries. With `factorize` it starts with MUMPS; otherwise it turns to that if it must.
    """

    def __init__(self, rows: Rows, shift: float | Array, absorbing: Array, factorize: bool) -> None:
        self._rows, self._absorbing, self._error = rows, absorbing, 0.0
        self._shift = np.array(np.broadcast_to(shift, rows.count), float)
        self._routes = [_MUMPS if factorize else _ITERATION]
        self._routes += [_MUMPS] * (not factorize or _is_overridden())
        self._tried = False
        self._solver: tuple[bool, Any] | None = None

    @property
    def error(self) -> float:
        return self._error

    def solve(self, b: Array, transposed: bool = False, wanted: float = _WANTED) -> Array:
        b, self._error = np.where(self._absorbing, 0.0, b), 0.0
        if not (unit := largest(np.abs(b).max(initial=0))):
            return b
        times = self._longest_times

        def bound(x: Array, residual: Array) -> float:
            if transposed:
                return float(total(np.abs(residual) @ times) / (total(np.abs(x).sum()) + 1e-300))
            size = largest(np.abs(x).max(initial=0)) + 1e-300
            return largest(np.abs(residual).max(initial=0)) * largest(times.max(initial=0)) / size

        x, self._error = self._refined(b / unit, transposed, bound, wanted, WORST_ERROR)
        return x * unit

    def rough(self, b: Array, transposed: bool) -> Array:
        """With no promise about its error."""
        return self._correction(b, transposed, 1e-3)

    @cached_property
    def _longest_times(self) -> Array:
        least = -largest(-self._shift[~self._absorbing].min(initial=np.inf))
        if least > 0:
            return np.full(self._rows.count, 1 / least)
        if least < 0:
            raise UnresolvedError("PETSc's error has no bound under a negative shift")
        times, error = self._refined(
            1.0 * ~self._absorbing, False, lambda x, r: largest(np.abs(r).max(initial=0)), 0.3, 0.9
        )
        return np.asarray(np.abs(times) / (1 - error))

    def _refined(
        self, b: Array, transposed: bool, measure: Callable[[Array, Array], float], wanted: float,
        worst: float,
    ) -> tuple[Array, float]:  # fmt: skip
        while True:
            x, error = self._refined_on_this_route(b, transposed, measure, wanted)
            if error <= worst:
                return x, error
            if len(self._routes) == 1:
                raise UnresolvedError(
                    "PETSc cannot vouch for its answer, even with MUMPS: the process is too "
                    "metastable for float64, or some cells are never left. Use solver='multigrid' "
                    "or solver='direct', on one machine"
                )
            self._routes, self._solver, self._tried = self._routes[1:], None, True

    def _refined_on_this_route(
        self, b: Array, transposed: bool, measure: Callable[[Array, Array], float], wanted: float
    ) -> tuple[Array, float]:
        """The best answer on the way, and its error."""
        factorized, restarts = self._routes[0] is _MUMPS, 0
        x, residual, errors = np.zeros(len(b)), b.copy(), [np.inf]
        best, patience = (x, np.inf), 3 if factorized else 1
        with progress("MUMPS" if factorized else "PETSc", None) as bar, np.errstate(all="ignore"):
            while errors[-1] > wanted and len(errors) <= _MOST_REFINEMENTS:
                aim = 0.1 * wanted / errors[-1] if len(errors) > 1 else 1e-3 * wanted
                step = self._correction(residual, transposed, float(np.clip(aim, 1e-9, 1e-2)))
                self._rows.subtract_product(residual, step, self._shift, transposed)
                x, residual[self._absorbing] = x + step, 0.0
                errors.append(measure(x, residual))
                best = (x, errors[-1]) if errors[-1] < best[1] else best
                bar.update(not world().rank)
                if self._broke_down() and restarts < _MOST_RESTARTS:
                    restarts += 1
                elif len(errors) > patience + 1 and not errors[-1] < 0.5 * errors[-1 - patience]:
                    break
        return best

    def _broke_down(self) -> bool:
        """BiCGStab does by chance. A restart cures it, and is far cheaper than MUMPS."""
        from petsc4py import PETSc

        assert self._solver is not None
        reason, kinds = self._solver[1].getConvergedReason(), PETSc.KSP.ConvergedReason
        return reason in (kinds.DIVERGED_BREAKDOWN, kinds.DIVERGED_BREAKDOWN_BICG)

    def _correction(self, residual: Array, transposed: bool, tolerance: float) -> Array:
        from petsc4py import PETSc

        factorized = self._routes[0] is _MUMPS
        if self._solver is None or (self._solver[0] != transposed and not factorized):
            self._solver = None  # frees its memory first
            PETSc.garbage_cleanup()
            self._solver = transposed, self._new_solver(transposed)
        solver, b, x = self._solver[1], self._rows.vector(), self._rows.vector()
        unit = largest(np.abs(residual).max(initial=0)) or 1.0
        b.array[:] = residual / unit
        if not PETSc.Options().hasName("ksp_rtol"):
            solver.setTolerances(tolerance, atol=0.0)
        try:
            (solver.solve if self._solver[0] == transposed else solver.solveTranspose)(b, x)
        except PETSc.Error as error:
            raise UnresolvedError(f"PETSc failed: {str(error).splitlines()[-1]}") from error
        step = np.where(self._absorbing, 0.0, x.array_r * unit)
        b.destroy()
        x.destroy()
        return step

    def _new_solver(self, transposed: bool) -> Any:
        """PETSc's options override the first route's; with the prefix fallback_, the second's."""
        from petsc4py import PETSc

        solver, route = PETSc.KSP().create(), self._routes[0]
        prefix = "fallback_" if self._tried else ""
        options = PETSc.Options(prefix or None)
        ours = {name: value for name, value in route.items() if not options.hasName(name)}
        if route is _MUMPS and "pc_type" not in ours:  # another preconditioner needs an iteration
            ours.pop("ksp_type", None)
        for name, value in ours.items():
            options[name] = value
        try:
            solver.setOptionsPrefix(prefix or None)
            solver.setOperators(self._rows.matrix(self._shift, self._absorbing, transposed))
            solver.setFromOptions()
            solver.setUp()
        except PETSc.Error as error:
            raise ValueError(f"PETSc refused its options: {str(error).splitlines()[-1]}") from error
        finally:
            for name in ours:
                options.delValue(name)
        return solver


def _is_overridden() -> bool:
    from petsc4py import PETSc

    return any(map(PETSc.Options().hasName, ("ksp_type", "pc_type")))
