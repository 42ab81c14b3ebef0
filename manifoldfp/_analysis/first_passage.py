"""The distribution of the time at which a process ends, and of the exit that it takes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .._assembly.exits import slivers
from .._assembly.generator import Generator, process_of
from .._geometry.fields import Field
from .._geometry.regions.absorbing import find_edges, inside_any
from .._geometry.regions.edges import Edge
from .._geometry.regions.masks import Region, listed
from .._geometry.tessellation import Tessellation
from .._linalg.solvers import SolverName
from .._runtime.errors import counted, warn
from .._runtime.memory import require_memory
from .._runtime.notebook import notebook_html
from .._runtime.tasks import progress
from .._runtime.types import Array
from .asking.question import Back, Discrepancy, ratio_error
from .asking.ripples import warn_of_ripples
from .integration import (
    Driven,
    Evolution,
    Frames,
    Method,
    checked_frames,
    checked_integration,
    process_and_schedule,
)
from .open_system import OpenSystem
from .timeline import checked_times, collect, start_masses

# The least survival, and the least flux, whose relative error is checked.
_FEWEST = 1e-6
_FEWEST_UNDER_HIGH = 0.02
_SMALL_FLUX = 0.2  # of the largest that is checked
_RARE = 1e-3  # the flux times the time
_NOTHING_LEFT = 1e-12  # of the start's mass: what lies outside the exits is rounding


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
    q: Driven,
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
    process, schedule = process_and_schedule(q)
    cells = process.cells
    times = checked_times(times)
    order = np.argsort(times, kind="stable")
    system = OpenSystem(cells, exit_edges(cells, exits))
    start, with_walls = conditioned_start(cells, system.edges, density)
    how = checked_integration(method, tolerance, dt)
    question = _Absorption(
        process, solver, times[order], start, how, schedule, system, with_flux=True
    )

    require_memory(8.0 * len(times) * len(cells), f"keeping {len(times):,} frames", "ask for fewer")
    densities = np.empty((len(times), len(cells)))
    flux = np.empty((len(times), len(system.edges)))
    survivors = np.empty(len(times))
    largest_cut = 0.0
    with progress("evolving", len(times)) as bar:
        for row, frame in zip(order, checked_frames(question), strict=True):
            masses = frame * cells.volumes
            flux[row] = question.flux(times[row], frame)
            survivors[row] = masses.sum() if times[row] else 1.0
            masses = masses if times[row] else with_walls
            positive = np.maximum(masses, 0.0)
            scale = max(survivors[row], 0.0) / (positive.sum() or 1.0)
            densities[row] = scale * positive / cells.volumes
            largest_cut = max(largest_cut, 2 * (positive - masses).sum())
            bar.update()
    warn_of_ripples("the density of the survivors", largest_cut)
    survivors[order] = _falling(survivors[order])
    return FirstPassage(times, survivors, np.maximum(flux, 0.0), densities)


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
    process = process_of(q)
    system = OpenSystem(q.cells, find_edges(q.cells, [absorbing], ["absorbing"]))
    start, all_masses = _surviving_start(q.cells, system.edges, density)
    how = checked_integration(tolerance=tolerance)

    def frames(rising: Array) -> Iterator[tuple[float, Array]]:
        question = _Absorption(process, solver, rising, start, how, system=system)
        survivors = (
            np.array([frame @ q.cells.volumes for frame in checked_frames(question)])
            / all_masses.sum()
        )
        if len(system.edges[0].walls):  # a site on the wall stands for a half cell, which is inside
            survivors[rising == 0] = 1.0
        return zip(rising, _falling(survivors), strict=True)

    return collect(times, frames)


@dataclass(frozen=True, eq=False)
class _Absorption(Evolution):
    """What counts is how many survive, and perhaps how many leave by each exit."""

    with_flux: bool = False

    subject = "the survival"

    def flux(self, time: float, density: Array) -> Array:
        """The mass that leaves by each exit, per unit time."""
        assert self.system is not None
        process = self.rates_at(time)
        return self.system.exit_rates(process) @ (density * process.cells.volumes)

    def compare(self, ours: Frames, better: Frames, back: Back) -> list[Discrepancy]:
        survivors, true = (x.values @ x.question.process.cells.volumes for x in (ours, better))
        # Only a rate matrix is followed to relative accuracy as its mass decays.
        least = _FEWEST_UNDER_HIGH if better.question.process.is_high else _FEWEST
        counts = np.maximum(survivors, true) > least * self.start.sum()
        found = self._at_each_time(ratio_error(survivors, true) * counts, is_ratio=True)
        if not self.with_flux:
            return found
        flux, true_flux = (
            np.array(
                [
                    cast(_Absorption, x.question).flux(*at)
                    for at in zip(self.times, x.values, strict=True)
                ]
            )
            for x in (ours, better)
        )
        floors = np.maximum(_SMALL_FLUX * true_flux.sum(axis=1).max(), _RARE / self.times)
        errors = np.abs(flux - true_flux).sum(axis=1) / np.maximum(true_flux.sum(axis=1), floors)
        worst = errors.argmax()
        return [*found, Discrepancy(f"the flux at time {self.times[worst]:.4g}", errors[worst])]


def _falling(probabilities: Array) -> Array:
    """Without the rises, and the values outside [0, 1], that the tolerance leaves."""
    return np.minimum.accumulate(np.clip(probabilities, 0.0, 1.0))


def _surviving_start(
    cells: Tessellation, edges: Sequence[Edge], density: Field
) -> tuple[Array, Array]:
    """The masses outside the regions, up to their very edges; and all the masses."""
    masses = start_masses(cells, density)
    outside = masses + sum(slivers(cells, edge, masses / cells.volumes) for edge in edges)
    return np.maximum(outside, 0.0) * ~inside_any(cells, edges), masses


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
    start, masses = _surviving_start(cells, edges, density)
    on_walls = masses * np.any([edge.inside & (len(edge.walls) > 0) for edge in edges], axis=0)
    total = start.sum() + on_walls.sum()
    if not total > _NOTHING_LEFT * masses.sum():
        raise ValueError(
            "density lies wholly inside the exits, so nothing is left to follow; start outside"
        )
    if total < 0.5 * masses.sum():
        warn(
            f"{1 - total / masses.sum():.0%} of the density lies inside the exits; "
            "only the rest is followed"
        )
    return start / total, (start + on_walls) / total
