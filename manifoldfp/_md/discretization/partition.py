"""Cells, and for any frames the cell of each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._geometry.locating import Locator
from ..._geometry.tessellation import Tessellation, keep_cells
from ..._runtime.types import Array

BLOCK = 1_000_000  # frames


@dataclass
class Partition:
    cells: Tessellation
    bin_of: Callable[[Array], Array] | None = None  # quicker than a search, where it finds a cell
    pseudocounts: Array | None = None  # frames that each cell gains by smoothing
    given: bool = False  # by the user, so no others may stand in for them

    def assign(self, frames: Array) -> Array:
        """The cell with the nearest site."""
        labels = np.full(len(frames), -1, np.int32)
        locator = Locator(self.cells.points, self.cells.period)
        for start in range(0, len(frames), BLOCK):
            block, found = frames[start : start + BLOCK], labels[start : start + BLOCK]
            if self.bin_of is not None:
                found[:] = self.cells.cell_of[self.bin_of(block)]
            if (found < 0).any():
                found[found < 0] = locator.nearest(block[found < 0])[1][:, 0]
        return labels

    def holds(self, frames: Array) -> Array:
        """Whether each frame lies in a cell, and not just near one."""
        if self.bin_of is None:
            return np.ones(len(frames), bool)
        return self.cells.cell_of[self.bin_of(frames)] >= 0

    def keeping(self, kept: Array) -> "Partition":
        pseudocounts = None if self.pseudocounts is None else self.pseudocounts[kept]
        return Partition(keep_cells(self.cells, kept), self.bin_of, pseudocounts)
