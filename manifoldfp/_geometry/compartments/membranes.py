"""A region's edge as a membrane. The density jumps there, so each cell must lie on one side."""

from typing import NamedTuple

import numpy as np

from ..._runtime.floats import GOLDEN, TINY
from ..._runtime.types import Array
from ..calculus import steps_across
from ..cells import Cells, only_faces
from ..regions.crossings import into_period
from ..regions.edges import cut_faces
from ..regions.masks import Region
from .division import divide
from .interfaces import Interface

_AS_NEAR = 1e-3  # of a step: sites whose distances from the edge differ by less are taken in turn


class Membrane(NamedTuple):
    """After the two masks of cells, the arrays have a row for each face that it blocks."""

    inside: Array
    shares: Array  # of each cell's volume, that truly lies inside
    faces: Array
    outer: Array
    inner: Array
    fractions: Array  # of the step from the outer site, up to the membrane
    cosines: Array  # the area of the membrane that a face stands for, over its own

    def places(self, cells: Cells) -> Array:
        steps = steps_across(cells, self.faces, self.outer)
        return into_period(cells)(cells.points[self.outer] + self.fractions[:, None] * steps)


def find_membrane(cells: Cells, region: Region, name: str) -> Membrane:
    division = divide(cells, [region], [name])
    (interface,) = division.interfaces
    edge = interface.edge
    if not len(edge.faces):
        raise ValueError(f"{name} has no edge within the domain, as it holds whole components")
    shares = division.shares[:, 0]
    inside = edge.inside if cells.dim < 2 else _with_true_volumes(cells, interface, shares)
    faces, outer, inner, _, _ = cut_faces(cells, inside)

    # A face that has only now come to lie on the membrane takes its normal from its two sites.
    moved = np.where(inside[outer] != edge.inside[outer], outer, inner)
    sums = np.zeros(cells.points.shape)
    weighted = interface.normals * cells.areas[edge.faces, None]
    np.add.at(sums, np.r_[edge.outer, edge.inner], np.tile(weighted, (2, 1)))
    at_sites = sums / (np.linalg.norm(sums, axis=1, keepdims=True) + TINY)
    normals = at_sites[outer] + at_sites[inner]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + TINY
    signs = np.where(cells.pairs[faces, 0] == inner, 1.0, -1.0)
    cosines = signs * np.einsum("fa,fa->f", cells.normals[faces], normals)
    fractions = 1.0 * (moved == inner)
    is_old = np.isin(faces, edge.faces) & edge.inside[inner]
    rows = np.searchsorted(edge.faces, faces[is_old])
    cosines[is_old] = interface.cosines[rows]
    fractions[is_old] = interface.fractions[rows]
    # A face that looks backwards can pass nothing, and the others make up for its negative area.
    passing = np.maximum(cosines, 0.0)
    passing *= max(cells.areas[faces] @ cosines, 0.0) / (cells.areas[faces] @ passing + TINY)
    return Membrane(inside, shares, faces, outer, inner, fractions, passing)


def _with_true_volumes(cells: Cells, interface: Interface, shares: Array) -> Array:
    """The sites nearest the edge change sides, until each piece of it holds the true volume.

    Where a mesh has its vertices on the edge, they would otherwise all add half a cell to one side.
    """
    edge = interface.edge
    gaps = np.full(len(cells), np.inf)
    np.minimum.at(gaps, edge.outer, interface.fractions * np.abs(interface.cosines))
    np.minimum.at(gaps, edge.inner, (1 - interface.fractions) * np.abs(interface.cosines))
    is_near = np.isfinite(gaps) | (shares != edge.inside)
    pieces = only_faces(cells, is_near[cells.pairs].all(axis=1))._components
    excess = np.bincount(pieces, (edge.inside - shares) * cells.volumes)[pieces]

    candidates = np.flatnonzero(np.isfinite(gaps) & (edge.inside == (excess > 0)))
    turns = np.arange(len(candidates)) * GOLDEN % 1
    order = candidates[
        np.lexsort((turns, np.round(gaps[candidates] / _AS_NEAR), pieces[candidates]))
    ]
    volumes = cells.volumes[order]
    before = np.cumsum(volumes) - volumes
    before -= before[np.searchsorted(pieces[order], pieces[order])]
    moves = np.zeros(len(cells), bool)
    moves[order] = before + volumes / 2 < np.abs(excess[order])
    return np.asarray(edge.inside ^ _leaving_no_island(cells, edge.inside, moves))


def _leaving_no_island(cells: Cells, inside: Array, moves: Array) -> Array:
    """Without those of the `moves` that would cut some cells off from their own side."""
    i, j = cells.pairs.T
    old = only_faces(cells, inside[i] == inside[j])._components
    while moves.any():
        sides = inside ^ moves
        new = only_faces(cells, sides[i] == sides[j])._components
        sizes = np.bincount(new, cells.volumes)[new] * ~moves
        largest = np.zeros(len(cells))
        np.maximum.at(largest, old, sizes)
        is_cut_off = ~moves & (sizes < largest[old])
        undone = np.zeros(len(cells), bool)
        undone[cells.pairs[is_cut_off[i] | is_cut_off[j]]] = True
        if not (undone & moves).any():
            break
        moves = moves & ~undone
    return moves
