"""What a cloud lies on: its dimension, its noise, its outliers and its tangent spaces."""

from dataclasses import dataclass, replace

import numpy as np

from .._geometry.calculus import shortest_image, tangential
from .._geometry.locating import Locator
from .._runtime.errors import counted
from .._runtime.memory import require_memory
from .._runtime.types import Array
from .box import Box, Coordinates, working_coordinates
from .clumps import Clumps
from .dimension import HIGHEST_DIMENSION, estimate_dimension
from .kd_tree import tree_order
from .neighbors import own_neighbors
from .noise import choose_smoothing, keep_to_own_sheets, smoothed
from .outliers import find_outliers
from .tangents import Tangents, fit_tangents, usual_neighbors

_FACES_PER_CELL = {1: 1, 2: 3, 3: 8, 4: 19}
_STILL_ROUGH, _MOST_SMOOTHINGS = 0.1, 3  # the roughness that is left, and the rounds in all


@dataclass
class Manifold:
    dim: int
    coordinates: Coordinates
    order: Array  # the input row of each point
    points: Array  # in working coordinates and tree order, without outliers, smoothed
    tangents: Tangents
    notes: list[str]
    sheet_width: float = np.inf  # where noisy sheets lie close, in the user's units


def require_room(points: Array, dim: int) -> None:
    size = 8.0 * len(points) * (_FACES_PER_CELL[dim] * (14 + 8 * points.shape[1]) + 30)
    require_memory(size, f"tessellating {len(points):,} points", "thin the cloud out")


def find_manifold(
    given: Array, box: Box, dim: int | None, neighbors: int | None, clean: bool
) -> Manifold:
    if len(given) < 2:
        raise ValueError("the cloud has only one distinct point; check which columns are read")
    coordinates, notes = working_coordinates(given, box), []
    points, period = coordinates.inward(given), box.period / coordinates.unit
    axes = points.shape[1]
    period = period if coordinates.basis is None else np.zeros(axes)
    order = tree_order(points)
    points = np.take(points, order, axis=0)
    locator = Locator(points, period)
    reach = 0
    if box.has_walls:
        if (dim or axes) != axes or axes > HIGHEST_DIMENSION:
            raise ValueError(
                f"bounds are for flat data that fills up to {HIGHEST_DIMENSION} coordinates; "
                "leave them out for a curved or lower-dimensional cloud"
            )
        dim = axes
    elif dim is None:
        dim, doubt, reach = estimate_dimension(points, locator)
        if doubt and not (box.closed and dim == axes):
            notes.append(f"the dimension {dim} is a doubtful estimate: {doubt} (pass dim=)")
    elif dim > axes:
        raise ValueError(f"dim is {dim}, but the points span only {counted(axes, 'dimension')}")
    elif 1 < dim < axes and (estimate := estimate_dimension(points, locator)).dim == dim:
        reach = estimate.reach
    require_room(given, dim)

    curved, layered, size = dim < axes, False, 0
    if clean and curved:
        smoothing = choose_smoothing(points, locator, dim, reach)
        size, noise, layered = smoothing.neighbors, smoothing.noise, smoothing.layered
        if size:
            points = smoothed(points, locator, smoothing)
            locator = Locator(points, period)
            if reach and noise > np.median(locator.nearest(points[:500], 3)[0][:, 2]) / 4:
                neighbors = neighbors or 3 * reach  # or each line would be a strip of its own
            notes.append(
                f"smoothed noise of size {noise * coordinates.unit:.2g} over {size} neighbours"
            )

    def tangents_of(points: Array, locator: Locator) -> tuple[Tangents, Array | bool]:
        tangents = fit_tangents(points, locator, dim, neighbors)
        return tangents, layered and keep_to_own_sheets(points, locator, tangents)

    tangents, astray = tangents_of(points, locator)
    # Strong noise also bends the neighbourhoods that it is smoothed over, so some is left.
    for _ in range(_MOST_SMOOTHINGS - 1 if size and not (layered or reach) else 0):
        if np.median(tangents.roughness) < _STILL_ROUGH:
            break
        if not (smoothing := choose_smoothing(points, locator, dim)).neighbors:
            break
        points = smoothed(points, locator, smoothing)
        locator = Locator(points, period)
        tangents, astray = tangents_of(points, locator)
    for _ in range(3 if clean and (curved or not box.closed) else 0):
        outliers = find_outliers(points, period, tangents, curved) | astray
        if not outliers.any() or outliers.mean() > 0.3:
            break
        again = np.flatnonzero(~outliers)[tree_order(points[~outliers])]
        order, points = order[again], points[again]
        tangents, astray = tangents_of(points, Locator(points, period))
    width = 4 * noise * coordinates.unit if layered else np.inf
    return Manifold(dim, coordinates, order, points, tangents, notes, width)


def with_members(manifold: Manifold, clumps: Clumps, given: Array, box: Box) -> Manifold:
    """From that of the clumps' centres. Each point is laid into its clump's tangent space."""
    coordinates, tangents, dim = manifold.coordinates, manifold.tangents, manifold.dim
    place = np.full(len(clumps.centres), -1)
    place[manifold.order] = np.arange(len(manifold.order))
    rows = np.flatnonzero(place[clumps.of_point] >= 0)
    arms = shortest_image(given - clumps.centres[clumps.of_point], box.period)[rows]
    arms = arms if coordinates.basis is None else arms @ coordinates.basis.T
    clump = place[clumps.of_point[rows]]
    points = manifold.points[clump] + tangential(tangents.frames[clump], arms) / coordinates.unit
    order = tree_order(points)
    points, clump = points[order], clump[order]
    period = box.period / coordinates.unit if coordinates.basis is None else 0 * points[0]
    distances, near = own_neighbors(points, Locator(points, period), dim, usual_neighbors(dim) + 1)
    frames, roughness, radii = (inherited[clump] for inherited in tangents[:3])
    near = np.ascontiguousarray(near[:, 1:])
    tangents = Tangents(frames, roughness, radii, near, distances[:, -1].copy())
    return replace(manifold, order=rows[order], points=points, tangents=tangents)
