"""Which region comes first, and when."""

from collections.abc import Sequence

import numpy as np

from .._assembly.exits import Exit, exits_of, find_edges
from .._assembly.generator import Generator, is_swept, require_generator, solver_for
from .._geometry.regions.edges import Edge
from .._geometry.regions.masks import Region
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

    Tiny values have relative accuracy too, except by PETSc; for those near 1, swap the regions.

    Parameters
    ----------
    q : Generator
        The process.
    source, target : region
        They must not overlap.
    backward : bool
        Give instead the probability that the steady process came from `source` more recently than
        from `target`.
    solver : {"auto", "direct", "multigrid", "petsc"}
        As for `stationary`.

    Returns
    -------
    (n,) array
        The probabilities. The cells where it is ½ are the transition state.

    See Also
    --------
    transition_paths : The rate and the routes that follow from it.
    mean_first_passage_time : How long it takes.

    References
    ----------
    - P. Metzner, C. Schütte and E. Vanden-Eijnden, "Transition path theory for Markov jump
      processes", Multiscale Model. Simul. 7 (2009) 1192–1219.

    Examples
    --------
    For free diffusion it is linear. A drift towards the target raises it:

    >>> line = mfp.tessellate_grid([(0, 1)], 5)
    >>> mfp.committor(mfp.assemble(line), [0], [4])
    array([0.  , 0.25, 0.5 , 0.75, 1.  ])
    >>> mfp.committor(mfp.assemble(line, drift=[2.0]), [0], [4]).round(2)
    array([0.  , 0.41, 0.69, 0.88, 1.  ])
    """
    start, goal = reaction_exits(q, source, target)
    if not (len(start.edge.walls) and len(goal.edge.walls)):
        warn_if_touching(start.edge, goal.edge, "the committor jumps from 0 to 1")

    def ask(q: Generator) -> Array:
        method = solver_for(time_reversed(q) if backward else q, solver, transient=is_swept(q))
        first, second = (start, goal) if backward else (goal, start)
        return within_unit(hitting_probability(method, first, [second]))

    def error(other: Generator) -> float:
        better = ask(other)
        between = (np.maximum(chances, better) > 0.02) & (np.minimum(chances, better) < 0.98)
        return _nearly_largest(np.abs(chances - better)[between])

    chances = ask(q)
    check_steady(q, "the committor", lambda: chances, error, as_factor=False, transient=is_swept(q))
    return chances


def _nearly_largest(errors: Array) -> float:
    """A few cells at the corner of a region do not make an answer wrong."""
    return float(np.quantile(errors, 0.9)) if len(errors) else 0.0


def within_unit(chances: Array, counts: Array | slice = slice(None)) -> Array:
    """Ripples are reported only from the cells that `counts` picks."""
    clipped = np.clip(chances, 0.0, 1.0)
    if (cut := np.abs(chances - clipped)[counts]).max(initial=0) > WORTH_A_WARNING:
        warn_of_ripples("the committor", float(np.quantile(cut, 0.99)))
    return clipped


def single_exit(q: Generator, region: Region, name: str) -> Exit:
    require_generator(q)
    return exits_of(q, find_edges(q.cells, [region], [name]))[0]


def reaction_exits(q: Generator, source: Region, target: Region) -> tuple[Exit, Exit]:
    require_generator(q)
    start, goal = exits_of(q, find_edges(q.cells, [source, target], ["source", "target"]))
    near, far = start.touched, goal.touched
    if not can_reach(q._chain, far)[near].any() and not can_reach(q._chain, near)[far].any():
        raise ValueError(
            "target is unreachable from source: no chain of jumps joins them; check "
            "cells.components, and that the diffusion between them is not zero"
        )
    return start, goal


def warn_if_touching(first: Edge, second: Edge, effect: str) -> None:
    """Two regions of cells may: on the chain that has a meaning."""
    meet = (
        first.inside[second.outer].any()
        or first.inside[second.walls.cells].any()
        or second.inside[first.walls.cells].any()
        or np.isin(first.walls.cells, second.walls.cells).any()
    )
    if meet and first.reactivity == second.reactivity == np.inf and (first.sharp or second.sharp):
        warn(
            f"{first.name} and {second.name} touch, with no site between them, so {effect} there, "
            "and the flux between them is set by the size of the cells and grows as they shrink; "
            "leave a gap of a few cells"
        )


def hitting_probability(solver: Solver, goal: Exit, rivals: Sequence[Exit]) -> Array:
    """Of entering `goal` before any of `rivals`, from each cell. It may leave [0, 1] a little."""
    chain, exits = solver.chain, [goal, *rivals]
    if lost := np.count_nonzero(~can_reach(chain, np.any([x.touched for x in exits], axis=0))):
        warn(
            f"neither region can be reached from {counted(lost, 'cell')}; the committor is 0 there"
        )
    barred = np.any([x.inside for x in exits], axis=0) & ~goal.inside
    certain_failure = barred | ~can_reach(chain, goal.touched, barred)
    gains, leak = (
        rates_into(chain, goal.inside) + goal.leak,
        np.sum([x.leak for x in exits], axis=0),
    )
    chances = accumulated(solver, goal.inside | certain_failure, gains[:, None], leak)
    return np.where(goal.inside, 1.0, chances[:, 0])


def mean_first_passage_time(q: Generator, target: Region, *, solver: SolverName = "auto") -> Array:
    """The mean time, from each cell, to reach `target`.

    Parameters
    ----------
    q : Generator
        The process.
    target : region
        Where the process ends; it may be a `wall`.
    solver : {"auto", "direct", "multigrid", "petsc"}
        As for `stationary`.

    Returns
    -------
    (n,) array
        0 in the target, and infinite where it may never be reached.

    See Also
    --------
    first_passage : The whole distribution of that time.
    quasi_stationary : The rate of escape from a well.

    Examples
    --------
    From the middle of the unit interval, the walls are reached after 1/(8D):

    >>> line = mfp.tessellate_grid([(0, 1)], 101)
    >>> mfp.mean_first_passage_time(mfp.assemble(line), mfp.wall())[50].round(4)
    np.float64(0.125)
    """
    goal = single_exit(q, target, "target")

    def ask(q: Generator) -> Array:
        return passage_times(solver_for(q, solver, transient=is_swept(q)), [goal])

    def error(other: Generator) -> float:
        counts = np.isfinite(times) & ~goal.inside
        counts &= times >= 0.1 * np.median(times[counts]) if counts.any() else False
        return _nearly_largest(ratio_error(times[counts], ask(other)[counts]))

    times = ask(q)
    check_steady(q, "the passage times", lambda: times, error, transient=is_swept(q))
    return times


def passage_times(method: Solver, exits: Sequence[Exit]) -> Array:
    """To the first of the `exits`."""
    chain, inside = method.chain, np.any([x.inside for x in exits], axis=0)
    leak = np.sum([x.leak for x in exits], axis=0)
    never = ~can_reach(chain, inside | (leak > 0))
    never = can_reach(chain, never, inside) if never.any() else never
    times = accumulated(method, inside | never, np.ones((chain.size, 1)), leak)[:, 0]
    if np.isinf(times).any():
        warn("some passage times are finite but above 1e308, and come back as infinite")
    return np.where(never, np.inf, np.maximum(times, 0.0))
