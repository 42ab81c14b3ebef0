"""The slowest modes of a reversible walk that has many neighbours at each step."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from ..._runtime.tasks import progress, single_blas_thread
from ..._runtime.types import Array
from ..chains.chain import Chain
from ..hitting import null_vectors
from ..orthonormal import orthonormalize
from ..solvers import Solvers
from .resolvent import Resolvent
from .slow_modes import slow_modes

_ITERATE_ABOVE = 3000  # points; with fewer, elimination is as quick
_POINTS_A_GROUP = 12
_MOST_GROUPS = 4000
_SHIFT = 1e-7  # keeps the groups' matrix regular, and lies below every rate that matters
_START_TOLERANCE = 1e-4
_RESIDUAL = 1e-6
_MOST_STEPS = 100


def walk_modes(
    kernel: sparse.csr_array, weights: Array, points: Array, near: Array, count: int
) -> tuple[Array, Array]:
    """Eigenpairs, after the constant, of steps i → j with odds kernel[i, j]·weights[j].

    The vectors have unit variance. `near` lists each point's neighbours, itself first.
    """
    totals = kernel @ weights
    root = np.sqrt(weights * totals / (weights @ totals))  # of the stationary masses
    scale = np.sqrt(weights / totals)
    found = None
    if len(root) > max(_ITERATE_ABOVE, 200 * count):
        symmetric = kernel.copy()
        symmetric.data *= np.repeat(scale, np.diff(kernel.indptr)) * scale[kernel.indices]
        with single_blas_thread():
            found = _iterated(symmetric, root, near, count)
    if found is None:
        walk = sparse.diags_array(1 / totals) @ kernel @ sparse.diags_array(weights)
        found = _eliminated(
            sparse.csr_array(walk - sparse.eye_array(len(root))), points, root, count
        )
    rates, vectors = found
    vectors = vectors - np.outer(root, root @ vectors)
    signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), range(count)])
    return 1 - rates, vectors / (signs * np.linalg.norm(vectors, axis=0)) / root[:, None]


def _iterated(
    step: sparse.csr_array, root: Array, near: Array, count: int
) -> tuple[Array, Array] | None:
    """Davidson's method (Morgan and Scott, 1986), or None if it fails.

    A step damps whatever aggregates of neighbours cannot describe, so they make a good
    preconditioner, which SciPy's `eigsh` cannot take.
    """
    size = len(root)
    rng = np.random.default_rng(0)
    seeds = rng.random(size) < min(1 / _POINTS_A_GROUP, _MOST_GROUPS / size)
    labels = np.unique(near[np.arange(size), seeds[near].argmax(axis=1)], return_inverse=True)[1]
    shares = root / np.sqrt(np.bincount(labels, root**2))[labels]
    aggregates = sparse.csr_array((shares, labels, np.arange(size + 1)))
    coarse = sparse.csc_array(
        sparse.eye_array(aggregates.shape[1]) - aggregates.T @ (step @ aggregates)
    )
    shifted = splu(
        sparse.csc_array(coarse + _SHIFT * sparse.eye_array(aggregates.shape[1])),
        "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True},
    )  # fmt: skip
    inverse = LinearOperator(coarse.shape, shifted.solve, dtype=float)
    start = eigsh(
        coarse,
        count + 3,
        sigma=-_SHIFT,
        OPinv=inverse,
        v0=rng.random(coarse.shape[0]),
        tol=_START_TOLERANCE,
    )[1]
    basis = images = np.empty((size, 0))
    fresh = step @ (aggregates @ start[:, 1:])
    with progress("finding eigenvectors", None) as bar:
        for _ in range(_MOST_STEPS):
            # Extend the basis, take the Ritz vectors, and precondition their residuals.
            rows = np.vstack([root, basis.T, (fresh / np.linalg.norm(fresh, axis=0)).T])
            rows = np.ascontiguousarray(rows)
            known = 1 + basis.shape[1]
            fresh = rows[known : len(orthonormalize(rows, known))].T
            basis = np.hstack([basis, fresh])
            images = np.hstack([images, fresh - step @ fresh])
            rates, axes = np.linalg.eigh(basis.T @ images)
            kept = axes[:, : 2 * count + 6]
            basis = basis @ kept
            images = images @ kept
            residual = images[:, :count] - basis[:, :count] * rates[:count]
            if np.linalg.norm(residual, axis=0).max() < min(_RESIDUAL, rates[0] / 10):
                return rates[:count], basis[:, :count]
            fresh = residual + 2 * (aggregates @ shifted.solve(aggregates.T @ residual))
            bar.update()
    return None


def _eliminated(
    rates: sparse.csr_array, points: Array, root: Array, count: int
) -> tuple[Array, Array]:
    """Slower, but right for a graph that is disconnected, or nearly so."""
    rates.sort_indices()
    solver = Solvers(Chain(rates, points)).named("auto")
    parts = min(solver.chain.classes.max() + 1, count + 1)
    null = null_vectors(solver, parts)
    values = np.zeros(parts)
    vectors = null * root[:, None]
    if parts <= count:
        resolvent = Resolvent(solver, 2 * np.log(root))
        values, vectors, *_ = slow_modes(resolvent, null, count + 1, 2, 0.0)
    return -values[1 : count + 1], vectors[:, 1 : count + 1]
