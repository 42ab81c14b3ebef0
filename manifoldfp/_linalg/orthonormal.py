"""Extending an orthonormal basis: block Gram–Schmidt, repeated until it has worked.

Each round subtracts the overlaps with the basis, and normalises the block by the eigenvectors of
its Gram matrix (Stathopoulos and Wu, SIAM Journal on Scientific Computing 23, 2002). Unlike the
Householder reflections of `scipy.linalg.qr`, that only ever combines whole vectors, so a component
of 1e-100 keeps its relative accuracy.
"""

import numpy as np

from .._runtime.ranks import ALONE, Ranks
from .._runtime.tasks import run_chunks
from .._runtime.types import Array

_TOLERANCE = 2e-14  # for vectors of 10,000; the rounding of a product grows with their length
_DEPENDENT = 1e-12  # a squared length, beside the block's largest
_MOST_ROUNDS = 5
_CACHED = 4096  # components whose part of the basis stays in the cache


def orthonormalize(rows: Array, known: int, ranks: Ranks = ALONE) -> Array:
    """Make `rows[known:]` orthonormal to each other and to the rows before, which already are.

    Returns R, such that the original rows are `R.T @ rows[: len(R)]`. Dependent directions are
    dropped, so `len(R)` may be less than `len(rows)`. Each of the `ranks` holds some columns.
    """
    width = len(rows) - known
    tolerance = _TOLERANCE * max(np.sqrt(ranks.total(rows.shape[1])) / 100, 1)
    in_basis = np.zeros((known, width))
    in_block = np.eye(width)
    products = ranks.total(_combine_and_measure(rows, known, None))
    for _ in range(_MOST_ROUNDS):
        if np.abs(products - np.eye(known + width, width, -known)).max() < tolerance:
            return np.vstack([in_basis, in_block])
        overlaps = products[:known]
        in_basis += overlaps @ in_block
        # By Pythagoras, this is the Gram matrix of what the subtraction will leave.
        squares, axes = np.linalg.eigh(products[known:] - overlaps.T @ overlaps)
        change = np.hstack([-overlaps.T, np.eye(width)])
        if max(squares[0], _DEPENDENT * squares[-1]) >= 1e-6 * (overlaps**2).sum():
            kept = squares > _DEPENDENT * squares[-1]  # else it has cancelled: normalise next time
            axes, lengths = axes[:, kept], np.sqrt(squares[kept])
            change, in_block = (axes / lengths).T @ change, (axes * lengths).T @ in_block
        if not len(change):
            break
        products = ranks.total(_combine_and_measure(rows[: known + width], known, change))
        width = len(change)
    return in_basis  # nothing but rounding lies outside the basis


def _combine_and_measure(rows: Array, known: int, change: Array | None) -> Array:
    """Replace the block by `change @ rows`, and return its products with all rows.

    A large basis is bound by memory traffic, so both happen in one pass, on all threads.
    """
    end = len(rows) if change is None else known + len(change)

    def part(low: int, high: int) -> Array:
        products = np.zeros((end, end - known))
        for at in range(low, high, _CACHED):
            piece = rows[:, at : at + _CACHED]
            if change is not None:
                piece[known:end] = change @ piece
            products += piece[:end] @ piece[known:end].T
        return products

    return np.asarray(sum(run_chunks(part, rows.shape[1], 16 * _CACHED, "orthogonalising")))
