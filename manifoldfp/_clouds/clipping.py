"""Each site's cell: a box in its tangent space, clipped by bisectors until it is certain.

The nearest neighbours come first. A corner within half the distance to the last of them is final.
For any other, the tree is searched for a point nearer to it than the site is. The method
is after Gao, Liu and Wu, Appl. Comput. Harmon. Anal. 62 (2023) 261–309. SciPy's `Voronoi` has no
tangent spaces, metric or rim.
"""

import math
from typing import NamedTuple

import numpy as np

from .._runtime.compiled import inner_kernel, lean_kernel
from .._runtime.errors import ConvergenceError
from .._runtime.tasks import run_chunks
from .._runtime.types import Array
from .charts import (
    Sample,
    Scratch,
    log_map,
    nearest_within,
    new_scratch,
    same_sheet,
    sized_for_compiler,
    squared_length,
)
from .polytopes import (
    CHECKED,
    FULL,
    IMAGE,
    LENGTH,
    MARK,
    NEW,
    OFFSET,
    OPEN,
    SITE,
    SOLID,
    WALL,
    Polytope,
    cut,
    find_outside,
    make_box,
    measure,
    new_polytope,
)
from .rims import mark_void_corners, trim

_BOX = 20.0  # its half-width, in neighbourhood radii, along an axis that has no bounds
_MOST_ROOM = 2**24
_TYPICAL_FACES = {1: 2, 2: 7, 3: 18, 4: 48}


class Neighborhoods(NamedTuple):
    neighbors: Array  # nearest first
    searched: Array  # the distance within which there are no others
    bounds: Array  # (low, high) for each axis of a flat cloud; infinite where there is none
    closed: bool  # every axis has bounds or a period


class Clipped(NamedTuple):
    """Cells, with their faces, corners and walls each listed one cell after another."""

    volumes: Array
    rim: Array
    face_counts: Array
    corner_counts: Array
    wall_counts: Array
    others: Array  # the site across each face, and its periodic image
    weights: Array  # area over distance
    centroid_offsets: Array  # from the midpoint, in the tangent space
    wall_areas: Array
    wall_planes: Array  # a unit normal in the tangent space, and the offset along it
    wall_centroids: Array
    corners: Array  # in order around the cell, in the tangent space; only in dimension 2


def clip_cells(
    cloud: Sample, around: Neighborhoods, dim: int, sites: Array, probe: bool
) -> Clipped:
    axes, period = sized_for_compiler(dim, cloud.period)
    cloud = cloud._replace(period=period)

    def clip(start: int, stop: int) -> Clipped:
        count, room, spare = stop - start, 8 * 4**dim, 256
        while room < _MOST_ROOM:
            faces = count * _TYPICAL_FACES[dim] + spare
            out = Clipped(
                volumes=np.empty(count),
                rim=np.empty(count, bool),
                face_counts=np.zeros(count, int),
                corner_counts=np.zeros(count, int),
                wall_counts=np.zeros(count, int),
                others=np.empty((faces, 2), np.int32),
                weights=np.empty(faces),
                centroid_offsets=np.empty((faces, dim)),
                wall_areas=np.empty(faces),
                wall_planes=np.empty((faces, dim + 1)),
                wall_centroids=np.empty((faces, dim)),
                corners=np.empty((faces * (dim == 2), 2)),
            )
            scratch, shape = new_scratch(axes, len(cloud.period)), new_polytope(axes, room)
            hull = np.empty((room + around.neighbors.shape[1], dim))
            if _clip(cloud, around, sites[start:stop], probe, scratch, shape, hull, out):
                faces, corners = out.face_counts.sum(), out.corner_counts.sum()
                walls = out.wall_counts.sum()
                return out._replace(
                    others=out.others[:faces],
                    weights=out.weights[:faces],
                    centroid_offsets=out.centroid_offsets[:faces],
                    wall_areas=out.wall_areas[:walls].copy(),
                    wall_planes=out.wall_planes[:walls].copy(),
                    wall_centroids=out.wall_centroids[:walls].copy(),
                    corners=out.corners[:corners],
                )
            room, spare = 4 * room, 4 * spare + count
        raise ConvergenceError(
            "a cell of the cloud could not be clipped; jitter the points a little"
        )

    chunks = run_chunks(clip, len(sites), 64_000 // 4**dim, "clipping cells")
    return Clipped(*(np.concatenate(parts) for parts in zip(*chunks, strict=True)))


@lean_kernel
def _clip(
    cloud: Sample,
    around: Neighborhoods,
    sites: Array,
    probe: bool,
    scratch: Scratch,
    shape: Polytope,
    hull: Array,
    out: Clipped,
) -> bool:
    """Fill `out` for the `sites`. False if it, or the polytope, has too little room."""
    dim, across, areas = len(scratch.axes), shape.across, shape.areas
    faces = corners = walls = 0
    for row in range(len(sites)):
        i = sites[row]
        count, planes = _voronoi_cell(cloud, around, scratch, shape, i)
        if count == FULL:
            return False
        rim = not around.closed and mark_void_corners(cloud, scratch, shape, count, i, probe)
        if rim:
            size, least = _own_neighbourhood(cloud, around, scratch, shape, count, planes, i, hull)
            count, planes = trim(shape, count, planes, hull, size, least)
        needed = max(max(faces, walls) + planes, corners + count * (dim == 2))
        if count == FULL or needed > len(out.weights):
            return False
        volume = out.volumes[row] = measure(shape, count, planes)
        rounding = 1e-10 * abs(volume) ** (1 - 1 / dim)  # the area that coinciding corners leave
        for plane in range(planes):
            j, offset = across[plane, SITE], shape.planes[plane, dim + OFFSET]
            if j == i or not areas[plane] > rounding:
                continue
            centroids, at = (out.wall_centroids, walls) if j < 0 else (out.centroid_offsets, faces)
            for a in range(dim):
                centroids[at, a] = shape.moments[plane, a] / areas[plane]
            if j < 0:
                for a in range(dim):
                    centroids[at, a] += offset * shape.planes[plane, a]
                    out.wall_planes[walls, a] = shape.planes[plane, a]
                out.wall_areas[walls], out.wall_planes[walls, dim + OFFSET] = areas[plane], offset
                out.wall_counts[row] += 1
                rim, walls = True, walls + 1
            else:
                # In a metric, the foot of the perpendicular is not the midpoint.
                if len(cloud.metrics) and log_map(cloud, scratch, i, j, across[plane, IMAGE]):
                    for a in range(dim):
                        centroids[at, a] += offset * shape.planes[plane, a] - scratch.local[a] / 2
                out.others[faces, SITE], out.others[faces, IMAGE] = j, across[plane, IMAGE]
                out.weights[faces] = areas[plane] / shape.planes[plane, dim + LENGTH]
                out.face_counts[row] += 1
                faces += 1
        out.rim[row] = rim
        v, previous = 0, shape.links[0, 0]
        for _ in range(count if dim == 2 else 0):  # walk round the polygon
            out.corners[corners, 0], out.corners[corners, 1] = shape.corners[v, :2]
            v, previous = shape.links[v, 0] + shape.links[v, 1] - previous, v
            out.corner_counts[row] += 1
            corners += 1
    return True


@inner_kernel
def _voronoi_cell(
    cloud: Sample, around: Neighborhoods, scratch: Scratch, shape: Polytope, i: int
) -> tuple[int, int]:
    """Clip the cell of site i, and count its corners and planes.

    Invariant: the polytope contains the cell, and no point is nearer than the site to a corner
    that is marked as checked.
    """
    points, period, frames, metrics = cloud.points, cloud.period, cloud.frames, cloud.metrics
    corners, planes, across = shape.corners, shape.planes, shape.across
    local, place, dim = scratch.local, scratch.place, len(scratch.axes)
    # Start from a box.
    for plane in range(2 * dim):
        axis, side = plane // 2, plane % 2
        planes[plane, dim + OFFSET], across[plane, SITE] = _BOX * cloud.radii[i], OPEN
        if len(frames):
            continue
        if period[axis]:  # the site's own images will cut this off
            planes[plane, dim + OFFSET] = 1.5 * period[axis]
        elif np.isfinite(around.bounds[axis, side]):
            planes[plane, dim + OFFSET] = abs(around.bounds[axis, side] - points[i, axis])
            across[plane, SITE] = WALL
    count, plane = make_box(shape), 2 * dim
    certain = around.searched[i] ** 2 / 4 / (cloud.stretch[i] if len(metrics) else 1.0)
    tried = v = 0
    while v < count:
        # Find a point to try: the next neighbour, or else the one nearest to an unchecked corner.
        if tried < around.neighbors.shape[1]:
            j, image = np.int64(around.neighbors[i, tried]).item(), 0
            tried += 1
        else:
            j = -1
            if corners[v, dim + MARK] == NEW:
                corners[v, dim + MARK] = CHECKED
                for a in range(dim):
                    place[a] = corners[v, a]
                squared = squared_length(cloud, scratch, i, place)
                if squared > certain:
                    j, image = nearest_within(cloud, scratch, i, squared * (1 - 1e-12))
            v += 1
        if j < 0 or not log_map(cloud, scratch, i, j, image):
            continue
        # Cut by its bisector, in the metric.
        length = offset = 0.0
        for a in range(dim):
            normal = 0.0 if len(metrics) else local[a]
            for b in range(dim if len(metrics) else 0):
                normal += metrics[i, a, b] * local[b]
            planes[plane, a] = normal
            length, offset = length + normal * normal, offset + normal * local[a]
        length = math.sqrt(length)
        for a in range(dim):
            planes[plane, a] /= length
        planes[plane, dim + OFFSET], planes[plane, dim + LENGTH] = offset / (2 * length), length
        if find_outside(shape, count, plane) and same_sheet(cloud, scratch, i, j):
            across[plane, SITE], across[plane, IMAGE] = j, image
            count, plane, v = cut(shape, count, plane), plane + 1, 0
            if plane == len(planes):
                return FULL, plane
    return count, plane


@inner_kernel
def _own_neighbourhood(
    cloud: Sample,
    around: Neighborhoods,
    scratch: Scratch,
    shape: Polytope,
    count: int,
    plane_count: int,
    i: int,
    hull: Array,
) -> tuple[int, float]:
    """List in `hull` the points on this side of any gap, and wall off the faces to the others.

    Also returns a least width, so that a strand of single points keeps some volume.
    """
    radii = cloud.radii
    dim, size, nearest = len(scratch.axes), 0, radii[i]
    for k in range(plane_count + around.neighbors.shape[1]):
        is_plane = k < plane_count
        j = shape.across[k, SITE] if is_plane else np.int64(around.neighbors[i, k - plane_count])
        image = shape.across[k, IMAGE] if is_plane else 0
        if j < 0 or not log_map(cloud, scratch, i, j, image):
            continue
        distance = 0.0
        for a in range(dim):
            hull[size, a] = scratch.local[a]
            distance += scratch.local[a] ** 2
        own = math.sqrt(distance) <= 1.001 * min(radii[i], radii[j])
        for v in range(count if is_plane and not own else 0):
            for a in range(dim):
                own |= shape.planes_of[v, a] == k and shape.corners[v, dim + MARK] == SOLID
        if own and same_sheet(cloud, scratch, i, j):
            size, nearest = size + 1, min(nearest, math.sqrt(distance))
        elif is_plane:
            shape.across[k, SITE] = WALL
    return size, 0.2 * nearest
