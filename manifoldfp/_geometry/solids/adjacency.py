"""How tetrahedra meet. Face k of a tetrahedron is the one opposite its vertex k."""

import numpy as np

from ..._runtime.compiled import kernel
from ..._runtime.types import Array

# Seen from outside a tetrahedron of positive volume, these run anticlockwise.
FACES = np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]])


def signed_volumes(points: Array, tetrahedra: Array) -> Array:
    a, b, c = (points[tetrahedra[:, k]] - points[tetrahedra[:, 0]] for k in (1, 2, 3))
    return np.einsum("ta,ta->t", np.cross(a, b), c) / 6


def twin_faces(tetrahedra: Array, vertex_count: int) -> Array:
    """For face k of each: 4t + l if it is also face l of t, and −1 on the boundary.

    The vertices of each tetrahedron must be in rising order.
    """
    twins = np.full(tetrahedra.shape, -1, np.int32)
    if not _pair_faces(tetrahedra, vertex_count, twins):
        raise ValueError(
            "more than two of the solid's elements share a face, so they overlap; remove the "
            "parts that were meshed twice"
        )
    return twins


@kernel
def _pair_faces(tetrahedra: Array, vertex_count: int, twins: Array) -> bool:
    """Each face waits in a list, kept at its middle vertex, until its twin comes."""
    first = np.full(vertex_count, -1, np.int32)
    waiting = np.empty((4 * len(tetrahedra), 4), np.int32)  # lowest, highest, face, next
    count = 0
    for t in range(len(tetrahedra)):
        for k in range(4):
            low, high = tetrahedra[t, 1 if k == 0 else 0], tetrahedra[t, 2 if k == 3 else 3]
            middle = tetrahedra[t, 2 if k < 2 else 1]
            at = first[middle]
            while at >= 0 and (waiting[at, 0] != low or waiting[at, 1] != high):
                at = waiting[at, 3]
            if at < 0:
                waiting[count, 0], waiting[count, 1] = low, high
                waiting[count, 2], waiting[count, 3] = 4 * t + k, first[middle]
                first[middle], count = count, count + 1
                continue
            other = waiting[at, 2]
            if twins[other // 4, other % 4] >= 0:
                return False
            twins[t, k], twins[other // 4, other % 4] = other, 4 * t + k
    return True


@kernel
def orientations(twins: Array, volumes: Array) -> Array:
    """The sign by which each of the signed `volumes` agrees with its neighbours.

    A flat tetrahedron cannot tell its own, and one that is inside out tells the wrong one.
    """
    signs, queue = np.zeros(len(twins), np.int8), np.empty(len(twins), np.int32)
    for seed in range(len(twins)):
        if signs[seed]:
            continue
        signs[seed], queue[0], done, count, total = 1, seed, 0, 1, 0.0
        while done < count:
            t, done = queue[done], done + 1
            total += signs[t] * volumes[t]
            for k in range(4):
                other = twins[t, k]
                if other >= 0 and not signs[other // 4]:
                    signs[other // 4] = signs[t] if (k + other) % 2 else -signs[t]
                    queue[count], count = other // 4, count + 1
        for at in range(count if total < 0 else 0):
            signs[queue[at]] = -signs[queue[at]]
    return signs
