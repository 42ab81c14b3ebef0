"""From a user's points to distinct ones, in coordinates that are good to compute with."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._geometry.calculus import shortest_image
from .._geometry.grids.tessellate import per_axis
from .._geometry.locating import wrap
from .._geometry.meshes.welding import first_coincident
from .._runtime.checks import finite_array, real_array
from .._runtime.types import Array

_COINCIDENT = 1e-10  # of the cloud's extent
_NO_EXTENT = 1e-6  # a few roundings in single precision
_ROTATE_ABOVE = 6

# One length for all axes, or one for each; 0 or None where there is no period.
Period = float | Sequence[float | None] | Array | None
Bounds = Sequence[Sequence[float] | Array | None] | Sequence[float] | Array | None


@dataclass
class Box:
    """The periods and the walls that a user has given a cloud."""

    period: Array
    bounds: Array  # infinite on the axes that have no walls
    low: Array  # where each periodic axis starts

    @property
    def has_walls(self) -> bool:
        return bool(np.isfinite(self.bounds).any())

    @property
    def closed(self) -> bool:
        return bool((np.isfinite(self.bounds).all(axis=1) | (self.period > 0)).all())


def checked_period(period: Period, axes: int) -> Array:
    if period is None:
        return np.zeros(axes)
    given = [0 if length is None else length for length in np.ravel(np.array(period, object))]
    lengths = per_axis(
        finite_array(given, "period").reshape(np.array(period, object).shape), axes, "period"
    )
    if (lengths < 0).any() or np.asarray(period).dtype == bool:
        raise ValueError(f"period must be a length for each axis, or 0 for none, not {period!r}")
    return lengths


def checked_box(points: Array, period: Period, bounds: Bounds) -> Box:
    axes = points.shape[1]
    lengths, box = checked_period(period, axes), np.tile([-np.inf, np.inf], (axes, 1))
    if bounds is not None:
        rows = [
            (-np.inf, np.inf) if row is None else row
            for row in np.atleast_1d(np.array(bounds, object))
        ]
        box = np.array(real_array(np.array(rows, object).tolist(), "bounds"), ndmin=2)
        if box.shape != (axes, 2) or not (box[:, 0] < box[:, 1]).all():
            raise ValueError(
                f"bounds must be (low, high), or None, for each of {axes} axes, not {bounds!r}"
            )
    periodic, widths = lengths > 0, box[:, 1] - box[:, 0]
    framed = periodic & np.isfinite(widths)
    if not np.allclose(widths[framed], lengths[framed], rtol=1e-5, atol=0):
        raise ValueError("on a periodic axis, bounds must be one period wide; or give None there")
    columns = np.asfortranarray(points) if axes < 16 else points  # short rows are slow to reduce
    least, most = columns.min(axis=0), columns.max(axis=0)
    low = np.where((least < 0) & (-least <= lengths / 2) & (most <= lengths / 2), -lengths / 2, 0)
    low = np.where((least >= low) & (most <= low + lengths), low, least)
    low[framed] = box[framed, 0]
    box[periodic] = -np.inf, np.inf
    slack = 1e-12 * (most - least)
    if (outside := (points < box[:, 0] - slack) | (points > box[:, 1] + slack)).any():
        row, axis = np.argwhere(outside)[0]
        raise ValueError(
            f"point {row} has {points[row, axis]:.9g} on axis {axis}, outside the bounds "
            f"{box[axis].tolist()}; widen the bounds or leave the point out"
        )
    return Box(lengths, box, low)


def first_copies(points: Array, period: Array) -> Array:
    """For each point, the first one at the same place, also across a periodic seam."""
    extent = max(np.ptp(points[:: 1 + len(points) // 1000], axis=0).max(), period.max())
    typical = np.abs(points - points[0])[:: 1 + len(points) // 1000].max(axis=1)
    tolerance = _COINCIDENT * min(extent, 10 * np.median(typical))  # an outlier must not set it
    # The seam is moved to a place that no regular pattern of points will hit.
    return first_coincident(wrap(points, period, 0.2718281828459 * period), tolerance)


@dataclass
class Coordinates:
    """Centred, of size 1, and without the directions in which the cloud has no extent."""

    centre: Array
    unit: float
    basis: Array | None

    def inward(self, points: Array) -> Array:
        moved = (points - self.centre) / self.unit
        return moved if self.basis is None else moved @ self.basis.T

    def directions(self, vectors: Array) -> Array:
        return vectors if self.basis is None else vectors @ self.basis

    def outward(self, points: Array) -> Array:
        return self.directions(points) * self.unit + self.centre


def working_coordinates(points: Array, box: Box) -> Coordinates:
    centre = np.median(points[:: 1 + len(points) // 1000], axis=0)
    moved = shortest_image(points - centre, box.period)
    size = max(moved.max(), -moved.min(), box.period.max()) or 1.0
    coordinates = Coordinates(centre, 2.0 ** np.frexp(size)[1], None)
    if box.period.any() or box.has_walls:
        return coordinates
    moved -= moved.mean(axis=0)
    moved /= size
    variances, axes = np.linalg.eigh(moved.T @ moved)
    kept = variances > _NO_EXTENT**2 * variances.max()
    if not kept.all() or len(kept) > _ROTATE_ABOVE:
        coordinates.centre, coordinates.basis = points.mean(axis=0), axes[:, kept][:, ::-1].T
    return coordinates
