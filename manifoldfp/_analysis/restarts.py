"""How often a process with resetting restarts."""

from dataclasses import dataclass

import numpy as np

from .._assembly.generator import Generator, process_of
from .._linalg.solvers import SolverName
from .._runtime.floats import TINY
from .asking.driver import ask
from .asking.profiles import Profile, Spread, Variation, log_density
from .asking.question import Back, Discrepancy, Question, ratio_error
from .asking.smearing import Suspicion, suspect_functions
from .stationary import warn_if_not_unique


def restart_rate(q: Generator, *, solver: SolverName = "auto") -> float:
    """The number of restarts per unit time in the steady state, such as a neuron's firing rate.

    Parameters
    ----------
    q : Generator
        From `reset`.
    solver : {"auto", "direct", "multigrid", "petsc"}
        As for `stationary`.

    Returns
    -------
    float
        It has relative accuracy, however rare the restarts are.

    See Also
    --------
    reset : Makes the process.

    Examples
    --------
    From the middle of the unit interval, the walls are reached eight times in unit time:

    >>> line = mfp.tessellate_grid([(0, 1)], 100)
    >>> q = mfp.reset(mfp.assemble(line), line.point_mass([0.5]), on=mfp.wall())
    >>> round(mfp.restart_rate(q), 6)
    8.0
    """
    process = process_of(q)
    if process.restarts is None:
        raise ValueError("this process never restarts; make one that does with reset")
    warn_if_not_unique(process)
    return ask(RestartRate(process, solver))


@dataclass(frozen=True, eq=False)
class RestartRate(Question[float]):
    subject = "the rate of restarts"

    def solve(self) -> float:
        assert self.process.restarts is not None
        masses = np.exp(self.process.limit("auto" if self.rough else self.solver).values)
        return float(self.process.restarts.sum(axis=0) @ masses)

    def compare(self, ours: float, better: float, back: Back) -> list[Discrepancy]:
        return [Discrepancy(self.subject, float(ratio_error(ours, better)), is_ratio=True)]

    def suspect_smearing(self, answer: float) -> Suspicion:
        return suspect_functions(self.process, lambda: log_density(self.process), transient=True)

    def profiles(self, answer: float) -> list[Profile]:
        """Rare restarts rest on the tail of the density, which shows in its logarithm."""
        logs = log_density(self.process)
        density = np.exp(logs)
        return [Spread(density), Variation(np.where(density > TINY, logs, np.nan))]
