"""The windows of umbrella sampling, and the free energies that weigh them against each other.

The equations are MBAR's (Shirts and Chodera, J. Chem. Phys. 129 (2008) 124105); on the sites of
cells they are WHAM's. pymbar holds every frame's energy in every window, which for 625 windows is
20 GB. Here a block of frames meets only the windows that reach it.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from .._geometry.calculus import shortest_image
from .._runtime.errors import ConvergenceError
from .._runtime.tasks import progress
from .._runtime.types import Array

_OUT_OF_REACH = 20.0  # kT below the largest term of a frame's sum
_BALANCED = 1e-4  # of a window's frames, those that the weights may fail to account for
_ANCHOR = 1e-9  # a pull on each offset, since their sum is free, and so is a window out of reach


class Windows(NamedTuple):
    """The restraints of umbrella sampling. Springs are in kT per squared unit of the samples."""

    of_run: Array
    centres: Array
    springs: Array

    def energies(self, points: Array, period: Array, chosen: Array | slice = slice(None)) -> Array:
        """(windows, points), in kT."""
        centres, springs = self.centres[chosen], self.springs[chosen]
        energies = np.zeros((len(centres), len(points)))
        for axis, length in enumerate(period):
            arms = points[:, axis] - centres[:, axis, None]
            if length:
                arms -= length * np.round(arms / length)
            energies += springs[:, axis, None] / 2 * arms**2
        return energies


class Block(NamedTuple):
    """Points that lie close together, and how many frames each stands for."""

    points: Array
    counts: Array


class Weighing(NamedTuple):
    offsets: Array  # each window's free energy, plus the log of its number of frames
    log_sampling: Array  # at each point: the frames that are expected for a unit of probability
    shared: Array  # (windows, windows): the frames that could as well be from either


def weighed(
    windows: Windows, period: Array, sizes: Array, blocks: Sequence[Block], start: Array
) -> Weighing:
    """By Newton's method from the offsets `start`. The windows have so many frames as `sizes`."""
    ranges = [_energy_range(windows, period, block.points) for block in blocks]

    @lru_cache(1)
    def at(offsets: tuple[float, ...]) -> tuple[float, Weighing]:
        bar.update()
        trial, shared, logs = np.array(offsets), np.zeros((len(sizes),) * 2), []
        for (points, counts), (least, most) in zip(blocks, ranges, strict=True):
            near = np.flatnonzero(trial - least > np.max(trial - most) - _OUT_OF_REACH)
            terms = trial[near, None] - windows.energies(points, period, near)
            peaks = terms.max(axis=0)
            shares = np.exp(np.maximum(terms - peaks, -50.0))
            totals = shares.sum(axis=0)
            shares *= np.sqrt(counts) / totals
            shared[np.ix_(near, near)] += shares @ shares.T
            logs.append(peaks + np.log(totals))
        loss = sum(block.counts @ log for block, log in zip(blocks, logs, strict=True))
        return float(loss - sizes @ trial), Weighing(trial, np.concatenate(logs), shared)

    def loss(change: Array) -> tuple[float, Array]:
        value, found = at(tuple(start + change))
        slopes = found.shared.sum(axis=1) - sizes
        return value + anchor * change @ change / 2, slopes + anchor * change

    def hessian(change: Array) -> Array:
        shared = at(tuple(start + change))[1].shared
        return np.diag(shared.sum(axis=1) + anchor) - shared

    anchor, tolerance = _ANCHOR * sizes.mean(), _BALANCED * sizes.min()
    options = {"gtol": tolerance, "initial_trust_radius": np.sqrt(len(sizes)), "maxiter": 300}
    with progress("weighing the windows", None) as bar:
        result = minimize(
            loss,
            np.zeros(len(sizes)),
            jac=True,
            hess=hessian,
            method="trust-exact",
            options=options,
        )
        if not np.abs(result.jac / sizes).max() < 10 * _BALANCED:
            raise ConvergenceError("the windows' free energies did not settle; add windows")
        return at(tuple(start + result.x))[1]


def _energy_range(windows: Windows, period: Array, points: Array) -> tuple[Array, Array]:
    """Each window's least and greatest energy in the box around these points."""
    arms = shortest_image(points - points[0], period)
    middle, half = points[0] + (arms.min(axis=0) + arms.max(axis=0)) / 2, np.ptp(arms, axis=0) / 2
    distances = np.abs(shortest_image(windows.centres - middle, period))
    least = (windows.springs * np.maximum(distances - half, 0) ** 2).sum(axis=1) / 2
    return least, (windows.springs * (distances + half) ** 2).sum(axis=1) / 2
