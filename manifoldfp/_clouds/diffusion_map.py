"""Diffusion maps (Coifman and Lafon, 2006), on a sparse graph of nearest neighbours.

scikit-learn's `SpectralEmbedding` has no α, no weights, no periods and no `transform`.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._geometry.locating import Locator
from .._runtime.checks import finite_array, positive_number, whole_number
from .._runtime.errors import warn
from .._runtime.memory import require_memory
from .._runtime.types import Array, Seed
from .box import Period, checked_period
from .random_walk import Neighbors, random_walk
from .walk_reach import widest_without_shortcuts

_MOST_NEIGHBORS = 64


class DiffusionMap(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """The slowest modes of diffusion over the data, as coordinates. A scikit-learn transformer.

    The kernel is exp(−d²/4ε) between near neighbours. Where points are so crowded that it would be
    cut short, some stand in for the rest, with their weight.

    Parameters
    ----------
    n_components : int
        How many coordinates to make.
    n_neighbors : "auto" or int
        How many neighbours of each point the kernel reaches. By default 64; or fewer, if so many
        would reach over to another fold of the data.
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
        Of the Markov matrix, after the first, which is 1.
    rates_ : (n_components,) array
        Of the diffusion with D = 1: (1 − eigenvalues) over the time that a step stands for.
    bandwidth_ : float
        The ε that was given; by default, that time. The kernel is cut off, so its own ε is about a
        tenth larger.
    n_neighbors_, n_connected_components_ : int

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
        n_neighbors: int | Literal["auto"] = "auto",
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
        size = _MOST_NEIGHBORS if self.n_neighbors == "auto" else self.n_neighbors
        size = min(whole_number(size, "n_neighbors", 2) + 1, len(points))
        require_memory(120.0 * len(points) * size, "this diffusion map", "use n_landmarks=")
        bandwidth = (
            None if self.bandwidth == "auto" else positive_number(self.bandwidth, "bandwidth")
        )
        sample = Neighbors(
            points, weights, self._period, *Locator(points, self._period).nearest(points, size)
        )
        if self.n_neighbors == "auto" and bandwidth is None:
            size = widest_without_shortcuts(sample, self.alpha)
        self._walk = walk = random_walk(sample, size, bandwidth, self.alpha, self.n_components)
        self.n_neighbors_, self.eigenvalues_ = size - 1, walk.eigenvalues
        self.bandwidth_ = bandwidth or walk.duration
        self.rates_ = (1 - walk.eigenvalues) / walk.duration
        self.n_connected_components_ = len(walk.part_sizes)
        if len(walk.part_sizes) > 1:
            sizes = ", ".join(f"{size:,}" for size in np.sort(walk.part_sizes)[:-6:-1])
            warn(
                f"the neighbour graph is disconnected: it has {self.n_connected_components_} "
                f"components (of {sizes} points), and the first coordinates only tell those apart. "
                "Raise n_neighbors, add data between them, or map each alone"
            )
        return self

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
        return self._walk.extended(data)
