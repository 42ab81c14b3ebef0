"""Gluing triangles into a closed, oriented surface.

Halfedge 3f + k runs from corner k of triangle f to corner k + 1. A mesh that is not closed,
manifold and consistently oriented is replaced by its tufted cover (Sharp and Crane, "A Laplacian
for nonmanifold triangle meshes", 2020): a front and a back copy of each triangle, glued to their
neighbours around each edge. trimesh's adjacency leaves out the edges with over two faces.
"""

import numpy as np

from ..._runtime.compiled import kernel
from ..._runtime.types import Array
from ..patches import following_corners


class EdgeTable:
    """Halfedges grouped by their two vertices: edge e has `halfedges[starts[e]:starts[e + 1]]`."""

    def __init__(self, triangles: Array, vertex_count: int) -> None:
        self.triangles = triangles
        corners = triangles.ravel()
        self.halfedges, self.starts = group_by_ends(corners, vertex_count)
        self.twin = np.empty(len(corners), np.int32)
        self.closed, self._may_repeat = _pair_up(corners, self.halfedges, self.starts, self.twin)

    def repeated_faces(self) -> Array:
        """Each face with the same three vertices as an earlier one."""
        repeated = np.zeros(len(self.triangles), bool)
        if self._may_repeat:
            sizes = np.diff(self.starts)
            edge = np.repeat(np.arange(len(sizes)), sizes)
            faces = self.halfedges // 3
            apex = self.triangles[faces, (self.halfedges + 2) % 3]
            order = np.lexsort((faces, apex, edge))
            again = (np.diff(edge[order]) == 0) & (np.diff(apex[order]) == 0)
            repeated[faces[order[1:][again]]] = True
        return repeated

    def boundary(self) -> Array:
        """The halfedges of the edges that have one face only."""
        if self.closed:
            return np.empty(0, np.int32)
        return self.halfedges[self.starts[:-1][np.diff(self.starts) == 1]]

    def rim(self, vertex_count: int) -> Array:
        """The vertices of edges that have one face only."""
        on_rim, (faces, k) = np.zeros(vertex_count, bool), np.divmod(self.boundary(), 3)
        on_rim[self.triangles[faces, k]] = on_rim[self.triangles[faces, (k + 1) % 3]] = True
        return on_rim

    def closed_surface(self, vertices: Array) -> tuple[Array, Array]:
        """The vertex at which each halfedge starts, and its twin. A cover has twice as many."""
        corners = self.triangles.ravel().astype(np.int32)
        if self.closed:
            return corners, self.twin.copy()
        sizes = np.diff(self.starts)
        halfedges = self._sorted_around_edges(vertices, sizes)
        faces, k = np.divmod(halfedges, 3)
        # The back of (a, b, c) is (b, a, c): its halfedges 0, 1, 2 reverse the front's 0, 2, 1.
        back = len(corners) + 3 * faces + (3 - k) % 3
        rising = corners[halfedges] < self.triangles[faces, (k + 1) % 3]
        up, down = np.where(rising, halfedges, back), np.where(rising, back, halfedges)
        following = following_corners(sizes)
        twin = np.empty(2 * len(corners), np.int32)
        twin[up], twin[down[following]] = down[following], up
        return np.r_[corners, corners.reshape(-1, 3)[:, [1, 0, 2]].ravel()], twin

    def _sorted_around_edges(self, vertices: Array, sizes: Array) -> Array:
        """Where three or more faces meet, put them in their order around the edge."""
        if sizes.max() <= 2 or vertices.shape[1] != 3:
            return self.halfedges
        crowded = np.flatnonzero(np.repeat(sizes > 2, sizes))
        edge = np.repeat(np.arange(len(sizes)), sizes)[crowded]
        faces, k = np.divmod(self.halfedges[crowded], 3)
        tail, head, apex = (self.triangles[faces, (k + turn) % 3] for turn in range(3))
        low = vertices[np.minimum(tail, head)]
        axis, wing = vertices[np.maximum(tail, head)] - low, vertices[apex] - low
        axis /= np.maximum(np.linalg.norm(axis, axis=1, keepdims=True), np.finfo(float).tiny)
        u = np.cross(axis, np.eye(3)[np.abs(axis).argmin(axis=1)])
        angle = np.arctan2((wing * np.cross(axis, u)).sum(axis=1), (wing * u).sum(axis=1))
        halfedges = self.halfedges.copy()
        halfedges[crowded] = halfedges[crowded[np.lexsort((angle, edge))]]
        return halfedges


@kernel(inline="always")
def next_halfedge(h: int) -> int:
    return h - 2 if h % 3 == 2 else h + 1


@kernel
def group_by_ends(corners: Array, vertex_count: int) -> tuple[Array, Array]:
    """Halfedges in groups that join the same two vertices, and the offsets of the groups."""
    # A counting sort by the lower vertex; and then, within each of those, by the higher.
    cursor = np.zeros(vertex_count + 1, np.int32)
    for h in range(len(corners)):
        cursor[min(corners[h], corners[next_halfedge(h)]) + 1] += 1
    for i in range(vertex_count):
        cursor[i + 1] += cursor[i]
    by_low = np.empty((len(corners), 2), np.int32)
    for h in range(len(corners)):
        i, j = corners[h], corners[next_halfedge(h)]
        by_low[cursor[min(i, j)], 0], by_low[cursor[min(i, j)], 1] = h, max(i, j)
        cursor[min(i, j)] += 1
    halfedges = np.empty(len(corners), np.int32)
    starts = np.empty(len(corners) + 1, np.int32)
    tally = np.zeros(vertex_count, np.int32)  # minus a group's size, then its next free place
    edges = begin = 0
    for i in range(vertex_count):
        for k in range(begin, cursor[i]):
            tally[by_low[k, 1]] = min(tally[by_low[k, 1]], 0) - 1
        at = begin
        for k in range(begin, cursor[i]):
            j = by_low[k, 1]
            if tally[j] < 0:
                starts[edges] = at
                tally[j], at, edges = at, at - tally[j], edges + 1
            halfedges[tally[j]] = by_low[k, 0]
            tally[j] += 1
        begin = cursor[i]
    starts[edges] = len(corners)
    return halfedges, starts[: edges + 1]


@kernel
def _pair_up(corners: Array, halfedges: Array, starts: Array, twin: Array) -> tuple[bool, bool]:
    """Whether every halfedge has one opposite twin, and whether any face may be repeated."""
    closed, may_repeat = True, False
    for edge in range(len(starts) - 1):
        size = starts[edge + 1] - starts[edge]
        if size == 2:
            h, g = halfedges[starts[edge]], halfedges[starts[edge] + 1]
            twin[h], twin[g] = g, h
            closed &= corners[h] != corners[g]
            apex = corners[next_halfedge(next_halfedge(h))]
            may_repeat |= apex == corners[next_halfedge(next_halfedge(g))]
        else:
            closed = False
            may_repeat |= size > 2
    return closed, may_repeat
