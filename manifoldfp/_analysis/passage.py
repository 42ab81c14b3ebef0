"""Which region comes first, and when."""

import numpy as np

from .._assembly.generator import Generator, require_generator, solver_for
from .._geometry.fields import Region, region_mask
from .._linalg.hitting import accumulated, can_reach, rates_into
from .._linalg.interface import Solver
from .._linalg.solvers import SolverName
from .._runtime.errors import counted, warn
from .._runtime.types import Array
from .smearing import WORTH_A_WARNING, check_steady, ratio_error, warn_of_ripples
from .thermodynamics import time_reversed


def committor(
    q: Generator,
    source: Region,
    target: Region,
    *,
    backward: bool = False,
    solver: SolverName = "auto",
) -> Array:
    """The probability, from each cell, of reaching `target` before `source`.

    With `backward`, it is the probability that the steady process came from `source` more
    recently than from `target`. By elimination, tiny values have relative accuracy too; for
    those near 1, swap the regions. `solver` is as for `stationary`.

    Examples
    --------
    >>> mfp.committor(mfp.assemble(mfp.tessellate_grid([(0, 1)], 5)), [0], [4])
    array([0.  , 0.25, 0.5 , 0.75, 1.  ])
    """
    start, goal = reaction_regions(q, source, target)

    def ask(q: Generator) -> Array:
        if backward:
            return within_unit(
                hitting_probability(solver_for(time_reversed(q), solver), start, goal)
            )
        return within_unit(hitting_probability(solver_for(q, solver), goal, start))

    def error(other: Generator) -> float:
        better = ask(other)
        between = (np.maximum(chances, better) > 0.02) & (np.minimum(chances, better) < 0.98)
        return _nearly_largest(np.abs(chances - better)[between])

    chances = ask(q)
    check_steady(q, "the committor", lambda: chances, error, as_factor=False)
    return chances


def _nearly_largest(errors: Array) -> float:
    """A few cells at the corner of a region do not make an answer wrong."""
    return float(np.quantile(errors, 0.9)) if len(errors) else 0.0


def within_unit(chances: Array) -> Array:
    clipped = np.clip(chances, 0.0, 1.0)
    if (cut := np.abs(chances - clipped)).max() > WORTH_A_WARNING:
        warn_of_ripples("the committor", float(np.quantile(cut, 0.99)))
    return clipped


def reaction_regions(q: Generator, source: Region, target: Region) -> tuple[Array, Array]:
    require_generator(q)
    start, goal = region_mask(q.cells, source, "source"), region_mask(q.cells, target, "target")
    if shared := np.count_nonzero(start & goal):
        raise ValueError(f"source and target overlap in {counted(shared, 'cell')}; shrink one")
    if not can_reach(q._chain, goal)[start].any() and not can_reach(q._chain, start)[goal].any():
        raise ValueError(
            "target is unreachable from source: no chain of jumps joins them; check "
            "cells.components, and that the diffusion between them is not zero"
        )
    return start, goal


def hitting_probability(solver: Solver, goal: Array, rival: Array) -> Array:
    """Of entering `goal` before `rival`, from each cell. It may leave [0, 1] a little."""
    chain = solver.chain
    if lost := np.count_nonzero(~can_reach(chain, goal | rival)):
        warn(
            f"neither region can be reached from {counted(lost, 'cell')}; the committor is 0 there"
        )
    certain_failure = rival | ~can_reach(chain, goal, rival)
    chances = accumulated(solver, goal | certain_failure, rates_into(chain, goal)[:, None])
    return np.where(goal, 1.0, chances[:, 0])


def mean_first_passage_time(q: Generator, target: Region, *, solver: SolverName = "auto") -> Array:
    """The mean time, from each cell, to reach `target`; infinite if it may never be reached.

    `solver` is as for `stationary`.

    Examples
    --------
    >>> mfp.mean_first_passage_time(mfp.Generator([[-4, 4], [0, 0]]), [1])
    array([0.25, 0.  ])
    """
    require_generator(q)
    goal = region_mask(q.cells, target, "target")
    times = _passage_times(solver_for(q, solver), goal)

    def error(other: Generator) -> float:
        better, counts = _passage_times(solver_for(other, solver), goal), np.isfinite(times) & ~goal
        counts &= times >= 0.1 * np.median(times[counts]) if counts.any() else False
        return _nearly_largest(ratio_error(times[counts], better[counts]))

    check_steady(q, "the passage times", lambda: times, error)
    return times


def _passage_times(method: Solver, goal: Array) -> Array:
    chain = method.chain
    never = ~can_reach(chain, goal)
    never = can_reach(chain, never, goal) if never.any() else never
    times = accumulated(method, goal | never, np.ones((chain.size, 1)))[:, 0]
    if np.isinf(times).any():
        warn("some passage times are finite but above 1e308, and come back as infinite")
    return np.where(never, np.inf, np.maximum(times, 0.0))
