"""The stationary masses, evolution and slow rates of a chain that no rank holds whole."""

from typing import Any

import numpy as np

from ..._runtime.errors import ConvergenceError
from ..._runtime.floats import TINY
from ..._runtime.ranks import largest, total, world
from ..._runtime.types import Array
from ..interface import Factorization
from .rows import Rows
from .system import WORST_ERROR, DistributedSystem


def _shifted(rows: Rows, shift: float, factorize: bool) -> DistributedSystem:
    return DistributedSystem(rows, shift, np.zeros(rows.count, bool), factorize)


def stationary_masses(rows: Rows, factorize: bool) -> Array:
    """From the excursions of one state: the heaviest after a while, since it must be met often."""
    shift = 2e-3 * total(rows.exit_rates.sum()) / rows.size
    settling, late = _shifted(rows, shift, factorize), np.ones(rows.count)
    for _ in range(2):
        late = settling.rough(late, True)
    del settling
    root = np.zeros(rows.count, bool)
    root[late.argmax()] = np.argmax(world().allgather(late.max())) == world().rank
    excursions = DistributedSystem(rows, 0.0, root, factorize)
    masses = excursions.solve(rows.sums(1.0 * root, True), True, WORST_ERROR / 3)
    masses = np.maximum(masses, root)
    return np.asarray(masses / total(masses.sum()))


class DistributedDynamics:
    """What a `Propagator` needs of a chain on cells of equal volume."""

    inflow = None

    def __init__(self, rows: Rows, factorize: bool) -> None:
        self._rows = rows
        self._factorize = factorize

    def factor(self, shift: float) -> Factorization:
        return _shifted(self._rows, shift, self._factorize)

    def transport_rate(self, log_masses: Array) -> float:
        rows = self._rows
        rates = (rows.out - rows.into) ** 2 / (rows.out + rows.into + TINY)
        states = np.arange(rows.count).repeat(np.diff(rows.starts))
        return largest(np.bincount(states, rates, rows.count).max())


def slow_eigenvalues(rows: Rows, count: int, shift: float, factorize: bool) -> Array:
    """The `count` nearest to 0, by SLEPc. The shift moves until it suits each of them."""
    found = np.zeros(count, complex)
    wanted = np.arange(1, count)
    for _ in range(8):
        if not len(wanted):
            return found
        values = _nearest(rows, wanted[-1] + 1, shift, factorize)[wanted]
        suited = (np.abs(values) > 1e-3 * shift) & (np.abs(values) < 1e4 * shift)
        found[wanted[suited]], wanted = values[suited], wanted[~suited]
        shift = float(np.abs(values[~suited]).max(initial=1e-10 * shift))
    raise ConvergenceError("the eigenvalues did not converge; ask for fewer")


def _nearest(rows: Rows, count: int, shift: float, factorize: bool) -> Array:
    from petsc4py import PETSc
    from slepc4py import SLEPc

    system = _shifted(rows, shift, factorize)
    faults: list[ConvergenceError] = []

    class Resolvent:
        def mult(self, matrix: Any, x: Any, y: Any) -> None:
            try:
                y.array[:] = 0.0 if faults else shift * system.solve(np.array(x.array_r))
            except ConvergenceError as error:  # PETSc would turn it into an error code
                faults.append(error)

    search = SLEPc.EPS().create()
    search.setOperators(PETSc.Mat().createPython(((rows.count, rows.size),) * 2, Resolvent()))
    search.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    search.setDimensions(count + 2)  # the spare ones give a repeated eigenvalue time to show
    search.setTolerances(1e-10, 100)
    search.setConvergenceTest(SLEPc.EPS.Conv.ABS)
    search.setFromOptions()
    search.solve()
    if faults or search.getConverged() < count:
        raise next(
            iter(faults), ConvergenceError("the eigenvalues did not converge; ask for fewer")
        )
    thetas = np.array([search.getEigenvalue(k) for k in range(count)], complex)
    return shift * (1 - 1 / (thetas + 1e-300))
