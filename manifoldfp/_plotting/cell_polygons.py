"""Polygons that show where each cell of a surface ends."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._geometry.meshes.polygons import incidence
from .._geometry.patches import Patches, following_corners
from .._geometry.rows import average_rows
from .._geometry.surfaces.bisectors import Pieces, split_triangles
from .._geometry.tessellation import Tessellation
from .._io.shape import ragged_range
from .._runtime.types import Array

_MOST_WIDENINGS = 40


def voronoi_pieces(cells: Tessellation, triangles: Array) -> Pieces:
    """Split each triangle among its vertices and their neighbours, by straight-line distance."""
    links = sparse.csr_array((np.ones(len(cells.pairs)), tuple(cells.pairs.T)), (len(cells),) * 2)
    own = incidence(triangles, len(cells))
    around = links + links.T + sparse.eye_array(len(cells))
    # A long sliver crosses cells far from its vertices: widen the search until no new one wins.
    for _ in range(_MOST_WIDENINGS):
        near = own @ around
        rows = np.repeat(np.arange(len(triangles)), np.diff(near.indptr))
        offsets = cells.points[triangles[rows]] - cells.points[near.indices, None]
        pieces = split_triangles(near.indptr, near.indices, (offsets**2).sum(axis=2))
        winners = np.ones(len(pieces.site)), (pieces.triangle, pieces.site)
        known, own = own.nnz, own + sparse.csr_array(winners, shape=own.shape)
        if own.nnz == known:
            break
    return pieces


def sewn(cells: Tessellation, patches: Patches) -> Patches:
    """A cloud's cells lie each in its own plane. Here two that share a face share its corners."""
    sizes, following = patches.sizes, following_corners(patches.sizes)
    owner = patches.owner.repeat(sizes)
    near, far = np.r_[cells.pairs, cells.pairs[:, ::-1]].T
    steps = cells.points[far] - cells.points[near]
    lengths = np.linalg.norm(steps, axis=1)
    typical = np.bincount(near, lengths, len(cells)) / np.bincount(near, None, len(cells)).clip(1)
    arms = patches.vertices - cells.points[owner]
    reach = np.linalg.norm(arms, axis=1) + 1e-300
    corners = cells.points[owner] + arms * np.minimum(1.1 * typical[owner] / reach, 1)[:, None]

    # Each side of a face is the edge whose outward normal points most nearly along the step.
    along = arms[following] - arms
    outward = arms - along * ((arms * along).sum(1) / ((along**2).sum(1) + 1e-300))[:, None]
    outward /= np.linalg.norm(outward, axis=1, keepdims=True) + 1e-300
    tried = ragged_range((np.cumsum(sizes) - sizes)[near], sizes[near])
    halves = np.arange(len(near)).repeat(sizes[near])
    cosines = np.einsum("ka,ka->k", outward[tried], (steps / lengths[:, None])[halves])
    best = cosines == np.maximum.reduceat(cosines, np.cumsum(sizes[near]) - sizes[near])[halves]
    edges = np.empty(len(near), np.int64)
    edges[halves[best]] = tried[best]
    a, b = edges.reshape(2, -1)
    alike = np.einsum("ka,ka->k", along[a], along[b]) > 0
    tails, heads = np.where(alike, b, following[b]), np.where(alike, following[b], b)
    # An edge with no face is one that the neighbour does not see, and shrinks to a point.
    spare = np.flatnonzero((np.bincount(edges, minlength=len(owner)) == 0) & ~cells.rim[owner])
    first, second = np.r_[a, following[a], spare], np.r_[tails, heads, following[spare]]
    close = np.linalg.norm(corners[first] - corners[second], axis=1) < typical[owner[first]]
    links = sparse.csr_array((close[close], (first[close], second[close])), (len(owner),) * 2)
    count, groups = csgraph.connected_components(links, directed=False)
    joined = average_rows(corners, groups, count)[groups]
    astray = np.linalg.norm(joined - corners, axis=1) > 1.2 * typical[owner]
    return replace(patches, vertices=np.where(astray[:, None], corners, joined))
