"""The walk behind a diffusion map: its kernel, its slowest modes, and the time of a step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.special import gammainc

from .._geometry.locating import Locator
from .._linalg.eigen.walk_modes import walk_modes
from .._runtime.types import Array

_DEEPEST = 30.0  # the kernel never falls below e to the minus this


class Neighbors(NamedTuple):
    """Weighted points, each with its nearest. The first of those is the point itself."""

    points: Array
    weights: Array
    period: Array
    distances: Array
    near: Array


@dataclass(frozen=True)
class Kernel:
    """exp(−d²/sᵢsⱼ), where s is 2√ε, or more if that would leave a point next to no neighbours."""

    bandwidth: float
    widens: bool

    def scales(self, distances: Array) -> Array:
        widened = distances[:, distances.shape[1] // 8] * 0.7 * self.widens
        return np.maximum(widened, 2 * np.sqrt(self.bandwidth))


@dataclass(frozen=True)
class Walk:
    kernel: Kernel
    points: Array  # those that stand in for the sample
    period: Array
    size: int
    scales: Array
    weights: Array  # of a step's end
    eigenvalues: Array
    vectors: Array
    duration: float  # of a step, for a diffusion with D = 1
    part_sizes: Array  # the sample's points in each component

    def extended(self, positions: Array) -> Array:
        """The modes at other points, by Nyström's extension."""
        locator = Locator(self.points, self.period)
        result = np.empty((len(positions), self.vectors.shape[1]))
        for start in range(0, len(positions), 50_000):
            distances, near = locator.nearest(positions[start : start + 50_000], self.size)
            exponents = distances**2 / (self.kernel.scales(distances)[:, None] * self.scales[near])
            odds = np.exp(exponents.min(axis=1, keepdims=True) - exponents) * self.weights[near]
            odds /= odds.sum(axis=1, keepdims=True)
            result[start : start + 50_000] = np.einsum("mk,mkc->mc", odds, self.vectors[near])
        return result / np.maximum(self.eigenvalues, 0.1)


def random_walk(
    sample: Neighbors, size: int, bandwidth: float | None, alpha: float, count: int
) -> Walk:
    """Among the `size` nearest, with `count` modes. By default the kernel fades within them."""
    points, weights, period = sample.points, sample.weights, sample.period
    distances, near = sample.distances[:, :size], sample.near[:, :size]
    usual = float(np.quantile(distances[:, -1], 0.9)) ** 2 / 16
    kernel = Kernel(bandwidth or usual, widens=bandwidth is None)
    representatives = np.arange(len(points))
    kept = _thinned(distances, 4 * np.sqrt(kernel.bandwidth))
    if max(2 * size, count) < kept.sum() < 0.98 * len(points):
        locator = Locator(points[kept], period)
        representatives = locator.nearest(points)[1][:, 0]
        weights = np.bincount(representatives, weights)
        distances, near = locator.nearest(points := points[kept], size)
    # No point jumps to itself: an outlier would otherwise be a slow mode of its own.
    scales = kernel.scales(distances[:, 1:])
    exponents = distances[:, 1:] ** 2 / (scales[:, None] * scales[near[:, 1:]])
    values = np.exp(-np.minimum(exponents, _DEEPEST))
    starts = np.arange(len(points) + 1, dtype=np.int32) * (size - 1)
    matrix = sparse.csr_array((values.ravel(), near[:, 1:].flatten(), starts), (len(points),) * 2)
    matrix.sort_indices()
    matrix = matrix.maximum(matrix.T)
    weights = weights * (matrix @ weights + weights) ** -alpha
    parts = csgraph.connected_components(matrix, directed=False)[1]
    eigenvalues, vectors = walk_modes(matrix, weights, points, near, count)
    duration = kernel.bandwidth * _share_of_variance(distances, scales, points.shape[1])
    part_sizes = np.bincount(parts[representatives])
    return Walk(
        kernel, points, period, size, scales, weights, eigenvalues, vectors, duration, part_sizes
    )


def _thinned(distances: Array, radius: float) -> Array:
    """Points to stand in for the others, few enough for their neighbours to reach `radius`.

    Where a neighbourhood ends before the kernel has faded, diffusion comes out too slow.
    """
    shares = np.minimum(distances[:, -1] / radius, 1) ** min(_dimension(distances), 3) / 0.7
    return np.random.default_rng(0).random(len(shares)) < np.maximum(shares, 0.02)


def _dimension(distances: Array) -> float:
    """From how much further the last neighbour is than the one halfway."""
    farthest, halfway = distances[:, -1], distances[:, distances.shape[1] // 2]
    return float(np.log(2) / np.log(np.median(farthest / np.maximum(halfway, 1e-300)) + 1e-3))


def _share_of_variance(distances: Array, scales: Array, ambient: int) -> float:
    """What a Gaussian step keeps of it, if it is cut off at the last neighbour."""
    half = np.clip(_dimension(distances), 1, ambient) / 2
    depths = (distances[:, -1] / scales) ** 2 + 1e-6
    return float(np.mean(gammainc(half + 1, depths) / gammainc(half, depths)))
