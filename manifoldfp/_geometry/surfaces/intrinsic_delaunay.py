"""The intrinsic Delaunay triangulation, whose dual is the geodesic Voronoi diagram.

Edges are flipped on their lengths alone (Bobenko and Springborn, "A discrete Laplace–Beltrami
operator for simplicial surfaces", 2007). That makes loops and double edges, so nothing here is
keyed by vertex pairs until the very end. potpourri3d makes the same triangulation inside its
solvers, but does not give it out.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.compiled import inline_kernel, inner_kernel, kernel, lean_kernel
from ..._runtime.errors import ConvergenceError
from ..._runtime.tasks import progress, run_chunks
from ..._runtime.types import Array
from ..meshes.halfedges import group_by_ends, next_halfedge

_FLATTEST = 1e-12  # the least slack in a triangle inequality, relative to the longest side
_TIE = 1e-12  # cotangent sums this near zero mean four points on a circle
_FLIPS_PER_CALL = 2_000_000


class VoronoiDual(NamedTuple):
    volumes: Array
    pairs: Array
    weights: Array  # face area over distance
    distances: Array
    centroid_offsets: Array  # from the midpoint of each face's two sites


class _Surface(NamedTuple):
    vertices: Array
    corners: Array
    twin: Array
    lengths: Array
    cotangents: Array
    halfedges: Array  # grouped by their two vertices, from `starts`
    starts: Array
    stretch: float


def edge_lengths(vertices: Array, corners: Array) -> Array:
    lengths = np.empty(len(corners))
    run_chunks(
        lambda start, stop: _measure(vertices, corners, lengths, start, stop),
        len(corners),
        600_000,
        "measuring edges",
    )
    return lengths


def voronoi_dual(
    vertices: Array, corners: Array, twin: Array, lengths: Array, stretch: float = 1.0
) -> VoronoiDual:
    """Flip a closed surface, in place, and measure the cells of its vertices.

    In space, no unit vector of the metric that `lengths` are in is longer than `stretch`.
    """
    unit = 2.0 ** math.frexp(lengths.max())[1]  # so that fourth powers stay in range
    lengths /= unit
    lengths += _padding(lengths)
    cotangents = np.empty(len(corners))
    run_chunks(
        lambda start, stop: _set_cotangents(lengths, cotangents, start, stop),
        len(corners) // 3,
        200_000,
        "measuring angles",
    )
    stack, stacked = np.empty(len(corners), np.int32), np.zeros(len(corners), np.bool_)
    scanned = depth = 0
    with progress("flipping edges", len(corners)) as bar:
        for _ in range(10 + 1000 * len(corners) // _FLIPS_PER_CALL):
            before = scanned
            scanned, depth = _flip(
                corners, twin, lengths, cotangents, stack, stacked, scanned, depth
            )
            bar.update(scanned - before)
            if scanned == len(corners) and not depth:
                break
        else:
            raise ConvergenceError("edge flips did not end; remove the mesh's thinnest slivers")
    halfedges, starts = group_by_ends(corners.astype(np.int64), len(vertices))
    surface = _Surface(vertices, corners, twin, lengths, cotangents, halfedges, starts, stretch)
    edges = len(starts) - 1
    dual = VoronoiDual(
        volumes=np.empty(edges),  # at first, what each edge gives to either of its cells
        pairs=np.empty((edges, 2), np.int64),
        weights=np.empty(edges),
        distances=np.empty(edges),
        centroid_offsets=np.empty((edges, vertices.shape[1])),
    )
    run_chunks(
        lambda start, stop: _measure_faces(surface, unit, dual, start, stop),
        edges,
        200_000,
        "measuring faces",
    )
    volumes = np.zeros(len(vertices))
    faces = _collect_faces(dual, volumes)
    return VoronoiDual(*(part[:faces] for part in dual))._replace(volumes=volumes)


def flat_triangles(lengths: Array) -> int:
    """How many triangles have no area, to within rounding."""
    return int(_slack(lengths)[1])


def _padding(lengths: Array) -> float:
    """The length to add to every edge so that each triangle has some area. Usually zero."""
    return float(_slack(lengths)[0])


@kernel
def _slack(lengths: Array) -> tuple[float, int]:
    padding, flat, shortest = 0.0, 0, 1.0
    for h in range(0, len(lengths), 3):
        a, b, c = lengths[h], lengths[h + 1], lengths[h + 2]
        longest = max(a, b, c)
        lacking = (2 + _FLATTEST) * longest - (a + b + c)
        if lacking >= 0:
            padding, flat = max(padding, lacking), flat + 1
        if longest > 0:
            shortest = min(shortest, longest)
    return (max(padding, _FLATTEST * shortest) if flat else 0.0), flat


@kernel
def _measure(vertices: Array, corners: Array, lengths: Array, start: int, stop: int) -> None:
    for h in range(start, stop):
        i, j = corners[h], corners[next_halfedge(h)]
        squared = 0.0
        for axis in range(vertices.shape[1]):
            step = vertices[i, axis] - vertices[j, axis]
            squared += step * step
        lengths[h] = math.sqrt(squared)


@inner_kernel
def _excess(a: float, b: float, c: float) -> float:
    """b + c − a without cancellation (Kahan), and never quite zero."""
    return max(min(b, c) - (a - max(b, c)), 1e-17 * a)


@kernel
def _set_cotangents(lengths: Array, cotangents: Array, start: int, stop: int) -> None:
    """The cotangent of the angle opposite each halfedge of the faces `start:stop`."""
    for h in range(3 * start, 3 * stop, 3):
        a, b, c = lengths[h], lengths[h + 1], lengths[h + 2]
        x, y, z, s = _excess(a, b, c), _excess(b, c, a), _excess(c, a, b), a + b + c
        scale = 0.5 / math.sqrt(s * x * y * z)
        cotangents[h] = (s * x - y * z) * scale
        cotangents[h + 1] = (s * y - z * x) * scale
        cotangents[h + 2] = (s * z - x * y) * scale


@inner_kernel
def _half_tangent(opposite: float, b: float, c: float) -> float:
    across = _excess(b, c, opposite) * _excess(c, opposite, b)
    return math.sqrt(across / ((opposite + b + c) * _excess(opposite, b, c)))


@kernel
def _flip(
    corners: Array,
    twin: Array,
    lengths: Array,
    cotangents: Array,
    stack: Array,
    stacked: Array,
    scanned: int,
    depth: int,
) -> tuple[int, int]:
    """Flip for a while; the returned `scanned` and `depth` let the next call go on.

    Invariant: an edge that is not Delaunay is on the stack, or has not been scanned yet.
    """
    flips = 0
    while flips < _FLIPS_PER_CALL and (depth or scanned < len(corners)):
        if depth:
            depth -= 1
            h = np.int64(stack[depth])
            stacked[h] = False
        else:
            h, scanned = np.int64(scanned), scanned + 1
        g = np.int64(twin[h])
        tie = _TIE * (1 + abs(cotangents[h]))
        if cotangents[h] + cotangents[g] >= -tie or h // 3 == g // 3:
            continue
        flips += 1
        # Before: h = a→b, h1 = b→c, h2 = c→a and g = b→a, g1 = a→d, g2 = d→b.
        h1, g1 = next_halfedge(h), next_halfedge(g)
        h2, g2 = next_halfedge(h1), next_halfedge(g1)
        bc, ca, ad, db = lengths[h1], lengths[h2], lengths[g1], lengths[g2]
        u, v = _half_tangent(bc, lengths[h], ca), _half_tangent(db, lengths[h], ad)
        sine_squared = (u + v) * (u + v) / ((1 + u * u) * (1 + v * v))  # of half the angle at a
        lengths[h] = lengths[g] = math.sqrt((ca - ad) * (ca - ad) + 4 * ca * ad * sine_squared)
        # After: h = d→c, h1 = c→a, h2 = a→d and g = c→d, g1 = d→b, g2 = b→c.
        a, b, c, d = corners[h], corners[g], corners[h2], corners[g2]
        corners[h], corners[h1], corners[h2] = d, c, a
        corners[g], corners[g1], corners[g2] = c, d, b
        lengths[h1], lengths[h2], lengths[g1], lengths[g2] = ca, ad, db, bc
        old, new = (h2, g1, g2, h1), (h1, h2, g1, g2)
        partners = twin[h2], twin[g1], twin[g2], twin[h1]
        # Glue the four outer edges to their twins again, and have them looked at.
        for k in range(4):
            partner = np.int64(partners[k])
            for moved in range(4):  # the quadrilateral may be glued to itself
                if partners[k] == old[moved]:
                    partner = new[moved]
            twin[new[k]], twin[partner] = partner, new[k]
            if not stacked[new[k]]:
                stacked[new[k]], stack[depth] = True, new[k]
                depth += 1
        _set_cotangents(lengths, cotangents, h // 3, h // 3 + 1)
        _set_cotangents(lengths, cotangents, g // 3, g // 3 + 1)
    return scanned, depth


@lean_kernel
def _measure_faces(
    surface: _Surface, unit: float, dual: VoronoiDual, start: int, stop: int
) -> None:
    """One face for each pair of cells, with the weight and the volume of all its edges."""
    corners, cotangents, offsets = surface.corners, surface.cotangents, dual.centroid_offsets
    for edge in range(start, stop):
        weight = moment = span = 0.0
        for axis in range(offsets.shape[1]):
            offsets[edge, axis] = 0.0
        for k in range(surface.starts[edge], surface.starts[edge + 1]):
            h = surface.halfedges[k]
            own, other = cotangents[h], cotangents[surface.twin[h]]
            if own + other > _TIE * min(1.0, abs(own) + 1e-2):
                weight += (own + other) / 4
                moment += (own + other) / 4 * surface.lengths[h] ** 2
                if own > 0:
                    span += _add_first_moment(surface, unit, h, max(-other, 0.0), offsets, edge)
        for axis in range(offsets.shape[1] if span else 0):
            offsets[edge, axis] /= span
        h = surface.halfedges[surface.starts[edge]]
        i, j = corners[h], corners[next_halfedge(h)]
        dual.pairs[edge, 0], dual.pairs[edge, 1] = min(i, j), max(i, j)
        dual.volumes[edge], dual.weights[edge] = moment / 4 * unit**2, weight
        dual.distances[edge] = math.sqrt(moment / weight) * unit


@inline_kernel
def _add_first_moment(
    surface: _Surface, unit: float, h: int, begin: float, moments: Array, row: int
) -> float:
    """Add that of the part of a face that lies on halfedge h's side, and return its length.

    In half lengths of the edge, the part runs from `begin` to the circumcentre, at the cotangent of
    the opposite angle. Its direction is the triangle's altitude, written in terms of the corners,
    so that it is right in any metric.
    """
    vertices, corners, cotangents = surface.vertices, surface.corners, surface.cotangents
    span = cotangents[h] - begin
    scale = span * (cotangents[h] + begin) / 4
    apex = corners[next_halfedge(next_halfedge(h))]
    if apex == corners[h] or apex == corners[next_halfedge(h)]:
        h, scale = surface.twin[h], -scale  # folded over a boundary, so take the other's altitude
    following = next_halfedge(h)
    last = next_halfedge(following)
    a, b, c = corners[h], corners[following], corners[last]
    at_a, at_b, squared = cotangents[following], cotangents[last], 0.0
    for axis in range(vertices.shape[1]):
        to_c = vertices[c, axis]
        squared += (at_b * (to_c - vertices[a, axis]) + at_a * (to_c - vertices[b, axis])) ** 2
    # That vector is as long as the edge, unless a flip has folded the triangle over a crease.
    longest = (surface.stretch * surface.lengths[h] * unit) ** 2
    if squared > longest:
        scale *= math.sqrt(longest / squared)
    for axis in range(vertices.shape[1]):
        to_c = vertices[c, axis]
        altitude = at_b * (to_c - vertices[a, axis]) + at_a * (to_c - vertices[b, axis])
        moments[row, axis] += scale * altitude
    return span


@lean_kernel
def _collect_faces(dual: VoronoiDual, volumes: Array) -> int:
    """Sum the cells' volumes, and move the faces with two cells and some area to the front."""
    faces = 0
    for edge in range(len(dual.pairs)):
        i, j = dual.pairs[edge, 0], dual.pairs[edge, 1]
        volumes[i] += dual.volumes[edge]
        volumes[j] += dual.volumes[edge]
        if i != j and dual.weights[edge] > 0:
            dual.pairs[faces, 0], dual.pairs[faces, 1] = i, j
            dual.weights[faces], dual.distances[faces] = dual.weights[edge], dual.distances[edge]
            for axis in range(dual.centroid_offsets.shape[1]):
                dual.centroid_offsets[faces, axis] = dual.centroid_offsets[edge, axis]
            faces += 1
    return faces
