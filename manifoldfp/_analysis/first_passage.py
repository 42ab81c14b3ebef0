"""The distribution of the time at which a process ends, and of the exit that it takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .._assembly.exits import exits_of, find_edges, inside_any
from .._assembly.generator import Generator
from .._geometry.fields import Field
from .._geometry.regions.edges import Edge
from .._geometry.regions.masks import Region, listed
from .._geometry.tessellation import Tessellation
from .._linalg.hitting import rates_into
from .._linalg.interface import Solver
from .._linalg.open_chain import OpenSolver
from .._linalg.solvers import SolverName
from .._runtime.errors import counted, warn
from .._runtime.memory import require_memory
from .._runtime.notebook import notebook_html
from .._runtime.tasks import progress
from .._runtime.types import Array
from .absorption import surviving_start
from .smearing import warn_of_ripples
from .timeline import (
    Integration,
    Method,
    Process,
    checked_times,
    generator_at,
    integrate,
    smearing_check,
)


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

    _repr_html_ = notebook_html

    def __repr__(self) -> str:
        last = self.times.argmax()
        return (
            f"FirstPassage: {counted(self.flux.shape[1], 'exit')}, "
            f"{counted(len(self.times), 'time')}, "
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
        The process.
    exits : list of regions
        They must not overlap. A `wall` is a region.
    density : field
        At time 0; `cells.point_mass` starts at a point. Its part outside the exits is scaled to
        mass 1.
    times : sequence of float
        Counted from the start, at 0.
    method, tolerance, dt, solver : optional
        As for `evolve`.

    Returns
    -------
    FirstPassage
        The survival, the flux through each exit, and the survivors' density.

    See Also
    --------
    mean_first_passage_time : The mean alone, from every cell at once.
    committor : Each exit's share, from every cell at once.

    Examples
    --------
    A state that is left at the rates 1 and 3 has half its mass after (log 2)/4:

    >>> q = mfp.Generator([[0, 0, 0], [1, -4, 3], [0, 0, 0]])
    >>> mfp.first_passage(q, [[0], [2]], [0, 1, 0], [0, np.log(2) / 4]).flux
    array([[1. , 3. ],
           [0.5, 1.5]])
    """
    first, times = generator_at(q, 0.0), checked_times(times)
    cells, order = first.cells, np.argsort(times, kind="stable")
    edges = exit_edges(cells, exits)
    inside = inside_any(cells, edges)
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
            frame = frame if times[row] else at_first
            kept, left[row] = np.maximum(frame, 0.0), frame.sum() if times[row] else 1.0
            densities[row] = kept / cells.volumes * (max(left[row], 0.0) / (kept.sum() or 1.0))
            cut = max(cut, 2 * (kept - frame).sum())
            bar.update()
    warn_of_ripples("the density of the survivors", cut)
    left[order] = np.minimum.accumulate(np.clip(left[order], 0.0, 1.0))
    return FirstPassage(times, left, np.maximum(flux, 0.0), densities)


def exit_edges(cells: Tessellation, exits: Sequence[Region] | Region) -> list[Edge]:
    if not (regions := listed(exits)):
        raise ValueError("exits is empty; give a list of one or more regions")
    return find_edges(cells, regions, [f"exits[{k}]" for k in range(len(regions))])


def conditioned_start(
    cells: Tessellation, edges: Sequence[Edge], density: Field
) -> tuple[Array, Array]:
    """For a start outside the exits: the masses that move; and with them those on a wall.

    The two differ where sites lie on a wall. Their half cells are lost at once.
    """
    start, masses = surviving_start(cells, edges, density)
    on_walls = masses * np.any([edge.inside & (len(edge.walls) > 0) for edge in edges], axis=0)
    total = start.sum() + on_walls.sum()
    if not total > 1e-12 * masses.sum():
        raise ValueError(
            "density lies wholly inside the exits, so nothing is left to follow; start outside"
        )
    if total < 0.5 * masses.sum():
        warn(
            f"{1 - total / masses.sum():.0%} of the density lies inside the exits; "
            "only the rest is followed"
        )
    return start / total, (start + on_walls) / total
