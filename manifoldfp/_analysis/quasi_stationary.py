"""The density of the long-lived survivors, and the rate at which they escape."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from .._assembly.generator import Generator, process_of
from .._geometry.regions.absorbing import find_edges
from .._geometry.regions.masks import Region
from .._linalg.chains.underflow import times_in_range
from .._linalg.hitting import can_reach
from .._linalg.interface import Factorization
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

_TOLERANCE = 1e-12  # on the change of the masses in one step, in L¹
_MOST_STEPS = 2000
_STEPS_BEFORE_ARNOLDI = 8  # with a wide gap, inverse iteration has settled by then
_LEAST_FOR_ARNOLDI = 30  # states; ARPACK needs room for its basis


class QuasiStationary(NamedTuple):
    """The density of long-lived survivors, with mass 1, and the rate at which they escape."""

    density: Array
    rate: float

    def _repr_html_(self) -> str:
        return notebook_html(self)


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
    return QuasiStationary(found.density, found.rate)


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
        start = ~way.inside / np.count_nonzero(~way.inside)
        masses, lifetime = _dominant_masses(factor, start, longest_time, method.is_markov)
        if not lifetime > 0:
            raise unstable(self.subject)
        masses = np.maximum(masses, 0.0)
        return _Survivors(masses / masses.sum() / self.process.cells.volumes, 1 / lifetime, times)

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


def _dominant_masses(
    factor: Factorization, masses: Array, time_scale: float, is_positive: bool
) -> tuple[Array, float]:
    """The left eigenvector that decays most slowly, by inverse iteration; and its lifetime."""

    def step(masses: Array) -> Array:
        return factor.solve(masses, transposed=True) / time_scale

    for count in range(_MOST_STEPS):
        if count == _STEPS_BEFORE_ARNOLDI and len(masses) > _LEAST_FOR_ARNOLDI:
            operator = LinearOperator((len(masses),) * 2, step, dtype=float)
            try:
                vector = eigs(operator, 1, v0=masses, tol=_TOLERANCE / 10, maxiter=200)[1][:, 0]
            except ArpackError:
                break
            masses = (vector / vector.sum()).real
            masses = np.abs(masses) if is_positive else masses
        before = masses
        masses = step(before)
        growth = masses.sum()
        masses /= growth
        if np.abs(masses - before).sum() < _TOLERANCE + 10 * factor.error:
            return masses, float(growth * time_scale)
    raise ConvergenceError(
        "the quasi-stationary density did not converge: the survivors may have no one limit, as "
        "without diffusion; use survival instead"
    )
