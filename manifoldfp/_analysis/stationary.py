"""The stationary density."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._assembly.generator import Generator, process_of
from .._assembly.process import Process
from .._linalg.solvers import SolverName
from .._runtime.errors import ConvergenceError, TooLargeError, warn
from .._runtime.types import Array
from .asking.driver import review
from .asking.numerical_diffusion import NEGLIGIBLE, SteadyFlow
from .asking.profiles import Profile, Spread
from .asking.question import WORTH_A_WARNING, Back, Discrepancy, Question, ratio_error
from .asking.smearing import FULL_BALANCING, Suspicion, may_smear
from .currents import flux_vectors, net_flux

_COSTLY_CELLS = 100_000  # on a surface, or a tenth as many in a solid: a bound spares a solve there
_MILD_ERROR = 0.15  # one step of balancing finds a smaller error
_TAIL_MASSES = 1e-5, 1e-3  # the least that is checked, and one nearer to the bulk
_TAIL_LIMIT = 0.8  # an estimate of this much means a factor of up to 2
_CURRENT_LIMIT = 0.08
# With less `irreversibility`, the current may be no more than the scheme's error on a gradient.
_REAL_CURRENT = 0.15
_REAL_MEAN_CURRENT = 3e-3  # of the mean of its size: what symmetry does not make zero


def stationary(q: Generator, *, solver: SolverName = "auto") -> Array:
    """The density π with Qᵀ(π·volumes) = 0 and mass 1.

    Neither elimination nor multigrid subtracts, so every cell, however improbable, has relative
    accuracy. If parts of the domain never exchange mass, this warns and returns the limit reached
    from a uniform density.

    Parameters
    ----------
    q : Generator
        The process.
    solver : {"auto", "direct", "multigrid", "petsc"}
        "auto" takes the quicker: elimination, which is exact to rounding, or on large solids
        multigrid, which aims at 1e-9 in every cell. If that does not settle, "auto" turns to
        elimination after all, and "multigrid" raises `ConvergenceError`. "petsc" shares the solves
        among MPI ranks, with an error proven to be below 1e-9 in norm.

    Returns
    -------
    (n,) array
        Per unit volume: ``density @ cells.volumes`` is 1.

    See Also
    --------
    evolve : The way there.
    steady_state : With sources, decay or fixed values.

    References
    ----------
    - W. K. Grassmann, M. I. Taksar and D. P. Heyman, "Regenerative analysis and steady state
      distributions for Markov chains", Oper. Res. 33 (1985) 1107–1116.
    - G. Horton and S. T. Leutenegger, "A multi-level solution algorithm for steady-state Markov
      chains", ACM SIGMETRICS (1994) 191–200.

    Examples
    --------
    Without a drift it is exp(−U), also 200 kT above the minimum:

    >>> line = mfp.tessellate_grid([(0, 1)], 1001)
    >>> density = mfp.stationary(mfp.assemble(line, potential=np.linspace(0, 200, 1001)))
    >>> np.log(density[0] / density[-1]).round(9)
    np.float64(200.0)
    """
    return np.exp(stationary_log_masses(process_of(q), solver) - np.log(q.cells.volumes))


def stationary_log_masses(process: Process, solver: SolverName = "auto") -> Array:
    """The log of each cell's stationary probability, with all the warnings that are due."""
    warn_if_not_unique(process)
    question = Stationary(process, solver)
    answer = question.solve()
    review(question, answer, remember=True)
    return answer.log_masses


def check_walk(process: Process) -> None:
    """For walkers and steps, which follow Q as it is, and so at least end in its density."""
    if process.is_checked and may_smear(process, transient=False):
        question = Stationary(process, "auto")
        with suppress(ConvergenceError, TooLargeError):  # they need no solve themselves
            review(question, question.solve(), remember=True)


class _SteadyMasses(NamedTuple):
    process: Process
    log_masses: Array

    @property
    def log_density(self) -> Array:
        return self.log_masses - np.log(self.process.cells.volumes)

    @property
    def current(self) -> Array:
        return flux_vectors(self.process.cells, net_flux(self.process, np.exp(self.log_masses)))


@dataclass(frozen=True, eq=False)
class Stationary(Question[_SteadyMasses]):
    """Nobody knows which mean the user will take, so the tails and the current are compared too."""

    subject = "the stationary density"

    def solve(self) -> _SteadyMasses:
        return _SteadyMasses(
            self.process, self.process.limit("auto" if self.rough else self.solver).values
        )

    def compare(self, ours: _SteadyMasses, better: _SteadyMasses, back: Back) -> list[Discrepancy]:
        masses = np.exp(ours.log_masses)
        density = np.exp(back(better.log_density, ours.log_density))
        true_masses = density * self.process.cells.volumes
        found = [Discrepancy(self.subject, np.abs(masses - true_masses).sum())]
        if self.process.chain.reversible:
            return found
        return [
            *found,
            *self._of_current(ours, better, back),
            _of_tails(masses, true_masses, density),
        ]

    def _of_current(
        self, ours: _SteadyMasses, better: _SteadyMasses, back: Back
    ) -> list[Discrepancy]:
        if SteadyFlow(self.process, ours.log_masses).irreversibility() < _REAL_CURRENT:
            return []
        cells = self.process.cells
        try:
            current = ours.current
        except ValueError:  # on a period of two cells it has no direction
            return []
        true_current = back(better.current, current)
        size = np.linalg.norm(true_current, axis=1) @ cells.volumes
        error = np.linalg.norm(current - true_current, axis=1) @ cells.volumes / size
        # Round a period, a small net flow may remain of a large circulation.
        means = np.array([cells.volumes @ current, better.process.cells.volumes @ better.current])
        is_real = (cells.period > 0) & (np.abs(means).max(axis=0) > _REAL_MEAN_CURRENT * size)
        if is_real.any():
            ours_mean, true_mean = means[:, is_real]
            error = max(error, np.linalg.norm(ours_mean - true_mean) / np.linalg.norm(true_mean))
        return [Discrepancy("the stationary current", error, limit=_CURRENT_LIMIT)]

    def suspect_smearing(self, answer: _SteadyMasses) -> Suspicion:
        process = self.process
        assert process.transport is not None
        if process.transport.balanced or not may_smear(process, transient=False):
            return Suspicion()
        flow = SteadyFlow(process, answer.log_masses)
        is_costly = len(process) * (1 if process.cells.dim < 3 else 10) > _COSTLY_CELLS
        if is_costly and (least := flow.least_density_error()) > WORTH_A_WARNING:
            return Suspicion(least_error=least)
        likely = flow.density_error()
        if likely > _MILD_ERROR or flow.tail_error(_TAIL_MASSES[0]) > np.log1p(_TAIL_LIMIT):
            return Suspicion(FULL_BALANCING)
        if flow.irreversibility() > _REAL_CURRENT:
            likely = max(likely, flow.current_error() / 2)
        return Suspicion(int(likely > 2 * NEGLIGIBLE))

    def profiles(self, answer: _SteadyMasses) -> list[Profile]:
        return [Spread(np.exp(answer.log_density))]


def _of_tails(masses: Array, true_masses: Array, true_density: Array) -> Discrepancy:
    """The worst of the sets in which the density is lowest."""
    order = np.argsort(true_density)
    ours = np.cumsum(masses[order])
    true = np.cumsum(true_masses[order])
    ends = np.searchsorted(true, _TAIL_MASSES).clip(max=len(true) - 1)
    errors = ratio_error(ours[ends], true[ends])
    worst = errors.argmax()
    subject = f"the stationary tail of mass {_TAIL_MASSES[worst]:.0e}"
    return Discrepancy(subject, errors[worst], is_ratio=True, limit=_TAIL_LIMIT)


def warn_if_not_unique(process: Process) -> None:
    if (closed := process.chain.classes.max() + 1) > 1:
        cause = f"the domain has {closed:,} components (cells.largest_component() keeps one)"
        if closed != process.cells.components.max() + 1:
            cause = (
                f"the process has {closed:,} components that it can never leave (D or a "
                "permeability is zero, states do not switch, or the energy rises by over 700 kT "
                "from one cell to the next)"
            )
        warn(f"{cause}, so the stationary density is not unique; this is the uniform start's limit")
