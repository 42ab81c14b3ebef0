"""Which region comes first, and when."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._assembly.exits import Exit, exits_of, total_leak
from .._assembly.generator import Generator, process_of
from .._assembly.occupation import losses_of, until_absorbed
from .._assembly.process import Process
from .._assembly.reversal import time_reversed
from .._geometry.regions.absorbing import find_edges, inside_any
from .._geometry.regions.edges import Edge
from .._geometry.regions.masks import Region
from .._linalg.hitting import accumulated, can_reach, rates_into
from .._linalg.interface import Solver
from .._linalg.solvers import SolverName
from .._runtime.errors import counted, warn
from .._runtime.floats import TINY
from .._runtime.types import Array
from .asking.driver import ask
from .asking.profiles import Profile, Spread, Variation, log_density
from .asking.question import Answer, Back, Discrepancy, Question, nearly_largest, ratio_error
from .asking.recut import Recut
from .asking.ripples import clipped_probabilities, warn_of_dips
from .asking.smearing import Suspicion, suspect_functions

_DECIDED = 0.02  # a committor so near to 0 or 1 is not compared
_SHORT_TIME = 0.1  # of the median: shorter times lie at the target's edge, and are not compared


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
    process = process_of(q)
    start, goal = reaction_edges(process, source, target)
    if not (len(start.walls) and len(goal.walls)):
        warn_if_touching(start, goal, "the committor jumps from 0 to 1")
    edges = (start, goal) if backward else (goal, start)
    return clipped_probabilities(ask(HittingProbability(process, solver, edges, backward)))


@dataclass(frozen=True, eq=False)
class Arrival(Question[Answer]):
    """A question about a process that ends in one of `edges`."""

    edges: Sequence[Edge]

    @cached_property
    def exits(self) -> list[Exit]:
        return exits_of(self.process, self.edges)

    def method(self, process: Process) -> Solver:
        """Under scheme="high", its rates are balanced for a walk to these edges."""
        if process.is_high:
            process = until_absorbed(
                process, losses_of(process, self.edges, total_leak(self.exits))
            )
        return process.solver(self.solver)

    def carried(self, recut: Recut) -> dict[str, Any]:
        return {"edges": recut.edges(self.edges)}

    @property
    def absorbing_edges(self) -> Sequence[Edge]:
        return self.edges

    def _profiles_of_field(self, values: Array, vanishes: bool) -> list[Profile]:
        """For an answer in every cell. Where π costs no solve, it counts as much as all cells."""
        process = self.process
        assert process.transport is not None
        if not process.transport.velocity.any() or not process.chain.reversible:
            return [Variation(values, [None], self.exits, vanishes)]
        logs = log_density(process)
        variation = Variation(values, [None, logs], self.exits, vanishes)
        if not vanishes:
            return [variation]
        log_occupation = logs + np.log(np.where(np.isfinite(values), values.clip(0), 0.0))
        return [variation, Spread(np.exp(log_occupation - log_occupation.max()))]

    def _suspect_field(self, values: Array) -> Suspicion:
        """For an answer in every cell. On a line `sg` does not smear where walkers arrive."""
        transport = self.process.transport
        is_line = self.process.cells.dim == 1 and transport is not None and transport.jumps is None
        return suspect_functions(self.process, lambda: values, transient=not is_line)


@dataclass(frozen=True, eq=False)
class HittingProbability(Arrival[Array]):
    """Of entering the first of `edges` before any other; if `backward`, with time reversed."""

    backward: bool = False

    subject = "the committor"
    is_function = True

    def solve(self) -> Array:
        method = self.method(time_reversed(self.process) if self.backward else self.process)
        return hitting_probability(method, self.exits[0], self.exits[1:])

    def compare(self, ours: Array, better: Array, back: Back) -> list[Discrepancy]:
        both = np.clip([ours, back(better, ours)], 0.0, 1.0)
        undecided = (both.max(axis=0) > _DECIDED) & (both.min(axis=0) < 1 - _DECIDED)
        return [Discrepancy(self.subject, nearly_largest(np.ptp(both, axis=0)[undecided]))]

    def suspect_smearing(self, answer: Array) -> Suspicion:
        return self._suspect_field(answer)

    def profiles(self, answer: Array) -> list[Profile]:
        return self._profiles_of_field(answer, vanishes=False)


def reaction_edges(process: Process, source: Region, target: Region) -> tuple[Edge, Edge]:
    """The two regions, which some chain of jumps must join."""
    start, goal = find_edges(process.cells, [source, target], ["source", "target"])
    chain = process.chain
    if chain.classes.any() or not (start.inside.any() and goal.inside.any()):
        near, far = (way.touched for way in exits_of(process, [start, goal]))
        if not can_reach(chain, far)[near].any() and not can_reach(chain, near)[far].any():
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
    if meet and first.takes_all and second.takes_all and (first.sharp or second.sharp):
        warn(
            f"{first.name} and {second.name} touch, with no site between them, so {effect} there, "
            "and the flux between them is set by the size of the cells and grows as they shrink; "
            "leave a gap of a few cells"
        )


def hitting_probability(solver: Solver, goal: Exit, rivals: Sequence[Exit]) -> Array:
    """Of entering `goal` before any of `rivals`, from each cell. It may leave [0, 1] a little."""
    chain = solver.chain
    exits = [goal, *rivals]
    touched = np.any([way.touched for way in exits], axis=0)
    if lost := np.count_nonzero(~can_reach(chain, touched)):
        warn(
            f"neither region can be reached from {counted(lost, 'cell')}; the committor is 0 there"
        )
    in_a_rival = np.any([way.inside for way in exits], axis=0) & ~goal.inside
    certain_failure = in_a_rival | ~can_reach(chain, goal.touched, in_a_rival)
    gains = rates_into(chain, goal.inside) + goal.leak
    probabilities = accumulated(
        solver, goal.inside | certain_failure, gains[:, None], total_leak(exits)
    )
    return np.where(goal.inside, 1.0, probabilities[:, 0])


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
    process = process_of(q)
    return passage_times(process, solver, find_edges(q.cells, [target], ["target"]))


def passage_times(process: Process, solver: SolverName, edges: Sequence[Edge]) -> Array:
    """To the first of `edges`, checked."""
    question = PassageTimes(process, solver, edges)
    return question.without_ripples(ask(question))


@dataclass(frozen=True, eq=False)
class PassageTimes(Arrival[Array]):
    """The mean time from each cell to the first of `edges`."""

    subject = "the passage times"
    is_function = True

    def solve(self) -> Array:
        chain = self.process.chain
        inside = inside_any(self.process.cells, self.edges)
        leak = total_leak(self.exits)
        never = ~can_reach(chain, inside | (leak > 0))
        if never.any():  # then also where it may get lost first
            never = can_reach(chain, never, inside)
        method = self.method(self.process)
        times = accumulated(method, inside | never, np.ones((chain.size, 1)), leak)[:, 0]
        if np.isinf(times).any():
            warn("some passage times are finite but above 1e308, and come back as infinite")
        return np.where(never, np.inf, times)

    def without_ripples(self, times: Array) -> Array:
        """Beside a jump in the times, scheme="high" may undershoot. There Q alone takes over.

        Its times are positive, given those of the cells around. It warns if such cells are many.
        """
        if not (times < 0).any():
            return times
        finite = np.where(np.isfinite(times), times, 0.0)
        warn_of_dips(self.subject, np.maximum(-finite, 0.0) / max(finite.max(), TINY))
        plain = self.process.solvers.named(self.solver)
        held = times >= 0
        gains = 1 + self.process.chain.apply(finite * held)
        mended = accumulated(plain, held, gains[:, None], total_leak(self.exits))[:, 0]
        return np.where(held, times, mended)

    def compare(self, ours: Array, better: Array, back: Back) -> list[Discrepancy]:
        inside = inside_any(self.process.cells, self.edges)
        if inside.all():  # every site is on the wall, so all our times are 0
            return [Discrepancy(self.subject, np.inf if better.any() else 0.0)]
        true = back(better, ours)
        counts = np.isfinite(ours) & ~inside
        if counts.any():
            counts &= np.maximum(ours, true) >= _SHORT_TIME * np.median(ours[counts])
        errors = ratio_error(ours[counts], true[counts])
        return [Discrepancy(self.subject, nearly_largest(errors), is_ratio=True)]

    def profiles(self, answer: Array) -> list[Profile]:
        return self._profiles_of_field(answer, vanishes=True)

    def suspect_smearing(self, answer: Array) -> Suspicion:
        return self._suspect_field(answer)
