"""Tangent spaces, by principal components of the nearest neighbours."""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np

from .._geometry.calculus import shortest_image
from .._geometry.locating import Locator
from .._runtime.compiled import kernel
from .._runtime.tasks import run_chunks
from .._runtime.types import Array
from .charts import Periods, sized_for_compiler
from .gram_schmidt import orthonormalize_row
from .neighbors import own_neighbors
from .sheets import heights_above, in_layers, own_sheet, principal_frames

WIDEST_NEIGHBOURHOOD = 1024
_SUSPECT_ROUGHNESS = 0.1
# Directions are fitted rather than offsets, so that far neighbours do not outvote near ones. The
# very nearest, which may be all noise, count less; and at a crease, centring finds the mean plane.
_SOFTENING, _CENTRING = 0.2, 0.5
_ALL_ALONG = 0.3  # of a wide neighbourhood: the points that are on narrow strands themselves
_LEAST_SPREAD = 0.04  # the variance along the narrowest direction, as a share of all


class Tangents(NamedTuple):
    frames: Array
    roughness: Array  # the neighbourhood's width across the tangent space, over its whole width
    radii: Array  # of the smallest neighbourhood that spreads in every direction
    neighbors: Array  # nearest first
    searched: Array  # the distance to the last of those


class _Fit(NamedTuple):
    frames: Array
    roughness: Array
    spread: Array  # the share of the variance along the narrowest tangent direction


def usual_neighbors(dim: int) -> int:
    return {1: 12, 2: 12, 3: 24, 4: 48}[dim]


def offsets_to(points: Array, period: Array, sites: Array, near: Array) -> Array:
    return shortest_image(points[near] - points[sites, None], period)


def fit_tangents(points: Array, locator: Locator, dim: int, neighbors: int | None) -> Tangents:
    count, ambient = points.shape
    size = min(max(neighbors or 0, usual_neighbors(dim)), count - 1)
    distances, near = own_neighbors(points, locator, dim, size + 1)
    searched = distances[:, -1].copy()
    del distances
    # A curve needs few points for its direction, and a small cloud bends within a few.
    used = neighbors or max(min(size // 2 if dim == 1 else size, count // 4), 2 * dim)
    frames, roughness, spread = _fit(
        points, locator.period, np.arange(count), near[:, : used + 1], dim
    )

    # Along a scan line, the nearest points say nothing of the direction across it.
    radii, narrow = searched.copy(), np.flatnonzero(spread < _LEAST_SPREAD)
    is_narrow = spread < _LEAST_SPREAD
    while len(narrow) and size < min(WIDEST_NEIGHBOURHOOD, count - 1):
        size = min(2 * size, count - 1)
        for sites in np.array_split(narrow, 1 + len(narrow) * size // 4_000_000):
            distances, wider = locator.nearest(points[sites], size + 1)
            found = _fit(points, locator.period, sites, wider, dim)
            wide = found.spread >= _LEAST_SPREAD
            for known, new in zip((frames, roughness, spread), found, strict=True):
                known[sites[wide]] = new[wide]
            # A thin tail that at last meets other points is no scan line, and no wider for it.
            wide &= (is_narrow[wider].mean(axis=1) > _ALL_ALONG) | (size <= 2 * near.shape[1])
            radii[sites[wide]] = distances[wide, -1]
        narrow = narrow[spread[narrow] < _LEAST_SPREAD]

    tangents = Tangents(frames, roughness, radii, np.ascontiguousarray(near[:, 1:]), searched)
    if dim < ambient and count > 8 * usual_neighbors(dim):
        _part_sheets(points, locator, tangents)
    return tangents


def plain_frames(points: Array, period: Array, sites: Array, near: Array, dim: int) -> Array:
    return _fit(points, period, sites, near, dim).frames


def _part_sheets(points: Array, locator: Locator, tangents: Tangents) -> None:
    """Refit the frames whose neighbourhoods reach over to another sheet."""
    frames, roughness, near = tangents.frames, tangents.roughness, tangents.neighbors
    dim, ambient = frames.shape[1:]
    layered = np.zeros(len(points), bool)
    suspects = np.flatnonzero(
        (roughness > _SUSPECT_ROUGHNESS) & (tangents.radii == tangents.searched)
    )

    refitted, first_frames, first_roughness = suspects, frames[suspects], roughness[suspects]

    def refit(start: int, stop: int) -> None:
        sites = suspects[start:stop]
        wider = locator.nearest(points[sites], 2 * usual_neighbors(dim) + 1)[1]
        offsets = offsets_to(points, locator.period, sites, wider)
        own = own_sheet(offsets, dim)
        found = layered[sites] = ~own.all(axis=1)
        frames[sites[found]], roughness[sites[found]] = principal_frames(
            offsets[found], own[found], dim
        )

    run_chunks(refit, len(suspects), 1 + 6000 // ambient, "parting sheets")
    # Where that failed, a neighbour's frame may show the layers: it suits either sheet.
    for _ in range(4 if layered.any() else 0):
        suspects = suspects[~layered[suspects]]
        sites = suspects[layered[near[suspects]].any(axis=1)]
        wider = locator.nearest(points[sites], 2 * usual_neighbors(dim) + 1)[1][:, 1:]
        offsets = offsets_to(points, locator.period, sites, wider)
        for k in range(near.shape[1] - 1, -1, -1):  # so that the nearest has the last word
            other = near[sites, k]
            found = layered[other] & in_layers(heights_above(offsets, frames[other]))
            for known in (frames, roughness, layered):
                known[sites[found]] = known[other[found]]
    # Sheets are parallel. Layers that the neighbours do not see alike were a crease.
    sites = refitted[layered[refitted]]
    overlaps = np.zeros(near[sites].shape)
    for k in range(near.shape[1]):
        overlaps[:, k] = ((frames[near[sites, k]] @ frames[sites].swapaxes(1, 2)) ** 2).sum((1, 2))
    sites = sites[(overlaps > dim - 0.15).mean(axis=1) < 0.7]
    rows = np.searchsorted(refitted, sites)
    frames[sites], roughness[sites] = first_frames[rows], first_roughness[rows]


def _fit(points: Array, period: Array, sites: Array, near: Array, dim: int) -> _Fit:
    frames = np.empty((len(sites), dim, points.shape[1]))
    roughness, spread = np.empty(len(sites)), np.empty(len(sites))

    axes = sized_for_compiler(dim, period)

    def fit(start: int, stop: int) -> None:
        part = slice(start, stop)
        rows = np.ascontiguousarray(near[part])
        _fit_frames(points, *axes, sites[part], rows, frames[part], roughness[part], spread[part])

    run_chunks(fit, len(sites), 1 + 1_000_000 // near.shape[1] // len(period), "fitting tangents")
    return _Fit(frames, roughness, spread)


@kernel
def _fit_frames(
    points: Array,
    axes: Sized,
    period: Periods,
    sites: Array,
    near: Array,
    frames: Array,
    roughness: Array,
    spread: Array,
) -> None:
    """Orthogonal iteration (Golub and Van Loan, "Matrix computations", section 8.2).

    Unlike a batched SVD or scikit-learn's PCA, it copies no neighbourhoods, and its cost grows only
    in proportion to the number of coordinates.
    """
    size, dim, ambient = near.shape[1], len(axes), len(period)
    offsets, along = np.empty((size, ambient)), np.empty((dim, size))
    start = np.empty((dim, size))
    for k in range(size):
        for d in range(dim):
            start[d, k] = (k * (0.618034 + 0.1327 * d) + 0.31 * d) % 1.0 - 0.4
    for row in range(len(sites)):
        # Take the offsets to the neighbours, as nearly unit vectors.
        softening = 0.0
        for k in range(size - 1, -1, -1):
            squared = 1e-300
            for a in range(ambient):
                step = points[near[row, k], a] - points[sites[row], a]
                if period[a]:
                    step -= period[a] * np.rint(step / period[a])
                offsets[k, a], squared = step, squared + step * step
            softening = softening or _SOFTENING**2 * squared
            scale = 1 / np.sqrt(squared + softening)
            for a in range(ambient):
                offsets[k, a] *= scale
        # Centre them in part, and scale their total variance to 1.
        total = 1e-300
        for a in range(ambient):
            mean = 0.0
            for k in range(size):
                mean += offsets[k, a] / size
            for k in range(size):
                offsets[k, a] -= _CENTRING * mean
                total += offsets[k, a] ** 2
        scale = 1 / np.sqrt(total)
        for k in range(size):
            for a in range(ambient):
                offsets[k, a] *= scale
            for d in range(dim):
                along[d, k] = start[d, k]
        # Multiply the frame by their covariance, until it captures no more of the variance.
        before = -1.0
        for _ in range(50):
            captured, least = 0.0, 1.0
            for d in range(dim):
                for a in range(ambient):
                    value = 1e-9 / (1 + a + d)  # so that there is always a direction
                    for k in range(size):
                        value += along[d, k] * offsets[k, a]
                    frames[row, d, a] = value
                orthonormalize_row(frames[row], d, ambient)
                variance = 0.0
                for k in range(size):
                    value = 0.0
                    for a in range(ambient):
                        value += frames[row, d, a] * offsets[k, a]
                    along[d, k] = value
                    variance += value * value
                captured, least = captured + variance, min(least, variance)
            if captured - before < 1e-6:
                break
            before = captured
        roughness[row], spread[row] = np.sqrt(max(1 - captured, 0.0)), least
