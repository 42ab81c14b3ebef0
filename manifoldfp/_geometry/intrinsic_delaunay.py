"""The intrinsic Delaunay triangulation, whose dual is the geodesic Voronoi diagram.

Edges are flipped on their lengths alone (Bobenko and Springborn, "A discrete Laplace–Beltrami
operator for simplicial surfaces", 2007). That makes loops and double edges, so nothing here is
keyed by vertex pairs until the very end. potpourri3d makes the same triangulation inside its
solvers, but does not give it out.
"""

import math
from typing import NamedTuple

import numpy as np

from .._runtime.compiled import inner_kernel, kernel
from .._runtime.errors import ConvergenceError
from .._runtime.tasks import progress, run_chunks
from .._runtime.types import Array
from .halfedges import group_by_ends, next_halfedge

_FLATTEST = 1e-12  # the least slack in a triangle inequality, relative to the longest side
_TIE = 1e-12  # cotangent sums this near zero mean four points on a circle
_FLIPS_PER_CALL = 2_000_000


class VoronoiDual(NamedTuple):
    volumes: Array
    pairs: Array
    weights: Array  # face area over distance
    distances: Array


def edge_lengths(vertices: Array, corners: Array) -> Array:
    lengths = np.empty(len(corners))
    run_chunks(
        lambda start, stop: _measure(vertices, corners, lengths, start, stop),
        len(corners),
        600_000,
        "measuring edges",
    )
    return lengths


def voronoi_dual(corners: Array, twin: Array, lengths: Array, vertex_count: int) -> VoronoiDual:
    """Flip a closed surface, in place, and measure the cells of its vertices."""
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
    halfedges, starts = group_by_ends(corners.astype(np.int64), vertex_count)
    volumes, pairs, weights, distances = _merge_edges(
        corners, twin, lengths, cotangents, halfedges, starts, vertex_count
    )
    return VoronoiDual(volumes * unit**2, pairs, weights, distances * unit)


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


@kernel
def _merge_edges(
    corners: Array,
    twin: Array,
    lengths: Array,
    cotangents: Array,
    halfedges: Array,
    starts: Array,
    vertex_count: int,
) -> tuple[Array, Array, Array, Array]:
    """One face for each pair of cells, with the weight and the volume of all its edges."""
    volumes = np.zeros(vertex_count)
    pairs = np.empty((len(starts) - 1, 2), np.int64)
    weights, distances = np.empty(len(pairs)), np.empty(len(pairs))
    faces = 0
    for edge in range(len(pairs)):
        weight = moment = 0.0
        for k in range(starts[edge], starts[edge + 1]):
            h = halfedges[k]
            share = cotangents[h] + cotangents[twin[h]]
            if share > _TIE * min(1.0, abs(cotangents[h]) + 1e-2):
                weight += share / 4
                moment += share / 4 * lengths[h] * lengths[h]
        h = halfedges[starts[edge]]
        i, j = corners[h], corners[next_halfedge(h)]
        volumes[i] += moment / 4
        volumes[j] += moment / 4
        if i != j and weight > 0:
            pairs[faces, 0], pairs[faces, 1] = min(i, j), max(i, j)
            weights[faces], distances[faces] = weight, math.sqrt(moment / weight)
            faces += 1
    return volumes, pairs[:faces], weights[:faces], distances[:faces]
