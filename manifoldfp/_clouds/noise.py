"""Noise across the manifold: its size, and its removal by moving least squares (Levin, 2004)."""

from itertools import combinations_with_replacement

import numpy as np

from .._geometry.locating import Locator
from .._runtime.tasks import run_chunks
from .._runtime.types import Array
from .sheets import own_sheet, principal_frames, weighted_mean
from .tangents import offsets_to, usual_neighbors

_WIDEST = 400
_NEGLIGIBLE, _UNRESOLVED = 0.005, 0.3  # of a neighbourhood's radius


def sample_of(count: int, size: int) -> Array:
    return np.random.default_rng(0).choice(count, min(count, size), replace=False)


def smoothing_neighbors(points: Array, locator: Locator, dim: int) -> tuple[int, float]:
    """How many neighbours it takes to average the noise out (0 if there is none), and its size.

    What a quadratic fit leaves over grows with the neighbourhood if it is shape, and stays the
    same if it is noise.
    """
    size, sites = usual_neighbors(dim) * 3 // 2, sample_of(len(points), 150)
    chosen, noise, scatter = 0, 0.0, None
    while size <= min(_WIDEST, len(points) // 6):
        distances, near = locator.nearest(points[sites], size + 1)
        offsets = offsets_to(points, locator.period, sites, near)
        left = _quadratic_fit(offsets, dim, True)[1]
        relative = np.median(left / distances[:, -1])
        if scatter is not None:
            if np.median(left / scatter) > 1.3:
                break
            if _NEGLIGIBLE / 4 < relative < _UNRESOLVED:
                chosen, noise = size, float(np.median(left))
        if relative < (0.04 if chosen else _NEGLIGIBLE):
            break
        size, scatter = 2 * size, left + 1e-300
    return chosen, noise


def smoothed(points: Array, locator: Locator, dim: int, size: int) -> Array:
    def around(sites: Array) -> Array:
        return offsets_to(
            points, locator.period, sites, locator.nearest(points[sites], size + 1)[1]
        )

    layered = not own_sheet(around(sample_of(len(points), 150)), dim).all()

    def smooth(start: int, stop: int) -> Array:
        return points[start:stop] + _quadratic_fit(around(np.arange(start, stop)), dim, layered)[0]

    chunk = 1 + min(300_000 // size // points.shape[1], 100_000 // size)
    return np.concatenate(run_chunks(smooth, len(points), chunk, "smoothing"))


def _quadratic_fit(offsets: Array, dim: int, layered: bool) -> tuple[Array, Array]:
    """The step from each point to the surface that fits its neighbours, and their scatter."""
    own = own_sheet(offsets, dim) if layered else np.ones(offsets.shape[:2], bool)
    frames, centre = principal_frames(offsets, own, dim)[0], weighted_mean(offsets, own)
    along = (offsets - centre) @ frames.swapaxes(1, 2)
    across = offsets - centre - along @ frames
    along /= np.abs(along).max(axis=(1, 2), keepdims=True) + 1e-300
    along = np.concatenate([along, np.ones((*along.shape[:2], 1))], axis=2)
    a, b = np.array(list(combinations_with_replacement(range(dim + 1), 2))).T
    terms = along[:, :, a] * along[:, :, b]
    weights = own.astype(float)
    for _ in range(2):  # the second time without outliers
        weighted = (terms * weights[:, :, None]).swapaxes(1, 2)
        gram = weighted @ terms + 1e-9 * np.eye(len(a))
        left = across - terms @ np.linalg.solve(gram, weighted @ across)
        squared = np.einsum("mka,mka->mk", left, left)
        variance = (weights * squared).sum(axis=1) / np.maximum(weights.sum(axis=1) - len(a), 1)
        weights = weights * (squared <= 9 * variance[:, None])
    # A point far off the surface is no noise: it stays, to be judged as an outlier.
    return -left[:, 0] * (squared[:, :1] <= 36 * variance[:, None]), np.sqrt(variance)
