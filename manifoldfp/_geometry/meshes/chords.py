"""The straight segments between neighbouring sites."""

import math

import numpy as np

from ..._runtime.compiled import kernel
from ..._runtime.tasks import run_chunks
from ..._runtime.types import Array


def chords(points: Array, pairs: Array) -> tuple[Array, Array]:
    """The unit direction and the midpoint of each pair. Coincident sites get no direction."""
    directions = np.empty((len(pairs), points.shape[1]))
    midpoints = np.empty_like(directions)

    def fill(start: int, stop: int) -> None:
        _fill(points, pairs[start:stop], directions[start:stop], midpoints[start:stop])

    run_chunks(fill, len(pairs), 300_000, "measuring faces")
    return directions, midpoints


@kernel
def _fill(points: Array, pairs: Array, directions: Array, midpoints: Array) -> None:
    for face in range(len(pairs)):
        i, j = pairs[face, 0], pairs[face, 1]
        squared = 0.0
        for axis in range(points.shape[1]):
            step = points[j, axis] - points[i, axis]
            directions[face, axis], midpoints[face, axis] = step, points[i, axis] + step / 2
            squared += step * step
        scale = 1 / math.sqrt(squared) if squared else 0.0
        for axis in range(points.shape[1]):
            directions[face, axis] *= scale
