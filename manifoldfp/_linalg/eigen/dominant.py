"""The eigenvalues of largest modulus, in the two cases where ARPACK wastes products.

- A large factor is bound by memory traffic, so two solves at once cost little more than one. A
  block also shows whether an eigenvalue is repeated, which spares a search for its copies.
- Where each product is a whole iteration, and a few slow modes stand far above all others, they
  have converged long before ARPACK has filled its basis.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.floats import TINY
from ..._runtime.memory import fits_in_memory
from ..._runtime.tasks import progress, single_blas_thread
from ..._runtime.types import Array
from ..arnoldi import Arnoldi

BLOCK_WIDTH = 2
_SAME_MODULUS = 1e-9  # eigenvalues so close are a pair or a cluster, and are kept together
_COPIES = 1e-3  # eigenvalues so close may be copies of one
_ROUGHLY_KNOWN = 1e-2  # the residual at which the next modulus is trusted
_ABOVE_NOISE = 100  # how far an eigenvalue must stand above the products' noise


class Leading(NamedTuple):
    vectors: Array  # a real basis of their invariant subspace
    # The next modulus, if that is known to 1% and no copy can have been missed: a block finds as
    # many copies of an eigenvalue as it is wide.
    next_modulus: float | None


def largest_by_blocks(
    apply: Callable[[Array], Array], start: Array, count: int, tolerance: float
) -> Leading | None:
    """The `count` or so largest; None if it fails. `apply` maps columns, as `start` has them."""
    most = BLOCK_WIDTH * (14 + 2 * count)
    if most > len(start) / 4 or not fits_in_memory(8.0 * len(start) * (most + 6 * count)):
        return None
    with progress("finding eigenvalues", None) as bar, single_blas_thread():
        arnoldi = Arnoldi(lambda rows: apply(rows.T).T, start.T, most)
        while arnoldi.size < most and not arnoldi.has_ended:
            arnoldi.step()
            bar.update()
            can_judge = arnoldi.size > 2 * count and not arnoldi.has_ended
            if can_judge and (found := _converged_block(arnoldi, count, tolerance)):
                return found
    return None


def _converged_block(arnoldi: Arnoldi, count: int, tolerance: float) -> Leading | None:
    values, weights, residuals = arnoldi.ritz()
    moduli = np.abs(values)
    errors = residuals / (moduli + TINY)
    kept = count + int(np.argmax(moduli[count:] < moduli[count - 1] * (1 - _SAME_MODULUS)))
    if not errors[:kept].max() < tolerance:
        return None
    copies = (np.abs(values[:kept, None] / values[:kept] - 1) < _COPIES).sum(axis=1).max()
    is_next_known = copies < BLOCK_WIDTH and errors[kept] < _ROUGHLY_KNOWN
    real_weights = np.where(values.imag < 0, weights.imag, weights.real)[:, :kept]
    return Leading(arnoldi.basis.T @ real_weights, float(moduli[kept]) if is_next_known else None)


def largest_in_few_steps(
    apply: Callable[[Array], Array],
    start: Array,
    count: int,
    tolerance: float,
    noise: float,
    most: int,
) -> tuple[Array, Array] | None:
    """At most `count` eigenpairs: those below the `noise` are left out, but for one.

    None if they have not converged in the `most` steps.
    """
    arnoldi = Arnoldi(lambda rows: apply(rows[0]), start[None], most)
    while arnoldi.size < most and not arnoldi.has_ended:
        arnoldi.step()
        values, weights, residuals = arnoldi.ritz()
        kept = int(np.count_nonzero(np.abs(values[:count]) > _ABOVE_NOISE * noise)) or 1
        is_invariant = abs(arnoldi.hessenberg[-1, -1]) <= noise
        has_seen_enough = is_invariant or arnoldi.size > kept
        allowed = np.maximum(tolerance * np.abs(values[:kept]), noise)
        if has_seen_enough and (residuals[:kept] <= allowed).all():
            return values[:kept], (weights[:, :kept].T @ arnoldi.basis).T
    return None
