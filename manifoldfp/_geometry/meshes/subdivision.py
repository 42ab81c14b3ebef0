"""Cutting the edges of segments, triangles and tetrahedra, so that the pieces still fit together.

A simplex is cut at its marked edges in turn, the longest first. What that does to a facet depends
on the facet's own edges alone, so neighbours agree on it, in any dimension and however many meet
there. Where any edge is marked the longest is too, which keeps the angles from shrinking (Rivara,
International Journal for Numerical Methods in Engineering 20, 1984).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from ..._io.shape import Block
from ..._runtime.memory import require_memory
from ..._runtime.types import Array
from ..sites import sparse_rows

_SLIVER = 0.4  # its shortest edge, beside its longest
_CREASE_FIRST = 1.2  # a crease counts as so much longer, and thus wins over a sliver's diagonal
_BYTES_A_CELL = {2: 400.0, 3: 1500.0, 4: 7000.0}  # to cut and tessellate, by a simplex's corners


class Edges:
    """The edges of some simplices."""

    def __init__(self, points: Array, simplices: Array) -> None:
        self._count = len(points)
        keys = self._keys_of(simplices)
        self._keys, numbers = np.unique(keys, return_inverse=True)
        self.of_simplex = numbers.reshape(keys.shape)
        self.ends = np.column_stack(np.divmod(self._keys, self._count))
        self.lengths = np.linalg.norm(points[self.ends[:, 1]] - points[self.ends[:, 0]], axis=1)

    def __len__(self) -> int:
        return len(self.ends)

    def _keys_of(self, simplices: Array) -> Array:
        tails, heads = (simplices[:, corners] for corners in _corner_pairs(simplices).T)
        return np.minimum(tails, heads).astype(np.int64) * self._count + np.maximum(tails, heads)

    def find(self, simplices: Array) -> Array:
        """The number of each edge of other simplices, or −1 if it is none of these."""
        keys = self._keys_of(simplices)
        places = np.searchsorted(self._keys, keys).clip(max=len(self) - 1)
        return np.where(self._keys[places] == keys, places, -1)

    def closure(self, marked: Array, lengths: Array) -> Array:
        """With the longest edge of each simplex that has a marked one, and so on."""
        slots = lengths[self.of_simplex].argmax(axis=1)
        longest = self.of_simplex[np.arange(len(slots)), slots]
        marked = marked.copy()
        waiting = np.flatnonzero(~marked[longest])
        while len(reached := waiting[marked[self.of_simplex[waiting]].any(axis=1)]):
            marked[longest[reached]] = True
            waiting = waiting[~marked[longest[waiting]]]
        return marked


@dataclass(frozen=True, eq=False)
class Subdivision:
    """A mesh, and how it has come from a coarser one whose vertices are its first."""

    points: Array
    simplices: Array
    origins: Array  # for each simplex, the coarse one that it lies in
    interpolation: sparse.csr_array  # from the coarse vertices
    groups: list[Block]  # named simplices of lower dimension, which are cut too

    @cached_property
    def edges(self) -> Edges:
        return Edges(self.points, self.simplices)

    def bisected(self, marked: Array, creases: Array | None = None) -> "Subdivision":
        """With a new vertex in the middle of each marked edge.

        In a sliver along one of the `creases` only that is cut, since flips will shorten the rest.
        """
        edges = self.edges
        lengths = edges.lengths
        if creases is not None:
            lengths = lengths * np.where(creases, _CREASE_FIRST, 1.0)
            sides = edges.of_simplex
            longest = sides[np.arange(len(sides)), lengths[sides].argmax(axis=1)]
            is_sliver = edges.lengths[sides].min(axis=1) < _SLIVER * edges.lengths[longest]
            spared = sides[is_sliver & (creases & marked)[longest]].ravel()
            marked = marked.copy()
            marked[spared] &= creases[spared]
        cut = np.flatnonzero(marked if marked.all() else edges.closure(marked, lengths))
        count = len(self.points)
        require_room_for_cells(count + len(cut), self.simplices)
        # A rank for each edge that is cut, rising with its length; and the new vertex of each rank.
        by_length = np.argsort(edges.lengths[cut], kind="stable")
        ranks = np.full(len(edges) + 1, -1, np.int32)  # the last stands for "no edge"
        ranks[cut[by_length]] = np.arange(len(cut))
        middles = count + by_length
        simplices, origins = _split(self.simplices, ranks[edges.of_simplex], middles)
        groups = []
        for block in self.groups:
            nodes, rows = _split(block.nodes, ranks[edges.find(block.nodes)], middles)
            groups.append(Block(block.kind, nodes, {k: v[rows] for k, v in block.arrays.items()}))
        step = interpolation_along(edges.ends[cut], np.full(len(cut), 0.5), count)
        return Subdivision(
            step @ self.points, simplices, self.origins[origins], step @ self.interpolation, groups
        )


def undivided(points: Array, simplices: Array, groups: Sequence[Block] = ()) -> Subdivision:
    identity = sparse.eye_array(len(points), format="csr")
    return Subdivision(points, simplices, np.arange(len(simplices)), identity, list(groups))


def interpolation_along(ends: Array, places: Array, count: int) -> sparse.csr_array:
    """From `count` vertices to those and new ones, at `places` from 0 to 1 between their `ends`."""
    new = sparse_rows(np.column_stack([1 - places, places]), ends, count)
    return sparse.csr_array(sparse.vstack([sparse.eye_array(count, format="csr"), new], "csr"))


def require_room_for_cells(count: float, simplices: Array) -> None:
    size = _BYTES_A_CELL[simplices.shape[1]] * count
    require_memory(size, f"refining to {count:,.0f} cells", "ask for wider cells")


def _corner_pairs(simplices: Array) -> Array:
    return np.array(list(combinations(range(simplices.shape[1]), 2)), int).reshape(-1, 2)


def _split(simplices: Array, ranks: Array, middles: Array) -> tuple[Array, Array]:
    """The pieces, and the row that each comes from. `ranks` has −1 for an edge that stays whole."""
    pairs = _corner_pairs(simplices)
    touches = (pairs == np.arange(simplices.shape[1])[:, None, None]).any(axis=2)  # (corner, edge)
    origins = np.arange(len(simplices))
    finished = []
    while len(simplices):
        is_whole = ranks.max(axis=1, initial=-1) < 0
        finished.append((simplices[is_whole], origins[is_whole]))
        simplices, ranks, origins = simplices[~is_whole], ranks[~is_whole], origins[~is_whole]
        if not len(simplices):
            break
        rows = np.arange(len(simplices))
        slots = ranks.argmax(axis=1)
        middle = middles[ranks[rows, slots]]
        # Each half has the middle in place of one end, which keeps its orientation. The edges
        # from there are new, and stay whole.
        replaced = pairs[slots].T.ravel()
        simplices = np.tile(simplices, (2, 1))
        simplices[np.arange(len(simplices)), replaced] = np.tile(middle, 2)
        ranks = np.where(touches[replaced], -1, np.tile(ranks, (2, 1)))
        origins = np.tile(origins, 2)
    if not finished:
        return simplices, origins
    pieces, origins = (np.concatenate(parts) for parts in zip(*finished, strict=True))
    order = np.argsort(origins, kind="stable")  # so that neighbours stay close in memory
    return pieces[order], origins[order]
