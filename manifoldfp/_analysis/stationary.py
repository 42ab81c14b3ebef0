"""The stationary density."""

import numpy as np

from .._assembly.generator import Generator, log_limit, require_generator
from .._linalg.interface import LogMasses
from .._linalg.solvers import SolverName
from .._runtime.errors import warn
from .._runtime.types import Array
from .smearing import check_density


def stationary(q: Generator, *, solver: SolverName = "auto") -> Array:
    """The density π with Qᵀ(π·volumes) = 0 and mass 1.

    Neither elimination nor multigrid subtracts, so every cell, however improbable, has relative
    accuracy. If parts of the domain never exchange mass, this warns and returns the limit reached
    from a uniform density.

    Parameters
    ----------
    q : Generator
        The process.
    solver : {"auto", "direct", "multigrid", "petsc"}
        "auto" takes the quicker: elimination, which is exact to rounding, or on large solids
        multigrid, which aims at 1e-9 in every cell. If that does not settle, "auto" turns to
        elimination after all, and "multigrid" raises `ConvergenceError`. "petsc" shares the solves
        among MPI ranks, with an error proven to be below 1e-9 in norm.

    Returns
    -------
    (n,) array
        Per unit volume: ``density @ cells.volumes`` is 1.

    See Also
    --------
    evolve : The way there.
    steady_state : With sources, decay or fixed values.

    References
    ----------
    - W. K. Grassmann, M. I. Taksar and D. P. Heyman, "Regenerative analysis and steady state
      distributions for Markov chains", Oper. Res. 33 (1985) 1107–1116.
    - G. Horton and S. T. Leutenegger, "A multi-level solution algorithm for steady-state Markov
      chains", ACM SIGMETRICS (1994) 191–200.

    Examples
    --------
    Without a drift it is exp(−U), also 200 kT above the minimum:

    >>> line = mfp.tessellate_grid([(0, 1)], 101)
    >>> density = mfp.stationary(mfp.assemble(line, potential=np.linspace(0, 200, 101)))
    >>> np.log(density[0] / density[-1]).round(9)
    np.float64(200.0)
    """
    return np.exp(log_masses(q, solver) - np.log(q.cells.volumes))


def log_masses(q: Generator, solver: SolverName = "auto") -> Array:
    """The log of each cell's stationary probability."""
    warn_if_not_unique(q)
    logs = quiet_log_masses(q, solver)
    check_density(q, solver)
    return logs


def warn_if_not_unique(q: Generator) -> None:
    require_generator(q)
    chain, cells = q._chain, q.cells
    if (closed := chain.classes.max() + 1) > 1:
        cause = f"the domain has {closed:,} components (cells.largest_component() keeps one)"
        if closed != cells.components.max() + 1:
            cause = (
                f"the process has {closed:,} components that it can never leave (D is zero, or "
                "the energy rises by over 700 kT from one cell to the next)"
            )
        warn(f"{cause}, so the stationary density is not unique; this is the uniform start's limit")


def quiet_log_masses(q: Generator, solver: SolverName) -> Array:
    return log_limit(q, solver).values


def precise_log_masses(q: Generator) -> Array:
    """The same, accurate in every cell, for ratios of masses. Only transient cells have none."""
    require_generator(q)
    limits, volumes = q._limits, q.cells.volumes
    if "precise" not in limits:
        known = next((limit for limit in limits.values() if limit.componentwise), None)
        logs = q._solvers.whole_range_limit(volumes / volumes.sum(), known)
        limits["precise"] = LogMasses(logs, True, True)
    return limits["precise"].values


def require_recurrent(q: Generator, job: str) -> None:
    walled_off = 0 if q._barred is None else np.count_nonzero(q._barred)
    if transient := np.count_nonzero(q._chain.classes < 0) - walled_off:
        raise ValueError(
            f"{job} needs a stationary density that is positive everywhere, but the process "
            f"leaves {transient:,} of the cells for good; give it some diffusion there"
        )
