"""What all questions about time share: the start, the times, and the choice of integrator."""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._assembly.generator import Generator, log_limit, require_generator, solver_for
from .._geometry.fields import Field, at_cells
from .._geometry.tessellation import Tessellation
from .._linalg.interface import Solver
from .._linalg.solvers import SolverName
from .._linalg.time.propagation import Propagator
from .._linalg.time.stepping import Stepper
from .._runtime.checks import finite_array, positive_number, require_choice
from .._runtime.memory import require_memory
from .._runtime.types import Array
from .smearing import ROUGH_TOLERANCE, TransientCheck, may_smear, sharper, smears_masses

Process = Generator | Callable[[float], Generator]
Method = Literal["auto", "implicit"]
Opener = Callable[[Generator, Solver], Solver]  # adds the sinks and sources of an open system


class Integration(NamedTuple):
    """The options of `evolve`."""

    method: Method = "auto"
    tolerance: float | None = None
    dt: float | None = None
    solver: SolverName = "auto"


def start_masses(cells: Tessellation, density: Field) -> Array:
    values = at_cells(cells, density, "density")
    if values.min() < 0 or not values.any():
        problem = f"is negative at cell {values.argmin()}" if values.any() else "is zero everywhere"
        raise ValueError(f"density {problem}; it must have positive mass, and no negative value")
    return values * cells.volumes


def checked_tolerance(tolerance: float) -> float:
    if not 1e-12 <= positive_number(tolerance, "tolerance") < 1:
        raise ValueError(f"tolerance must be between 1e-12 and 1, not {tolerance!r}")
    return float(tolerance)


def checked_times(times: ArrayLike) -> Array:
    values = np.atleast_1d(finite_array(times, "times"))
    if values.ndim > 1 or not len(values) or values.min() < 0:
        raise ValueError("times must be a list of one or more times, none of them negative")
    return values


def rising_times(times: ArrayLike) -> Array:
    values = checked_times(times)
    if (np.diff(values) < 0).any():
        raise ValueError("times must be in rising order; sort them")
    return values


def collect(times: ArrayLike, frames: Callable[[Array], Iterator[tuple[float, Array]]]) -> Array:
    """Stack frames, which are made in rising order, in the order of `times`."""
    times = checked_times(times)
    order, result = np.argsort(times, kind="stable"), np.empty(0)
    for row, (_, frame) in zip(order, frames(times[order]), strict=True):
        if not len(result):
            size, job = 8.0 * len(times) * np.size(frame), f"keeping {len(times):,} frames"
            require_memory(size, job, "ask for fewer, or stream them with evolve_frames")
            result = np.empty((len(times), *np.shape(frame)))
        result[row] = frame
    return result


def generator_at(q: Process, time: float, cells: Tessellation | None = None) -> Generator:
    now = q(float(time)) if callable(q) else q
    require_generator(now)
    if (
        cells is not None
        and now.cells is not cells
        and not np.array_equal(now.cells.volumes, cells.volumes)
    ):
        raise ValueError(f"the generator at time {time:.6g} has other cells; keep the same ones")
    return now


def integrate(
    q: Process,
    first: Generator,
    masses: Array,
    times: Array,
    how: Integration,
    opener: Opener | None = None,
) -> Iterator[Array]:
    """The masses at each of the rising `times`. `first` is the generator at time 0."""
    require_choice(how.method, "method", get_args(Method))
    tolerance = None if how.tolerance is None else checked_tolerance(how.tolerance)
    longest = None if how.dt is None else positive_number(how.dt, "dt")

    def solver_of(now: Generator) -> Solver:
        closed = solver_for(now, how.solver, transient=True)
        return closed if opener is None else opener(now, closed)

    last = first, solver_of(first)

    def solver_at(time: float) -> Solver:
        nonlocal last
        if (now := generator_at(q, time, first.cells)) is not last[0]:
            last = now, solver_of(now)
        return last[1]

    if how.method == "implicit":
        return Stepper(solver_at).euler(masses, times, longest or times[-1] / 1000 or 1.0)
    if callable(q):
        return Stepper(solver_at).adaptive(
            masses, times, tolerance or 1e-6, longest or times[-1] / 20
        )
    follow_decay = opener is not None and last[1].is_markov
    return Propagator(last[1], first.cells.volumes, True, follow_decay).run(
        masses, times, tolerance or 1e-9
    )


def smearing_check(
    q: Process,
    first: Generator,
    start: Array,
    times: Array,
    how: Integration,
    opener: Opener | None = None,
) -> TransientCheck:
    """To be shown the frames that `integrate` gives for the same arguments."""

    def sharper_at(time: float) -> Generator:
        now = generator_at(q, time)
        return sharper(now, 1) if may_smear(now, transient=True) else now

    def run(chosen: Array) -> Iterator[Array]:
        other = sharper_at if callable(q) else sharper(q)
        rough = how._replace(method="auto", tolerance=ROUGH_TOLERANCE)
        return integrate(other, generator_at(other, 0.0), start, chosen, rough, opener)

    def distance(ours: Array, theirs: Array) -> float:
        """Beside the mass; or beside the start's departure from π, if that is all that moves."""
        mass = max(start.sum(), np.abs(theirs).sum())
        if opener is None and not callable(q):
            limit = np.exp(log_limit(sharper(q), "auto").values)
            mass *= np.clip(np.abs(start / mass - limit).sum(), 0.3, 1.0)
        return float(np.abs(ours - theirs).sum() / mass)

    def suspect(time: float, frame: Array) -> bool:
        moments = [q(share * time) for share in (0.37, 1.0)] if callable(q) else []
        return any(smears_masses(now, start + np.abs(frame)) for now in (first, *moments))

    return TransientCheck("the density", times, run, distance, suspect)
