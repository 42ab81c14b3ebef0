"""From positions to the cells of a grid."""

from itertools import product

import numpy as np
from scipy import sparse

from ..._runtime.types import Array
from ..cells import Cells, Finder
from ..locating import Locator
from ..sites import SiteFinder, require_near, sparse_rows
from .lattice import Lattice


class GridFinder(Finder):
    """Multilinear interpolation, which goes on straight in the half cell next to a wall."""

    def __init__(self, cells: Cells, lattice: Lattice) -> None:
        self._cells, self._lattice = cells, lattice
        self._numbers = np.full(lattice.shape.prod(), -1, np.int32)
        self._numbers[lattice.kept] = np.arange(len(cells))

    def _scaled(self, positions: Array) -> Array:
        """In units of cells, from the low corner."""
        (low, high), shape = self._lattice.bounds.T, self._lattice.shape
        scaled, wraps = (positions - low) / (high - low) * shape, self._cells.period > 0
        outside = ((scaled < -1e-9 * shape) | (scaled > (1 + 1e-9) * shape)) & ~wraps
        require_near(self._cells, positions, outside.any(axis=1))
        scaled = np.where(wraps, scaled % shape, scaled)
        for axis, edges in enumerate(self._lattice.edges if len(self._lattice.ticks) else ()):
            evenly = (edges - edges[0]) / (edges[-1] - edges[0]) * shape[axis]
            scaled[:, axis] = np.interp(scaled[:, axis], evenly, np.arange(len(edges)))
        return scaled

    def _cells_at(self, boxes: Array) -> Array:
        return self._numbers[np.ravel_multi_index(tuple(boxes.T), self._lattice.shape, "wrap")]

    def locate(self, positions: Array) -> Array:
        boxes = np.clip(self._scaled(positions).astype(np.int64), 0, self._lattice.shape - 1)
        found = self._cells_at(boxes).astype(np.int64)
        if len(lost := np.flatnonzero(found < 0)):  # the shape reaches a little beyond its steps
            lattice, wraps = self._lattice, self._cells.period > 0
            rim = np.flatnonzero(self._cells.rim)
            places = np.column_stack(np.unravel_index(lattice.kept[rim], lattice.shape)) + 0.5
            locator = Locator(places, lattice.shape * wraps * 1.0)
            distances, nearest = locator.nearest(self._scaled(positions[lost]))
            require_near(
                self._cells, positions[lost], distances[:, 0] > 0.5 + len(wraps) ** 0.5 / 2
            )
            found[lost] = rim[nearest[:, 0]]
        return found

    def weights(self, positions: Array, positive: bool) -> sparse.csr_array:
        shape, own = self._lattice.shape, self.locate(positions)
        scaled = self._scaled(positions) - 0.5
        lower = np.floor(scaled).astype(np.int64)
        lower = np.where(self._cells.period > 0, lower, np.clip(lower, 0, np.maximum(shape - 2, 0)))
        shares = (scaled - lower) * (shape > 1)
        for axis, widths in enumerate(self._lattice.widths if len(self._lattice.ticks) else ()):
            near, far = (widths[(lower[:, axis] + k) % shape[axis]] for k in (0, 1))
            past = shares[:, axis] - 0.5  # the face between them
            shares[:, axis] = (near + 2 * past * np.where(past > 0, far, near)) / (near + far)
        shares = np.where(np.abs(shares - np.round(shares)) < 1e-10, np.round(shares), shares)
        shares = np.clip(shares, 0, 1) if positive else shares
        corners = np.array(list(product((0, 1), repeat=len(shape))))
        data = np.where(corners[:, None], shares, 1 - shares).prod(axis=2)
        columns = np.array([self._cells_at(lower + corner) for corner in corners])
        beside_a_hole = ((columns < 0) & (data != 0)).any(axis=0)
        weights = sparse_rows(data.T, np.where(columns < 0, own, columns).T, len(self._cells))
        if positive or not beside_a_hole.any():
            return weights
        rows = np.flatnonzero(beside_a_hole)
        fitted = SiteFinder(self._cells).fitted_planes(positions[rows], own[rows])
        numbers = np.arange(len(own))
        numbers[rows] = len(own) + np.arange(len(rows))
        return sparse.vstack([weights, fitted], "csr")[numbers]
