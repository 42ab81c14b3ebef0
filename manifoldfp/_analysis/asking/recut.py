"""Carrying a question's arguments to other cells on the same domain, and its answer back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._assembly.discretization import rediscretize
from ..._assembly.process import Process
from ..._geometry.fields import carried_field
from ..._geometry.regions.absorbing import find_edges
from ..._geometry.regions.edges import Edge
from ..._geometry.regions.masks import carried_region
from ..._geometry.tessellation import Tessellation
from ..._geometry.transfer import Transfer
from ..._runtime.types import Array

_ALL = 1 - 1e-9  # an interpolated mask, where all that it comes from is set
_SOME = 0.1


@dataclass(frozen=True, eq=False)
class Recut:
    """A region of whole cells has no one edge on other cells, so it is carried in two ways.

    It is the least that holds its sites; or if `widest`, all that its cells cover.
    """

    old: Tessellation
    new: Tessellation
    transfer: Transfer
    widest: bool = False

    def process(self, process: Process) -> Process:
        return rediscretize(process, self.new, self.transfer)

    def field(self, field: Any) -> Any:
        return None if field is None else carried_field(self.old, field, self.transfer)

    def masses(self, masses: Array) -> Array:
        """With the same total."""
        if len(self.new) < len(self.old):
            return np.bincount(self.transfer.successors, masses, len(self.new))
        if masses.min() < 0:
            return self.masses(np.maximum(masses, 0)) - self.masses(np.maximum(-masses, 0))
        carried = self.transfer.carry_positive(masses / self.old.volumes) * self.new.volumes
        return carried * (masses.sum() / (carried.sum() or 1.0))

    def edges(self, edges: Sequence[Edge]) -> list[Edge]:
        regions = [
            carried_region(self.old, x.region, self.transfer) if x.sharp else self._mask(x.inside)
            for x in edges
        ]
        return find_edges(self.new, regions, [edge.name for edge in edges])

    def _mask(self, mask: Array) -> Array:
        shares = self.transfer.carry(1.0 * mask)
        carried = shares >= (0.5 if self.widest else _ALL)
        is_lost = mask
        if not self.widest:  # a thin part keeps the cells that hold its sites
            is_lost = mask & (self.transfer.carry_back(1.0 * carried, 1.0 * mask) < _SOME)
        carried[self.transfer.successors[is_lost]] = True
        return carried

    def back(self, values: Array, ours: Array) -> Array:
        """A field on the new cells, at the old sites. `ours` is the old cells' own."""
        found = self.transfer.carry_back(values, ours)
        return np.where(np.isfinite(found), found, values[self.transfer.successors])
