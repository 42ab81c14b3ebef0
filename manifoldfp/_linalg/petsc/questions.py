"""The stationary masses, evolution and slow rates of a chain that no rank holds whole."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import expm

from ..._runtime.errors import ConvergenceError
from ..._runtime.ranks import total, world
from ..._runtime.types import Array
from .rows import Rows
from .system import WORST_ERROR, DistributedSystem

_MOST_VECTORS = 50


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


def evolved(
    rows: Rows, masses: Array, steps: Array, tolerance: float, factorize: bool
) -> Iterator[Array]:
    """After each of the `steps`, by shift-invert Arnoldi (van den Eshof and Hochbruck, 2006)."""
    system, gamma, longest = None, 0.0, np.inf
    for left in steps:
        while left > 0:
            step = min(left, longest)
            if system is None or not gamma / 3 < step / 10 < 3 * gamma:
                gamma = step / 10
                system = _shifted(rows, 1 / gamma, factorize)
            found = _window(system, masses, gamma, step, tolerance * max(step / steps.sum(), 1e-3))
            if found is not None:
                masses, left = found, left - step
            elif (longest := step / 4) < 1e-6 * steps.sum():
                raise ConvergenceError("the evolution did not converge; raise the tolerance")
        yield np.maximum(masses, 0.0)


def _window(
    system: DistributedSystem, masses: Array, gamma: float, step: float, tolerance: float
) -> Array | None:
    size, allowed = np.sqrt(total(masses @ masses)), tolerance * total(np.abs(masses).sum())
    basis, hessenberg = (
        np.empty((_MOST_VECTORS + 1, len(masses))),
        np.zeros((_MOST_VECTORS + 1,) * 2),
    )
    basis[0], last, calm = masses / size, masses, 0
    for m in range(1, _MOST_VECTORS + 1):
        image = system.solve(basis[m - 1], True) / gamma
        for _ in range(2):
            overlaps = total(basis[:m] @ image)
            image -= overlaps @ basis[:m]
            hessenberg[:m, m - 1] += overlaps
        hessenberg[m, m - 1] = length = np.sqrt(total(image @ image))
        with np.errstate(all="ignore"):
            rates = (np.eye(m) - np.linalg.inv(hessenberg[:m, :m])) / gamma
            found = size * expm(step * rates)[:, 0] @ basis[:m]
            calm = calm + 1 if total(np.abs(found - last).sum()) < allowed else 0
        if calm == 2 or length < 1e-13:
            return np.asarray(found)
        basis[m], last = image / length, found
    return None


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
