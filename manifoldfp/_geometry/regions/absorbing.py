"""Several regions at once, as a process that ends in them meets them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._runtime.errors import counted
from ..._runtime.floats import TINY
from ..._runtime.types import Array
from ..calculus import cell_widths
from ..cells import Cells, walls_of
from ..walls import Walls, joined_walls
from .edges import ON_THE_EDGE, Edge, cut_faces, find_edge
from .masks import Region

_SAME_WALL = 0.8  # the cosine between faces of a cell that are not round a corner from each other
_WHOLLY_COVERED = 1 - 1e-9  # a share of a cell's wall that is 1, but for rounding


def find_edges(cells: Cells, regions: Sequence[Region], names: Sequence[str]) -> list[Edge]:
    """Regions that must not overlap. A site on an absorbing wall becomes a cell of its region."""
    edges = [find_edge(cells, region, name) for region, name in zip(regions, names, strict=True)]
    for k, edge in enumerate(edges):
        for earlier in edges[:k]:
            _require_apart(earlier, edge)
    taken = inside_any(cells, edges)
    claims = sum(np.bincount(edge.walls.cells, minlength=len(cells)) > 0 for edge in edges)
    for k, edge in enumerate(edges):
        if len(walls := edge.walls):
            on_it = walls.distances < least_gaps(cells, walls)
            absorbing = edge.coverage * np.isinf(edge.reactivity)
            on_it &= covered_shares(cells, walls, absorbing)[walls.cells] > _WHOLLY_COVERED
            inside = np.zeros(len(cells), bool)
            inside[walls.cells[on_it]] = True
            inside &= (claims == 1) & ~taken
            faces, outer, inner, fractions, crossings = cut_faces(cells, inside)
            edges[k] = replace(
                edge, inside=inside, faces=faces, outer=outer, inner=inner, fractions=fractions,
                crossings=crossings,
            )  # fmt: skip
    return edges


def inside_any(cells: Cells, edges: Sequence[Edge]) -> Array:
    inside = np.zeros(len(cells), bool)
    for edge in edges:
        inside |= edge.inside
    return inside


def least_gaps(cells: Cells, walls: Walls) -> Array:
    """A site nearer to its wall than this is on it. The cell may be thin, or the face small."""
    volumes = cells.volumes[walls.cells]
    return ON_THE_EDGE * np.minimum(cell_widths(cells)[walls.cells], volumes / walls.areas)


def _require_apart(first: Edge, second: Edge) -> None:
    shared = counted(count := np.count_nonzero(first.inside & second.inside), "cell")
    if not count and len(first.walls) and len(second.walls):
        both = joined_walls([first.walls, second.walls])
        faces = np.unique(np.c_[both.cells, both.centroids], axis=0, return_inverse=True)[1]
        totals = np.bincount(faces.ravel(), np.r_[first.coverage, second.coverage])
        shared = counted(count := np.count_nonzero(totals > 1.5), "face") + " of the wall"
    if count:
        raise ValueError(f"{first.name} and {second.name} overlap in {shared}; shrink one")


def covered_shares(cells: Cells, walls: Walls, coverage: Array) -> Array:
    """For each cell, the share of its wall that these faces cover, leaving out what turns away."""
    whole = walls_of(cells)
    count = len(cells)
    facing = sparse.csr_array(
        (coverage * walls.areas, (walls.cells, np.arange(len(walls)))), (count, len(walls))
    )
    mean = facing[whole.cells] @ walls.normals
    alike = np.einsum("wa,wa->w", mean, whole.normals) >= _SAME_WALL * np.linalg.norm(mean, axis=1)
    total = np.bincount(whole.cells, whole.areas * alike, count)
    return np.minimum(facing.sum(axis=1) / (total + TINY), 1.0)
