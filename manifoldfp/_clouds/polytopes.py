"""Convex polytopes in any dimension d: cutting by a plane, and measuring.

Every corner lies on exactly d planes. Leaving out the k-th of them gives an edge, which leads to
the corner `links[corner, k]`. Where more planes meet, as in a lattice, several corners coincide.
This is the representation of Ray, Sokolov, Lefebvre and Lévy, "Meshless Voronoi on the GPU" (2018),
with links added. SciPy's `HalfspaceIntersection` would need a call from Python for each cell.
"""

from collections.abc import Sized
from itertools import permutations
from typing import NamedTuple

import numpy as np

from .._runtime.compiled import inline_kernel, inner_kernel
from .._runtime.types import Array
from .gram_schmidt import orthonormalize_row

FULL = -1  # in place of a count: there was too little room
# What lies across a plane, where it is not another site.
WALL, OPEN, RIM = -1, -2, -3
# The two columns after a corner's coordinates, and the two after a plane's unit normal.
MARK, HEIGHT = range(2)  # the height is above the plane that is being tried
OFFSET, LENGTH = range(2)  # from the origin; and the length that the normal had at first
SITE, IMAGE = range(2)  # the columns of `across`
NEW, CHECKED, SOLID, VOID = 0.0, 1.0, 2.0, 3.0  # the marks; `rims` explains the last two
_ON_PLANE = 1e-11


class Polytope(NamedTuple):
    corners: Array
    planes_of: Array  # the d planes on which each corner lies
    links: Array
    planes: Array
    across: Array  # the site beyond each plane, and which periodic image of it
    areas: Array  # of the face on each plane
    moments: Array  # its first moment, about the foot of the perpendicular from the origin
    orders: Array  # all permutations of d things
    basis: Array  # scratch
    axes: Sized


def new_polytope(axes: Sized, room: int) -> Polytope:
    dim = len(axes)
    return Polytope(
        corners=np.empty((room, dim + 2)),
        planes_of=np.empty((room, dim), np.int64),
        links=np.empty((room, dim), np.int64),
        planes=np.empty((room, dim + 2)),
        across=np.empty((room, 2), np.int64),
        areas=np.empty(room),
        moments=np.empty((room, dim)),
        orders=np.array(list(permutations(range(dim)))),
        basis=np.empty((dim + 1, dim)),
        axes=axes,
    )


@inner_kernel
def make_box(shape: Polytope) -> int:
    """Plane 2a is the low side of axis a, and 2a + 1 the high one. Their offsets must be set."""
    corners, planes_of, links, planes = shape.corners, shape.planes_of, shape.links, shape.planes
    dim = len(shape.axes)
    for plane in range(2 * dim):
        for axis in range(dim):
            planes[plane, axis] = (2 * (plane % 2) - 1) * (axis == plane // 2)
        planes[plane, dim + LENGTH] = 1.0
    for v in range(1 << dim):
        corners[v, dim + MARK] = NEW
        for axis in range(dim):
            plane = 2 * axis + (v >> axis & 1)
            corners[v, axis] = planes[plane, axis] * planes[plane, dim + OFFSET]
            planes_of[v, axis], links[v, axis] = plane, v ^ 1 << axis
    return 1 << dim


@inline_kernel
def find_outside(shape: Polytope, count: int, plane: int) -> bool:
    """Note each corner's height above `plane`, and say whether any is to be cut off."""
    corners, planes, dim = shape.corners, shape.planes, len(shape.axes)
    found = False
    for v in range(count):
        height, size = -planes[plane, dim + OFFSET], 0.0
        for axis in range(dim):
            height += corners[v, axis] * planes[plane, axis]
            size += abs(corners[v, axis])
        outside = height > _ON_PLANE * size
        corners[v, dim + HEIGHT] = height if outside else min(height, 0.0)
        found |= outside
    return found


@inline_kernel
def _slot(planes_of: Array, dim: int, v: int, plane: int) -> int:
    slot = 0
    for k in range(dim):
        slot += k * (planes_of[v, k] == plane)
    return slot


@inline_kernel
def _arrival(planes_of: Array, dim: int, v: int, k: int, u: int) -> int:
    """The plane on which the edge that leaves v's k-th plane ends, at u."""
    plane = planes_of[v, k]
    for a in range(dim):
        plane += planes_of[u, a] - planes_of[v, a]
    return plane  # type: ignore[no-any-return]


@inline_kernel
def cut(shape: Polytope, count: int, plane: int) -> int:
    """Remove the corners that `find_outside` found, and return the new number of corners.

    Only links are followed, so rounding can never leave them inconsistent.
    """
    corners, planes_of, links = shape.corners, shape.planes_of, shape.links
    dim = len(shape.axes)
    end = count
    # Each edge from an outside corner to an inside one gets a new corner, where it crosses.
    for v in range(count):
        for k in range(dim if corners[v, dim + HEIGHT] > 0 else 0):
            u = links[v, k]
            if corners[u, dim + HEIGHT] > 0:
                continue
            if end == len(corners):
                return FULL
            share = corners[u, dim + HEIGHT] / (corners[u, dim + HEIGHT] - corners[v, dim + HEIGHT])
            for a in range(dim):
                corners[end, a] = corners[u, a] + share * (corners[v, a] - corners[u, a])
                planes_of[end, a] = planes_of[v, a]
            corners[end, dim + MARK], corners[end, dim + HEIGHT] = NEW, 0.0
            planes_of[end, k], links[end, k] = plane, u
            back = _slot(planes_of, dim, u, _arrival(planes_of, dim, v, k, u))
            links[v, k] = links[u, back] = end
            end += 1
    # Link the new corners with each other.
    for v in range(count):
        for k in range(dim if corners[v, dim + HEIGHT] > 0 else 0):
            for a in range(dim if links[v, k] >= count else 0):
                if a == k:
                    continue
                # Walk round the polygon between edges k and a, to its other new corner.
                here, slot, behind = v, a, planes_of[v, k]
                while links[here, slot] < count:
                    there = links[here, slot]
                    ahead = _arrival(planes_of, dim, here, slot, there)
                    here, slot, behind = there, _slot(planes_of, dim, there, behind), ahead
                links[links[v, k], a] = links[here, slot]
    # Remove the outside corners.
    for v in range(count - 1, -1, -1):
        if corners[v, dim + HEIGHT] > 0:  # the last corner takes its place
            end -= 1
            corners[v, dim + MARK] = corners[end, dim + MARK]
            for a in range(dim if v < end else 0):
                corners[v, a], planes_of[v, a] = corners[end, a], planes_of[end, a]
                u = links[v, a] = links[end, a]
                for b in range(dim):
                    links[u, b] = v if links[u, b] == end else links[u, b]
    return end


@inner_kernel
def measure(shape: Polytope, count: int, plane_count: int) -> float:
    """The volume, with the faces' areas and moments, as sums over signed right-angled simplices.

    Each order of a corner's planes gives one: from the origin drop a perpendicular to the first
    plane, from its foot to the first two, and so on down to the corner.
    """
    corners, planes_of, planes = shape.corners, shape.planes_of, shape.planes
    orders, basis, areas, moments = shape.orders, shape.basis, shape.areas, shape.moments
    centroid = basis[len(shape.axes)]
    dim = len(shape.axes)
    for plane in range(plane_count):
        areas[plane] = 0.0
        for a in range(dim):
            moments[plane, a] = 0.0
    for v in range(count):
        for order in range(len(orders)):
            product = 1.0
            for a in range(dim):
                centroid[a] = 0.0
            for k in range(dim):
                plane = planes_of[v, orders[order, k]]
                for a in range(dim):
                    basis[k, a] = planes[plane, a]
                if k:
                    orthonormalize_row(basis, k, dim)
                    height = 0.0
                    for a in range(dim):
                        height += basis[k, a] * corners[v, a]
                    product *= height / k
                    for a in range(dim):  # this step moves dim − k of the simplex's corners
                        centroid[a] += height * basis[k, a] * ((dim - k) / dim)
            face = planes_of[v, orders[order, 0]]
            areas[face] += product
            for a in range(dim):
                moments[face, a] += product * centroid[a]
    volume = 0.0
    for plane in range(plane_count):
        volume += areas[plane] * planes[plane, dim + OFFSET]
    return volume / dim
