"""Coarse cells on a fine mesh: the geodesic Voronoi cells of a few of its vertices."""

import numpy as np
from numpy.typing import ArrayLike
from potpourri3d import MeshHeatMethodDistanceSolver
from scipy import sparse
from scipy.sparse import csgraph

from ..._linalg.chains.indices import with_short_indices
from ..._runtime.checks import index_array, whole_number
from ..._runtime.errors import counted
from ..._runtime.floats import TINY
from ..._runtime.tasks import progress
from ..._runtime.types import Array
from ..calculus import tangential
from ..farthest import dijkstra_from, farthest_sites
from ..meshes.chords import chords
from ..meshes.polygons import incidence, triangle_areas
from ..patches import Patches, following_corners
from ..rows import average_rows
from ..sites import Sites
from ..tessellation import Tessellation
from ..walls import Walls, outward_normals
from .bisectors import Pieces, split_triangles
from .frames import surface_frames
from .lloyd import relaxed_sites
from .repair import CleanMesh

_SEARCH_RADIUS = 2.2  # distances are found out to this many times the radius of a site's own cell
_MOST_NOISE = 0.3  # of a chord: a larger detour is real, however long the edges are


def coarse_cells(
    mesh: CleanMesh, sites: int | Array, metric: Array | None, relax: bool
) -> tuple[Tessellation, Array]:
    """The cells, and the vertex of each site.

    A constant `metric` is met by measuring distances on a stretched copy of the mesh.
    """
    vertices, triangles = mesh.vertices, mesh.triangles
    stretched = vertices if metric is None else vertices @ np.linalg.cholesky(metric)
    surface = _Surface(stretched, triangles)
    if isinstance(sites, int):
        sites = farthest_sites(surface.graph, sites)
    if relax:
        shares = surface.faces_at @ triangle_areas(stretched, triangles)
        sites = relaxed_sites(stretched, shares, surface.graph, sites)
    pieces, owner, apart = _cut_along_bisectors(surface, sites)

    corners, following = pieces.positions(vertices, triangles), following_corners(pieces.sizes)
    piece = np.repeat(np.arange(len(pieces.site)), pieces.sizes)
    u, v = pieces.weights[:, :2].T
    shares = np.bincount(piece, u * v[following] - v * u[following])
    areas = triangle_areas(vertices, triangles)[pieces.triangle] * shares
    cut = np.flatnonzero(pieces.beyond >= 0)
    lengths = np.linalg.norm(corners[following[cut]] - corners[cut], axis=1)
    sides = pieces.site[piece[cut]], pieces.beyond[cut]
    faces = sparse.coo_array((lengths / 2, (np.minimum(*sides), np.maximum(*sides))), apart.shape)
    faces.sum_duplicates()
    points, (i, j) = vertices[sites], faces.coords
    straight = np.linalg.norm(points[j] - points[i], axis=1)
    kept = faces.data > 1e-7 * straight
    i, j, straight, pairs = i[kept], j[kept], straight[kept], np.c_[i, j][kept].astype(np.int64)
    distances = surface.between(sites, apart, i, j)
    frames = surface_frames(vertices, triangles)[sites]
    normals, midpoints = chords(points, pairs)
    middles = (corners[cut] + corners[following[cut]]) / 2
    moments = [
        sparse.csr_array((lengths / 2 * x, (np.minimum(*sides), np.maximum(*sides))), apart.shape)
        for x in (middles - points[np.minimum(*sides)]).T
    ]
    offsets = np.empty((0, points.shape[1]))
    if len(pairs):
        offsets = np.column_stack([moment[i, j] for moment in moments]) / faces.data[kept, None]
        offsets += points[i] - midpoints
    if metric is not None:
        distances *= straight / np.linalg.norm(stretched[sites[j]] - stretched[sites[i]], axis=1)
        pulled = sum(tangential(frames[side], normals @ metric) for side in (i, j))
        pulled /= np.linalg.norm(pulled, axis=1, keepdims=True)
        normals, distances = pulled, distances * np.einsum("ma,ma->m", pulled, normals)
    notes = list(mesh.notes)
    if lost := np.count_nonzero(owner < 0):
        notes.append(f"dropped {counted(lost, 'vertex', 'vertices')} on parts with no site")
    rim = np.zeros(len(sites), bool)
    rim[owner[mesh.edges.rim(len(vertices)) & (owner >= 0)]] = True
    cells = Tessellation(
        points=points,
        volumes=np.bincount(pieces.site, areas, len(sites)),
        dim=2,
        pairs=pairs,
        areas=faces.data[kept],
        distances=distances,
        normals=normals,
        midpoints=midpoints,
        cell_of=np.where(mesh.vertex_of >= 0, owner[mesh.vertex_of], -1),
        rim=rim,
        period=np.zeros(vertices.shape[1]),
        arrays={name: average_rows(v, owner, len(sites)) for name, v in mesh.arrays.items()},
        notes=tuple(notes),
        _tangents=frames if vertices.shape[1] > 2 else None,
        _domain=Sites(Patches(corners, pieces.sizes, pieces.site, pieces.beyond >= 0)),
        _skewed=metric is not None,
        _centroid_offsets=offsets,
        _walls=_coarse_walls(mesh, pieces, corners, points),
    )
    return cells, sites


def more_sites(mesh: CleanMesh, sites: Array, count: int) -> Array:
    """These vertices, and then the farthest from them on the same parts, up to `count` in all."""
    return farthest_sites(_Surface(mesh.vertices, mesh.triangles).graph, count, sites)


def _coarse_walls(mesh: CleanMesh, pieces: Pieces, corners: Array, points: Array) -> Walls:
    """The edges of the pieces that lie along the boundary of the mesh."""
    is_boundary = np.zeros(mesh.triangles.shape, bool)
    is_boundary.flat[mesh.edges.boundary()] = True
    piece, following = (
        np.repeat(np.arange(len(pieces.site)), pieces.sizes),
        following_corners(pieces.sizes),
    )
    # Along a triangle's edge, the opposite vertex has no weight.
    apex, triangle = (
        (pieces.weights + pieces.weights[following]).argmin(axis=1),
        pieces.triangle[piece],
    )
    edges = np.flatnonzero((pieces.beyond < 0) & is_boundary[triangle, (apex + 1) % 3])
    inside, tails, heads = (
        mesh.vertices[mesh.triangles[triangle[edges], (apex[edges] + turn) % 3]]
        for turn in range(3)
    )
    normals, cells = outward_normals(tails, heads, inside)[0], pieces.site[piece[edges]]
    centroids = (corners[edges] + corners[following[edges]]) / 2
    areas = np.linalg.norm(corners[following[edges]] - corners[edges], axis=1)
    distances = np.maximum(np.einsum("ma,ma->m", centroids - points[cells], normals), 0.0)
    return Walls(cells, areas, distances, normals, centroids).rows(areas > 0)


def checked_sites(mesh: CleanMesh, sites: ArrayLike) -> int | Array:
    """A count; or for rows of the input, their vertices."""
    if np.ndim(sites) == 0:
        if (count := whole_number(sites, "sites")) > len(mesh.vertices):
            raise ValueError(
                f"sites is {count:,}, but the mesh has only {len(mesh.vertices):,} vertices"
            )
        return count
    rows = index_array(sites, "sites")
    if rows.ndim != 1 or not len(rows) or np.asarray(sites).dtype == bool:
        raise ValueError("sites must be a count, or a list of vertex indices (not a mask)")
    if (outside := (rows < 0) | (rows >= len(mesh.vertex_of))).any():
        raise ValueError(
            f"sites has index {rows[outside][0]}, which is out of range: the vertices are "
            f"numbered 0 to {len(mesh.vertex_of) - 1}"
        )
    chosen = mesh.vertex_of[rows]
    if (chosen < 0).any():
        raise ValueError(f"site vertex {rows[chosen < 0][0]} is in no face; choose another")
    if (again := np.bincount(chosen)[chosen] > 1).any():
        raise ValueError(f"site vertex {rows[again][0]} is given twice, or welded to another site")
    return chosen


class _Surface:
    def __init__(self, vertices: Array, triangles: Array) -> None:
        if vertices.shape[1] > 3:
            raise ValueError("sites needs a mesh in two or three coordinates; leave it out")
        self.vertices = np.pad(vertices, ((0, 0), (0, 3 - vertices.shape[1])))
        self.triangles = triangles
        self.faces_at = incidence(triangles, len(vertices)).T.tocsr()
        self.graph = sparse.csr_array(self.faces_at @ self.faces_at.T)
        rows = np.repeat(np.arange(len(vertices)), np.diff(self.graph.indptr))
        self.graph.data = np.linalg.norm(vertices[rows] - vertices[self.graph.indices], axis=1)
        self.longest = np.maximum.reduceat(self.graph.data, self.graph.indptr[:-1])

    def around(self, site: int, limit: float, scratch: Array) -> tuple[Array, Array, Array]:
        """The triangles near a site, their vertices, and the geodesic distances to those."""
        reached = dijkstra_from(self.graph, site, scratch, limit)
        faces = np.unique(self.faces_at[reached].indices)
        faces = faces[np.isfinite(scratch[self.triangles[faces]]).all(axis=1)]
        near, local = np.unique(self.triangles[faces], return_inverse=True)
        along_edges, scratch[reached] = scratch[near], np.inf
        offsets, unit = self.vertices[near] - self.vertices[site], along_edges.max() or 1.0
        solver = MeshHeatMethodDistanceSolver(offsets / unit, local.reshape(-1, 3))
        heat = np.nan_to_num(solver.compute_distance(np.searchsorted(near, site))) * unit
        # The heat method errs by a part of an edge, however small the cells are, so it counts only
        # where it shows a longer detour. Elsewhere the chord is right to second order, and smooth.
        chord = np.linalg.norm(offsets, axis=1)
        detour = np.clip(heat, chord, along_edges) - chord
        noise = np.minimum(self.longest[near], _MOST_NOISE * chord) + TINY
        return faces, near, chord + detour * np.clip(2 * detour / noise - 1, 0, 1)

    def between(self, sites: Array, apart: sparse.csr_array, i: Array, j: Array) -> Array:
        if not len(i):
            return np.empty(0)
        both = np.array([apart[i, j], apart[j, i]])
        straight = np.linalg.norm(self.vertices[sites[i]] - self.vertices[sites[j]], axis=1)
        return np.maximum(both.sum(axis=0) / np.maximum((both > 0).sum(axis=0), 1), straight)


def _cut_along_bisectors(surface: _Surface, sites: Array) -> tuple[Pieces, Array, sparse.csr_array]:
    """The pieces of the triangles, each vertex's site, and the distances between near sites."""
    count, triangles = len(surface.vertices), surface.triangles
    rough, _, nearest = csgraph.dijkstra(
        with_short_indices(surface.graph), indices=sites, return_predecessors=True, min_only=True
    )
    number = np.full(count, -1)
    number[sites] = np.arange(len(sites))
    served, limits = nearest >= 0, np.zeros(len(sites))
    np.maximum.at(
        limits, number[nearest[served]], (_SEARCH_RADIUS * rough + 2 * surface.longest)[served]
    )
    best, owner, scratch = np.full(count, np.inf), np.full(count, -1), np.full(count, np.inf)
    candidates, neighbours, upper_bounds = [], [], rough + 2 * surface.longest
    with progress("measuring geodesics", len(sites)) as bar:
        for k, site in enumerate(sites):
            faces, near, distances = surface.around(site, limits[k], scratch)
            nearer = distances < best[near]
            best[near[nearer]], owner[near[nearer]] = distances[nearer], k
            at_corners = distances[np.searchsorted(near, triangles[faces])]
            may_be_nearest = (at_corners <= upper_bounds[triangles[faces]]).any(axis=1)
            candidates.append(
                (
                    faces[may_be_nearest],
                    np.full(may_be_nearest.sum(), k),
                    at_corners[may_be_nearest],
                )
            )
            others = number[near] >= 0
            neighbours.append((distances[others], np.full(others.sum(), k), number[near[others]]))
            bar.update()
    owner[sites] = np.arange(len(sites))
    faces, site_of, at_corners = (np.concatenate(part) for part in zip(*candidates, strict=True))
    order = np.argsort(faces, kind="stable")
    starts = np.searchsorted(faces[order], np.arange(len(triangles) + 1))
    distances, rows, columns = (np.concatenate(part) for part in zip(*neighbours, strict=True))
    apart = sparse.csr_array((distances, (rows, columns)), shape=(len(sites),) * 2)
    return split_triangles(starts, site_of[order], at_corners[order] ** 2), owner, apart
