"""Surfaces fitted to neighbourhoods, which are offsets (m, k, ambient) from their first points."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .._runtime.types import Array
from .sheets import principal_frames, weighted_mean


class Fit(NamedTuple):
    steps: Array  # from each first point to its surface
    scatter: Array
    squares: Array  # of each point's distance from the surface


def _products(coordinates: Array) -> tuple[Array, Array, Array]:
    """All monomials up to the second degree, the last being 1; and the factors of each."""
    padded = np.concatenate([coordinates, np.ones((*coordinates.shape[:2], 1))], axis=2)
    a, b = np.array(list(combinations_with_replacement(range(padded.shape[2]), 2))).T
    return padded[:, :, a] * padded[:, :, b], a, b


def quadratic_fit(offsets: Array, dim: int, own: Array, frames: Array | None = None) -> Fit:
    """A height over the plane of the points marked `own`, or over `frames`."""
    frames = principal_frames(offsets, own, dim)[0] if frames is None else frames
    centred = offsets - weighted_mean(offsets, own)
    along = centred @ frames.swapaxes(1, 2)
    across = centred - along @ frames
    terms = _products(along / (np.abs(along).max(axis=(1, 2), keepdims=True) + 1e-300))[0]
    weights, count = own.astype(float), terms.shape[2]
    for _ in range(2):  # the second time without outliers
        weighted = (terms * weights[:, :, None]).swapaxes(1, 2)
        gram = weighted @ terms + 1e-9 * np.eye(count)
        left = across - terms @ np.linalg.solve(gram, weighted @ across)
        squared = np.einsum("mka,mka->mk", left, left)
        variance = (weights * squared).sum(axis=1) / np.maximum(weights.sum(axis=1) - count, 1)
        weights = weights * (squared <= 9 * variance[:, None])
    return _without_outliers(-left[:, 0], variance, squared)


def quadric_fit(offsets: Array) -> Fit:
    """An implicit surface of the second degree, which can curl right round, as a thin tube does.

    Taubin, IEEE Transactions on Pattern Analysis and Machine Intelligence 13 (1991) 1115.
    """
    size, unit = offsets.shape[1], np.abs(offsets).max(axis=(1, 2), keepdims=True) + 1e-300
    places = offsets / unit
    terms, a, b = _products(places)
    padded, axes = np.concatenate([places, terms[:, :, -1:]], axis=2), np.eye(4)[:, :3]
    slopes = padded[:, :, a[:-1], None] * axes[b[:-1]] + padded[:, :, b[:-1], None] * axes[a[:-1]]
    terms = terms[:, :, :-1] - terms[:, :, :-1].mean(axis=1, keepdims=True)
    stacked = slopes.swapaxes(1, 2).reshape(len(offsets), 9, -1)
    whitening = np.linalg.inv(
        np.linalg.cholesky(stacked @ stacked.swapaxes(1, 2) + 1e-9 * np.eye(9))
    )
    whitened = terms @ whitening.swapaxes(1, 2)
    best = np.linalg.eigh(whitened.swapaxes(1, 2) @ whitened)[1][:, :, 0]
    coefficients = np.einsum("mc,mct->mt", best, whitening)
    gradients = np.einsum("mkta,mt->mka", slopes, coefficients)
    values = np.einsum("mkt,mt->mk", terms, coefficients)
    steps = -gradients * (values / ((gradients**2).sum(axis=2) + 1e-300))[:, :, None] * unit
    squared = (steps**2).sum(axis=2)
    variance = np.median(squared, axis=1) / 0.455 * size / (size - 9)  # the median of χ² is 0.455
    return _without_outliers(steps[:, 0], variance, squared)


def _without_outliers(steps: Array, variance: Array, squares: Array) -> Fit:
    """A point far off the surface is no noise: it stays, to be judged as an outlier."""
    return Fit(steps * (squares[:, :1] <= 36 * variance[:, None]), np.sqrt(variance), squares)
