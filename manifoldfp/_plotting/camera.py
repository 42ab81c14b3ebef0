"""Choosing which way is up, and from where to look."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from .._runtime.types import Array

_SAMPLES, _PIXELS = 40_000, 56  # several samples fall in each pixel, on each layer
_USUAL = -61.0, 29.0  # azimuth and elevation, in degrees
_TURNS = 0, 30, 90, 120, 180, 210, 270, 300  # never along an axis, where a box looks flat
_ELEVATIONS = {29.0: 1.0, 55.0: 0.85, 8.0: 0.85, -29.0: 0.75, -55.0: 0.6}  # and how well liked


class Camera(NamedTuple):
    """Unit vectors. The projection is parallel, so that lengths and ticks can be compared."""

    right: Array
    up: Array
    towards: Array  # the viewer

    def see(self, points: Array) -> Array:
        return points @ np.array(self).T


def camera_from(direction: Array, upright: int) -> Camera:
    towards = direction / np.linalg.norm(direction)
    up = np.eye(3)[upright if abs(towards[upright]) < 0.99 else 3 - upright]
    up = up - (up @ towards) * towards
    up /= np.linalg.norm(up)
    return Camera(np.cross(up, towards), up, towards)


def upright_axis(points: Array, triangles: Array | None) -> int:
    """Science has z up, and graphics y. A sheet lies flat; others stand on their wider foot."""
    if triangles is not None:
        a, b, c = points[triangles.T]
        normals = np.cross(b - a, c - a)
        facing = np.abs(normals.sum(axis=0)) / np.linalg.norm(normals, axis=1).sum()
        if facing[1:].max() > 0.6:
            return 1 + int(facing[1:].argmax())
    _, depth, height = extents = np.ptp(points, axis=0)
    if min(depth, height) < 0.5 * np.median(extents):
        return 1 if depth < height else 2
    if depth > 1.3 * max(extents[0], height) and _footprint(points, 1) > 0.02:
        return 1
    return 1 if _footprint(points, 1) > 1.5 * _footprint(points, 2) + 0.02 else 2


def _footprint(points: Array, axis: int) -> float:
    """The share of its shadow that the lowest points span."""
    shadow, heights = np.delete(points, axis, axis=1), points[:, axis]
    feet = shadow[heights <= heights.min() + 0.03 * np.ptp(heights)]
    try:
        return float(ConvexHull(feet).volume / np.ptp(shadow, axis=0).prod())
    except QhullError:
        return 0.0


def samples_of(corners: Array, interest: Array) -> tuple[Array, Array]:
    """Points spread evenly over triangles (k, 3, 3), with the `interest` (k, 3) there."""
    rng = np.random.default_rng(0)
    arms = corners[:, 1:] - corners[:, :1]
    areas = np.cumsum(np.linalg.norm(np.cross(arms[:, 0], arms[:, 1]), axis=1) + 1e-300)
    chosen = np.searchsorted(areas, rng.random(_SAMPLES) * areas[-1])
    shares = rng.dirichlet([1, 1, 1], _SAMPLES)
    return np.einsum("kc,kca->ka", shares, corners[chosen]), (shares * interest[chosen]).sum(axis=1)


def best_camera(points: Array, interest: Array, upright: int) -> Camera:
    """The view that shows most of what is of interest, and its peak, as a depth buffer tells."""
    points = points - (points.min(axis=0) + points.max(axis=0)) / 2
    points = points / (2.001 * np.linalg.norm(points, axis=1).max() + 1e-300)
    weights = interest**2 + 1e-300
    weights = (weights, weights >= np.quantile(weights, 0.998), np.ones(len(weights)))
    cameras, seen, liking = [], [], []
    for elevation, liked in _ELEVATIONS.items():
        for turn in _TURNS:
            a, e = np.radians([_USUAL[0] + turn, elevation])
            x, y, z = np.cos(a) * np.cos(e), np.sin(a) * np.cos(e), np.sin(e)
            cameras.append(
                camera_from(np.array([x, y, z] if upright == 2 else [x, z, -y]), upright)
            )
            places = cameras[-1].see(points)
            column, row = ((places[:, :2] + 0.5) * _PIXELS).astype(np.int64).T
            pixels = column * _PIXELS + row
            nearest = np.full(_PIXELS**2, -np.inf)
            np.maximum.at(nearest, pixels, places[:, 2])
            front = places[:, 2] > nearest[pixels] - 1.5 / _PIXELS
            shares = front / np.bincount(pixels, front)[pixels]
            seen.append([shares @ weight for weight in weights])
            liking.append(liked * (1.0 if turn else 1.12))
    scores = np.array(seen) / (np.max(seen, axis=0) + 1e-300)
    return cameras[int(np.argmax(scores @ [1.0, 1.0, 0.6] * liking))]
