"""The time-reversed chain, and what the difference from it says about oscillation."""

import numpy as np
from scipy import sparse

from ..._runtime.floats import LARGEST_EXPONENT
from ..._runtime.types import Array
from .pattern import Pattern


def jump_rates(pattern: Pattern) -> Array:
    return np.where(pattern.rows == pattern.indices, 0.0, pattern.rates)


def reversed_rates(pattern: Pattern, log_masses: Array) -> Array:
    """m_j Q_ji / m_i at each entry (i, j) off the diagonal."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        back = jump_rates(pattern)[pattern.transpose]
        ratios = log_masses[pattern.indices] - log_masses[pattern.rows]
        moderate = np.abs(ratios) < LARGEST_EXPONENT
        rates = np.where(moderate, back * np.exp(ratios), np.exp(np.log(back) + ratios))
    return np.where(back > 0, rates, 0.0)


def on_pattern(pattern: Pattern, entries: Array) -> sparse.csr_array:
    parts = entries.copy(), pattern.indices.copy(), pattern.indptr.astype(np.int32)
    matrix = sparse.csr_array(parts, shape=(pattern.size, pattern.size))
    matrix.eliminate_zeros()
    return matrix


def transport_rate(pattern: Pattern, log_masses: Array) -> float:
    """κ, about |velocity|²/D at its largest.

    For stationary masses, Cauchy–Schwarz gives |Im λ|² ≤ κ |Re λ| for every eigenvalue.
    """
    there, back = jump_rates(pattern), reversed_rates(pattern, log_masses)
    gap = np.where(np.isneginf(log_masses)[pattern.rows], 0.0, there - back)
    gap *= gap / (there + back + np.finfo(float).tiny)
    return float(np.bincount(pattern.rows, gap, pattern.size).max())
