"""The domain of a volume mesh."""

from dataclasses import dataclass, replace
from typing import Self

from ..._runtime.types import Array
from ..cells import Cells
from ..meshes.domain import SimplicialDomain


@dataclass(frozen=True, eq=False)
class Solid(SimplicialDomain):
    """Tetrahedra between the sites, and the triangles of their boundary, turned outwards."""

    tetrahedra: Array
    skin: Array

    has_walls_in_pieces = True

    def simplices(self, cells: Cells) -> Array:
        return self.tetrahedra

    def restricted(self, renumber: Array) -> Self:
        tetrahedra = renumber[self.tetrahedra]
        skin = renumber[self.skin]
        return replace(
            self,
            tetrahedra=tetrahedra[(tetrahedra >= 0).all(axis=1)],
            skin=skin[(skin >= 0).all(axis=1)],
        )
