"""Making face currents sum to zero in every cell.

Currents are held as velocities, J/π, and cells' equations are divided by their masses, so that
nothing underflows where π does.
"""

import numpy as np

from .._geometry.tessellation import Tessellation
from .._runtime.types import Array
from .generator import from_face_rates, solver_for

_ROUNDING = 1e-13
# Without a little leak, rounding errors would be pushed over high barriers, and swamp the current.
_LEAK = 1e-12


def project(
    cells: Tessellation, velocity: Array, conductance: Array, area_ratios: Array
) -> tuple[Array, bool]:
    """Subtract the gradient flow that takes the least entropy production to stop the imbalance.

    A velocity v across a face moves mass out of its two cells at the rates ±v·`area_ratios`. Also
    says whether the result still needs `rebalancing`.
    """
    (i, j), count = cells.pairs.T, len(cells)
    conductance = np.where(
        conductance > 0, conductance, 1e-6 * conductance.max() or 1 / cells.distances
    )
    solver = solver_for(from_face_rates(cells, *(area_ratios * conductance)), "auto")
    chain, iterative, factor = solver.chain, not solver.is_direct, None
    for attempt in range(4):
        moved = area_ratios * velocity
        imbalance = np.bincount(i, moved[0], count) - np.bincount(j, moved[1], count)
        throughput = np.bincount(i, np.abs(moved[0]), count) + np.bincount(
            j, np.abs(moved[1]), count
        )
        if (np.abs(imbalance) <= _ROUNDING * (throughput + chain.exit_rates)).all():
            return velocity, not iterative
        if attempt == 3 or (attempt and not iterative):
            break
        leak = _LEAK * (chain.exit_rates + (chain.exit_rates == 0))
        factor = factor or solver.factor(leak)
        pressure = factor.solve(imbalance)
        velocity = velocity + conductance * (pressure[j] - pressure[i])
    return velocity, True


def rebalancing(cells: Tessellation, rates: Array, log_masses: Array) -> Array:
    """Factors for the rows of Q, all near 1, that make these masses stationary to rounding.

    Unlike the projection, this holds in every cell's own scale, and across any barrier.
    """
    q = from_face_rates(cells, *rates)
    if (q._chain.classes < 0).any():
        return np.ones(len(cells))
    excess = q._solvers.whole_range_limit(np.exp(log_masses) + 1e-30) - log_masses
    return np.exp(np.clip(excess, -700, 700))
