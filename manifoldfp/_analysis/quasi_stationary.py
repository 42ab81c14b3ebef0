"""The density of the long-lived survivors, and the rate at which they escape."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._assembly.generator import Generator, process_of
from .._geometry.regions.absorbing import find_edges
from .._geometry.regions.masks import Region
from .._geometry.tessellation import Tessellation
from .._linalg.chains.underflow import times_in_range
from .._linalg.eigen.perron import by_inverse_iteration, by_rescaling
from .._linalg.hitting import can_reach
from .._linalg.solvers import SolverName
from .._runtime.errors import ConvergenceError, TooCoarseError, counted
from .._runtime.floats import LEAST_LOG, TINY
from .._runtime.notebook import notebook_html
from .._runtime.types import Array
from .asking.driver import ask
from .asking.profiles import Profile, Spread, Variation
from .asking.question import Back, Discrepancy, ratio_error
from .asking.ripples import unstable
from .asking.smearing import Suspicion, suspect_functions
from .passage import Arrival


class _DensityAndRate(NamedTuple):
    density: Array
    rate: float


class QuasiStationary(_DensityAndRate):
    """The density of long-lived survivors, with mass 1, and the rate at which they escape."""

    _cells: Tessellation | None = None  # for its picture; a tuple has no room for them

    _repr_html_ = notebook_html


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
    process = process_of(q)
    found = ask(Escape(process, solver, find_edges(q.cells, [absorbing], ["absorbing"])))
    result = QuasiStationary(found.density, found.rate)
    result._cells = q.cells
    return result


class _Survivors(NamedTuple):
    density: Array
    rate: float
    times: Array  # to absorption, which are nearly the right eigenvector


@dataclass(frozen=True, eq=False)
class Escape(Arrival[_Survivors]):
    subject = "the escape rate"

    def solve(self) -> _Survivors:
        chain = self.process.chain
        (way,) = self.exits
        if way.inside.all():
            remedy = "use finer cells" if len(way.edge.walls) else "shrink it"
            raise TooCoarseError(f"absorbing covers every cell, so nothing survives; {remedy}")
        if safe := np.count_nonzero(~can_reach(chain, way.touched)):
            raise ValueError(
                f"absorbing is unreachable from {counted(safe, 'cell')}, so survivors there never "
                "escape; keep only its component, or add those cells to it"
            )
        method = self.method(self.process)
        factor = method.for_absorption(way.inside, way.leak).factor(way.leak, way.inside)
        times = factor.solve(np.ones(chain.size))
        longest_time = times.max()
        if not times_in_range(chain, np.array([longest_time])):
            raise ConvergenceError(
                "the escape rate is below 1e-270, out of range; lower the barriers"
            )
        found = by_inverse_iteration(factor, times, ~way.inside, method.is_markov)
        if found is None and method.is_markov:
            del factor  # frees its memory first
            log_masses = self.process.precise_log_masses()
            found = by_rescaling(chain, way.inside, way.leak, log_masses)
        if found is None:
            raise ConvergenceError(
                "the escape rate cannot be trusted: the drift is so strong that it changes with "
                "rounding, or the survivors have no one limit, as without diffusion. Use survival "
                "instead" + (", or scheme='sg'" * (not method.is_markov))
            )
        masses, rate = found
        if not rate > 0:
            raise unstable(self.subject)
        masses = np.maximum(masses, 0.0)
        return _Survivors(masses / masses.sum() / self.process.cells.volumes, rate, times)

    def compare(self, ours: _Survivors, better: _Survivors, back: Back) -> list[Discrepancy]:
        return [
            Discrepancy(self.subject, float(ratio_error(ours.rate, better.rate)), is_ratio=True)
        ]

    def suspect_smearing(self, answer: _Survivors) -> Suspicion:
        def ratios() -> Array:
            limit = np.exp(self.process.limit().values) / self.process.cells.volumes
            return answer.density / (limit + np.exp(LEAST_LOG))

        return suspect_functions(self.process, ratios)

    def profiles(self, answer: _Survivors) -> list[Profile]:
        """Under detailed balance, the weight ρ/T is π. Inside the region it is that beside it."""
        weights = np.log(answer.density / answer.times.clip(TINY))
        (edge,) = self.edges
        weights[edge.inner] = weights[edge.outer]
        return [Variation(answer.times, [weights], self.exits, True), Spread(answer.density)]
