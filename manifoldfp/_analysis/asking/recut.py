"""Carrying a question's arguments to other cells on the same domain, and its answer back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._assembly.discretization import rediscretize
from ..._assembly.process import Process
from ..._geometry.fields import Field, at_cells, is_constant
from ..._geometry.regions.absorbing import find_edges
from ..._geometry.regions.edges import Edge
from ..._geometry.tessellation import Tessellation
from ..._geometry.transfer import Transfer
from ..._runtime.floats import TINY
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

    def field(self, field: Field | None, name: str) -> Any:
        """A scalar field. Only an array has to be interpolated."""
        if field is None or callable(field) or isinstance(field, str):
            return field
        values = at_cells(self.old, field, name, finite=False)
        if is_constant(values):
            return values[0]
        if not np.isfinite(values).all():  # as a value that matters on its own region only
            is_known = np.isfinite(values)
            sums = self.transfer.carry(np.where(is_known, values, 0.0))
            return sums / np.maximum(self.transfer.carry(1.0 * is_known), TINY)
        return (
            self.transfer.carry_positive(values)
            if values.min() >= 0
            else self.transfer.carry(values)
        )

    def masses(self, masses: Array) -> Array:
        """With the same total."""
        if len(self.new) < len(self.old):
            return np.bincount(self.transfer.successors, masses, len(self.new))
        if masses.min() < 0:
            return self.masses(np.maximum(masses, 0)) - self.masses(np.maximum(-masses, 0))
        carried = self.transfer.carry_positive(masses / self.old.volumes) * self.new.volumes
        return carried * (masses.sum() / (carried.sum() or 1.0))

    def edges(self, edges: Sequence[Edge]) -> list[Edge]:
        regions = [edge.region if edge.sharp else self._mask(edge.inside) for edge in edges]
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
