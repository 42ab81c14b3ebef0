"""A process that ends when it enters a region."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from .._assembly.exits import Exit, inside_any, slivers
from .._assembly.generator import Generator, log_limit, solver_for
from .._geometry.fields import Field
from .._geometry.regions.edges import Edge
from .._geometry.regions.masks import Region
from .._geometry.tessellation import Tessellation
from .._linalg.chains.underflow import times_in_range
from .._linalg.hitting import can_reach
from .._linalg.interface import Solver
from .._linalg.open_chain import OpenSolver
from .._linalg.solvers import SolverName
from .._runtime.errors import ConvergenceError, counted
from .._runtime.notebook import notebook_html
from .._runtime.types import Array
from .passage import single_exit
from .smearing import check_steady, ratio_error
from .timeline import Integration, collect, integrate, smearing_check, start_masses


class QuasiStationary(NamedTuple):
    """The density of long-lived survivors, with mass 1, and the rate at which they escape."""

    density: Array
    rate: float

    def _repr_html_(self) -> str:
        return notebook_html(self)


def survival(
    q: Generator,
    absorbing: Region,
    density: Field,
    times: ArrayLike,
    *,
    tolerance: float = 1e-9,
    solver: SolverName = "auto",
) -> Array:
    """The probability of not yet having entered a region.

    Parameters
    ----------
    q : Generator
        The process.
    absorbing : region
        What starts inside it counts as having entered.
    density : field
        At time 0.
    times : sequence of float
        Counted from the start, at 0.
    tolerance : float
        As for `evolve`.
    solver : {"auto", "direct", "multigrid", "petsc"}
        As for `stationary`.

    Returns
    -------
    (times,) array
        The probability at each time.

    See Also
    --------
    first_passage : Also the flux through each of several exits.
    quasi_stationary : The rate at which it falls in the end.

    Examples
    --------
    A state that is left at the rate 1 has the half-life log 2:

    >>> mfp.survival(mfp.Generator([[-1, 1], [5, -5]]), [1], [1, 0], [0, np.log(2)])
    array([1. , 0.5])
    """
    way = single_exit(q, absorbing, "absorbing")
    start, masses = surviving_start(q.cells, [way.edge], density)
    how = Integration(tolerance=tolerance, solver=solver)

    def opened(_: Generator, closed: Solver) -> Solver:
        return OpenSolver(closed, way.inside, way.leak)

    def frames(rising: Array) -> Iterator[tuple[float, Array]]:
        check, left = smearing_check(q, q, start, rising, how, opened), []
        for time, frame in zip(rising, integrate(q, q, start, rising, how, opened), strict=True):
            check(time, frame)
            left.append(frame.sum() / masses.sum())
        if len(way.edge.walls):  # a site on the wall stands for a half cell, which is inside
            left = np.where(rising > 0, left, 1.0).tolist()
        return zip(rising, np.minimum.accumulate(np.clip(left, 0.0, 1.0)), strict=True)

    return collect(times, frames)


def surviving_start(
    cells: Tessellation, edges: Sequence[Edge], density: Field
) -> tuple[Array, Array]:
    """The masses outside the regions, up to their very edges; and all the masses."""
    masses = start_masses(cells, density)
    outside = masses + sum(slivers(cells, edge, masses / cells.volumes) for edge in edges)
    return np.maximum(outside, 0.0) * ~inside_any(cells, edges), masses


def quasi_stationary(
    q: Generator, absorbing: Region, *, solver: SolverName = "auto"
) -> QuasiStationary:
    """The density that those not yet absorbed settle into, and its escape rate.

    Parameters
    ----------
    q : Generator
        The process.
    absorbing : region
        Where the process ends; it may be a `wall`.
    solver : {"auto", "direct", "multigrid", "petsc"}
        As for `stationary`.

    Returns
    -------
    QuasiStationary
        The pair ``(density, rate)``.

    See Also
    --------
    survival : Which falls at that rate, in the long run.
    mean_first_passage_time : The time to escape, from each cell.

    Examples
    --------
    Between absorbing walls a unit apart, the rate is π²D:

    >>> q = mfp.assemble(mfp.tessellate_grid([(0, 1)], 100))
    >>> round(mfp.quasi_stationary(q, mfp.wall()).rate, 2)
    9.87
    """
    way = single_exit(q, absorbing, "absorbing")
    result = _quasi_stationary(q, way, solver)

    def error(other: Generator) -> float:
        return float(ratio_error(result.rate, _quasi_stationary(other, way, solver).rate))

    def ratios() -> Array:
        limit = np.exp(log_limit(q, "auto").values) / q.cells.volumes
        return result.density / (limit + 1e-200)

    check_steady(q, "the escape rate", ratios, error)
    return result


def _quasi_stationary(q: Generator, way: Exit, solver: SolverName) -> QuasiStationary:
    method, chain, mask = solver_for(q, solver), q._chain, way.inside
    if mask.all():
        raise ValueError("absorbing covers every cell, so nothing survives; shrink it")
    if safe := np.count_nonzero(~can_reach(chain, way.touched)):
        raise ValueError(
            f"absorbing is unreachable from {counted(safe, 'cell')}, so survivors there never "
            "escape; keep only its component, or add those cells to it"
        )
    factor = method.factor(way.leak, mask)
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
