"""Carrying values between two sets of cells on one domain, the old and the new."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.types import Array


class Transfer(ABC):
    """Values have a row for each cell, of any shape."""

    @abstractmethod
    def carry(self, values: Array) -> Array:
        """Those of the old cells, interpolated to the new ones."""

    @abstractmethod
    def carry_back(self, values: Array, known: Array) -> Array:
        """Those of the new cells, at the old sites. `known` is nearly the same field, there."""

    @property
    @abstractmethod
    def successors(self) -> Array:
        """For each old site, the new cell that holds it."""

    @property
    @abstractmethod
    def parents(self) -> Array:
        """For each new site, an old cell that it lies in, or on the edge of."""

    def of_state(self, state: int) -> "Transfer":
        """That of one internal state's own cells."""
        return self

    def carry_with_infinities(self, values: Array) -> Array:
        """As `carry`. A new cell is +∞ if most of what it is interpolated from is."""
        is_finite = ~np.isposinf(values)
        if is_finite.all():
            return self.carry(values)
        shares = self.carry(1.0 * is_finite)
        sums = self.carry(np.where(is_finite, values, 0.0))
        return np.divide(sums, shares, np.full(sums.shape, np.inf), where=shares >= 0.5)

    def carry_positive(self, values: Array) -> Array:
        """The same for values that are not negative, and that no extrapolation may make so."""
        return np.maximum(self.carry_with_infinities(values), values.min() / 2)


@dataclass(frozen=True, eq=False)
class NestedTransfer(Transfer):
    """To cells among which all the old sites are."""

    interpolation: sparse.csr_array  # (new, old)
    old_sites: Array

    def carry(self, values: Array) -> Array:
        return applied(self.interpolation, values)

    def carry_back(self, values: Array, known: Array) -> Array:
        return values[self.old_sites]

    @property
    def successors(self) -> Array:
        return self.old_sites

    @property
    def parents(self) -> Array:
        return np.asarray(self.interpolation.indices[self.interpolation.indptr[:-1]])


def applied(matrix: sparse.csr_array, values: Array) -> Array:
    """The matrix times rows of any shape."""
    return np.asarray(matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


class Marks(NamedTuple):
    """Where cells are to become half as wide."""

    cells: Array  # a mask: in every direction
    faces: Array  # a mask: across these faces
