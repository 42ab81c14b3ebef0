"""T-junctions: vertices that lie on an edge which does not end at them."""

from typing import NamedTuple

import numpy as np

from ..._runtime.errors import counted
from ..._runtime.types import Array
from ..walls import outward_normals
from .halfedges import EdgeTable

WELD_OF_SIZE = 1e-6  # a few roundings in single precision
WELD_OF_EDGE = 1e-2
_SAG = 0.1  # of an edge: how far the finer side of a curved seam may bulge from it
_SUSPECT = 0.03  # of an edge: a gap so narrow may well be a seam


class Hanging(NamedTuple):
    """Vertices beside edges, sorted by edge and along it."""

    edges: Array
    vertices: Array
    gaps: Array
    lengths: Array  # of the edge

    def rows(self, chosen: Array) -> "Hanging":
        return Hanging(*(part[chosen] for part in self))


def hanging_vertices(points: Array, ends: Array, candidates: Array) -> Hanging:
    """Those of the `candidates` that are within the sphere on an edge, clear of its `ends`."""
    from scipy.spatial import KDTree

    tails, along = points[ends[:, 0]], points[ends[:, 1]] - points[ends[:, 0]]
    centres, lengths = tails + along / 2, np.linalg.norm(along, axis=1)
    tree, radii = KDTree(points[candidates]), lengths / 2 * (1 - 1e-6)
    counts = tree.query_ball_point(centres, radii, return_length=True) * (lengths > 0)
    busy = np.flatnonzero(counts)
    found = np.concatenate([[], *tree.query_ball_point(centres[busy], radii[busy])])
    edges, vertices = busy.repeat(counts[busy]), candidates[found.astype(np.int64)]
    arms = points[vertices] - tails[edges]
    places = np.einsum("ea,ea->e", arms, along[edges]) / lengths[edges] ** 2
    gaps = np.linalg.norm(arms - places[:, None] * along[edges], axis=1)
    return Hanging(edges, vertices, gaps, lengths[edges]).rows(np.lexsort((places, edges)))


def on_their_edges(hanging: Hanging, points: Array, weld: bool | float) -> Array:
    if not isinstance(weld, bool | np.bool_):
        return hanging.gaps <= weld
    size = np.ptp(points, axis=0).max()
    return hanging.gaps <= np.minimum(WELD_OF_SIZE * size, WELD_OF_EDGE * hanging.lengths)


def split_edges(ends: Array, hanging: Hanging) -> tuple[Array, Array]:
    """All edges, cut at their hanging vertices; and the edge that each piece comes from."""
    origins = np.r_[hanging.edges, np.arange(len(ends))]
    order = np.argsort(origins, kind="stable")
    origins, heads = origins[order], np.r_[hanging.vertices, ends[:, 1]][order]
    tails = np.where(np.diff(origins, prepend=-1) > 0, ends[origins, 0], np.roll(heads, 1))
    return np.column_stack([tails, heads]), origins


def join_seams(
    points: Array, edges: EdgeTable, weld: bool | float, notes: list[str]
) -> tuple[EdgeTable, Array]:
    """Triangles cut at the vertices on their open edges; and the one that each comes from."""
    origins, joined = np.arange(len(edges.triangles)), np.zeros(len(points), bool)
    suspects = np.empty(0, np.int64)
    for _ in range(4):  # a triangle is cut along one of its sides at a time
        if not len(boundary := edges.boundary()):
            suspects = suspects[:0]
            break
        faces = boundary // 3
        corners = edges.triangles[faces[:, None], (boundary[:, None] + np.arange(3)) % 3]
        hanging, suspects = _on_a_seam(points, corners, weld)
        if not len(hanging.edges):
            break
        cut = np.unique(hanging.edges)
        cut = cut[np.unique(faces[cut], return_index=True)[1]]
        hanging = hanging.rows(np.isin(hanging.edges, cut))
        pieces, of_edge = split_edges(corners[:, :2], hanging)
        fans = np.column_stack([pieces, corners[of_edge, 2]])[np.isin(of_edge, cut)]
        whole = np.delete(np.arange(len(origins)), faces[cut])
        origins = origins[np.r_[whole, faces[of_edge[np.isin(of_edge, cut)]]]]
        edges = EdgeTable(np.vstack([edges.triangles[whole], fans]), len(points))
        joined[hanging.vertices] = True
    _note(joined, points[suspects], notes)
    return edges, origins


def _on_a_seam(points: Array, corners: Array, weld: bool | float) -> tuple[Hanging, Array]:
    """For triangles whose first edge is open: the vertices to join, and those that come close."""
    ends = corners[:, :2]
    hanging = hanging_vertices(points, ends, np.unique(ends))
    hanging = hanging.rows(hanging.gaps < _SAG * hanging.lengths)
    heights = outward_normals(*points[corners[hanging.edges].T])[1]
    clear = (
        heights > 3 * hanging.gaps + WELD_OF_SIZE * hanging.lengths
    )  # of the triangle's own apex
    hanging = hanging.rows(clear)
    # On a curved seam the finer side leaves the edge, but runs from its one end to its other.
    pieces, origins = split_edges(ends, hanging)
    keys = [np.sort(rows, axis=1) @ [len(points), 1] for rows in (pieces, ends)]
    closes = np.bincount(origins, ~np.isin(*keys))[hanging.edges] == 0
    chosen = closes | on_their_edges(hanging, points, weld)
    close = hanging.gaps < _SUSPECT * hanging.lengths
    return hanging.rows(chosen), np.unique(hanging.vertices[close & ~chosen])


def _note(joined: Array, suspects: Array, notes: list[str]) -> None:
    if joined.any():
        notes.append(f"joined seams at {counted(joined.sum(), 'T-junction')}")
    if len(suspects) > 3:
        place = ", ".join(f"{x:.4g}" for x in suspects[0, :6])
        notes.append(
            f"{len(suspects):,} vertices, as at ({place}), lie almost on an open edge, and nothing "
            "passes there; if that is a seam, pass weld= its width"
        )
