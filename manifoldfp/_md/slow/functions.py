"""The slowest functions of the frames, by the variational principle on a basis that is learnt.

The basis has the coordinates, as for TICA, some of their products, and bumps around landmarks
(Harrigan and Pande, 2017). One set of bumps measures distance as a diffusion map does. The other
measures it along the gradients of the slow functions found so far, as a recursive feature machine
does (Radhakrishnan and others, 2024), so that wide, fast coordinates take up no landmarks.
Correlations are summed over several lags (Lorpaiboon and others, 2020), since no one lag suits all.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from ..._runtime.tasks import progress
from ..._runtime.types import Array
from ..samples import Samples, run_lengths
from .correlations import longest_lag_of, starts_for

_ROUNDS = 5
_PLAIN_BUMPS, _LEARNT_BUMPS, _PRODUCTS = 80, 160, 100
_FARTHEST = 5.0  # standard deviations; beyond it a product would make much of an outlier
_FRAMES_FOR_A_FUNCTION = 60  # with fewer, a function of the basis would fit noise
_MOST_DIRECTIONS = 200  # principal components
_RIDGE = 3.0  # frames; a bump that holds no more cannot pass for a slow state
_WORTHWHILE = 0.2  # the held-out correlation up to which longer lags are added
_SPANS = 100  # the longest lag fits so often into all frames
_CHUNK = 20_000


@dataclass(frozen=True)
class _Bumps:
    """Gaussians around landmarks, scaled to sum to 1, so that they stay bounded for outliers."""

    metric: Array  # from whitened coordinates to those in which each has the width 1
    landmarks: Array

    @classmethod
    def covering(cls, points: Array, metric: Array, count: int) -> "_Bumps":
        from sklearn.cluster import KMeans  # it is slow to load
        from sklearn.exceptions import ConvergenceWarning

        places = points[:: 1 + len(points) // (40 * count)] @ metric
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # frames may repeat
            means = KMeans(count, n_init=1, max_iter=10, random_state=0).fit(places)
        gaps = np.sort(means.transform(means.cluster_centers_), axis=1)
        # Landmarks crowd in the basins, and bumps must still overlap between them.
        width = max(0.7 * np.quantile(gaps[:, min(2, count - 1)], 0.75), 1e-3 * places.std())
        return cls(metric / width, means.cluster_centers_ / width)

    def at(self, points: Array) -> Array:
        logs = points @ self.metric @ self.landmarks.T - (self.landmarks**2).sum(axis=1) / 2
        logs -= logs.max(axis=1, keepdims=True)
        values = np.exp(np.maximum(logs, -30.0), dtype=np.float32)
        return np.asarray(values / values.sum(axis=1, keepdims=True))

    def gradient(self, points: Array, weights: Array) -> Array:
        """Of the bumps' sum with these weights."""
        values = self.at(points)
        terms = values * (weights - (values @ weights)[:, None])
        return np.asarray(terms @ self.landmarks @ self.metric.T)


@dataclass(frozen=True)
class _Products:
    """Of a few directions with every coordinate. They show where a slow path bends to."""

    directions: Array

    def at(self, points: Array) -> Array:
        points = np.clip(points, -_FARTHEST, _FARTHEST)
        return np.reshape(
            (points @ self.directions)[:, :, None] * points[:, None], (len(points), -1)
        )

    def gradient(self, points: Array, weights: Array) -> Array:
        form = self.directions @ weights.reshape(-1, points.shape[1])
        return np.asarray(np.clip(points, -_FARTHEST, _FARTHEST) @ (form + form.T))


@dataclass(frozen=True)
class _Basis:
    curved: tuple[_Bumps | _Products, ...]

    def at(self, points: Array) -> Array:
        return np.hstack([points, *(part.at(points) for part in self.curved)], dtype=np.float32)

    def gradient(self, points: Array, weights: Array) -> Array:
        sizes = [points.shape[1], *(part.at(points[:1]).size for part in self.curved)]
        total, *shares = np.split(weights, np.cumsum(sizes)[:-1])
        for part, share in zip(self.curved, shares, strict=True):
            total = total + part.gradient(points, share)
        return total


def plain_features(frames: Array, period: Array) -> Array:
    """With each periodic coordinate as a point on a circle of that length."""
    radii = period[period > 0] / (2 * np.pi)
    angles = frames[:, period > 0] / radii
    return np.hstack([frames[:, period == 0], radii * np.cos(angles), radii * np.sin(angles)])


def slow_functions(samples: Samples, count: int, lag: int | None, most_starts: int) -> Array | None:
    """(frames, count) values, the slowest first; None if the frames' order tells nothing."""
    points, widths = _whitened(plain_features(samples.frames, samples.period))
    lengths = run_lengths(samples)
    room = min(len(points) / _FRAMES_FOR_A_FUNCTION / (_PLAIN_BUMPS + _LEARNT_BUMPS), 1.0)
    plain, learnt = (max(int(room * most), count + 2) for most in (_PLAIN_BUMPS, _LEARNT_BUMPS))
    fixed = _Bumps.covering(points, np.diag(widths), plain)
    directions = max(int(room * _PRODUCTS) // len(widths), 1)
    metric, lags = np.eye(len(widths)), [lag] if lag else []
    with progress("finding slow coordinates", _ROUNDS) as bar:
        for left in reversed(range(_ROUNDS)):
            leading = metric[:, :directions] / np.linalg.norm(metric[:, :directions], axis=0)
            basis = _Basis((fixed, _Bumps.covering(points, metric, learnt), _Products(leading)))
            if lag is None:
                lags = _telling_lags(basis, points, lengths, most_starts // 2, lags)
            if not lags:
                return None
            starts = starts_for(lengths, lags[-1])
            starts = starts[:: 1 + len(starts) * (2 if left else 1) // most_starts]
            shares = np.sqrt(lags) / np.sqrt(lags).sum()  # so that weak but slow beats strong
            later = sum(
                np.float32(share) * basis.at(points[starts + k])
                for share, k in zip(shares, lags, strict=True)
            )
            values, weights = _leading(basis.at(points[starts]), np.asarray(later), count)
            metric = _metric(basis, points[starts[::3]], values, weights)
            bar.update()
    chunks = range(0, len(points), _CHUNK)
    return np.vstack([basis.at(points[at : at + _CHUNK]) @ weights for at in chunks])


def _whitened(features: Array) -> tuple[Array, Array]:
    """The principal components, each of variance 1; and their widths."""
    features = features - features.mean(axis=0)
    pool = features[:: 1 + len(features) // 50_000]
    # A coordinate in a tiny unit is no less telling, so the rank is judged without units.
    spreads = np.where(pool.any(axis=0), pool.std(axis=0), 1.0)
    variances, axes = np.linalg.eigh((pool / spreads).T @ (pool / spreads) / len(pool))
    kept = np.flatnonzero(variances > 1e-9 * variances.max())[-_MOST_DIRECTIONS:]
    if not len(kept):
        raise ValueError("the frames never change; give coordinates that do")
    whitening = axes[:, kept] / np.sqrt(variances[kept]) / spreads[:, None]
    colouring = axes[:, kept] * np.sqrt(variances[kept]) * spreads[:, None]
    _, widths, turn = np.linalg.svd(colouring, full_matrices=False)
    return features @ (whitening @ turn.T), widths


def _leading(before: Array, after: Array, count: int) -> tuple[Array, Array]:
    """The largest correlations between the two, and the combinations that have them."""
    before = before - before.mean(axis=0, dtype=float)
    covariance, lagged = before.T @ before, before.T @ after
    covariance[np.diag_indices_from(covariance)] += _RIDGE
    size = len(covariance)
    values, vectors = eigh(
        (lagged + lagged.T) / 2, covariance, subset_by_index=[size - count, size - 1]
    )
    return values[::-1], vectors[:, ::-1] * np.sqrt(len(before))


def _telling_lags(
    basis: _Basis, points: Array, lengths: Array, most_starts: int, known: list[int]
) -> list[int]:
    """Of 1, 4, 16, …, those at which the slowest function is correlated on frames it never saw."""
    longest = min(longest_lag_of(lengths), int(np.median(np.repeat(lengths, lengths))) // 2)
    lags, lag = list(known), 4 ** len(known)
    while lag == 1 <= longest_lag_of(lengths) or lag <= min(longest, len(points) // _SPANS):
        starts = starts_for(lengths, lag)
        starts = starts[:: 1 + len(starts) // most_starts]
        before, after = basis.at(points[starts]), basis.at(points[starts + lag])
        fitted = np.arange(len(starts)) * 20 // len(starts) % 2 == 0
        weights = _leading(before[fitted], after[fitted], 1)[1][:, 0]
        held_out = np.cov(before[~fitted] @ weights, after[~fitted] @ weights)
        if not held_out[0, 1] > _WORTHWHILE * held_out.trace() / 2:
            break
        lags.append(lag)
        lag *= 4
    return lags


def _metric(basis: _Basis, points: Array, values: Array, weights: Array) -> Array:
    """The axes of the gradients' mean outer product, longest first. Slow functions count more."""
    products = np.zeros((points.shape[1],) * 2)
    for value, column in zip(values, weights.T, strict=True):
        gradients = basis.gradient(points, column)
        products += max(value, 1e-3) ** 2 * gradients.T @ gradients / (gradients**2).sum()
    sizes, axes = np.linalg.eigh(products)
    return np.asarray(axes * np.sqrt(np.maximum(sizes / sizes.max(), 1e-12)))[:, ::-1]
