"""Simulations in a triple well, with their true answers from a fine grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numba
import numpy as np

import manifoldfp as mfp

DT, SUBSTEPS, GRID = 0.02, 25, 240
TURNED = np.array([[0.55, 0.45], [0.45, 0.55]])  # (1, 0.1), turned by 45°
# The depth, x, y and width of each Gaussian. The defaults of `fit` were chosen on "tuning".
WELLS = {
    "tuning": np.array([[4.6, -1.0, 0.0, 0.5], [4.2, 1.0, 0.0, 0.5], [3.8, 0.0, 1.5, 0.45]]),
    "report": np.array([[4.8, -0.9, -0.6, 0.42], [4.3, 1.1, -0.3, 0.55], [4.4, -0.2, 1.2, 0.46]]),
}


@numba.njit(cache=True)
def landscape(x, y, wells, torus, slowed):
    """U, and the factor on D: a fifth along the ridges between the wells, if `slowed`."""
    energy, first, second = 0.0, 0.0, 0.0
    for k in range(len(wells)):
        dx, dy = x - wells[k, 1], y - wells[k, 2]
        if torus:
            dx, dy = np.sin(dx * np.pi / 4) * 4 / np.pi, np.sin(dy * np.pi / 4) * 4 / np.pi
        energy -= wells[k, 0] * np.exp(-(dx**2 + dy**2) / (2 * wells[k, 3] ** 2))
        if slowed:
            share = np.exp(-1.5 * (dx**2 + dy**2))
            first, second = first + share, second + share**2
    if not torus:
        energy += 0.12 * (x**2 + (y - 0.3) ** 2) ** 2
    return energy, 1 / (1 + 4 * min(2 * (1 - second / first**2), 1.0) ** 2) if slowed else 1.0


@numba.njit(cache=True)
def _integrate(starts, frames, dt, wells, torus, slowed, tensor, force, rng):
    """Euler–Maruyama, for dX = (D (force − ∇U) + ∇·D) dt + √(2D) dW."""
    runs, root, step, h = np.empty((len(starts), frames, 2)), np.linalg.cholesky(tensor), dt, 1e-6
    step /= SUBSTEPS
    for run in range(len(starts)):
        x, y = starts[run]
        for frame in range(frames):
            runs[run, frame, 0], runs[run, frame, 1] = x, y
            for _ in range(SUBSTEPS):
                u, d = landscape(x, y, wells, torus, slowed)
                ux, dx = landscape(x + h, y, wells, torus, slowed)
                uy, dy = landscape(x, y + h, wells, torus, slowed)
                fx = (d * (force[0] - (ux - u) / h) + (dx - d) / h) * step
                fy = (d * (force[1] - (uy - u) / h) + (dy - d) / h) * step
                a, b = np.sqrt(2 * d * step) * rng.normal(), np.sqrt(2 * d * step) * rng.normal()
                x += tensor[0, 0] * fx + tensor[0, 1] * fy + root[0, 0] * a
                y += tensor[1, 0] * fx + tensor[1, 1] * fy + root[1, 0] * a + root[1, 1] * b
    return runs


@dataclass(frozen=True)
class DistributedSystem:
    wells: np.ndarray
    tensor: np.ndarray
    force: tuple[float, float] = (0.0, 0.0)  # if there is one, the box is periodic
    slowed: bool = False
    run_length: int | None = None  # of runs from uniform starts; otherwise there is one long run
    dt: float = DT
    observe: Callable | None = None  # from true samples to those that an estimator is given

    @property
    def torus(self):
        return any(self.force)

    def _fields(self, points):
        return np.array([landscape(*p, self.wells, self.torus, self.slowed) for p in points]).T

    def generator(self):
        """In coordinates along the axes of D, where a plain grid suits it."""
        values, axes = np.linalg.eigh(self.tensor)
        reach = 2.0 if self.torus else 3.6
        cells = mfp.tessellate_grid([(-reach, reach)] * 2, GRID, periodic=self.torus)
        energy, factor = self._fields(cells.points @ axes.T)
        drift = values * (np.array(self.force) @ axes) if self.torus else None
        diffusion = factor[:, None, None] * np.diag(values)
        return mfp.assemble(cells, potential=energy, diffusion=diffusion, drift=drift), axes

    def truth(self):
        """The population of the first well, the two slowest timescales, and entropy production."""
        q, axes = self.generator()
        share = (mfp.stationary(q) * q.cells.volumes) @ self.in_first_well(q.cells.points @ axes.T)
        return np.r_[share, mfp.spectrum(q, 3).timescales[1:], mfp.entropy_production(q)]

    def in_first_well(self, points):
        arms = points[:, None] - self.wells[:, 1:3]
        arms = (arms + 2) % 4 - 2 if self.torus else arms
        return (arms**2).sum(axis=2).argmin(axis=1) == 0

    def simulate(self, frames, seed):
        rng, length = np.random.default_rng(seed), self.run_length or frames + 2000
        starts = rng.uniform([-2, -1.7], [2, 2.3], (max(frames // length, 1), 2))
        runs = _integrate(
            starts, length, self.dt, self.wells, self.torus, self.slowed, self.tensor,
            np.array(self.force), rng,
        )  # fmt: skip
        runs = runs[:, -frames:]
        if self.torus:
            return mfp.md.Samples((runs + 2) % 4 - 2, dt=self.dt, period=4.0)
        return mfp.md.Samples(runs, dt=self.dt)


def _image(samples):
    """A curved sheet in 20 coordinates, with noise in each."""
    rng = np.random.default_rng(1)
    waves, phases = rng.normal(0, 0.7, (2, 20)), rng.uniform(0, 2 * np.pi, 20)
    return samples.transformed(
        lambda y: np.sin(y @ waves + phases) + rng.normal(0, 0.1, (len(y), 20))
    )


def _through_tica(samples):
    from deeptime.decomposition import TICA

    image = _image(samples)
    return image.transformed(TICA(10, dim=2).fit_fetch(image.runs).transform)


def _through_diffusion_map(samples):
    image = _image(samples)
    return image.transformed(mfp.DiffusionMap(2).fit(image.frames).transform)


def systems(potential):
    plain = DistributedSystem(WELLS[potential], np.eye(2))
    return {
        "constant": plain,
        "slow-barrier": replace(plain, slowed=True),
        "turned": replace(plain, tensor=TURNED, dt=2 * DT),
        "units": replace(plain, observe=lambda samples: samples.transformed(lambda y: y * [1, 10])),
        "short-runs": replace(plain, run_length=50),
        "driven": replace(plain, force=(1.2, 0.4)),
        "tica": replace(plain, observe=_through_tica),
        "diffusion-map": replace(plain, observe=_through_diffusion_map),
    }
