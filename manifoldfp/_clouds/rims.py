"""Ending cells where the data ends.

A corner of a Voronoi cell is the centre of an empty ball. If that ball is wider than the
neighbourhoods of the points on it, chance does not explain it: the corner is void. A cell with
void corners is cut back to the convex hull of its site's neighbourhood.
"""

import math

import numpy as np

from .._runtime.compiled import inner_kernel
from .._runtime.types import Array
from .charts import Sample, Scratch, log_map, nearest_within, squared_length
from .polytopes import (
    FULL,
    IMAGE,
    MARK,
    OFFSET,
    OPEN,
    RIM,
    SITE,
    SOLID,
    VOID,
    WALL,
    Polytope,
    cut,
    find_outside,
)

# Of a neighbourhood's radius. Uniform random points leave so wide a gap once in about 1e9 cells.
_VOID_RADIUS = 1.25
_VOID_RADIUS_NEAR_RIM = 0.9


@inner_kernel
def mark_void_corners(
    cloud: Sample, scratch: Scratch, shape: Polytope, count: int, i: int, probe: bool
) -> bool:
    """Near a rim, `probe` for wide, empty balls just beyond the corners as well."""
    corners, planes_of, across, place = shape.corners, shape.planes_of, shape.across, scratch.place
    dim, radii, found = len(scratch.axes), cloud.radii, False
    for v in range(count):
        radius, void, walled = radii[i], False, False
        for k in range(dim):
            place[k] = corners[v, k]
            j = across[planes_of[v, k], SITE]
            void, walled = void or j == OPEN, walled or j == WALL
            radius = max(radius, radii[j]) if j >= 0 else radius
        radius *= _VOID_RADIUS_NEAR_RIM if probe else _VOID_RADIUS
        void = void or squared_length(cloud, scratch, i, place) > radius**2
        if probe and not (void or walled):
            for k in range(dim):  # from the centroid of the corner's sites
                j, image = across[planes_of[v, k], SITE], across[planes_of[v, k], IMAGE]
                log_map(cloud, scratch, i, j, image)
                for a in range(dim):
                    place[a] -= scratch.local[a] / (dim + 1)
            length = math.sqrt(squared_length(cloud, scratch, i, place))
            if length > 0.1 * radius:
                for a in range(dim):
                    place[a] = corners[v, a] + place[a] * radius / length
                void = nearest_within(cloud, scratch, i, radius**2)[0] < 0
        corners[v, dim + MARK] = VOID if void else SOLID
        found |= void
    return found


@inner_kernel
def trim(
    shape: Polytope, count: int, plane_count: int, hull: Array, hull_size: int, least: float
) -> tuple[int, int]:
    """Cut back to the hull of the origin and `hull`, but leave at least `least` on every side.

    An edge from a solid corner to a void one crosses the rim at right angles, which gives the
    first cuts. Whatever still sticks out is then cut square to its direction from the site.
    """
    corners, links, planes, across = shape.corners, shape.links, shape.planes, shape.across
    dim = len(shape.axes)
    end = plane_count
    # List the directions of the edges that cross the rim.
    for v in range(count):
        for k in range(dim if corners[v, dim + MARK] == SOLID else 0):
            if corners[links[v, k], dim + MARK] == VOID:
                if end == len(planes):
                    return FULL, end
                for a in range(dim):
                    planes[end, a] = corners[links[v, k], a] - corners[v, a]
                end += 1
    plane, last = plane_count, end + 6 * dim * dim
    while plane < last:  # cut along those, and then along the farthest corner that is not solid
        if plane == len(planes):
            return FULL, plane
        farthest, most = -1, 0.0
        for v in range(count if plane >= end else 0):
            size = 0.0
            for a in range(dim):
                size += corners[v, a] ** 2
            if corners[v, dim + MARK] != SOLID and size > most:
                farthest, most = v, size
        if plane >= end:
            if farthest < 0:
                break
            corners[farthest, dim + MARK] = SOLID
            for a in range(dim):
                planes[plane, a] = corners[farthest, a]
        _touch_hull(planes, plane, hull, hull_size, least)
        across[plane, SITE] = RIM
        if find_outside(shape, count, plane):
            count = cut(shape, count, plane)
            if count == FULL:
                break
        elif plane >= end:
            continue
        plane += 1
    return count, plane


@inner_kernel
def _touch_hull(planes: Array, plane: int, hull: Array, hull_size: int, least: float) -> None:
    dim = hull.shape[1]
    squared = 0.0
    for a in range(dim):
        squared += planes[plane, a] ** 2
    for a in range(dim):
        planes[plane, a] /= np.sqrt(squared + 1e-300)
    ahead = behind = 0.0
    for k in range(hull_size):
        height = 0.0
        for a in range(dim):
            height += hull[k, a] * planes[plane, a]
        ahead, behind = max(ahead, height), max(behind, -height)
    planes[plane, dim + OFFSET] = max(ahead, (least - behind) / 2) + (squared == 0)
