"""Clumps of repeated measurements, as in localisation microscopy.

A neighbourhood of a dozen points says little if they are all one clump's, and the gaps between
clumps then pass for holes. So the manifold is found from the clumps' centres.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.calculus import shortest_image
from .._geometry.locating import Locator
from .._runtime.types import Array
from .noise import sample_of

_CLUMPED, _RANDOM = 2.0, 1.4  # dispersions; that of independent points is 1, give or take 0.2
_FEWEST_CLUMPS = 100
_WIDEST_CLUMP = 0.42  # its radius, over the distance to the next; patches of a full sheet have more


class Clumps(NamedTuple):
    centres: Array
    of_point: Array


def find_clumps(points: Array, period: Array) -> Clumps | None:
    """Merge the closest pairs, again and again, until what is left looks like a random sample."""
    if len(points) < 2 * _FEWEST_CLUMPS or _dispersion(points, period, 128) < _CLUMPED:
        return None
    centres, sizes, of_point = points, np.ones(len(points)), np.arange(len(points))
    was_clumped = False
    while len(centres) > _FEWEST_CLUMPS:
        dispersion = _dispersion(centres, period, 16)
        distances, near = (x[:, 1] for x in Locator(centres, period).nearest(centres, 2))
        if was_clumped and dispersion < _RANDOM:
            radii = np.linalg.norm(shortest_image(points - centres[of_point], period), axis=1)
            is_tight = np.median(radii) < _WIDEST_CLUMP * np.median(distances)
            return Clumps(centres, of_point) if is_tight else None
        was_clumped |= dispersion > _CLUMPED
        rows = np.arange(len(centres))
        merges = (near[near] == rows) & (near < rows) & (distances <= np.median(distances))
        if merges.mean() < 0.01:  # as in a lattice, where all distances tie
            return None
        sources, targets = rows[merges], near[merges]
        sizes[targets] += sizes[sources]
        steps = shortest_image(centres[sources] - centres[targets], period)
        centres = centres.copy()
        centres[targets] += steps * (sizes[sources] / sizes[targets])[:, None]
        numbers = np.cumsum(~merges) - 1
        numbers[sources] = numbers[targets]
        centres, sizes, of_point = centres[~merges], sizes[~merges], numbers[of_point]
    return None


def _dispersion(points: Array, period: Array, most: int) -> float:
    """The largest variance of log(r₂ₖ/rₖ) for k up to `most`, over that of independent points.

    Here rₖ is the distance to the k-th neighbour. For independent points that log has the mean
    ln 2/d and the variance 1/(2k d²), so the ratio needs neither the dimension nor the density.
    """
    size = min(2 * most, len(points) // 4)
    distances = Locator(points, period).nearest(points[sample_of(len(points), 600)], size + 1)[0]
    ranks = 2 ** np.arange(1, int(np.log2(size)))
    logs = np.log(distances[:, 2 * ranks] / np.maximum(distances[:, ranks], 1e-300))
    low, middle, high = np.quantile(logs, [0.25, 0.5, 0.75], axis=0)
    deviations = (high - low) / 1.349  # of a normal distribution with these quartiles
    return float((2 * ranks * (np.log(2) * deviations / np.maximum(middle, 1e-9)) ** 2).max())
