"""Making face currents sum to zero in every cell.

Currents are held as velocities, J/π, and cells' equations are divided by their masses, so that
nothing underflows where π does.
"""

import numpy as np

from .._geometry.tessellation import Tessellation
from .._runtime.floats import LARGEST_EXPONENT
from .._runtime.types import Array
from .process import from_face_rates

_ROUNDING = 1e-13  # of the flow through a cell: an imbalance below it counts as none
_LEAST_CONDUCTANCE = 1e-6  # of the largest: it stands in where D is zero
_MOST_PROJECTIONS = 3  # by an iterative solver; elimination needs one
_LEAST_START = 1e-30  # added to masses that underflow, since a start must be positive
# Without a little leak, rounding errors would be pushed over high barriers, and swamp the current.
_LEAK = 1e-12


def project(
    cells: Tessellation, velocity: Array, conductance: Array, area_ratios: Array
) -> tuple[Array, bool]:
    """Subtract the gradient flow that takes the least entropy production to stop the imbalance.

    A velocity v across a face moves mass out of its two cells at the rates ±v·`area_ratios`. Also
    says whether the result still needs `rebalancing`.
    """
    i, j = cells.pairs.T
    count = len(cells)
    stand_in = _LEAST_CONDUCTANCE * conductance.max() or 1 / cells.distances
    conductance = np.where(conductance > 0, conductance, stand_in)
    solver = from_face_rates(cells, *(area_ratios * conductance)).solver("auto")
    exit_rates = solver.chain.exit_rates
    projections = 1 if solver.is_direct else _MOST_PROJECTIONS
    factor = None
    for done in range(projections + 1):
        out_of_i, into_j = area_ratios * velocity
        imbalance = np.bincount(i, out_of_i, count) - np.bincount(j, into_j, count)
        throughput = np.bincount(i, np.abs(out_of_i), count) + np.bincount(j, np.abs(into_j), count)
        if (np.abs(imbalance) <= _ROUNDING * (throughput + exit_rates)).all():
            return velocity, solver.is_direct
        if done < projections:
            factor = factor or solver.factor(_LEAK * (exit_rates + (exit_rates == 0)))
            pressure = factor.solve(imbalance)
            velocity = velocity + conductance * (pressure[j] - pressure[i])
    return velocity, True


def rebalancing(cells: Tessellation, rates: Array, log_masses: Array) -> Array:
    """Factors for the rows of Q, all near 1, that make these masses stationary to rounding.

    Unlike the projection, this holds in every cell's own scale, and across any barrier.
    """
    process = from_face_rates(cells, *rates)
    if (process.chain.classes < 0).any():
        return np.ones(len(cells))
    log_limit = process.solvers.whole_range_limit(np.exp(log_masses) + _LEAST_START)
    return np.exp(np.clip(log_limit - log_masses, -LARGEST_EXPONENT, LARGEST_EXPONENT))
