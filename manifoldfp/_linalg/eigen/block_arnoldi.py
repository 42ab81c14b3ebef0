"""Block Arnoldi iteration without restarts (Saad, "Numerical methods for large eigenvalue
problems", chapter 6), for large factors.

Those are bound by memory traffic, so two solves at once cost little more than the one that ARPACK
asks for. A block also shows whether an eigenvalue is repeated, which spares a search for copies.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.memory import fits_in_memory
from ..._runtime.tasks import progress, single_blas_thread
from ..._runtime.types import Array
from ..orthonormal import orthonormalize

WIDTH = 2


class Leading(NamedTuple):
    vectors: Array  # a real basis of their invariant subspace
    # The next modulus, if that is known to 1% and no copy can have been missed: a block finds as
    # many copies of an eigenvalue as it is wide.
    next_modulus: float | None


def largest_by_blocks(
    apply: Callable[[Array], Array], start: Array, count: int, tolerance: float
) -> Leading | None:
    """The `count` or so eigenvalues of largest modulus; None if it fails."""
    most = WIDTH * (14 + 2 * count)
    if most > len(start) / 4 or not fits_in_memory(8.0 * len(start) * (most + 6 * count)):
        return None
    basis, H = np.empty((most + WIDTH, len(start))), np.zeros((most + 2 * WIDTH,) * 2)
    block = start
    with progress("finding eigenvalues", None) as bar, single_blas_thread():
        for size in range(0, most, WIDTH):
            # Invariant: apply(basis[:size].T) = basis[:size + WIDTH].T @ H[:size + WIDTH, :size].
            basis[size : size + WIDTH] = block.T
            if len(weights := orthonormalize(basis[: size + WIDTH], size)) < size + WIDTH:
                return None
            if size:
                H[: size + WIDTH, size - WIDTH : size] = weights
            if size > 2 * count and (found := _ritz(H[: size + WIDTH, :size], count, tolerance)):
                return found._replace(vectors=basis[:size].T @ found.vectors)
            block = apply(basis[size : size + WIDTH].T)
            bar.update()
    return None


def _ritz(H: Array, count: int, tolerance: float) -> Leading | None:
    """The Ritz vectors, in terms of the basis, if their residuals are small enough."""
    values, axes = np.linalg.eig(H[:-WIDTH])
    order = np.argsort(-np.abs(values))
    values, sizes, axes = values[order], np.abs(values[order]), axes[:, order]
    errors = np.linalg.norm(H[-WIDTH:] @ axes, axis=0) / (sizes + 1e-300)
    kept = count + int(np.argmax(sizes[count:] < sizes[count - 1] * (1 - 1e-9)))
    if not errors[:kept].max() < tolerance:
        return None
    copies = (np.abs(values[:kept, None] / values[:kept] - 1) < 1e-3).sum(axis=1).max()
    real = np.where(values.imag < 0, axes.imag, axes.real)[:, :kept]
    return Leading(real, float(sizes[kept]) if copies < WIDTH and errors[kept] < 1e-2 else None)
