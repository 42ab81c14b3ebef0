"""The domain of a volume mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from ..._io.shape import Block
from ..._runtime.types import Array
from ..boundary import by_nearest_faces
from ..cells import Boundary, Cells
from ..meshes.domain import SimplicialDomain
from ..meshes.subdivision import Subdivision, undivided
from ..metrics import Metric
from ..surfaces.domain import surface_of
from ..tessellation import Tessellation
from .cells import solid_cells
from .repair import CleanSolid


@dataclass(frozen=True, eq=False)
class Solid(SimplicialDomain):
    """Tetrahedra between the sites, and the triangles of their boundary, turned outwards."""

    tetrahedra: Array
    skin: Array
    marked: Sequence[Block] | None = None  # as in `CleanSolid`; a saved file has none

    has_walls_in_pieces = True

    def simplices(self, cells: Cells) -> Array:
        return self.tetrahedra

    def restricted(self, renumber: Array) -> Self:
        tetrahedra = renumber[self.tetrahedra]
        whole = tetrahedra.min(axis=1) >= 0
        skin = renumber[self.skin]
        return replace(
            self._keeping(renumber, whole),
            tetrahedra=tetrahedra[whole],
            skin=skin[(skin >= 0).all(axis=1)],
            marked=self.marked and [_renumbered(block, renumber) for block in self.marked],
        )

    def boundary(self, cells: Cells) -> Boundary:
        used, triangles = np.unique(self.skin, return_inverse=True)
        return by_nearest_faces(cells, surface_of(cells.points[used], triangles.reshape(-1, 3)))

    def _undivided(self, cells: Cells) -> Subdivision:
        marked = self.marked
        if marked is None:  # the named walls are then those whose corners are in the group
            names = cells._wall_groups.keys() & cells.arrays.keys()
            groups = {name: (cells.arrays[name][self.skin] != 0).all(axis=1) for name in names}
            marked = [Block("triangle", self.skin, groups)] if groups else []
        return undivided(cells.points, self.tetrahedra, marked)

    def tessellate(self, mesh: Subdivision, arrays: dict[str, Array]) -> Tessellation:
        tetrahedra = np.sort(mesh.simplices, axis=1).astype(np.int64)
        rows = np.arange(len(mesh.points))
        solid = CleanSolid(mesh.points, tetrahedra, rows, arrays, mesh.groups, [], self.sources)
        return filled(solid, self.metric, self.from_input)


def filled(
    solid: CleanSolid, metric: Metric | None, from_input: sparse.csr_array | None = None
) -> Tessellation:
    """The cells of a solid, in a `metric` that is constant."""

    def with_skin(skin: Array) -> Solid:
        tetrahedra = solid.tetrahedra.astype(np.int32)
        return Solid(
            tetrahedra,
            skin,
            solid.marked,
            sources=solid.sources,
            metric=metric,
            from_input=from_input,
        )

    return solid_cells(
        solid, None if metric is None else np.linalg.inv(metric.diffusion[0]), with_skin
    )


def _renumbered(block: Block, renumber: Array) -> Block:
    nodes = renumber[block.nodes]
    whole = (nodes >= 0).all(axis=1)
    return Block(block.kind, nodes[whole], {k: v[whole] for k, v in block.arrays.items()})
