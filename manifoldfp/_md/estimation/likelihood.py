"""The diffusion coefficient under which the observed transitions are likeliest.

log D at the faces is linear in a few parameters. The likelihood needs all of exp(τQ), so it is
evaluated on at most `MOST_CELLS` cells, however many the final model has.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy import sparse
from scipy.linalg import expm, expm_frechet
from scipy.optimize import minimize, minimize_scalar
from scipy.special import exprel, ndtr, softmax

from ..._geometry.calculus import shortest_image
from ..._geometry.drawing import Lattice
from ..._geometry.tessellation import Tessellation
from ..._runtime.errors import ConvergenceError
from ..._runtime.tasks import progress
from ..._runtime.types import Array
from ..discretization.sites import even_sites
from .rates import face_rates

MOST_CELLS = 1000
Form = Literal["scalar", "per_axis", "varying", "varying_per_axis"]
FORMS = get_args(Form)
_STRAY = 1e-6  # the chance of a jump to anywhere, so that a single wild one cannot decide


@dataclass
class Transitions:
    cells: Tessellation
    masses: Array
    area_ratios: Array
    counts: sparse.coo_array
    time: float
    velocity: Array | None  # of the steady current, across each face

    def __post_init__(self) -> None:
        self._root = np.sqrt(self.masses)

    def _rates(self, diffusion: Array) -> Array:
        return face_rates(self.area_ratios, diffusion / self.cells.distances, self.velocity)

    def _exponent(self, diffusion: Array) -> Array:
        """τQ, scaled by the roots of the masses: symmetric if there is no current."""
        count, pairs = len(self.cells), self.cells.pairs
        where = pairs.T.ravel(), pairs[:, ::-1].T.ravel()
        Q = sparse.coo_array((self._rates(diffusion).ravel(), where), (count, count)).toarray()
        Q[np.diag_indices(count)] = -Q.sum(axis=1)
        return self.time * Q * self._root[:, None] / self._root

    def _score(self, scaled: Array) -> tuple[float, Array]:
        """The log-likelihood, and its derivative by each observed entry of the scaled exp(τQ)."""
        rows, columns = self.counts.coords
        ratio = self._root[columns] / self._root[rows]
        chances = np.maximum(scaled[rows, columns] * ratio, 0) + _STRAY * self.masses[columns]
        return float(self.counts.data @ np.log(chances)), self.counts.data * ratio / chances

    def best_scalar(self, guess: float) -> float:
        ones = np.ones(len(self.cells.pairs))
        if self.velocity is None:  # D only scales the eigenvalues
            values, vectors = np.linalg.eigh(self._exponent(ones))

        def loss(log_d: float) -> float:
            if self.velocity is not None:
                return -self._score(expm(self._exponent(np.exp(log_d) * ones)))[0]
            alive = values * np.exp(log_d) > -40
            half = vectors[:, alive] * np.exp(np.minimum(values[alive], 0) * np.exp(log_d) / 2)
            return -self._score(half @ half.T)[0]

        ladder, losses = np.log(guess) + np.arange(-4, 20, 1.0), list[float]()
        for rung in ladder:
            losses.append(loss(rung))
            if len(losses) > 6 and losses[-1] > min(losses) + 100:
                break
        best = int(np.argmin(losses))
        if best == 0 or losses[-1] - losses[best] < 2:
            raise ConvergenceError(
                "the frames do not determine D: at this lag they are "
                + (
                    "all but unmoved; use a longer lag"
                    if best == 0
                    else "independent; use a shorter lag, frames closer in time, or diffusion="
                )
            )
        bounds = ladder[best - 1], ladder[best + 1]
        return float(np.exp(minimize_scalar(loss, bounds=bounds, options={"xatol": 2e-3}).x))

    def with_gradient(self, diffusion: Array) -> tuple[float, Array]:
        """The log-likelihood, and its derivative by log D at each face."""
        exponent, slopes = self._exponent(diffusion), np.zeros((len(self.cells),) * 2)
        if self.velocity is None:
            values, vectors = np.linalg.eigh(exponent)
            score, slopes[self.counts.coords] = self._score(vectors * np.exp(values) @ vectors.T)
            divided = np.exp(np.maximum.outer(values, values)) * exprel(
                -np.abs(values[:, None] - values)
            )
            slopes = vectors @ (vectors.T @ slopes @ vectors * divided) @ vectors.T
        else:
            score, slopes[self.counts.coords] = self._score(expm(exponent))
            slopes = expm_frechet(exponent.T, slopes, compute_expm=False)
        origin, end = self.cells.pairs.T, self.cells.pairs.T[::-1]
        by_rate = (
            slopes[origin, end] * self._root[origin] / self._root[end] - slopes[origin, origin]
        )
        change = (self._rates(diffusion * (1 + 1e-6)) - self._rates(diffusion)) / 1e-6
        return score, self.time * (by_rate * change).sum(axis=0)


def fitted_diffusion(
    data: Transitions, form: Form, guess: float, lag: int
) -> Callable[[Array], Array]:
    """A function from positions to D, with one column or one for each axis."""
    cells, scalar = data.cells, data.best_scalar(guess)
    axis_of = np.abs(cells.normals).argmax(axis=1) * form.endswith("per_axis")
    axes = np.eye(cells.dim if form.endswith("per_axis") else 1)[axis_of]
    basis = _bumps(cells) if form.startswith("varying") else lambda y: np.ones((len(y), 1))
    at_faces = basis(cells.midpoints)
    weights = np.zeros((at_faces.shape[1], axes.shape[1]))
    scale = data.counts.sum()
    with progress("fitting D", None) as bar:

        def loss(flat: Array) -> tuple[float, Array]:
            trial = flat.reshape(weights.shape)
            score, slopes = data.with_gradient(
                scalar * np.exp((at_faces @ trial * axes).sum(axis=1))
            )
            # Windows overlap `lag` times; where there is no data, D keeps to within a factor e.
            spread = lag * (trial - trial.mean(axis=0))
            bar.update()
            gradient = spread - at_faces.T @ (slopes[:, None] * axes)
            return ((spread * trial).sum() / 2 - score) / scale, gradient.ravel() / scale

        if form != "scalar":
            options = {"maxiter": 150, "ftol": 1e-7, "gtol": 1e-5, "maxcor": 30}
            found = minimize(
                loss, weights.ravel(), jac=True, bounds=[(-12, 12)] * weights.size, options=options
            )
            if found.status == 1:
                raise ConvergenceError(f"the {form} diffusion did not converge; use a simpler form")
            weights = found.x.reshape(weights.shape)
    if isinstance(cells._drawing, Lattice):
        squares = cells.volumes[cells.pairs].mean(axis=1) * cells.distances / cells.areas
        widths = np.sqrt(squares @ axes / axes.sum(axis=0))
    else:
        widths = np.full(1, np.median(cells.volumes) ** (1 / cells.dim))
    return lambda y: _without_binning(scalar * np.exp(basis(y) @ weights), widths, data.time)


def _bumps(cells: Tessellation) -> Callable[[Array], Array]:
    """Overlapping Gaussians that sum to 1."""
    count = min(12 * cells.dim, max(len(cells) // 4, 2))
    centres = even_sites(cells.points, cells.period, count)

    def squared(points: Array) -> Array:
        return (shortest_image(points[:, None] - centres, cells.period) ** 2).sum(axis=2)

    width = 1.5 * np.median(np.sort(squared(centres), axis=1)[:, 1])
    return lambda points: softmax(-squared(points) / width, axis=1)


def _without_binning(diffusion: Array, widths: Array, time: float) -> Array:
    """Rounding both ends of a step to cells lengthens it: by h²/6 in variance, if it is long."""
    spreads, k = np.geomspace(1e-4, 1.5, 300), np.arange(1, 14)[:, None]
    # The mean square number of cells crossed by a Gaussian step, from a uniform start.
    tails = spreads * np.exp(-((k / spreads) ** 2) / 2) / np.sqrt(2 * np.pi) - k * ndtr(
        -k / spreads
    )
    seen = spreads * np.sqrt(2 / np.pi) + 4 * tails.sum(axis=0)
    apparent = 2 * diffusion * time / widths**2
    true = np.where(apparent > seen[-1], apparent - 1 / 6, np.interp(apparent, seen, spreads) ** 2)
    return true * widths**2 / (2 * time)
