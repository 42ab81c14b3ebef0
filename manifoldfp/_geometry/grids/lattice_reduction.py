"""A positive definite matrix as Σ w e eᵀ, with weights w ≥ 0 and steps e of whole numbers.

On a lattice, that is diffusion by jumps along the steps, at rates that are never negative
(Fehrenbach and Mirebeau, Journal of Mathematical Imaging and Vision 49, 2014). The shortest such
steps maximise Σ w. That linear programme is Voronoi's first reduction, and in two and three
dimensions its simplex steps are Selling's. Matrices that take the same steps share the work.
"""

from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._runtime.types import Array

Step = tuple[int, ...]
_MOST_EXCHANGES = 400
_ROUNDING = 1e-12


class Stencil(NamedTuple):
    """For the matrices D in `rows`, step k has the weight Σ duals[k] * D."""

    rows: Array
    steps: tuple[Step, ...]
    duals: Array
    weights: Array  # (rows, steps)


def stencils(matrices: Array) -> list[Stencil]:
    """Of (n, d, d) matrices. Each row is in exactly one."""
    axes = np.eye(matrices.shape[1], dtype=int)
    first = _canonical([*axes, *(a - b for a, b in combinations(axes, 2))])
    flat, noise = matrices.reshape(len(matrices), -1), _ROUNDING * np.einsum("ndd->n", matrices)
    waiting, found = {first: [np.arange(len(matrices))]}, []
    for _ in range(_MOST_EXCHANGES):
        batch, waiting = waiting, {}
        for steps, parts in batch.items():
            rows, duals = np.concatenate(parts), _duals(steps)
            weights = flat[rows] @ duals.reshape(len(steps), -1).T
            worst, done = weights.argmin(axis=1), weights.min(axis=1) >= -noise[rows]
            if done.any():
                kept = weights[done] * (weights[done] > noise[rows[done], None])
                found.append(Stencil(rows[done], steps, duals, kept))
            for k in np.unique(worst[~done]).tolist():
                waiting.setdefault(_exchanged(steps, k), []).append(rows[~done & (worst == k)])
        if not waiting:
            return found
    raise ValueError(
        "the tensor is too nearly singular for a lattice; turn the axes along it, or give its "
        "weak direction some diffusion"
    )


def _canonical(steps: list[Array]) -> tuple[Step, ...]:
    """A step and its opposite are one."""
    return tuple(sorted(max(tuple(e.tolist()), tuple((-e).tolist())) for e in steps))


@lru_cache(20_000)
def _duals(steps: tuple[Step, ...]) -> Array:
    vectors = np.array(steps, float)
    squares = (vectors[:, :, None] * vectors[:, None]).reshape(len(steps), -1)
    upper = np.triu(np.ones((vectors.shape[1],) * 2, bool))
    duals = np.zeros((len(steps), *upper.shape))
    duals[:, upper] = np.linalg.inv(squares[:, upper.ravel()]).T
    return np.asarray(np.round(6 * (duals + duals.swapaxes(1, 2))) / 12)  # they are fractions


@lru_cache(20_000)
def _exchanged(steps: tuple[Step, ...], k: int) -> tuple[Step, ...]:
    """The dual simplex method's next steps, when step k has a negative weight."""
    vectors, duals = np.array(steps), _duals(steps)
    others = np.array([a + sign * b for a, b in combinations(vectors, 2) for sign in (1, -1)])
    lengths, falls = (
        np.einsum("ea,ab,eb->e", others, m, others) for m in (duals.sum(0), -duals[k])
    )
    ratios = np.where(falls > 0.01, (lengths - 1) / np.maximum(falls, 0.01), np.inf)
    return _canonical([*np.delete(vectors, k, axis=0), others[ratios.argmin()]])
