"""Densities and expected values over time."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._assembly.generator import Generator, is_high, solver_for
from .._geometry.fields import Field, at_cells
from .._linalg.interface import Solver
from .._linalg.solvers import SolverName
from .._linalg.time.propagation import Propagator
from .._runtime.tasks import progress
from .._runtime.types import Array
from .concentrations import Fixed, OpenSystem
from .exchange import step_matrix, step_time
from .smearing import (
    ROUGH_TOLERANCE,
    TransientCheck,
    check_chain,
    sharper,
    smears_masses,
    warn_of_ripples,
)
from .timeline import (
    Integration,
    Method,
    Process,
    checked_tolerance,
    collect,
    generator_at,
    integrate,
    rising_times,
    smearing_check,
    start_masses,
)


def evolve(
    q: Process,
    density: Field,
    times: ArrayLike,
    *,
    method: Method = "auto",
    tolerance: float | None = None,
    dt: float | None = None,
    solver: SolverName = "auto",
    source: Field | None = None,
    decay: Field | None = None,
    fixed: Fixed | None = None,
) -> Array:
    """The density at each of `times`.

    Mass is kept, unless there is a `source`, a `decay` or something `fixed`.

    Parameters
    ----------
    q : Generator, or a function from time to Generator
        The process.
    density : field
        At time 0.
    times : sequence of float
        Counted from the start, at 0.
    method : {"auto", "implicit"}
        "auto" meets the tolerance: by shift-invert Krylov iteration or, if `q` is a function, by
        adaptive implicit steps of order 4. "implicit" takes implicit Euler steps, which are of
        first order and positive whatever their size.
    tolerance : float, optional
        On the L¹ error, relative to the mass: by default 1e-9, or 1e-6 a step if `q` is a function.
    dt : float, optional
        The longest step. For "implicit" it is by default a thousandth of the last time. If `q` is
        a function, keep it below the length of any pulse.
    solver : {"auto", "direct", "multigrid", "petsc"}
        As for `stationary`.
    source, decay, fixed : optional
        As for `steady_state`. With them, `density` is a concentration, and may be 0.

    Returns
    -------
    (times, n) array
        No value is negative.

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
    frames = partial(evolve_frames, method=method, tolerance=tolerance, dt=dt, solver=solver)
    return collect(
        times, lambda rising: frames(q, density, rising, source=source, decay=decay, fixed=fixed)
    )


def evolve_frames(
    q: Process,
    density: Field,
    times: ArrayLike,
    *,
    method: Method = "auto",
    tolerance: float | None = None,
    dt: float | None = None,
    solver: SolverName = "auto",
    source: Field | None = None,
    decay: Field | None = None,
    fixed: Fixed | None = None,
) -> Iterator[tuple[float, Array]]:
    """Like `evolve`, but one frame at a time, and none is kept.

    Parameters
    ----------
    q, density
        As for `evolve`.
    times : sequence of float
        In rising order.
    method, tolerance, dt, solver, source, decay, fixed : optional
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
    first, times = generator_at(q, 0.0), rising_times(times)
    how, system = Integration(method, tolerance, dt, solver), None
    if source is None and decay is None and fixed is None:
        masses = start_masses(first.cells, density)
        moved = integrate(q, first, masses, times, how)
    else:
        system = OpenSystem(first.cells, source, decay, fixed)
        masses = system.start(density)
        moved = system.integrate(q, first, masses, times, how)
    check = smearing_check(q, first, masses, times, how, system.opened if system else None)

    def frames() -> Iterator[tuple[float, Array]]:
        rippled = False
        with progress("evolving", len(times)) as bar:
            for time, raw in zip(times.tolist(), moved, strict=True):
                frame = raw if system and system.signed else np.maximum(raw, 0.0)
                if is_high(first) and not rippled:
                    cut = 2 * (frame - raw).sum() / max(masses.sum(), frame.sum(), 1e-300)
                    rippled = warn_of_ripples(f"the density at time {time:.4g}", cut)
                if system is None:
                    frame *= masses.sum() / frame.sum()
                check(time, frame)
                values = frame / first.cells.volumes
                yield time, values if system is None else system.with_fixed(values)
                bar.update()

    return frames()


def expectation(
    q: Generator,
    observable: Field,
    times: ArrayLike,
    *,
    tolerance: float = 1e-9,
    solver: SolverName = "auto",
) -> Array:
    """The backward equation: E[f(X_t) | X_0 = i] for each time t and cell i.

    Parameters
    ----------
    q : Generator
        The process.
    observable : field
        The function f.
    times : sequence of float
        Counted from the start, at 0.
    tolerance : float
        On the error, relative to the range of f.
    solver : {"auto", "direct", "multigrid", "petsc"}
        As for `stationary`.

    Returns
    -------
    (times, n) array
        The mean of f at each time, from each cell.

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
    check_chain(q)

    def steps(masses: Array, tick: float) -> Iterator[tuple[float, Array]]:
        count = 0
        while True:
            masses, count = step @ masses, count + 1
            yield count * tick, masses / q.cells.volumes

    return steps(start_masses(q.cells, density), step_time(q, dt))
