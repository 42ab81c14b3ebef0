"""Block Arnoldi iteration without restarts, for large factors.

Those are bound by memory traffic, so two solves at once cost little more than one. A block also
shows whether an eigenvalue is repeated, which spares a second search for its copies.
"""

from collections.abc import Callable

import numpy as np

from .._runtime.checks import Array
from .._runtime.memory import fits_in_memory
from .._runtime.tasks import progress, run_chunks, single_blas_thread

WIDTH = 2
_CACHED = 4096  # states whose part of the basis stays in the cache


def largest_by_blocks(
    apply: Callable[[Array], Array], start: Array, count: int, tolerance: float
) -> tuple[Array, float | None] | None:
    """A real basis for the `count` or so eigenvalues of largest modulus; None if it fails.

    Also returns the next modulus, if that is known to 1% and no copy can have been missed: a block
    finds as many copies of an eigenvalue as it is wide.
    """
    most = WIDTH * (14 + 2 * count)
    if most > len(start) / 4 or not fits_in_memory(8.0 * len(start) * (most + 6 * count)):
        return None
    basis, H = np.empty((most + WIDTH, len(start))), np.zeros((most + 2 * WIDTH,) * 2)
    block, gram = start, np.zeros((len(basis),) * 2)
    with progress("finding eigenvalues", None) as bar, single_blas_thread():
        for size in range(0, most, WIDTH):
            if (weights := _extend(basis[: size + WIDTH], gram, block)) is None:
                return None
            if size:
                H[: size + WIDTH, size - WIDTH : size] = weights
            if size > 2 * count and (found := _ritz(H[: size + WIDTH, :size], count, tolerance)):
                return basis[:size].T @ found[0], found[1]
            block = apply(basis[size : size + WIDTH].T)
            bar.update()
    return None


def _ritz(H: Array, count: int, tolerance: float) -> tuple[Array, float | None] | None:
    values, axes = np.linalg.eig(H[:-WIDTH])
    order = np.argsort(-np.abs(values))
    values, sizes, axes = values[order], np.abs(values[order]), axes[:, order]
    errors = np.linalg.norm(H[-WIDTH:] @ axes, axis=0) / (sizes + 1e-300)
    kept = count + int(np.argmax(sizes[count:] < sizes[count - 1] * (1 - 1e-9)))
    if not errors[:kept].max() < tolerance:
        return None
    copies = (np.abs(values[:kept, None] / values[:kept] - 1) < 1e-3).sum(axis=1).max()
    real = np.where(values.imag < 0, axes.imag, axes.real)[:, :kept]
    return real, float(sizes[kept]) if copies < WIDTH and errors[kept] < 1e-2 else None


def _extend(basis: Array, gram: Array, block: Array) -> Array | None:
    """Fill the last rows of `basis` from `block`, by one round of Gram–Schmidt.

    What that leaves of the rows' overlaps goes into `gram` and is allowed for, so it cannot build
    up. Returns the block's columns as combinations of the rows; or None if they were dependent.
    """
    size = len(basis) - WIDTH

    def overlaps_after(change: Array | None) -> Array:
        def part(low: int, high: int) -> Array:
            products = np.zeros((len(basis), WIDTH))
            for at in range(low, high, _CACHED):
                rows = basis[:, at : at + _CACHED]
                rows[size:] = block[at : at + _CACHED].T if change is None else change @ rows
                products += rows @ rows[size:].T
            return products

        return np.asarray(sum(run_chunks(part, len(block), 16 * _CACHED, "orthogonalising")))

    products = overlaps_after(None)
    shares = np.linalg.solve(gram[:size, :size], products[:size])
    left = products[size:] - products[:size].T @ shares
    if not np.linalg.eigvalsh(left)[0] > 1e-13 * np.trace(products[size:]):
        return None
    upper = np.linalg.cholesky(left).T
    products = overlaps_after(np.linalg.solve(upper.T, np.hstack([-shares.T, np.eye(WIDTH)])))
    gram[: len(basis), size : len(basis)] = products
    gram[size : len(basis), : len(basis)] = products.T
    return np.vstack([shares, upper])
