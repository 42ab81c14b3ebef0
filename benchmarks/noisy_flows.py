"""Ordinary models with a strong flow, and their answers by simulated paths."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import manifoldfp as mfp

_SHIFT = (
    0.5826  # of a step's spread: a path in steps misses crossings (Broadie, Glasserman and Kou)
)


class Model(NamedTuple):
    """The target is where the first coordinate is above `level`."""

    box: list[tuple[float, float]]
    diffusion: list[float]
    force: Callable
    level: float
    start: list[float]
    step: float  # in time, of a simulated path

    def drift(self, points):
        return np.column_stack(np.broadcast_arrays(*self.force(*points.T)))

    def target(self, points):
        return points[:, 0] > self.level

    def generator(self, size, scheme="high", **options):
        cells = mfp.tessellate_grid(self.box, size)
        return mfp.assemble(
            cells, diffusion=self.diffusion, drift=self.drift, scheme=scheme, **options
        )

    def advanced(self, points, rng):
        """One step of Heun's method, reflected at the box."""
        kicks = rng.normal(size=points.shape) * np.sqrt(2 * self.step * np.array(self.diffusion))
        slope = self.drift(points)
        ahead = self.drift(points + slope * self.step + kicks)
        points = points + (slope + ahead) * self.step / 2 + kicks
        low, high = np.transpose(self.box)
        return high - np.abs(high - low - np.abs(points - low))

    def passage_times(self, count, seed=0):
        rng = np.random.default_rng(seed)
        level = self.level - _SHIFT * np.sqrt(2 * self.step * self.diffusion[0])
        points = np.tile(np.array(self.start, float), (count, 1))
        times = []
        steps = 0
        while len(points):
            points = self.advanced(points, rng)
            steps += 1
            arrived = points[:, 0] > level
            times += [steps * self.step] * np.count_nonzero(arrived)
            points = points[~arrived]
        return np.array(times)

    def moved(self, points, time, seed=0):
        rng = np.random.default_rng(seed)
        for _ in range(round(time / self.step)):
            points = self.advanced(points, rng)
        return points


MODELS = {
    "Sel'kov's glycolysis": Model(
        [(0, 2.4), (0, 3.2)], [1e-3, 1e-3],
        lambda x, y: (-x + 0.08 * y + x * x * y, 0.6 - 0.08 * y - x * x * y),
        1.6, [0.6, 1.36], 0.02,
    ),
    "Schnakenberg": Model(
        [(0, 3), (0, 3.5)], [2e-3, 2e-3],
        lambda x, y: (0.15 - x + x * x * y, 0.6 - x * x * y), 1.7, [0.75, 1.07], 0.02,
    ),
    "Van der Pol": Model(
        [(-3.2, 3.2), (-4, 4)], [0, 0.02],
        lambda x, v: (v, 0.5 * (1 - x * x) * v - x), 2.13, [0.1, 0], 0.02,
    ),
    "Hopf normal form": Model(
        [(-1.5, 1.5)] * 2, [4e-3, 4e-3],
        lambda x, y: (x - 3 * y - x * (x * x + y * y), y + 3 * x - y * (x * x + y * y)),
        1.08, [0.3, 0], 0.01,
    ),
    "Maier and Stein": Model(
        [(-1.6, 1.6), (-1, 1)], [0.04, 0.04],
        lambda x, y: (x - x**3 - 10 * x * y * y, -(1 + x * x) * y), 0.5, [-1, 0], 0.03,
    ),
    "toggle switch": Model(
        [(0, 4)] * 2, [0.04, 0.04],
        lambda x, y: (3 / (1 + y * y) - x, 3 / (1 + x * x) - y), 2, [0.38, 2.62], 0.04,
    ),
    "Lotka and Volterra": Model(
        [(0, 3)] * 2, [4e-3, 4e-3],
        lambda x, y: (x * (1.1 - 0.1 * x - y), y * (x - 1)), 1.7, [1, 1], 0.04,
    ),
    "tilted pendulum": Model(
        [(-1.5, 4.5), (-2.5, 3.5)], [0, 0.03],
        lambda x, v: (v, 0.5 - np.sin(x) - 0.2 * v), 3.6, [0.52, 0], 0.05,
    ),
    "FitzHugh and Nagumo": Model(
        [(-2.5, 2.5), (-1.2, 1.8)], [0.008, 0],
        lambda v, w: (v - v**3 / 3 - w + 0.2, 0.08 * (v + 0.7 - 0.8 * w)), 1, [-1.07, -0.46], 0.05,
    ),
    "coloured noise": Model(
        [(-1.8, 1.8), (-1.5, 1.5)], [0, 0.09],
        lambda x, y: (x - x**3 + y, -y), 0.6, [-1, 0], 0.03,
    ),
    "shear flow": Model(
        [(0, 4), (-1, 1)], [2e-3, 2e-3],
        lambda x, y: (1 - y * y, -0.2 * np.sin(3 * x) * (1 - y * y)), 3.5, [0.5, 0.8], 0.005,
    ),
}  # fmt: skip
