"""Arnoldi's iteration, for one vector or for a block (Saad, "Numerical methods for large eigenvalue
problems", chapter 6).

ARPACK keeps its basis to itself, and fills it before it looks at the Ritz values. Its users here
need the basis, or must stop after any step.
"""

from collections.abc import Callable

import numpy as np

from .._runtime.ranks import ALONE, Ranks
from .._runtime.types import Array
from .orthonormal import orthonormalize


class Arnoldi:
    """An orthonormal basis of the Krylov space of `apply`, from the rows of `start`.

    `apply` maps rows to rows. After each step, apply(basis) = hessenberg.T @ [basis, remainder].
    """

    def __init__(
        self, apply: Callable[[Array], Array], start: Array, most: int, ranks: Ranks = ALONE
    ) -> None:
        self._apply = apply
        self._ranks = ranks
        self._width = width = len(start)
        self._rows = np.empty((most + width, start.shape[1]))
        self._hessenberg = np.zeros((most + width, most))
        self._rows[:width] = start
        self.size = 0  # of the basis
        # Whether the space is invariant, or the block has become dependent: no step can follow.
        self.has_ended = len(orthonormalize(self._rows[:width], 0, ranks)) < width

    def step(self) -> None:
        block = slice(self.size, self.size + self._width)
        self.size += self._width
        end = self.size + self._width
        self._rows[self.size : end] = self._apply(self._rows[block])
        columns = orthonormalize(self._rows[:end], self.size, self._ranks)
        self._hessenberg[: len(columns), block] = columns
        self.has_ended = len(columns) < end

    @property
    def basis(self) -> Array:
        return self._rows[: self.size]

    @property
    def remainder(self) -> Array:
        """The rows that the next step would add to the basis."""
        return self._rows[self.size : self.size + self._width]

    @property
    def hessenberg(self) -> Array:
        """(size + width, size). Its square part is the operator within the basis."""
        return self._hessenberg[: self.size + self._width, : self.size]

    def ritz(self) -> tuple[Array, Array, Array]:
        """By falling modulus: the Ritz values, their weights in the basis, and their residuals."""
        values, weights = np.linalg.eig(self.hessenberg[: self.size])
        order = np.argsort(-np.abs(values))
        weights = weights[:, order]
        return (
            values[order],
            weights,
            np.linalg.norm(self.hessenberg[self.size :] @ weights, axis=0),
        )
