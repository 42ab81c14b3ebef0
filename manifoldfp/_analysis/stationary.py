"""The stationary density."""

import numpy as np

from .._assembly.generator import Generator, require_generator
from .._linalg.equilibrium import log_limit
from .._runtime.checks import Array
from .._runtime.errors import warn


def stationary(q: Generator) -> Array:
    """The density π with Qᵀ(π·volumes) = 0 and mass 1.

    Elimination without subtraction gives every cell, however improbable, nearly full relative
    accuracy. If parts of the domain never exchange mass, this warns and returns the limit reached
    from a uniform density.

    Examples
    --------
    >>> cells = mfp.tessellate_grid([(0, 2)], 2)
    >>> mfp.stationary(mfp.assemble(cells, potential=np.log([1, 3])))
    array([0.75, 0.25])
    """
    return np.exp(log_masses(q) - np.log(q.cells.volumes))


def log_masses(q: Generator) -> Array:
    """The log of each cell's stationary probability."""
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
    if chain.log_masses is None:
        chain.log_masses = log_limit(chain, cells.volumes / cells.volumes.sum())
    return chain.log_masses
