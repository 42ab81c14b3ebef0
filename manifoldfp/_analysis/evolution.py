"""Densities and expected values over time."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._assembly.generator import Generator, is_high, log_limit, require_generator, solver_for
from .._geometry.fields import Field, at_cells
from .._geometry.tessellation import Tessellation
from .._linalg.interface import Solver
from .._linalg.solvers import SolverName
from .._linalg.time.propagation import Propagator
from .._linalg.time.stepping import Stepper
from .._runtime.checks import finite_array, positive_number, require_choice
from .._runtime.memory import require_memory
from .._runtime.tasks import progress
from .._runtime.types import Array
from .exchange import step_matrix, step_time
from .smearing import (
    ROUGH_TOLERANCE,
    TransientCheck,
    check_chain,
    may_smear,
    sharper,
    smears_masses,
    warn_of_ripples,
)

Process = Generator | Callable[[float], Generator]
Method = Literal["auto", "implicit"]


def evolve(
    q: Process,
    density: Field,
    times: ArrayLike,
    *,
    method: Method = "auto",
    tolerance: float | None = None,
    dt: float | None = None,
    solver: SolverName = "auto",
) -> Array:
    """The density at each of `times`, as a (len(times), n) array. Mass is kept; none is negative.

    Parameters
    ----------
    q : Generator, or a function from time to Generator
    density : field
        At time 0.
    times : sequence of float
    method : {"auto", "implicit"}
        "auto" meets the tolerance: by shift-invert Krylov iteration or, if `q` is a function, by
        adaptive implicit steps of order 4. "implicit" takes implicit Euler steps, which are of
        first order and positive whatever their size.
    tolerance : float, optional
        On the L¹ error, relative to the mass: by default 1e-9, or 1e-6 a step if `q` is a function.
    dt : float, optional
        The longest step. For "implicit" it is by default a thousandth of the last time. If `q` is
        a function, keep it below the length of any pulse.
    solver : {"auto", "direct", "multigrid"}
        As for `stationary`.

    Examples
    --------
    >>> mfp.evolve(mfp.Generator([[-1, 1], [1, -1]]), [1, 0], [0, np.log(2) / 2])
    array([[1.  , 0.  ],
           [0.75, 0.25]])
    """
    frames = partial(evolve_frames, method=method, tolerance=tolerance, dt=dt, solver=solver)
    return collect(times, lambda rising: frames(q, density, rising))


def evolve_frames(
    q: Process,
    density: Field,
    times: ArrayLike,
    *,
    method: Method = "auto",
    tolerance: float | None = None,
    dt: float | None = None,
    solver: SolverName = "auto",
) -> Iterator[tuple[float, Array]]:
    """Like `evolve`, but yields ``(time, density)`` for each of the rising `times`, and keeps none.

    Examples
    --------
    >>> q = mfp.Generator([[-1, 1], [1, -1]])
    >>> [round(float(rho[0]), 3) for _, rho in mfp.evolve_frames(q, [1, 0], [0, 1, 9])]
    [1.0, 0.568, 0.5]
    """
    first = q(0.0) if callable(q) else q
    require_generator(first)
    times, volumes = rising_times(times), first.cells.volumes
    masses = start_masses(first.cells, density)
    moved = _move(q, first, masses, times, method, tolerance, dt, solver)

    check = _smearing_check(q, first, masses, times, dt, solver)

    def frames() -> Iterator[tuple[float, Array]]:
        rippled = False
        with progress("evolving", len(times)) as bar:
            for time, raw in zip(times.tolist(), moved, strict=True):
                frame = np.maximum(raw, 0.0)
                if is_high(first) and not rippled:
                    cut = 2 * (frame - raw).sum() / masses.sum()
                    rippled = warn_of_ripples(f"the density at time {time:.4g}", cut)
                frame *= masses.sum() / frame.sum()
                check(time, frame)
                yield time, frame / volumes
                bar.update()

    return frames()


def _smearing_check(
    q: Process, first: Generator, start: Array, times: Array, dt: float | None, solver: SolverName
) -> Callable[[float, Array], None]:
    def sharper_at(time: float) -> Generator:
        now = q(time) if callable(q) else q
        return sharper(now, 1) if may_smear(now, transient=True) else now

    def run(chosen: Array) -> Iterator[Array]:
        other = sharper_at if callable(q) else sharper(q)
        opening = other(0.0) if callable(other) else other
        return _move(other, opening, start, chosen, "auto", ROUGH_TOLERANCE, dt, solver)

    def distance(ours: Array, theirs: Array) -> float:
        """Beside the mass; or beside the start's departure from π, if that is all that moves."""
        moving = 1.0
        if not callable(q):
            limit = np.exp(log_limit(sharper(q), "auto").values)
            moving = float(np.clip(np.abs(start / start.sum() - limit).sum(), 0.3, 1.0))
        return float(np.abs(ours - theirs).sum() / start.sum() / moving)

    def suspect(time: float, frame: Array) -> bool:
        moments = [q(share * time) for share in (0.37, 1.0)] if callable(q) else []
        return any(smears_masses(now, start + frame) for now in (first, *moments))

    return TransientCheck("the density", times, run, distance, suspect)


def expectation(
    q: Generator,
    observable: Field,
    times: ArrayLike,
    *,
    tolerance: float = 1e-9,
    solver: SolverName = "auto",
) -> Array:
    """The backward equation: E[f(X_t) | X_0 = i] for each time t and cell i.

    `tolerance` is relative to the range of the observable f.

    Examples
    --------
    >>> mfp.expectation(mfp.Generator([[-1, 1], [0, 0]]), [0, 8], [np.log(2)])
    array([[4., 8.]])
    """
    method = solver_for(q, solver, transient=True)
    values = at_cells(q.cells, observable, "observable")
    low, high = values.min(), values.max()

    def run(method: Solver, times: Array, tolerance: float) -> Iterator[Array]:
        moved = Propagator(method, q.cells.volumes, False).run(values - low, times, tolerance)
        return (np.clip(frame + low, low, high) for frame in moved)

    def frames(rising: Array) -> Iterator[tuple[float, Array]]:
        check = TransientCheck(
            "the expectation",
            rising,
            lambda chosen: run(
                solver_for(sharper(q), solver, transient=True), chosen, ROUGH_TOLERANCE
            ),
            lambda ours, theirs: float(2 * np.quantile(abs(ours - theirs), 0.95) / (high - low)),
            lambda *_: high > low and smears_masses(q, q.cells.volumes),
        )
        for time, frame in zip(
            rising, run(method, rising, checked_tolerance(tolerance)), strict=True
        ):
            check(time, frame)
            yield time, frame

    return collect(times, frames)


def iterate(q: Generator, density: Field, dt: float) -> Iterator[tuple[float, Array]]:
    """The paper's explicit scheme, stable for every `dt`: endless ``(time, density)`` pairs.

    A step multiplies the masses by `step_matrix`. It advances time by dt/(1 + a·dt), where a is
    the largest exit rate, and that is the time reported.

    Examples
    --------
    >>> next(mfp.iterate(mfp.Generator([[-1, 1], [1, -1]]), [1, 0], dt=1.0))
    (0.5, array([0.5, 0.5]))
    """
    step = sparse.csr_array(step_matrix(q, dt).T)
    check_chain(q)

    def steps(masses: Array, tick: float) -> Iterator[tuple[float, Array]]:
        count = 0
        while True:
            masses, count = step @ masses, count + 1
            yield count * tick, masses / q.cells.volumes

    return steps(start_masses(q.cells, density), step_time(q, dt))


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


def _move(
    q: Process,
    first: Generator,
    x: Array,
    times: Array,
    method: Method,
    tolerance: float | None,
    dt: float | None,
    solver: SolverName,
) -> Iterator[Array]:
    require_choice(method, "method", get_args(Method))
    first_solver = solver_for(first, solver, transient=True)
    tolerance = None if tolerance is None else checked_tolerance(tolerance)
    longest = None if dt is None else positive_number(dt, "dt")

    def solver_at(time: float) -> Solver:
        if not callable(q):
            return first_solver
        now = q(float(time))
        chosen = solver_for(now, solver, transient=True)
        if now.cells is not first.cells and not np.array_equal(
            now.cells.volumes, first.cells.volumes
        ):
            raise ValueError(
                f"the generator at time {time:.6g} has other cells; keep the same ones"
            )
        return chosen

    if method == "implicit":
        return Stepper(solver_at).euler(x, times, longest or times[-1] / 1000 or 1.0)
    if callable(q):
        stepper = Stepper(solver_at)
        return stepper.adaptive(x, times, tolerance or 1e-6, longest or times[-1] / 20)
    propagator = Propagator(first_solver, first.cells.volumes, True)
    return propagator.run(x, times, tolerance or 1e-9)
