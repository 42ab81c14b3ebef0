"""The Voronoi cells of a solid's vertices, clipped to it.

Each tetrahedron is shared among the sites that reach it (Yan, Wang, Lévy and Liu, "Efficient
computation of clipped Voronoi diagram for mesh generation", 2013). A site starts in its own
tetrahedra, and passes a face only where it is the nearest on some part of it. So no cell jumps a
slit, however narrow. No library on PyPI clips cells to a solid that is not convex.

Within a tetrahedron, the squared distances to two sites differ by a function that is linear in the
barycentric coordinates. All clipping is done in those, so a flat tetrahedron needs no special care.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime.compiled import inline_kernel, inner_kernel, kernel
from ..._runtime.tasks import progress, run_chunks
from ..._runtime.types import Array

_VISITS = 200_000  # of tetrahedra, between two looks at the progress bar


class Mesh(NamedTuple):
    points: Array
    sites: Array  # (n, 4): a position, and a tiny weight that breaks ties
    tetrahedra: Array
    twins: Array
    signs: Array  # −1 for a tetrahedron that is inside out, whose parts are taken away


class Pieces(NamedTuple):
    """Flat pieces of the boundary of the cells `owners`."""

    owners: Array
    beyond: Array  # a cell with a higher number; or −1 − (4t + k) for a face of the skin
    areas: Array
    moments: Array  # the area times the centroid, taken from the owner's site


class _Flood(NamedTuple):
    """A linked list, for each tetrahedron, of the further sites that reach it, the newest first."""

    newest: Array
    tested: Array  # the newest entry that has been passed on, or −2 before the first visit
    entries: Array  # (room, 2): a site, and the next entry
    queue: Array  # a ring of the tetrahedra with something to pass on
    queued: Array
    counts: Array  # entries, visits made, visits asked for, and the longest list


def cell_boundaries(mesh: Mesh) -> Pieces:
    reaching = _reaching_sites(mesh)
    reached = reaching.tocsc()
    room = int(np.diff(reaching.indptr).max())

    def measure(start: int, stop: int) -> Pieces:
        rows, count = 12 * (stop - start), -1
        while count < 0:
            rows *= 2
            ends, sums = np.empty((rows, 2), np.int64), np.zeros((rows, 4))
            count = _measure(
                mesh, reaching.indptr, reaching.indices, reached.indptr, reached.indices, room,
                start, stop, ends, sums,
            )  # fmt: skip
        ends, sums = ends[:count].copy(), sums[:count].copy()
        return Pieces(ends[:, 0], ends[:, 1], sums[:, 3], sums[:, :3])

    size = int(np.clip(2e7 * len(mesh.points) / (np.diff(reaching.indptr) ** 3.0).sum(), 1, 4000))
    parts = run_chunks(measure, len(mesh.points), size, "clipping cells")
    return Pieces(*map(np.concatenate, zip(*parts, strict=True)))


def _reaching_sites(mesh: Mesh) -> sparse.csr_array:
    """A row for each tetrahedron."""
    count = len(mesh.tetrahedra)
    flood = _Flood(
        np.full(count, -1, np.int32), np.full(count, -2, np.int32),
        np.empty((4 * count, 2), np.int32), np.arange(count, dtype=np.int32),
        np.ones(count, bool), np.array([0, 0, count, 4]),
    )  # fmt: skip
    with progress("spreading cells", None) as bar:
        while flood.counts[1] < flood.counts[2]:
            if not _spread(mesh, flood):
                flood = flood._replace(entries=np.tile(flood.entries, (2, 1)))
            bar.update()
    starts, sites = _listed(mesh.tetrahedra, flood)
    return sparse.csr_array((np.ones(len(sites), bool), sites, starts), (count, len(mesh.points)))


@kernel
def _spread(mesh: Mesh, flood: _Flood) -> bool:
    """Pass sites on from face to face for a while. False if the entries need more room."""
    newest, entries, counts, size = flood.newest, flood.entries, flood.counts, len(flood.queue)
    room = 2 * counts[3] + 16
    sites, squares = np.empty(room, np.int32), np.empty((room, 4))
    polygons = np.empty((2, room + 8, 5))
    for _ in range(1 + _VISITS * 1000 // (1000 + room * room)):
        if counts[1] == counts[2]:
            break
        t, count, at = flood.queue[counts[1] % size], 4, newest[flood.queue[counts[1] % size]]
        first, last = (0 if flood.tested[t] == -2 else 4), 4
        for k in range(4):
            sites[k] = mesh.tetrahedra[t, k]
        while at >= 0:
            if count == room:
                counts[3] = room
                return True
            last += at > flood.tested[t]
            sites[count], at, count = entries[at, 0], entries[at, 1], count + 1
        if counts[0] + 4 * count > len(entries):
            return False
        counts[1], flood.queued[t], flood.tested[t] = counts[1] + 1, False, newest[t]
        _fill_squares(mesh, t, sites, 0, count, squares)
        for k in range(4):
            other = mesh.twins[t, k] // 4
            for s in range(first, last if other >= 0 else 0):
                if (s < 4 and s != k) or _has(mesh.tetrahedra, flood, other, sites[s]):
                    continue
                if _share_of_face(squares, count, s, k, polygons):
                    entries[counts[0], 0], entries[counts[0], 1] = sites[s], newest[other]
                    newest[other], counts[0] = counts[0], counts[0] + 1
                    if not flood.queued[other]:
                        flood.queue[counts[2] % size], flood.queued[other] = other, True
                        counts[2] += 1
    return True


@inline_kernel
def _has(tetrahedra: Array, flood: _Flood, t: int, site: int) -> bool:
    for k in range(4):
        if tetrahedra[t, k] == site:
            return True
    at = flood.newest[t]
    while at >= 0 and flood.entries[at, 0] != site:
        at = flood.entries[at, 1]
    return bool(at >= 0)


@kernel
def _listed(tetrahedra: Array, flood: _Flood) -> tuple[Array, Array]:
    starts = np.zeros(len(tetrahedra) + 1, np.int64)
    sites, count = np.empty(4 * len(tetrahedra) + flood.counts[0], np.int64), 0
    for t in range(len(tetrahedra)):
        for k in range(4):
            sites[count], count = tetrahedra[t, k], count + 1
        at = flood.newest[t]
        while at >= 0:
            sites[count], at, count = flood.entries[at, 0], flood.entries[at, 1], count + 1
        starts[t + 1] = count
    return starts, sites


@kernel
def _measure(
    mesh: Mesh,
    site_starts: Array,
    sites: Array,
    tetrahedron_starts: Array,
    tetrahedra: Array,
    room: int,
    start: int,
    stop: int,
    ends: Array,
    sums: Array,
) -> int:
    """Fill in the pieces of the cells from `start` to `stop`, and count them; −1 if out of room."""
    squares, polygons = np.empty((room, 4)), np.empty((2, room + 8, 5))
    corners, rows = np.empty((4, 3)), 0
    for site in range(start, stop):
        first_row = rows
        for t in tetrahedra[tetrahedron_starts[site] : tetrahedron_starts[site + 1]]:
            begin, count, own = site_starts[t], site_starts[t + 1] - site_starts[t], 0
            if rows + count + 4 > len(ends):
                return -1
            _fill_squares(mesh, t, sites, begin, count, squares)
            while sites[begin + own] != site:
                own += 1
            for k in range(4):
                for a in range(3):
                    corners[k, a] = mesh.points[mesh.tetrahedra[t, k], a] - mesh.sites[site, a]
            for other in range(count):
                beyond = sites[begin + other]
                size = _bisector(squares, count, own, other, polygons) if beyond > site else 0
                if size:
                    row = first_row
                    while row < rows and ends[row, 1] != beyond:
                        row += 1
                    ends[row, 0], ends[row, 1], rows = site, beyond, max(rows, row + 1)
                    _add_polygon(polygons, size, corners, 1.0 * mesh.signs[t], sums, row)
            for k in range(4):
                size = (
                    _share_of_face(squares, count, own, k, polygons) if mesh.twins[t, k] < 0 else 0
                )
                if size:
                    ends[rows, 0], ends[rows, 1] = site, -1 - (4 * t + k)
                    _add_polygon(polygons, size, corners, 1.0, sums, rows)
                    rows += 1
    return rows


@inline_kernel
def _fill_squares(mesh: Mesh, t: int, sites: Array, begin: int, count: int, squares: Array) -> None:
    """The weighted, squared distance from each site to each vertex of the tetrahedron."""
    for k in range(4):
        vertex = mesh.tetrahedra[t, k]
        x, y, z = mesh.points[vertex, 0], mesh.points[vertex, 1], mesh.points[vertex, 2]
        for s in range(count):
            site = sites[begin + s]
            dx, dy, dz = x - mesh.sites[site, 0], y - mesh.sites[site, 1], z - mesh.sites[site, 2]
            squares[s, k] = dx * dx + dy * dy + dz * dz + mesh.sites[site, 3]


@inline_kernel
def _share_of_face(squares: Array, count: int, own: int, face: int, polygons: Array) -> int:
    """The part of a face that is nearest to the site `own`, as for `_clip`."""
    for corner in range(3):
        for k in range(4):
            polygons[0, corner, k] = k == (face + 1 + corner) % 4
    return _clip(squares, count, own, own, polygons, 3)


@inline_kernel
def _bisector(squares: Array, count: int, own: int, other: int, polygons: Array) -> int:
    """The face between two sites within the tetrahedron, as for `_clip`."""
    size = 0
    for i in range(4):
        above = squares[own, i] - squares[other, i]
        for j in range(4 if above > 0 else 0):
            below = squares[own, j] - squares[other, j]
            if below <= 0:
                corner = size ^ (size >> 1)  # a quadrilateral's corners come as 0, 1, 3, 2
                for k in range(4):
                    polygons[0, corner, k] = 0.0
                polygons[0, corner, i] = below / (below - above)
                polygons[0, corner, j] = above / (above - below)
                size += 1
    for k in range(4 if size == 3 else 0):
        polygons[0, 2, k] = polygons[0, 3, k]
    return _clip(squares, count, own, other, polygons, size) if size else 0


@inner_kernel
def _clip(squares: Array, count: int, own: int, spared: int, polygons: Array, size: int) -> int:
    """Cut `polygons[0]` down to where `own` is nearest (Sutherland–Hodgman); count its corners.

    A corner has four barycentric coordinates, and then room for how far it is beyond a cut.
    """
    for rival in range(count):
        if (rival == own) | (rival == spared):
            continue
        lost = 0
        for corner in range(size):
            excess = 0.0
            for k in range(4):
                excess += polygons[0, corner, k] * (squares[own, k] - squares[rival, k])
            polygons[0, corner, 4] = excess
            lost += excess > 0
        if lost == size:
            return 0
        if not lost:
            continue
        kept, before = 0, size - 1
        for corner in range(size):
            tail, head = polygons[0, before, 4], polygons[0, corner, 4]
            if (tail > 0) != (head > 0) and kept < polygons.shape[1]:
                share = tail / (tail - head)
                for k in range(4):
                    step = polygons[0, corner, k] - polygons[0, before, k]
                    polygons[1, kept, k] = polygons[0, before, k] + share * step
                kept += 1
            if head <= 0 and kept < polygons.shape[1]:
                for k in range(4):
                    polygons[1, kept, k] = polygons[0, corner, k]
                kept += 1
            before = corner
        size = kept
        for corner in range(size):
            for k in range(4):
                polygons[0, corner, k] = polygons[1, corner, k]
    return size


@inner_kernel
def _add_polygon(
    polygons: Array, size: int, corners: Array, sign: float, sums: Array, row: int
) -> None:
    """Add the first moment and the area of `polygons[0]` to a row of `sums`."""
    for corner in range(size):
        for a in range(3):
            place = 0.0
            for k in range(4):
                place += polygons[0, corner, k] * corners[k, a]
            polygons[1, corner, a] = place
    x, y, z = polygons[1, 0, 0], polygons[1, 0, 1], polygons[1, 0, 2]
    for k in range(1, size - 1):
        ux, uy, uz = polygons[1, k, 0] - x, polygons[1, k, 1] - y, polygons[1, k, 2] - z
        vx, vy, vz = polygons[1, k + 1, 0] - x, polygons[1, k + 1, 1] - y, polygons[1, k + 1, 2] - z
        square = (uy * vz - uz * vy) ** 2 + (uz * vx - ux * vz) ** 2 + (ux * vy - uy * vx) ** 2
        area = sign * np.sqrt(square) / 2
        sums[row, 0] += area * (x + (ux + vx) / 3)
        sums[row, 1] += area * (y + (uy + vy) / 3)
        sums[row, 2] += area * (z + (uz + vz) / 3)
        sums[row, 3] += area
