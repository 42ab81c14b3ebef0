"""Telling a point's own sheet from another that passes close by."""

from itertools import combinations

import numpy as np

from .._runtime.types import Array

_MOST_AXES = 8
_MOST_GUESSES = 20


def principal_frames(offsets: Array, weights: Array, dim: int) -> tuple[Array, Array]:
    """The planes that best fit (m, k, ambient) offsets, and the share of them that is left out."""
    centred = (offsets - weighted_mean(offsets, weights)) * weights[:, :, None]
    total, ambient = np.einsum("mka,mka->m", centred, centred), offsets.shape[2]
    basis = np.eye(ambient)
    if ambient > _MOST_AXES:  # a few rounds of orthogonal iteration find the axes that matter
        basis = np.random.default_rng(0).normal(size=(ambient, dim + 2))
        for _ in range(4):
            basis = np.linalg.qr(centred.swapaxes(1, 2) @ (centred @ basis))[0]
        centred = centred @ basis
    variances, axes = np.linalg.eigh(centred.swapaxes(1, 2) @ centred)
    left_out = 1 - variances[:, -dim:].sum(axis=1) / (total + 1e-300)
    return (basis @ axes[:, :, -dim:]).swapaxes(1, 2), np.sqrt(np.maximum(left_out, 0.0))


def weighted_mean(offsets: Array, weights: Array) -> Array:
    return weights[:, None] / weights.sum(axis=1)[:, None, None] @ offsets


def heights_above(offsets: Array, frames: Array) -> Array:
    along = offsets @ frames.swapaxes(-1, -2)
    return np.sqrt(np.maximum((offsets**2).sum(axis=-1) - (along**2).sum(axis=-1), 0.0))


def own_sheet(offsets: Array, dim: int) -> Array:
    """Which neighbours, the first being the point itself, lie on its sheet.

    All do, unless some lie near a plane through the point, and the rest at one clear distance
    from it. A crease or a tight bend has points at every distance, and is left whole.
    """
    count, size, _ = offsets.shape
    rows, core = np.arange(count), max(size // 3, dim + 3)
    spans = sorted(combinations(range(1, dim + 6), dim), key=max)[:_MOST_GUESSES]
    guesses = np.linalg.qr(offsets[:, spans].swapaxes(-1, -2))[0].swapaxes(-1, -2)
    heights = heights_above(offsets[:, None], guesses)
    heights = heights[rows, np.sort(heights, axis=2)[:, :, core].argmin(axis=1)]
    own = heights <= np.sort(heights, axis=1)[:, [core]]
    for _ in range(2):
        frames = principal_frames(offsets, own, dim)[0]
        heights = heights_above(offsets - weighted_mean(offsets, own), frames)
        own = heights < 0.4 * heights.max(axis=1, keepdims=True)
        own[:, 0] = True
    layered = in_layers(heights) & (own.sum(axis=1) > dim + 3)
    # The rows of a regular mesh on a bend are at clear distances too, but never overhead.
    layered &= (~own & (heights > 0.75 * np.linalg.norm(offsets, axis=2))).any(axis=1)
    return own | ~layered[:, None]


def in_layers(heights: Array) -> Array:
    """Whether each row of heights has some low ones, and all others at about the same level."""
    shares = heights / (heights.max(axis=1, keepdims=True) + 1e-300)
    low = shares < 0.4
    inner, outer = (shares * low).max(axis=1), np.where(low, np.inf, shares).min(axis=1)
    return (outer > 0.6) & (outer > 4 * inner) & (low.sum(axis=1) > 1)
