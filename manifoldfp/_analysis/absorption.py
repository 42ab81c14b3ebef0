"""A process that ends when it enters a region."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from .._assembly.generator import Generator, log_limit, require_generator, solver_for
from .._geometry.fields import Field, Region, region_mask
from .._linalg.chains.underflow import times_in_range
from .._linalg.hitting import can_reach
from .._linalg.interface import Solver
from .._linalg.solvers import SolverName
from .._linalg.time.propagation import Propagator
from .._runtime.errors import ConvergenceError, counted
from .._runtime.types import Array
from .evolution import checked_tolerance, collect, start_masses
from .smearing import (
    ROUGH_TOLERANCE,
    TransientCheck,
    check_steady,
    ratio_error,
    sharper,
    smears_masses,
)


class QuasiStationary(NamedTuple):
    """The density of long-lived survivors, with mass 1, and the rate at which they escape."""

    density: Array
    rate: float


def survival(
    q: Generator,
    absorbing: Region,
    density: Field,
    times: ArrayLike,
    *,
    tolerance: float = 1e-9,
    solver: SolverName = "auto",
) -> Array:
    """The probability of not yet having entered `absorbing`, at each time, from `density`.

    `tolerance` is absolute. For the far tail, use the rate from `quasi_stationary`.

    Examples
    --------
    >>> mfp.survival(mfp.Generator([[-1, 1], [5, -5]]), [1], [1, 0], [0, np.log(2)])
    array([1. , 0.5])
    """
    method = solver_for(q, solver, transient=True)
    mask, masses = region_mask(q.cells, absorbing, "absorbing"), start_masses(q.cells, density)
    start = masses * ~mask / masses.sum()

    def run(method: Solver, times: Array, tolerance: float) -> Iterator[Array]:
        return Propagator(method, q.cells.volumes, True, mask).run(start, times, tolerance)

    def frames(rising: Array) -> Iterator[tuple[float, Array]]:
        check = TransientCheck(
            "the survival",
            rising,
            lambda chosen: run(
                solver_for(sharper(q), solver, transient=True), chosen, ROUGH_TOLERANCE
            ),
            lambda ours, theirs: abs(ours.sum() - theirs.sum()),
            lambda _, frame: smears_masses(q, start + np.maximum(frame, 0)),
        )
        left = []
        for time, frame in zip(
            rising, run(method, rising, checked_tolerance(tolerance)), strict=True
        ):
            check(time, frame)
            left.append(frame.sum())
        return zip(rising, np.minimum.accumulate(np.clip(left, 0.0, 1.0)), strict=True)

    return collect(times, frames)


def quasi_stationary(
    q: Generator, absorbing: Region, *, solver: SolverName = "auto"
) -> QuasiStationary:
    """The density that those not yet absorbed settle into, and its escape rate.

    Examples
    --------
    >>> mfp.quasi_stationary(mfp.Generator([[-2, 2], [5, -5]]), [1])
    QuasiStationary(density=array([1., 0.]), rate=2.0)
    """
    require_generator(q)
    mask = region_mask(q.cells, absorbing, "absorbing")
    result = _quasi_stationary(q, mask, solver)

    def error(other: Generator) -> float:
        return float(ratio_error(result.rate, _quasi_stationary(other, mask, solver).rate))

    def ratios() -> Array:
        limit = np.exp(log_limit(q, "auto").values) / q.cells.volumes
        return result.density / (limit + 1e-200)

    check_steady(q, "the escape rate", ratios, error)
    return result


def _quasi_stationary(q: Generator, mask: Array, solver: SolverName) -> QuasiStationary:
    method, chain = solver_for(q, solver), q._chain
    if mask.all():
        raise ValueError("absorbing covers every cell, so nothing survives; shrink it")
    if safe := np.count_nonzero(~can_reach(chain, mask)):
        raise ValueError(
            f"absorbing is unreachable from {counted(safe, 'cell')}, so survivors there never "
            "escape; keep only its component, or add those cells to it"
        )
    factor = method.factor(0.0, mask)
    longest = factor.solve(np.ones(len(q))).max()
    if not times_in_range(chain, np.array([longest])):
        raise ConvergenceError("the escape rate is below 1e-270, out of range; lower the barriers")

    def inverse_iteration(masses: Array) -> Array:
        return factor.solve(masses, True) / longest

    masses = ~mask / np.count_nonzero(~mask)
    for attempt in range(2000):
        if attempt == 8 and len(q) > 30:  # no wide gap, so Arnoldi's method is the quicker
            operator = LinearOperator((len(q),) * 2, inverse_iteration, dtype=float)
            try:
                masses = eigs(operator, 1, v0=masses, tol=1e-13, maxiter=200)[1][:, 0]
            except ArpackError:
                break
            masses = (masses / masses.sum()).real
            masses = np.abs(masses) if method.is_markov else masses
        before, masses = masses, inverse_iteration(masses)
        growth = masses.sum()
        masses /= growth
        if np.abs(masses - before).sum() < 1e-12 + 10 * factor.error:
            masses = np.maximum(masses, 0.0)
            return QuasiStationary(
                masses / masses.sum() / q.cells.volumes, float(1 / (growth * longest))
            )
    raise ConvergenceError(
        "the quasi-stationary density did not converge: the survivors may have no one limit, as "
        "without diffusion; use survival instead"
    )
