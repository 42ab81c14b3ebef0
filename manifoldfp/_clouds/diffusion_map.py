"""Diffusion maps (Coifman and Lafon, 2006), on a sparse graph of nearest neighbours.

scikit-learn's `SpectralEmbedding` has no α, no weights, no periods and no `transform`.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._geometry.locating import Locator
from .._linalg.eigen.walk_modes import walk_modes
from .._runtime.checks import finite_array, positive_number, whole_number
from .._runtime.errors import warn
from .._runtime.memory import require_memory
from .._runtime.types import Array, Seed
from .box import Period, checked_period

_DEEPEST = 30.0  # the kernel never falls below e to the minus this


class DiffusionMap(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """The slowest modes of diffusion over the data, as coordinates. A scikit-learn transformer.

    The kernel is exp(−d²/4ε) between near neighbours. Where points are so crowded that it would be
    cut short, some stand in for the rest, with their weight.

    Parameters
    ----------
    n_components : int
        How many coordinates to make.
    n_neighbors : int
        How many neighbours of each point the kernel reaches.
    bandwidth : "auto" or float
        ε. By default, such that the kernel fades within the neighbourhood of nine points in ten;
        it then widens for points so isolated that they would form slow modes of their own.
    alpha : float
        1 removes the sampling density and leaves the geometry. 0.5 gives the diffusion for which
        the samples are at equilibrium, which suits molecular dynamics.
    period : float or sequence of float, optional
        For each input coordinate; 0 where there is none.
    n_landmarks : "auto", int or None
        Fit on this many points, drawn at random, and extend to the rest. By default 100,000; or
        10,000 for over 15 coordinates.
    random_state : int, optional
        For the landmarks.

    Attributes
    ----------
    eigenvalues_ : (n_components,) array
        Of the Markov matrix, after the first, which is 1. The rates are about (1 − these)/ε.
    bandwidth_ : float
    n_connected_components_ : int

    See Also
    --------
    md.tica : Linear coordinates, chosen by the order of the frames.
    tessellate_points : Cells on the points, and so accurate rates.

    References
    ----------
    - R. R. Coifman and S. Lafon, "Diffusion maps", Appl. Comput. Harmon. Anal. 21 (2006) 5–30.

    Examples
    --------
    The first coordinate runs along a curve, however that is bent:

    >>> angles = np.linspace(0, np.pi, 300)
    >>> arc = np.column_stack([np.cos(angles), np.sin(angles)])
    >>> first = mfp.DiffusionMap(1).fit_transform(arc)[:, 0]
    >>> bool(abs(np.corrcoef(first, np.cos(angles))[0, 1]) > 0.99)
    True
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        n_neighbors: int = 64,
        bandwidth: float | Literal["auto"] = "auto",
        alpha: float = 0.5,
        period: Period = None,
        n_landmarks: int | Literal["auto"] | None = "auto",
        random_state: Seed = 0,
    ) -> None:
        self.n_components = n_components
        self.n_neighbors = n_neighbors
        self.bandwidth = bandwidth
        self.alpha = alpha
        self.period = period
        self.n_landmarks = n_landmarks
        self.random_state = random_state

    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> "DiffusionMap":
        """Find the slowest modes of these points.

        Parameters
        ----------
        X : (m, d) array
            The points.
        y : None
            Ignored.
        sample_weight : (m,) array, optional
            Reweights the samples, as for a biased simulation.

        Returns
        -------
        DiffusionMap
            Itself.
        """
        data: Array = validate_data(self, X, dtype=np.float64, ensure_min_samples=2)
        if not 0 <= finite_array(self.alpha, "alpha") <= 1:
            raise ValueError(f"alpha must be from 0 to 1, not {self.alpha!r}")
        self._period = checked_period(self.period, data.shape[1])
        points, weights = self._landmarks(data, sample_weight)
        self._n_features_out = whole_number(self.n_components, "n_components")
        if len(points) <= self.n_components:
            raise ValueError(f"{len(points)} distinct points are too few for n_components")
        self._size = min(whole_number(self.n_neighbors, "n_neighbors", 2) + 1, len(points))
        require_memory(120.0 * len(points) * self._size, "this diffusion map", "use n_landmarks=")
        distances, near = Locator(points, self._period).nearest(points, self._size)
        self.bandwidth_ = float(np.quantile(distances[:, -1], 0.9)) ** 2 / 16
        if self.bandwidth != "auto":
            self.bandwidth_ = positive_number(self.bandwidth, "bandwidth")
        representatives = np.arange(len(points))
        kept = _thinned(distances, 4 * np.sqrt(self.bandwidth_))
        if max(2 * self._size, self.n_components) < kept.sum() < 0.98 * len(points):
            locator = Locator(points[kept], self._period)
            representatives = locator.nearest(points)[1][:, 0]
            weights = np.bincount(representatives, weights)
            distances, near = locator.nearest(points := points[kept], self._size)
        self._points, self._local_scales = points, self._local_scale(distances[:, 1:])
        # No point jumps to itself: an outlier would otherwise be a slow mode of its own.
        values = np.exp(-np.minimum(self._exponents(distances[:, 1:], near[:, 1:]), _DEEPEST))
        starts = np.arange(len(points) + 1, dtype=np.int32) * (self._size - 1)
        kernel = sparse.csr_array((values.ravel(), near[:, 1:].ravel(), starts), (len(points),) * 2)
        kernel.sort_indices()
        kernel = kernel.maximum(kernel.T)
        self._weights = weights * (kernel @ weights + weights) ** -self.alpha
        self._diagnose(kernel, representatives)
        self.eigenvalues_, self._vectors = walk_modes(
            kernel, self._weights, points, near, self.n_components
        )
        return self

    def _local_scale(self, distances: Array) -> Array:
        """2√ε, or more where that would leave a point with next to no neighbours."""
        widened = distances[:, distances.shape[1] // 8] * 0.7 * (self.bandwidth == "auto")
        return np.maximum(widened, 2 * np.sqrt(self.bandwidth_))

    def _exponents(self, distances: Array, near: Array) -> Array:
        return distances**2 / (self._local_scale(distances)[:, None] * self._local_scales[near])

    def _landmarks(self, X: Array, sample_weight: ArrayLike | None) -> tuple[Array, Array]:
        """Distinct points in sorted order, and their weights."""
        weights = (
            np.ones(len(X))
            if sample_weight is None
            else finite_array(sample_weight, "sample_weight")
        )
        if weights.shape != (len(X),) or weights.min() < 0:
            raise ValueError("sample_weight must have a value of zero or more for each sample")
        if not weights.any():
            raise ValueError("sample_weight is zero for all samples; some weight must be positive")
        rows = np.flatnonzero(weights)
        most = self.n_landmarks
        if most == "auto":
            most = 100_000 if X.shape[1] <= 15 else 10_000
        if most is not None and len(rows) > whole_number(most, "n_landmarks", 2):
            rows = np.random.default_rng(self.random_state).choice(rows, most, replace=False)
        points, copy_of = np.unique(X[rows], axis=0, return_inverse=True)
        weights = np.bincount(copy_of.ravel(), weights[rows])
        return points, np.maximum(weights / weights.max(), 1e-100)

    def _diagnose(self, kernel: sparse.csr_array, representatives: Array) -> None:
        self.n_connected_components_, labels = csgraph.connected_components(kernel, directed=False)
        if self.n_connected_components_ > 1:
            sizes = ", ".join(
                f"{size:,}" for size in np.sort(np.bincount(labels[representatives]))[:-6:-1]
            )
            warn(
                f"the neighbour graph is disconnected: it has {self.n_connected_components_} "
                f"components (of {sizes} points), and the first coordinates only tell those apart. "
                "Raise n_neighbors, add data between them, or map each alone"
            )

    def transform(self, X: ArrayLike) -> Array:
        """Nyström's extension: one step of the diffusion, from any points.

        Parameters
        ----------
        X : (m, d) array
            Points near those that were fitted.

        Returns
        -------
        (m, n_components) array
            Their coordinates, the slowest first.
        """
        check_is_fitted(self)
        data: Array = validate_data(self, X, dtype=np.float64, reset=False)
        locator, result = (
            Locator(self._points, self._period),
            np.empty((len(data), self._vectors.shape[1])),
        )
        for start in range(0, len(data), 50_000):
            distances, near = locator.nearest(data[start : start + 50_000], self._size)
            exponents = self._exponents(distances, near)
            chances = np.exp(exponents.min(axis=1, keepdims=True) - exponents)
            chances *= self._weights[near]
            chances /= chances.sum(axis=1, keepdims=True)
            result[start : start + 50_000] = np.einsum("mk,mkc->mc", chances, self._vectors[near])
        return result / np.maximum(self.eigenvalues_, 0.1)


def _thinned(distances: Array, radius: float) -> Array:
    """Points to stand in for the others, few enough for their neighbours to reach `radius`.

    Where a neighbourhood ends before the kernel has faded, diffusion comes out too slow.
    """
    farthest, halfway = distances[:, -1], distances[:, distances.shape[1] // 2]
    dim = np.log(2) / np.log(np.median(farthest / np.maximum(halfway, 1e-300)) + 1e-3)
    shares = np.minimum(farthest / radius, 1) ** min(dim, 3) / 0.7
    return np.random.default_rng(0).random(len(shares)) < np.maximum(shares, 0.02)
