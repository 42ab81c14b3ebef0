"""A process that ends when it enters a region."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from .._assembly.exits import Exit, exits_of, find_edges, slivers
from .._assembly.generator import Generator, log_limit, solver_for
from .._geometry.fields import Field, Region
from .._geometry.region_edges import Edge
from .._geometry.tessellation import Tessellation
from .._linalg.chains.underflow import times_in_range
from .._linalg.hitting import can_reach, rates_into
from .._linalg.interface import Solver
from .._linalg.open_chain import OpenSolver
from .._linalg.solvers import SolverName
from .._runtime.errors import ConvergenceError, counted, warn
from .._runtime.memory import require_memory
from .._runtime.tasks import progress
from .._runtime.types import Array
from .passage import single_exit
from .smearing import (
    check_steady,
    ratio_error,
    warn_of_ripples,
)
from .timeline import (
    Integration,
    Method,
    Process,
    checked_times,
    collect,
    generator_at,
    integrate,
    smearing_check,
    start_masses,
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

    What starts inside it counts as having entered. `first_passage` tells more.

    Examples
    --------
    >>> mfp.survival(mfp.Generator([[-1, 1], [5, -5]]), [1], [1, 0], [0, np.log(2)])
    array([1. , 0.5])
    """
    way = single_exit(q, absorbing, "absorbing")
    start, masses = _surviving_start(q.cells, [way.edge], density)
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


def _surviving_start(
    cells: Tessellation, edges: Sequence[Edge], density: Field
) -> tuple[Array, Array]:
    """The masses outside the regions, up to their very edges; and all the masses."""
    masses = start_masses(cells, density)
    outside = masses + sum(slivers(cells, edge, masses / cells.volumes) for edge in edges)
    return np.maximum(outside, 0.0) * ~np.any([edge.inside for edge in edges], axis=0), masses


@dataclass(frozen=True, eq=False, repr=False)
class FirstPassage:
    """When a process ends, and by which exit.

    Attributes
    ----------
    times : (times,) array
    survival : (times,) array
        The probability of not having left yet.
    flux : (times, exits) array
        The probability of leaving by each exit, per unit time. Its rows add up to −d survival/dt.
    densities : (times, n) array
        Where the survivors are. Its mass is `survival`.
    """

    times: Array
    survival: Array
    flux: Array
    densities: Array

    def __repr__(self) -> str:
        last = self.times.argmax()
        return (
            f"FirstPassage: {counted(self.flux.shape[1], 'exit')}, {counted(len(self.times), 'time')}, "
            f"survival {self.survival[last]:.6g} at time {self.times[last]:.6g}"
        )


def first_passage(
    q: Process,
    exits: Sequence[Region] | Region,
    density: Field,
    times: ArrayLike,
    *,
    method: Method = "auto",
    tolerance: float | None = None,
    dt: float | None = None,
    solver: SolverName = "auto",
) -> FirstPassage:
    """The distribution of the time at which a process first enters one of `exits`.

    Parameters
    ----------
    q : Generator, or a function from time to Generator
    exits : list of regions
        They must not overlap. A `wall` is a region.
    density : field
        At time 0; `cells.point_mass` starts at a point. Its part outside the exits is scaled to
        mass 1.
    times : sequence of float
    method, tolerance, dt, solver : optional
        As for `evolve`.

    Returns
    -------
    FirstPassage

    Examples
    --------
    >>> q = mfp.Generator([[0, 0, 0], [1, -4, 3], [0, 0, 0]])
    >>> mfp.first_passage(q, [[0], [2]], [0, 1, 0], [0, np.log(2) / 4]).flux
    array([[1. , 3. ],
           [0.5, 1.5]])
    """
    first, times = generator_at(q, 0.0), checked_times(times)
    cells, order = first.cells, np.argsort(times, kind="stable")
    edges = exit_edges(cells, exits)
    inside = np.any([edge.inside for edge in edges], axis=0)
    start, at_first = conditioned_start(cells, edges, density)
    how = Integration(method, tolerance, dt, solver)
    ways_of = lru_cache(maxsize=1)(lambda now: exits_of(now, edges))
    rates_of = lru_cache(maxsize=1)(
        lambda now: (
            np.array([rates_into(now._chain, x.inside) + x.leak for x in ways_of(now)]) * ~inside
        )
    )

    def opened(now: Generator, closed: Solver) -> Solver:
        return OpenSolver(closed, inside, np.sum([way.leak for way in ways_of(now)], axis=0))

    require_memory(8.0 * len(times) * len(cells), f"keeping {len(times):,} frames", "ask for fewer")
    densities, flux = np.empty((len(times), len(cells))), np.empty((len(times), len(edges)))
    left, cut = np.empty(len(times)), 0.0
    check = smearing_check(q, first, start, times[order], how, opened)
    moved = integrate(q, first, start, times[order], how, opened)
    with progress("evolving", len(times)) as bar:
        for row, frame in zip(order, moved, strict=True):
            check(times[row], frame)
            flux[row] = rates_of(generator_at(q, times[row]) if times[row] else first) @ frame
            kept = np.maximum(frame, 0.0) if times[row] else at_first
            left[row], cut = (
                frame.sum() if times[row] else 1.0,
                max(cut, -2 * frame[frame < 0].sum()),
            )
            densities[row] = kept / cells.volumes * (max(left[row], 0.0) / (kept.sum() or 1.0))
            bar.update()
    warn_of_ripples("the density of the survivors", cut)
    left[order] = np.minimum.accumulate(np.clip(left[order], 0.0, 1.0))
    return FirstPassage(times, left, np.maximum(flux, 0.0), densities)


def exit_edges(cells: Tessellation, exits: Sequence[Region] | Region) -> list[Edge]:
    several = isinstance(exits, list | tuple) and not (
        exits and isinstance(exits[0], bool | np.bool_)
    )
    regions = list(cast(Sequence[Region], exits)) if several else [cast(Region, exits)]
    if not regions:
        raise ValueError("exits is empty; give a list of one or more regions")
    return find_edges(cells, regions, [f"exits[{k}]" for k in range(len(regions))])


def conditioned_start(
    cells: Tessellation, edges: Sequence[Edge], density: Field
) -> tuple[Array, Array]:
    """For a start outside the exits: the masses that move; and with them those on a wall.

    The two differ where sites lie on a wall. Their half cells are lost at once.
    """
    start, masses = _surviving_start(cells, edges, density)
    on_walls = masses * np.any([edge.inside & (len(edge.walls) > 0) for edge in edges], axis=0)
    total = start.sum() + on_walls.sum()
    if not total > 1e-12 * masses.sum():
        raise ValueError(
            "density lies wholly inside the exits, so nothing is left to follow; start outside"
        )
    if total < 0.5 * masses.sum():
        warn(
            f"{1 - total / masses.sum():.0%} of the density lies inside the exits; only the rest is followed"
        )
    return start / total, (start + on_walls) / total


def quasi_stationary(
    q: Generator, absorbing: Region, *, solver: SolverName = "auto"
) -> QuasiStationary:
    """The density that those not yet absorbed settle into, and its escape rate.

    Examples
    --------
    >>> mfp.quasi_stationary(mfp.Generator([[-2, 2], [5, -5]]), [1])
    QuasiStationary(density=array([1., 0.]), rate=2.0)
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
