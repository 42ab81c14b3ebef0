"""Gram–Schmidt on a few short vectors, inside kernels, where LAPACK's overhead would dominate."""

import math

from .._runtime.compiled import inline_kernel
from .._runtime.types import Array


@inline_kernel
def orthonormalize_row(rows: Array, k: int, length: int) -> None:
    """Make row k a unit vector at right angles to those before it, which are orthonormal."""
    for twice in range(2 * k):  # once is not enough for rows that are nearly parallel
        earlier, overlap = twice >> 1, 0.0
        for a in range(length):
            overlap += rows[k, a] * rows[earlier, a]
        for a in range(length):
            rows[k, a] -= overlap * rows[earlier, a]
    squared = 1e-300
    for a in range(length):
        squared += rows[k, a] ** 2
    scale = 1 / math.sqrt(squared)
    for a in range(length):
        rows[k, a] *= scale
