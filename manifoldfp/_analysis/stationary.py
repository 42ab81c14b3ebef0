"""The stationary density."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._assembly.generator import Generator, process_of
from .._assembly.process import Process
from .._linalg.solvers import SolverName
from .._runtime.errors import ConvergenceError, TooLargeError, warn
from .._runtime.types import Array
from .asking.driver import WORTH_A_WARNING, doubt_about
from .asking.numerical_diffusion import NEGLIGIBLE, SteadyFlow
from .asking.question import Back, Discrepancy, Question
from .asking.smearing import FULL_BALANCING, Suspicion, may_smear

_COSTLY_CELLS = 100_000  # on a surface, or a tenth as many in a solid: a bound spares a solve there
_MILD_ERROR = 0.15  # one step of balancing finds a smaller error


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

    >>> line = mfp.tessellate_grid([(0, 1)], 101)
    >>> density = mfp.stationary(mfp.assemble(line, potential=np.linspace(0, 200, 101)))
    >>> np.log(density[0] / density[-1]).round(9)
    np.float64(200.0)
    """
    return np.exp(stationary_log_masses(process_of(q), solver) - np.log(q.cells.volumes))


def stationary_log_masses(process: Process, solver: SolverName = "auto") -> Array:
    """The log of each cell's stationary probability, with all the warnings that are due."""
    warn_if_not_unique(process)
    question = StationaryMasses(process, solver)
    log_masses = question.solve()
    if message := process.remembered("density doubt", lambda: question.doubt(log_masses)):
        warn(message)
    return log_masses


def check_walk(process: Process) -> None:
    """For walkers and steps, which follow Q as it is, and so at least end in its density."""
    if may_smear(process, transient=False):
        with suppress(ConvergenceError, TooLargeError):  # they need no solve themselves
            question = StationaryMasses(process, "auto")
            doubt = process.remembered("density doubt", lambda: question.doubt(question.solve()))
            if doubt:
                warn(doubt)


@dataclass(frozen=True, eq=False)
class StationaryMasses(Question[Array]):
    """The answer is their logarithm."""

    subject = "the stationary density"

    def solve(self) -> Array:
        return self.process.limit("auto" if self.rough else self.solver).values

    def compare(self, ours: Array, better: Array, back: Back) -> list[Discrepancy]:
        return [Discrepancy(self.subject, np.abs(np.exp(ours) - np.exp(better)).sum())]

    def suspect_smearing(self, answer: Array) -> Suspicion:
        process = self.process
        assert process.transport is not None
        if process.transport.balanced or not may_smear(process, transient=False):
            return Suspicion()
        flow = SteadyFlow(process, answer)
        is_costly = len(process) * (1 if process.cells.dim < 3 else 10) > _COSTLY_CELLS
        if is_costly and (least := flow.least_density_error()) > WORTH_A_WARNING:
            return Suspicion(least_error=least)
        likely = flow.density_error()
        if likely < 2 * NEGLIGIBLE:
            return Suspicion()
        return Suspicion(1 if likely < _MILD_ERROR else FULL_BALANCING)

    def doubt(self, log_masses: Array) -> str:
        process = self.process
        if not process.is_high or process.transport.balanced or process.chain.reversible:  # type: ignore[union-attr]
            return doubt_about(self, log_masses)
        if (share := SteadyFlow(process, log_masses).unresolved_share()) < 2 * WORTH_A_WARNING:
            return ""
        return (
            f"{self.subject} is too narrow for the cells, so even scheme='high' smears it: about "
            f"{share:.0%} of its spread is numerical. Use finer cells"
        )


def warn_if_not_unique(process: Process) -> None:
    if (closed := process.chain.classes.max() + 1) > 1:
        cause = f"the domain has {closed:,} components (cells.largest_component() keeps one)"
        if closed != process.cells.components.max() + 1:
            cause = (
                f"the process has {closed:,} components that it can never leave (D is zero, or "
                "the energy rises by over 700 kT from one cell to the next)"
            )
        warn(f"{cause}, so the stationary density is not unique; this is the uniform start's limit")
