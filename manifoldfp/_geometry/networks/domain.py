"""The domain of curves and networks."""

from dataclasses import dataclass
from typing import Self

from ..._runtime.types import Array
from ..cells import Cells
from ..meshes.domain import SimplicialDomain


@dataclass(frozen=True, eq=False)
class Network(SimplicialDomain):
    """Straight segments between the sites: one for each face."""

    def simplices(self, cells: Cells) -> Array:
        return cells.pairs

    def restricted(self, renumber: Array) -> Self:
        return self
