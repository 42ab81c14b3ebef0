"""General polyhedra, as tetrahedra that agree with their neighbours' on every face.

VTK's own `triangulate` fills the convex hull, and cuts a face differently from its two sides.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._runtime.types import Array
from ..shape import ragged_range

_FLAT = 1e-9  # a cone or triangle with less of its polyhedron or face than this has no size


class Polyhedra(NamedTuple):
    """Face k belongs to polyhedron `owners[k]`, and has `sizes[k]` of the `corners`."""

    corners: Array
    sizes: Array
    owners: Array


class Cones(NamedTuple):
    tetrahedra: Array
    owners: Array
    centres: Array  # further points, which are numbered after the given ones
    weights: sparse.csr_array  # for each of those, a mean over its polyhedron's vertices


def cones_of(points: Array, solids: Polyhedra) -> Cones:
    """From each one's lowest vertex, as for a hexahedron, if that sees all of the other faces.

    Otherwise they are from a new point within it.
    """
    corners = _from_lowest(solids.corners, solids.sizes)
    triangles, faces = _triangles(points, corners, solids.sizes)
    owners, count = solids.owners[faces], int(solids.owners.max()) + 1
    triangles = _turned_alike(triangles, owners)
    apexes = np.full(count, len(points))
    np.minimum.at(apexes, owners, triangles.min(axis=1))
    volumes = _cone_volumes(points, triangles, points[apexes[owners]])
    totals = np.bincount(owners, volumes)
    triangles = np.where(totals[owners, None] < 0, triangles[:, ::-1], triangles)
    least = _FLAT * np.abs(totals)[owners]

    opposite = (triangles != apexes[owners, None]).all(axis=1)
    unseen = opposite & (volumes * np.sign(totals)[owners] <= least)
    hard = np.unique(owners[unseen])
    members = sparse.csr_array(
        (np.ones(triangles.size), (owners.repeat(3), triangles.ravel())), (count, len(points))
    )[hard].sign()
    weights = sparse.csr_array(members / members.sum(axis=1)[:, None])
    apexes[hard] = len(points) + np.arange(len(hard))
    places = np.concatenate([points, weights @ points])
    is_new = apexes[owners] >= len(points)
    unseen = is_new & (_cone_volumes(points, triangles, places[apexes[owners]]) <= least)
    for solid in np.unique(owners[unseen]):  # few are so far from convex
        own = slice(*np.searchsorted(owners, [solid, solid + 1]))
        places[apexes[solid]] = _kernel_centre(points[triangles[own]])
    kept = opposite | is_new
    tetrahedra = np.column_stack([apexes[owners], triangles])[kept]
    return Cones(tetrahedra, owners[kept], places[len(points) :], weights)


def _from_lowest(corners: Array, sizes: Array) -> Array:
    """Each ring from its lowest vertex towards its lower neighbour, whichever side listed it."""
    starts, faces = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    first = np.lexsort((corners, faces))[starts] - starts
    after, before = (corners[starts + (first + step) % sizes] for step in (1, -1))
    steps = np.where(after < before, 1, -1)[faces] * (np.arange(len(corners)) - starts[faces])
    return np.asarray(corners[starts[faces] + (first[faces] + steps) % sizes[faces]])


def _triangles(points: Array, corners: Array, sizes: Array) -> tuple[Array, Array]:
    """Triangles, and the face of each: a fan, unless that would fold over."""
    starts, faces = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes - 2)
    second = ragged_range(starts + 1, sizes - 2)
    triangles = corners[np.column_stack([starts[faces], second, second + 1])]
    areas = _area_vectors(points[triangles])
    normals = np.column_stack([np.bincount(faces, part) for part in areas.T])[faces]
    folded = (areas * normals).sum(axis=1) < _FLAT * (normals**2).sum(axis=1)
    for face in np.unique(faces[folded]):
        ring, at = corners[starts[face] :][: sizes[face]], starts[face] - 2 * face
        triangles[at : at + sizes[face] - 2] = ring[_ears(points[ring], normals[at])]
    return triangles, faces


def _area_vectors(triangles: Array) -> Array:
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2


def _ears(ring: Array, normal: Array) -> list[list[int]]:
    """Meisters' ear clipping of one face, which leaves no triangle flat if it can."""
    left, ears, least = list(range(len(ring))), [], _FLAT * normal @ normal

    def turns(a: int, b: int, others: list[int]) -> Array:
        return np.asarray(np.cross(ring[b] - ring[a], ring[others] - ring[a]) @ normal)

    while len(left) > 2:
        for k in range(len(left)):
            a, b, c = left[k - 1], left[k], left[(k + 1) % len(left)]
            others = [vertex for vertex in left if vertex not in (a, b, c)]
            depths = np.min([turns(*side, others) for side in ((a, b), (b, c), (c, a))], axis=0)
            if turns(a, b, [c])[0] > least and (depths < -least).all():
                break
        ears.append([a, b, c])
        left.remove(b)
    return ears


def _turned_alike(triangles: Array, owners: Array) -> Array:
    """So that within a polyhedron all face outwards, or all inwards. Files do not promise it."""
    tails, heads = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    keys = np.stack([np.maximum(tails, heads), np.minimum(tails, heads), owners.repeat(3)])
    order = np.lexsort(keys)
    one, other = order[::2], order[1::2]
    if len(order) % 2 or (keys[:, one] != keys[:, other]).any():
        raise ValueError("the faces of a polyhedron do not close it; mesh the solid again")
    # Node 2t is triangle t as it is, and 2t + 1 the same turned over.
    clash = (tails[one] == tails[other]).astype(int)
    rows = np.r_[2 * (one // 3), 2 * (one // 3) + 1]
    columns = np.r_[2 * (other // 3) + clash, 2 * (other // 3) + 1 - clash]
    links = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (2 * len(triangles),) * 2)
    sides = csgraph.connected_components(links, directed=False)[1].reshape(-1, 2)
    return np.where(sides[:, :1] < sides[:, 1:], triangles, triangles[:, ::-1])


def _cone_volumes(points: Array, triangles: Array, apexes: Array) -> Array:
    heights = points[triangles[:, 0]] - apexes
    return np.asarray((_area_vectors(points[triangles]) * heights).sum(axis=1) / 3)


def _kernel_centre(triangles: Array) -> Array:
    """The point that lies deepest behind the planes of all these outward triangles."""
    from scipy.optimize import linprog

    origin, size = triangles[0, 0], np.ptp(triangles, axis=(0, 1)).max() or 1.0
    triangles = (triangles - origin) / size
    normals = _area_vectors(triangles)
    lengths = np.linalg.norm(normals, axis=1)
    limits = (normals * triangles[:, 0]).sum(axis=1)
    best = linprog([0, 0, 0, -1], np.column_stack([normals, lengths]), limits, bounds=(-1, 1))
    if not best.success or best.x[3] <= _FLAT:
        place = ", ".join(f"{x:.4g}" for x in origin)
        raise ValueError(
            f"the polyhedron at ({place}) is not star-shaped: no point sees all its faces. Such "
            "cells are not supported; split them, or mesh the solid with tetrahedra"
        )
    return np.asarray(origin + size * best.x[:3])
