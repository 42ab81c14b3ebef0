"""The stationary masses, evolution and slow rates of a chain that no rank holds whole."""

from typing import Any

import numpy as np

from ..._runtime.errors import ConvergenceError
from ..._runtime.floats import TINY
from ..._runtime.ranks import largest, total, world
from ..._runtime.types import Array
from ..chains.conditioning import NOISE, NOWHERE_SMALL, PROBE, agree
from ..interface import Factorization
from .rows import Rows
from .system import WORST_ERROR, DistributedSystem

_NEAREST_RATE, _FURTHEST_RATE = 1e-3, 1e4  # times the shift: a rate beyond them loses its digits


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
        values = _verified(rows, wanted[-1] + 1, shift, factorize)[wanted]
        suited = (np.abs(values) > _NEAREST_RATE * shift) & (
            np.abs(values) < _FURTHEST_RATE * shift
        )
        found[wanted[suited]], wanted = values[suited], wanted[~suited]
        shift = float(np.abs(values[~suited]).max(initial=1e-10 * shift))
    raise ConvergenceError("the eigenvalues did not converge; ask for fewer")


def _verified(rows: Rows, count: int, shift: float, factorize: bool) -> Array:
    """By the last two tests of `eigen.verified`."""
    system = _shifted(rows, shift, factorize)
    values, vectors = _nearest(rows, system, count, shift, np.ones(rows.count))
    sizes = np.ones(rows.count)
    for vector in np.abs(vectors):
        around = vector + rows.sums(vector, False) / (rows.exit_rates + TINY)
        sizes = np.minimum(sizes, around / largest(around.max()))
    if -largest(-sizes.min()) > NOWHERE_SMALL:
        return values
    probed, _ = _nearest(rows, system, count, shift, np.maximum(sizes, NOISE) ** -PROBE)
    is_seen = np.abs(values) > _NEAREST_RATE * shift  # the others are sought at a smaller shift
    if not agree(values[is_seen], probed[is_seen]):
        raise ConvergenceError(
            "the eigenvalues cannot be trusted: they change with rounding, as they do where a "
            "strong drift runs into a wall. Use spectrum, on one machine, which rescales them"
        )
    return values


def _nearest(
    rows: Rows, system: DistributedSystem, count: int, shift: float, scale: Array
) -> tuple[Array, Array]:
    """The eigenvalues, and this rank's part of each vector, which is times the `scale`."""
    from petsc4py import PETSc
    from slepc4py import SLEPc

    faults: list[ConvergenceError] = []

    class Resolvent:
        def mult(self, matrix: Any, x: Any, y: Any) -> None:
            try:
                y.array[:] = 0.0 if faults else shift * scale * system.solve(x.array_r / scale)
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
    thetas = np.empty(count, complex)
    vectors = np.empty((count, rows.count), complex)
    real, imaginary = rows.vector(), rows.vector()
    for k in range(count):
        thetas[k] = search.getEigenpair(k, real, imaginary)
        vectors[k] = real.array_r + 1j * imaginary.array_r
    return shift * (1 - 1 / (thetas + TINY)), vectors
