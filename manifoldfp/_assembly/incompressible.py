"""Making face currents sum to zero in every cell.

Currents are held as velocities, J/π, and cells' equations are divided by their masses, so that
nothing underflows where π does.
"""

import numpy as np

from .._geometry.tessellation import Tessellation
from .._linalg.equilibrium import extended_log_limit
from .._linalg.multigrid import Multigrid
from .._linalg.routes import uses_multigrid
from .._runtime.checks import Array
from .generator import from_face_rates

_ROUNDING = 1e-13
# Without a little leak, rounding errors would be pushed over high barriers, and swamp the current.
_LEAK = 1e-12


def project(
    cells: Tessellation, velocity: Array, spreading: Array, reach: Array
) -> tuple[Array, bool]:
    """Subtract the gradient flow that takes the least entropy production to stop the imbalance.

    A velocity v across a face moves mass out of its two cells at the rates ±v·`reach`. Also says
    whether the result still needs `rebalancing`.
    """
    (i, j), count = cells.pairs.T, len(cells)
    spreading = np.where(spreading > 0, spreading, 1e-6 * spreading.max() or 1 / cells.distances)
    chain = from_face_rates(cells, *(reach * spreading))._chain
    iterative = uses_multigrid(chain, "auto")
    solver = None
    for attempt in range(4):
        moved = reach * velocity
        imbalance = np.bincount(i, moved[0], count) - np.bincount(j, moved[1], count)
        traffic = np.bincount(i, np.abs(moved[0]), count) + np.bincount(j, np.abs(moved[1]), count)
        if (np.abs(imbalance) <= _ROUNDING * (traffic + chain.exit_rates)).all():
            return velocity, not iterative
        if attempt == 3 or (attempt and not iterative):
            break
        leak = _LEAK * (chain.exit_rates + (chain.exit_rates == 0))
        solver = solver or (Multigrid(chain.rates, leak, None) if iterative else chain.factor(leak))
        pressure = (
            solver.estimate(imbalance) if isinstance(solver, Multigrid) else solver.solve(imbalance)
        )
        velocity = velocity + spreading * (pressure[j] - pressure[i])
    return velocity, True


def rebalancing(cells: Tessellation, rates: Array, log_masses: Array) -> Array:
    """Factors for the rows of Q, all near 1, that make these masses stationary to rounding.

    Unlike the projection, this holds in every cell's own scale, and across any barrier.
    """
    chain = from_face_rates(cells, *rates)._chain
    if (chain.classes < 0).any():
        return np.ones(len(cells))
    excess = extended_log_limit(chain, np.exp(log_masses) + 1e-30, None) - log_masses
    return np.exp(np.clip(excess, -700, 700))
