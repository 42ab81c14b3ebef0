"""Densities and expected values over time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._assembly.generator import Generator, process_of
from .._assembly.occupation import at_one_moment, eras, losses_of
from .._assembly.process import Process
from .._geometry.fields import Field, at_cells, columns_of
from .._linalg.interface import Solver
from .._linalg.solvers import SolverName
from .._linalg.time.collocation import adaptive_frames
from .._linalg.time.propagation import Propagator
from .._runtime.floats import TINY
from .._runtime.tasks import progress
from .._runtime.types import Array
from .asking.profiles import Amount, Profile, Variation
from .asking.question import Back, Discrepancy
from .asking.recut import Recut
from .asking.ripples import warn_of_ripples
from .asking.smearing import Suspicion, suspect_masses
from .exchange import step_matrix, step_time
from .integration import (
    KRYLOV_TOLERANCE,
    LEAST_ADAPTIVE_STEPS,
    ROUGH_TOLERANCE,
    STEP_TOLERANCE,
    Driven,
    Evolution,
    Frames,
    Integration,
    Method,
    OverTime,
    Schedule,
    checked_frames,
    checked_integration,
    improved,
    process_and_schedule,
    suspect_driven,
)
from .open_system import Fixed, Influx, Openings, Supply, open_system
from .stationary import check_walk
from .timeline import checked_tolerance, collect, rising_times, start_masses


def evolve(
    q: Driven,
    density: Field,
    times: ArrayLike,
    *,
    method: Method = "auto",
    tolerance: float | None = None,
    dt: float | None = None,
    solver: SolverName = "auto",
    source: Supply | None = None,
    decay: Field | None = None,
    fixed: Fixed | None = None,
    influx: Influx | None = None,
) -> Array:
    """The density at each of `times`.

    Mass is kept, unless there is a `source`, an `influx`, a `decay` or something `fixed`.

    Parameters
    ----------
    q : Generator, or a function from time to Generator
        The process.
    density : field
        At time 0. It may have either sign, and several columns, as the sites' coordinates do.
    times : sequence of float
        Counted from the start, at 0.
    method : {"auto", "implicit"}
        "auto" meets the tolerance: by shift-invert Krylov iteration or, if `q` is a function, by
        adaptive Radau collocation. "implicit" takes implicit Euler steps, which are of
        first order and positive whatever their size.
    tolerance : float, optional
        On the L¹ error, relative to the mass: by default 1e-9, or 1e-6 a step if `q` is a function.
    dt : float, optional
        The longest step. For "implicit" it is by default a thousandth of the last time. If `q` is
        a function, keep it below the length of any pulse.
    solver : {"auto", "direct", "multigrid", "petsc"}
        As for `stationary`.
    source, decay, fixed, influx : optional
        As for `steady_state`. With them, `density` is a concentration, and may be 0. A source or an
        influx may be a function of the positions and the time, ``f(p, t)``; steps are then taken as
        if `q` were a function.

    Returns
    -------
    (times, n) array
        Or (times, n, columns). No value is negative, unless one that was given is.

    See Also
    --------
    evolve_frames : One frame at a time, to save memory.
    expectation : The backward equation.
    first_passage : With exits that absorb.

    References
    ----------
    - J. van den Eshof and M. Hochbruck, "Preconditioning Lanczos approximations to the matrix
      exponential", SIAM J. Sci. Comput. 27 (2006) 1438–1457.

    Examples
    --------
    Free diffusion from a point has the variance 2Dt:

    >>> line = mfp.tessellate_grid([(-10, 10)], 201)
    >>> rho = mfp.evolve(mfp.assemble(line, diffusion=0.5), line.point_mass([0]), [1, 2])
    >>> (rho @ (line.points[:, 0] ** 2 * line.volumes)).round(4)
    array([1., 2.])
    """
    how = checked_integration(method, tolerance, dt)
    openings = Openings(source, decay, fixed, influx)

    def frames(rising: Array) -> Iterator[tuple[float, Array]]:
        return _frames(q, density, rising, how, solver, openings, streaming=False)

    return collect(times, frames)


def evolve_frames(
    q: Driven,
    density: Field,
    times: ArrayLike,
    *,
    method: Method = "auto",
    tolerance: float | None = None,
    dt: float | None = None,
    solver: SolverName = "auto",
    source: Supply | None = None,
    decay: Field | None = None,
    fixed: Fixed | None = None,
    influx: Influx | None = None,
) -> Iterator[tuple[float, Array]]:
    """Like `evolve`, but one frame at a time, and none is kept.

    Parameters
    ----------
    q, density
        As for `evolve`.
    times : sequence of float
        In rising order.
    method, tolerance, dt, solver, source, decay, fixed, influx : optional
        As for `evolve`.

    Returns
    -------
    iterator of (float, (n,) array)
        Each time, and the density then.

    See Also
    --------
    evolve : All frames in one array.
    animate : Makes a movie of them.

    Examples
    --------
    Two states that swap at the rate 1 even out as (1 + exp(−2t))/2:

    >>> q = mfp.Generator([[-1, 1], [1, -1]])
    >>> [round(float(rho[0]), 3) for _, rho in mfp.evolve_frames(q, [1, 0], [0, 1, 9])]
    [1.0, 0.568, 0.5]
    """
    how = checked_integration(method, tolerance, dt)
    openings = Openings(source, decay, fixed, influx)
    return _frames(q, density, rising_times(times), how, solver, openings, True)


def _frames(
    q: Driven,
    density: Field,
    times: Array,
    how: Integration,
    solver: SolverName,
    openings: Openings,
    streaming: bool,
) -> Iterator[tuple[float, Array]]:
    process, schedule = process_and_schedule(q)
    process.solvers.named(solver)  # an unknown one is refused now, and not at the first frame
    cells = process.cells
    is_closed = all(given is None for given in openings)
    columns = columns_of(cells, density, "density")

    def evolved(start: Field) -> Iterator[tuple[float, Array]]:
        values = at_cells(cells, start, "density")
        # A field that is no density has no mass to keep to, and is followed as a concentration is.
        if is_closed and values.min() >= 0 and (values.any() or columns is None):
            system, masses = None, start_masses(cells, values)
        else:
            system = open_system(cells, openings)
            masses = values * cells.volumes * ~system.inside
        function = start if callable(start) else None
        question = Evolution(process, solver, times, masses, how, schedule, system, function)
        return checked_densities(question, streaming)

    return evolved(density) if columns is None else _side_by_side(list(map(evolved, columns)))


def _side_by_side(columns: list[Iterator[tuple[float, Array]]]) -> Iterator[tuple[float, Array]]:
    for frames in zip(*columns, strict=True):
        yield frames[0][0], np.column_stack([values for _, values in frames])


def checked_densities(question: Evolution, streaming: bool) -> Iterator[tuple[float, Array]]:
    """Each time and the density then, with what is below 0 cut off."""
    system = question.system
    volumes = question.process.cells.volumes
    start_mass = question.start.sum()
    frames = checked_frames(question, streaming=streaming)
    has_warned = False
    with progress("evolving", len(question.times)) as bar:
        for time, raw in zip(question.times.tolist(), frames, strict=True):
            is_signed = system is not None and (system.signed or question.start.min() < 0)
            density = raw if is_signed else np.maximum(raw, 0.0)
            mass = density @ volumes
            if question.process.is_high and not has_warned:
                cut = 2 * (density - raw) @ volumes / max(start_mass, mass, TINY)
                has_warned = warn_of_ripples(f"the density at time {time:.4g}", cut)
            if system is None:
                density *= start_mass / mass
            yield time, density if system is None else system.with_fixed(density)
            bar.update()


def expectation(
    q: Driven,
    observable: Field,
    times: ArrayLike,
    *,
    tolerance: float | None = None,
    solver: SolverName = "auto",
) -> Array:
    """The backward equation: E[f(X_t) | X_0 = i] for each time t and cell i.

    Parameters
    ----------
    q : Generator, or a function from time to Generator
        The process. If it is a function, each of the `times` costs an evolution of its own.
    observable : field
        The function f. It may have several columns.
    times : sequence of float
        Counted from the start, at 0.
    tolerance : float, optional
        On the error, relative to the range of f; by default as for `evolve`.
    solver : {"auto", "direct", "multigrid", "petsc"}
        As for `stationary`.

    Returns
    -------
    (times, n) array
        Or (times, n, columns): the mean of f at each time, from each cell.

    See Also
    --------
    evolve : The forward equation, for one start and every observable.

    References
    ----------
    - J. van den Eshof and M. Hochbruck, "Preconditioning Lanczos approximations to the matrix
      exponential", SIAM J. Sci. Comput. 27 (2006) 1438–1457.

    Examples
    --------
    In the well U = x²/2, the mean position relaxes as exp(−t):

    >>> line = mfp.tessellate_grid([(-6, 6)], 200)
    >>> x = line.points[:, 0]
    >>> means = mfp.expectation(mfp.assemble(line, potential=x**2 / 2), x, [np.log(2)])
    >>> line.interpolate(means[0], [2.0, 3.0]).round(2)
    array([1. , 1.5])
    """
    process, schedule = process_and_schedule(q)
    usual = KRYLOV_TOLERANCE if schedule is None else STEP_TOLERANCE
    allowed = checked_tolerance(usual if tolerance is None else tolerance)
    columns = columns_of(process.cells, observable, "observable")

    def means(column: Field, rising: Array) -> Iterator[tuple[float, Array]]:
        question = Expectation(process, solver, rising, column, allowed, schedule)
        least, most = question.values.min(), question.values.max()
        for time, frame in zip(rising, checked_frames(question), strict=True):
            yield time, np.clip(frame, least, most)

    def frames(rising: Array) -> Iterator[tuple[float, Array]]:
        if columns is None:
            return means(observable, rising)
        return _side_by_side([means(column, rising) for column in columns])

    return collect(times, frames)


@dataclass(frozen=True, eq=False)
class Expectation(OverTime):
    """The backward equation, from an observable."""

    observable: Field
    tolerance: float
    schedule: Schedule | None = None

    subject = "the expectation"
    is_function = True

    @cached_property
    def values(self) -> Array:
        return at_cells(self.process.cells, self.observable, "observable")

    def carried(self, recut: Recut) -> dict[str, Any]:
        return {"observable": recut.field(self.observable)}

    def profiles(self, answer: Frames) -> list[Profile]:
        extent = np.ptp(self.values) + TINY
        frames = answer.first_and_last
        variations = [
            Variation(frame, importance=min(np.ptp(frame) / extent, 1.0)) for frame in frames
        ]
        return [*variations, Amount(self.observable)]

    def frames(self) -> Iterator[Array]:
        """The backward equation passes through the eras from the last to the first."""
        least = self.values.min()
        tolerance = ROUGH_TOLERANCE if self.rough else self.tolerance
        if self.schedule is not None:
            yield from (
                least + self._driven(time, self.values - least, tolerance) for time in self.times
            )
            return
        earlier: list[tuple[Propagator, Array]] = []
        left = self.times
        for era in eras(self.process):
            due, left = left[left <= era.end], left[left > era.end]
            propagator = Propagator(
                era.process.solver(self.solver), era.process.cells.volumes, False
            )
            for frame in propagator.run(self.values - least, due - era.start, tolerance):
                for before, length in reversed(earlier):
                    frame = next(before.run(frame, length, tolerance))
                yield frame + least
            if not len(left):
                return
            earlier.append((propagator, np.array([era.end - era.start])))

    def _driven(self, time: float, values: Array, tolerance: float) -> Array:
        """From `time` back to 0."""

        def solver_at(elapsed: float) -> Solver:
            assert self.schedule is not None
            now = self.schedule(max(time - elapsed, 0.0))
            return at_one_moment(now, time, losses_of(now)).solver(self.solver)

        longest = self.times[-1] / LEAST_ADAPTIVE_STEPS
        return next(adaptive_frames(solver_at, values, np.array([time]), tolerance, longest, False))

    def asked_of(self, improve: Callable[[Process], Process]) -> Self:
        return replace(super().asked_of(improve), schedule=improved(self.schedule, improve))

    def compare(self, ours: Frames, better: Frames, back: Back) -> list[Discrepancy]:
        """Beside half the observable's range, in all but a twentieth of the cells."""
        errors = np.quantile(
            np.abs(ours.values - back(better.values.T, ours.values.T).T), 0.95, axis=1
        )
        return self._at_each_time(2 * errors / np.ptp(self.values))

    def suspect_smearing(self, answer: Frames) -> Suspicion:
        if not np.ptp(self.values):
            return Suspicion()
        if self.schedule is None:
            return suspect_masses(self.process, self.process.cells.volumes)
        evenly = np.broadcast_to(self.process.cells.volumes, answer.values.shape)
        return suspect_driven(self.schedule, self.times, evenly)


def iterate(q: Generator, density: Field, dt: float) -> Iterator[tuple[float, Array]]:
    """The paper's explicit scheme, which is stable for every `dt`.

    A step multiplies the masses by `step_matrix`. It advances time by dt/(1 + a·dt), where a is
    the largest exit rate, and that is the time reported.

    Parameters
    ----------
    q : Generator
        The process.
    density : field
        At time 0.
    dt : float
        The paper's Δt.

    Returns
    -------
    endless iterator of (float, (n,) array)
        The time and the density after each step.

    See Also
    --------
    evolve : Far quicker, and accurate in time.
    step_matrix : One step, as a matrix.

    References
    ----------
    - Y. Gao and J.-G. Liu, "Random walk approximation for irreversible drift-diffusion process on
      manifold: ergodicity, unconditional stability and convergence", Commun. Comput. Phys. 34
      (2023) 132–172.

    Examples
    --------
    A step far beyond the usual limit keeps the density positive, and its mass 1:

    >>> time, rho = next(mfp.iterate(mfp.Generator([[-1, 1], [1, -1]]), [1, 0], dt=9.0))
    >>> round(time, 9), rho
    (0.9, array([0.1, 0.9]))
    """
    step = sparse.csr_array(step_matrix(q, dt).T)
    check_walk(process_of(q))

    def steps(masses: Array, tick: float) -> Iterator[tuple[float, Array]]:
        count = 0
        while True:
            masses = step @ masses
            count += 1
            yield count * tick, masses / q.cells.volumes

    return steps(start_masses(q.cells, density), step_time(q, dt))
