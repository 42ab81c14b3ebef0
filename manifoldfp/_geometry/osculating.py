"""Tangent spaces to second order, from a quadratic surface through each site's neighbours."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from .._runtime.floats import TINY
from .._runtime.types import Array
from .cells import Cells

_RIDGE = 1e-3  # with too few neighbours for a quadratic, it leans to a sphere
_NEAREST = 0.1  # a squared step, over the usual one: nearer neighbours gain no more weight
_STEEPEST = 0.3  # a larger turn is a crease's doing, where no quadratic fits


def corrected_frames(cells: Cells, frames: Array) -> Array:
    """`frames`, turned a little. A plane through uneven neighbours is tilted by the curvature."""
    count, dim, ambient = frames.shape
    if dim == ambient or cells._skewed or not len(cells.pairs):
        return frames
    ends = cells.pairs.T.ravel()
    steps = np.vstack([cells.normals, -cells.normals]) * np.tile(cells.distances, 2)[:, None]
    summing = sparse.csr_array(
        (np.ones(len(ends)), (ends, np.arange(len(ends)))), (count, len(ends))
    )
    lengths = np.tile(cells.distances, 2)
    usual = summing @ lengths / np.maximum(np.diff(summing.indptr), 1)
    steps = steps / usual[ends, None]
    along = np.einsum("eda,ea->ed", frames[ends], steps)
    heights = steps - np.einsum("ed,eda->ea", along, frames[ends])
    squares = (along**2).sum(axis=1)
    products = [
        along[:, a] * along[:, b] - squares / dim * (a == b)
        for a, b in combinations_with_replacement(range(dim), 2)
    ]
    terms = np.column_stack([along, squares, *products])
    weighted = terms / (squares + _NEAREST)[:, None]
    gram = np.stack([summing @ (column[:, None] * terms) for column in weighted.T], axis=1)
    moments = np.stack([summing @ (column[:, None] * heights) for column in weighted.T], axis=1)
    ridges = np.where(np.arange(terms.shape[1]) > dim, _RIDGE, _RIDGE**2)
    tilts = np.linalg.solve(gram + np.diag(ridges), moments)[:, :dim]
    tilts *= np.linalg.norm(tilts, axis=(1, 2), keepdims=True) < _STEEPEST
    turned = frames + tilts
    for k in range(dim):  # Gram and Schmidt
        for earlier in turned[:, :k].swapaxes(0, 1):
            turned[:, k] -= earlier * (earlier * turned[:, k]).sum(axis=1, keepdims=True)
        turned[:, k] /= np.linalg.norm(turned[:, k], axis=1, keepdims=True) + TINY
    return np.asarray(turned)
