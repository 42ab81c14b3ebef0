"""From positions to the cells of a mesh."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime.tasks import run_chunks
from ..._runtime.types import Array
from ..cells import Cells
from ..locating import Locator
from ..sites import SiteFinder, require_near, sparse_rows
from .simplices import closest_to_origin

_NEAR = 12  # sites, and as many simplices, among which the nearest simplex is sought
_CHUNK = 5000


class _InSimplices(NamedTuple):
    corners: Array  # cells
    shares: Array  # barycentric


class MeshFinder(SiteFinder):
    """Linear interpolation on the nearest segment, triangle or tetrahedron."""

    def __init__(self, cells: Cells, simplices: Array) -> None:
        super().__init__(cells)
        self._simplices = simplices
        self._around = sparse.csr_array(
            sparse_rows(np.ones(simplices.shape), simplices, len(cells)).T
        )
        self._centres = Locator(cells.points[simplices].mean(axis=1), cells.period)

    def _nearest(self, positions: Array, widening: int = 1) -> _InSimplices:
        count, simplices = len(positions), self._simplices
        sites = self._locator.nearest(positions, min(widening * _NEAR // 2, len(self._cells)))[1]
        centres = self._centres.nearest(positions, min(widening * _NEAR, len(simplices)))[1]
        tried = sparse_rows(np.ones(sites.shape), sites, len(self._cells)) @ self._around
        rows, faces = (
            tried + sparse_rows(np.ones(centres.shape), centres, tried.shape[1])
        ).nonzero()
        corners = self._cells.points[simplices[faces]] - positions[rows, None]
        shares, squares = closest_to_origin(corners, rows)
        order = np.lexsort((squares, rows))
        best = order[np.searchsorted(rows[order], np.arange(count))]
        found = _InSimplices(simplices[faces[best]].astype(np.int64), shares[best])
        sides = ((corners[best] - np.roll(corners[best], 1, axis=1)) ** 2).sum(axis=2).max(axis=1)
        if self._cells.dim == 3 and widening == 1 and (missed := squares[best] > 0).any():
            # A long sliver has neither a vertex nor its centre nearby.
            found.corners[missed], found.shares[missed] = self._nearest(positions[missed], 6)
            return found
        require_near(
            self._cells, positions, squares[best] > sides * (0.1 if self._cells.dim == 3 else 1)
        )
        return found

    def _in_simplices(self, positions: Array) -> _InSimplices:
        size = _CHUNK // 10 if self._cells.dim == 3 else _CHUNK
        parts = run_chunks(
            lambda i, j: self._nearest(positions[i:j]), len(positions), size, "locating"
        )
        return _InSimplices(*map(np.concatenate, zip(*parts, strict=True)))

    def locate(self, positions: Array) -> Array:
        corners, shares = self._in_simplices(positions)
        found = corners[np.arange(len(corners)), shares.argmax(axis=1)]
        if self._cells.dim == 1:
            return found
        return self._walk(np.einsum("kc,kca->ka", shares, self._cells.points[corners]), found)

    def weights(self, positions: Array, positive: bool) -> sparse.csr_array:
        corners, shares = self._in_simplices(positions)
        return sparse_rows(np.where(shares < 1e-12, 0.0, shares), corners, len(self._cells))
