"""Following masses or expected values through time, and checking a few of the frames."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice
from typing import Any, Literal, NamedTuple, Self, cast, get_args

import numpy as np

from .._assembly.exits import facing
from .._assembly.generator import Generator, process_of
from .._assembly.occupation import Losses, at_one_moment, era_of, eras, losses_of, stationary_part
from .._assembly.process import Process
from .._geometry.fields import at_points
from .._geometry.functions import PositionFunction
from .._geometry.regions.edges import Edge
from .._geometry.tessellation import Tessellation
from .._linalg.interface import Solver
from .._linalg.open_chain import OpenSolver
from .._linalg.time.collocation import SolverAt, adaptive_frames
from .._linalg.time.propagation import Propagator
from .._linalg.time.stepping import euler_frames
from .._runtime.checks import positive_number, require_choice
from .._runtime.duration import require_time
from .._runtime.types import Array
from .asking.driver import review
from .asking.profiles import Amount, Profile, Spread
from .asking.question import Back, Discrepancy, Question
from .asking.recut import Recut
from .asking.smearing import Suspicion, suspect_masses
from .open_system import OpenSystem, trapped_cells
from .timeline import checked_tolerance

Driven = Generator | Callable[[float], Generator]
Schedule = Callable[[float], Process]
Method = Literal["auto", "implicit"]

_CHECKED_FRAMES = 4
ROUGH_TOLERANCE = 1e-3  # for a comparison
KRYLOV_TOLERANCE = 1e-9
STEP_TOLERANCE = 1e-6  # for each step of a driven process
_SECONDS_A_STEP, _SECONDS_AN_ENTRY = 2e-5, 5e-9  # at the least
_EULER_STEPS = 1000  # unless `dt` is given
LEAST_ADAPTIVE_STEPS = 15  # so that a pulse in the rates is not stepped over
_SAMPLED_MOMENTS = 0.37, 1.0  # of a time: when a driven process is looked at; not half a period
_LEAST_DEPARTURE = 0.3  # of the start from π, in L¹, that errors are measured against


class Integration(NamedTuple):
    """The options of `evolve`."""

    method: Method = "auto"
    tolerance: float | None = None
    dt: float | None = None


def checked_integration(
    method: Method = "auto", tolerance: float | None = None, dt: float | None = None
) -> Integration:
    require_choice(method, "method", get_args(Method))
    tolerance = None if tolerance is None else checked_tolerance(tolerance)
    return Integration(method, tolerance, None if dt is None else positive_number(dt, "dt"))


def process_and_schedule(q: Driven) -> tuple[Process, Schedule | None]:
    """The process at time 0; and, if it changes, the function from a time to the process then."""
    if not callable(q):
        return process_of(q), None
    first = latest = process_of(q(0.0))

    def schedule(time: float) -> Process:
        now = process_of(q(float(time)))
        if now.cells is not first.cells and not np.array_equal(
            now.cells.volumes, first.cells.volumes
        ):
            raise ValueError(
                f"the generator at time {time:.6g} has other cells; keep the same ones"
            )
        nonlocal latest
        now.solvers.learn_from(latest.solvers)
        latest = now
        return now

    return first, schedule


def improved(schedule: Schedule | None, improve: Callable[[Process], Process]) -> Schedule | None:
    return schedule and (lambda time: improve(schedule(time)))


def suspect_driven(schedule: Schedule, times: Array, on_the_way: Array) -> Suspicion:
    """`on_the_way` has a row for each time, like the masses up to then."""
    found = max(
        suspect_masses(schedule(share * time), masses)
        for time, masses in zip(times, on_the_way, strict=True)
        for share in (0.0, *_SAMPLED_MOMENTS)
    )
    return Suspicion(min(found.balancing_steps, 1))  # they are taken at every time step


class Frames(NamedTuple):
    question: "OverTime"
    values: Array  # (times, n)

    @property
    def first_and_last(self) -> Array:
        """The first is the sharpest, unless a flow or an exit makes the last so."""
        return self.values[:: max(len(self.values) - 1, 1)]


@dataclass(frozen=True, eq=False)
class OverTime(Question[Frames]):
    """A question whose answer has a frame for each of the rising `times`."""

    times: Array

    @abstractmethod
    def frames(self) -> Iterator[Array]:
        """One frame after another."""

    def solve(self) -> Frames:
        return Frames(self, np.array(list(self.frames())))

    def _at_each_time(self, sizes: Array, is_ratio: bool = False) -> list[Discrepancy]:
        return [
            Discrepancy(f"{self.subject} at time {time:.4g}", size, is_ratio)
            for time, size in zip(self.times, sizes, strict=True)
        ]


def checked_frames(question: OverTime, *, streaming: bool = False) -> Iterator[Array]:
    """Its frames. A few are checked, with at most one warning.

    If `streaming`, each is checked before it is handed on, and otherwise all with the last.
    """
    later = np.unique(question.times[question.times > 0])
    places = np.geomspace(1, max(len(later), 1), _CHECKED_FRAMES).round().astype(int)
    due = later[np.unique(places)[: len(later)] - 1].tolist()
    kept: dict[float, Array] = {}
    for time, frame in zip(question.times.tolist(), question.frames(), strict=True):
        if due and time == due[0]:
            kept[due.pop(0)] = frame.copy()
        if kept and (streaming or not due):
            part = replace(question, times=np.array(list(kept)))
            if review(part, Frames(part, np.array(list(kept.values())))):
                due.clear()
            kept.clear()
        yield frame


@dataclass(frozen=True, eq=False)
class Evolution(OverTime):
    """The forward equation. `start` has masses, and the frames are densities."""

    start: Array
    how: Integration
    schedule: Schedule | None = None
    system: OpenSystem | None = None
    start_function: PositionFunction | None = None  # the density that `start` is in proportion to

    subject = "the density"

    @property
    def _is_driven(self) -> bool:
        return self.schedule is not None or bool(self.system and self.system.depends_on_time)

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def process_at(self, time: float) -> Process:
        if self.schedule and time:
            return facing(self.schedule(time), self.absorbing_edges)
        return self.process

    def _solver_of(self, process: Process, time: float = 0.0) -> Solver:
        if self.system is None:
            return process.solver(self.solver)
        return self.system.solver(process, self.solver, time)

    def frames(self) -> Iterator[Array]:
        return (masses / self.process.cells.volumes for masses in self._masses())

    def _losses(self, process: Process) -> Losses:
        return losses_of(process) if self.system is None else self.system.losses(process)

    def rates_at(self, time: float) -> Process:
        """The process whose rates carry the masses at this time."""
        now = self.process_at(time)
        if self._is_driven:
            return at_one_moment(now, self.duration, self._losses(now))
        return era_of(time, now, self._losses(now)).process

    def _masses(self) -> Iterator[Array]:
        if self._is_driven:
            yield from self._stepped(self._driven_solvers(), self.start, self.times)
            return
        at_rest = self._part_at_rest()
        masses = self.start - at_rest
        left = self.times
        for era in eras(self.process, self._losses(self.process)):
            due, left = left[left <= era.end], left[left > era.end]
            stops = np.r_[due, era.end] if len(left) else due
            frames = self._undriven(self._solver_of(era.process), masses, stops - era.start)
            yield from (frame + at_rest for frame in islice(frames, len(due)))
            if not len(left):
                return
            masses = next(frames)

    def _part_at_rest(self) -> Array | float:
        return stationary_part(self.process, self.start) if self.system is None else 0.0

    def _driven_solvers(self) -> SolverAt:
        @lru_cache(maxsize=1)
        def balanced(now: Process) -> Process:
            return at_one_moment(now, self.duration, self._losses(now))

        return lambda time: self._solver_of(balanced(self.process_at(time)), time)

    def _stepped(self, solver_at: SolverAt, start: Array, times: Array) -> Iterator[Array]:
        method, tolerance, longest_step = self.how
        if longest_step:
            steps = self.times[-1] / longest_step
            seconds = steps * (_SECONDS_A_STEP + _SECONDS_AN_ENTRY * self.process.matrix.nnz)
            require_time(seconds, f"taking {steps:.2g} steps", "raise dt, or leave it out")
        if method == "implicit":
            return euler_frames(
                solver_at, start, times, longest_step or self.times[-1] / _EULER_STEPS or 1.0
            )
        longest_step = longest_step or times[-1] / LEAST_ADAPTIVE_STEPS
        return adaptive_frames(
            solver_at, start, times, tolerance or STEP_TOLERANCE, longest_step, True
        )

    def _undriven(self, solver: Solver, start: Array, times: Array) -> Iterator[Array]:
        if self.how.method == "implicit":
            return self._stepped(lambda time: solver, start, times)
        is_fed = isinstance(solver, OpenSolver) and solver.inflow is not None
        if is_fed and not trapped_cells(cast(OpenSolver, solver)).any():
            return self._towards_steady_state(cast(OpenSolver, solver), start, times)
        return self._propagated(solver, start, times)

    def _propagated(self, solver: Solver, start: Array, times: Array) -> Iterator[Array]:
        follow_decay = self.system is not None and solver.is_markov
        propagator = Propagator(solver, self.process.cells.volumes, True, follow_decay)
        return propagator.run(start, times, self.how.tolerance or KRYLOV_TOLERANCE)

    def _towards_steady_state(
        self, solver: OpenSolver, start: Array, times: Array
    ) -> Iterator[Array]:
        """Late on, only the departure from the steady state is followed, which keeps its tails."""
        assert solver.inflow is not None
        limit = solver.solve(solver.inflow, transposed=True)
        with np.errstate(over="ignore", invalid="ignore"):
            is_late = 10 * times * np.abs(solver.inflow).sum() > np.abs(limit).sum()
        yield from self._propagated(solver, start, times[~is_late])
        unfed = OpenSolver(solver.base, solver.absorbing, solver.leak)
        for departure in self._propagated(unfed, start - limit, times[is_late]):
            yield limit + departure

    def asked_of(self, improve: Callable[[Process], Process]) -> Self:
        return replace(
            super().asked_of(improve),
            how=self.how._replace(method="auto", tolerance=ROUGH_TOLERANCE),
            schedule=improved(self.schedule, improve),
        )

    def carried(self, recut: Recut) -> dict[str, Any]:
        system = self.system and self.system.carried(recut)
        start = recut.masses(self.start)
        if self.start_function is not None:
            start = self._sampled_start(recut.new, system)
            sampled = self._sampled_start(recut.old, self.system)
            start *= np.abs(self.start).sum() / (np.abs(sampled).sum() or 1.0)
        elif system is not None:
            total = np.abs(start).sum()
            start *= ~system.inside
            start *= total / (np.abs(start).sum() or 1.0)
        return {"start": start, "system": system}

    def _sampled_start(self, cells: Tessellation, system: OpenSystem | None) -> Array:
        assert self.start_function is not None
        masses = at_points(self.start_function, cells.points, "density") * cells.volumes
        return masses if system is None else masses * ~system.inside

    @property
    def absorbing_edges(self) -> Sequence[Edge]:
        return () if self.system is None else self.system.edges

    def profiles(self, answer: Frames) -> list[Profile]:
        profiles: list[Profile] = [Amount(self.start_function)]
        for density, time in zip(answer.first_and_last, self.times[[0, -1]], strict=False):
            if self.system is None:
                profiles.append(Spread(density, is_moving=True))
            else:
                profiles += self.system.profiles(self.process, density, time)
        return profiles

    def compare(self, ours: Frames, better: Frames, back: Back) -> list[Discrepancy]:
        """In L¹, beside the mass; or beside the start's departure from π, if only that moves."""
        volumes = self.process.cells.volumes
        if self.system is not None:
            volumes = volumes * ~self.system.inside
        true = back(better.values.T, ours.values.T).T
        masses = np.maximum(np.abs(self.start).sum(), np.abs(true) @ volumes)
        if self.system is None and self.schedule is None:
            departure = np.abs(
                self.start / self.start.sum() - np.exp(self.process.known_limit().values)
            )
            masses *= np.clip(departure.sum(), _LEAST_DEPARTURE, 1.0)
        return self._at_each_time(np.abs(ours.values - true) @ volumes / masses)

    def suspect_smearing(self, answer: Frames) -> Suspicion:
        on_the_way = np.abs(self.start) + np.abs(answer.values) * self.process.cells.volumes
        if self.schedule is None:
            return max(suspect_masses(self.process, masses) for masses in on_the_way)
        return suspect_driven(self.process_at, self.times, on_the_way)
