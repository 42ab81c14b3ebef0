"""Cutting the triangles of a surface along the bisectors between sites.

Squared distances are interpolated linearly over each triangle. Their differences really are linear
wherever the surface is flat, so the cut is exact there.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.compiled import kernel
from ..._runtime.tasks import run_chunks
from ..._runtime.types import Array

# The columns of a polygon's corner, after its three barycentric weights.
_BEYOND, _EXCESS = 3, 4  # the site across its edge; how much nearer it is to the other site


class Pieces(NamedTuple):
    """Convex polygons, each the part of one triangle that is nearest to one site."""

    triangle: Array
    site: Array
    sizes: Array
    weights: Array  # of the triangle's three vertices, at each corner
    beyond: Array  # the site across the edge that starts at each corner; −1 on the triangle's edge

    def positions(self, vertices: Array, triangles: Array) -> Array:
        corners = triangles[np.repeat(self.triangle, self.sizes)]
        return sum(self.weights[:, [k]] * vertices[corners[:, k]] for k in range(3))  # type: ignore[return-value]


def split_triangles(starts: Array, sites: Array, squared: Array) -> Pieces:
    """Triangle t has the candidates `sites[starts[t]:starts[t + 1]]`.

    `squared` has a row for each candidate: its squared distance to the three vertices.
    """
    # A bisector that ran exactly along an edge would belong to neither triangle. Nudging each
    # site by its own tiny amount moves the bisector off the edge, alike on both sides.
    nudges = 1 + 1e-9 * np.random.default_rng(0).random(sites.max() + 1)
    squared = squared * nudges[sites, None]
    starts, sites = starts.astype(np.int64), sites.astype(np.int64)

    def split(low: int, high: int) -> tuple[Array, ...]:
        room = 6 * (starts[high] - starts[low])
        while (found := _split(starts, sites, squared, low, high, room))[0] < 0:
            room *= 4
        pieces, corners, heads, weights, beyond = found
        return (*heads[:pieces].T.copy(), weights[:corners].copy(), beyond[:corners].copy())

    chunks = run_chunks(split, len(starts) - 1, 20_000, "cutting triangles")
    return Pieces(*(np.concatenate(parts) for parts in zip(*chunks, strict=True)))


@kernel
def _split(
    starts: Array, sites: Array, squared: Array, low: int, high: int, room: int
) -> tuple[int, int, Array, Array, Array]:
    """Sutherland–Hodgman clipping of each triangle, for each candidate, against all the others.

    Returns the numbers of pieces (−1 if `room` for corners runs out) and of corners; a row of
    triangle, site and size for each piece; and the corners' weights and sites beyond.
    """
    heads = np.empty((starts[high] - starts[low], 3), np.int64)
    weights, beyond = np.empty((room, 3)), np.empty(room, np.int64)
    most = 4
    for t in range(low, high):
        most = max(most, 2 * (starts[t + 1] - starts[t]) + 4)
    polygon, clipped = np.empty((most, 5)), np.empty((most, 5))
    pieces = corners = 0
    for t in range(low, high):
        for mine in range(starts[t], starts[t + 1]):
            size = 3
            for k in range(3):
                for column in range(_EXCESS):
                    polygon[k, column] = -1.0 if column == _BEYOND else column == k
            for other in range(starts[t], starts[t + 1]):
                if other == mine or size < 3:
                    continue
                for k in range(size):
                    polygon[k, _EXCESS] = 0.0
                    for v in range(3):
                        polygon[k, _EXCESS] += polygon[k, v] * (
                            squared[mine, v] - squared[other, v]
                        )
                kept = 0
                for k in range(size):
                    ahead = (k + 1) % size
                    here, there = polygon[k, _EXCESS], polygon[ahead, _EXCESS]
                    if here <= 0 and kept < most:
                        for column in range(_EXCESS):
                            clipped[kept, column] = polygon[k, column]
                        kept += 1
                    if (here <= 0) != (there <= 0) and kept < most:
                        share = here / (here - there)
                        for v in range(3):
                            step = polygon[ahead, v] - polygon[k, v]
                            clipped[kept, v] = polygon[k, v] + share * step
                        clipped[kept, _BEYOND] = sites[other] if here <= 0 else polygon[k, _BEYOND]
                        kept += 1
                polygon, clipped, size = clipped, polygon, kept
            if size < 3:
                continue
            if corners + size > room:
                return -1, 0, heads, weights, beyond
            heads[pieces, 0], heads[pieces, 1], heads[pieces, 2] = t, sites[mine], size
            pieces += 1
            for k in range(size):
                for v in range(3):
                    weights[corners, v] = polygon[k, v]
                beyond[corners] = polygon[k, _BEYOND]
                corners += 1
    return pieces, corners, heads, weights, beyond
