"""The stationary density."""

import numpy as np

from .._assembly.generator import Generator, require_generator
from .._linalg.equilibrium import extended_log_limit, log_limit
from .._linalg.routes import SOLVERS
from .._runtime.checks import Array, require_choice
from .._runtime.errors import warn


def stationary(q: Generator, *, solver: str = "auto") -> Array:
    """The density π with Qᵀ(π·volumes) = 0 and mass 1.

    Elimination without subtraction gives every cell, however improbable, nearly full relative
    accuracy. If parts of the domain never exchange mass, this warns and returns the limit reached
    from a uniform density.

    Parameters
    ----------
    q : Generator
    solver : {"auto", "direct", "multigrid"}
        Where elimination is too costly, as on large solid domains, "auto" takes multigrid, whose
        error is proven to be below 1e-6 of the total mass. If it cannot prove that, "auto" turns
        to elimination after all, and "multigrid" raises `ConvergenceError`.

    Examples
    --------
    >>> cells = mfp.tessellate_grid([(0, 2)], 2)
    >>> mfp.stationary(mfp.assemble(cells, potential=np.log([1, 3])))
    array([0.75, 0.25])
    """
    return np.exp(log_masses(q, solver) - np.log(q.cells.volumes))


def log_masses(q: Generator, solver: str = "auto") -> Array:
    """The log of each cell's stationary probability."""
    require_generator(q)
    require_choice(solver, "solver", SOLVERS)
    chain, cells = q._chain, q.cells
    if (closed := chain.classes.max() + 1) > 1:
        cause = f"the domain has {closed:,} components (cells.largest_component() keeps one)"
        if closed != cells.components.max() + 1:
            cause = (
                f"the process has {closed:,} components that it can never leave (D is zero, or "
                "the energy rises by over 700 kT from one cell to the next)"
            )
        warn(f"{cause}, so the stationary density is not unique; this is the uniform start's limit")
    return quiet_log_masses(q, solver)


def quiet_log_masses(q: Generator, solver: str) -> Array:
    limits, volumes = q._chain.limits, q.cells.volumes
    if solver not in limits:
        limits[solver] = log_limit(q._chain, volumes / volumes.sum(), solver)
    return limits[solver][0]


def precise_log_masses(q: Generator) -> Array:
    """The same, accurate in every cell, for ratios of masses. Only transient cells have none."""
    require_generator(q)
    limits, volumes = q._chain.limits, q.cells.volumes
    if "precise" not in limits:
        known = next((logs for logs, accurate in limits.values() if accurate), None)
        limits["precise"] = extended_log_limit(q._chain, volumes / volumes.sum(), known), True
    return limits["precise"][0]


def require_recurrent(q: Generator, job: str) -> None:
    if transient := np.count_nonzero(q._chain.classes < 0):
        raise ValueError(
            f"{job} needs a stationary density that is positive everywhere, but the process "
            f"leaves {transient:,} of the cells for good; give it some diffusion there"
        )
