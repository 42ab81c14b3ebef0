"""Anderson's acceleration of a fixed-point iteration (Walker and Ni, SIAM Journal on Numerical
Analysis 49, 2011).

For a linear map it matches GMRES. `scipy.optimize.anderson` keeps the loop to itself, and takes no
weights.
"""

import numpy as np

from .._runtime.types import Array


class Anderson:
    """Remembers the last `depth` steps, and proposes the point that they make most promising."""

    def __init__(
        self,
        size: int,
        depth: int,
        damping: float = 1.0,
        precision: type = np.float64,
        moves: type | None = None,
    ) -> None:
        self._damping, self._steps = damping, 0
        # A row for each step: how the residual changed, and how the plain next point did.
        self._changes: Array = np.empty((depth, size), precision)
        self._moves: Array = np.empty((depth, size), moves or precision)
        self._gram = np.zeros((depth, depth))
        self._last: tuple[Array, Array] | None = None

    def next(
        self,
        x: Array,
        residual: Array,
        weights: Array | None = None,
        scale: Array | float | None = None,
    ) -> Array:
        """`residual` is the map's image of x, less x. Give `weights` at every step or at none.

        A `scale` is a weight that stays the same, which is cheaper.
        """
        plain = x + (residual if self._damping == 1 else self._damping * residual)
        residual = residual if scale is None else residual * scale
        last, self._last = self._last, (residual, plain)
        if last is None:
            return plain
        row, self._steps = self._steps % len(self._gram), self._steps + 1
        known = min(self._steps, len(self._gram))
        np.subtract(residual, last[0], out=self._changes[row], casting="same_kind")
        np.subtract(plain, last[1], out=self._moves[row], casting="same_kind")
        changes, gram = self._changes[:known], self._gram[:known, :known]
        residual = residual.astype(changes.dtype, copy=False)
        if weights is None:
            gram[row] = gram[:, row] = changes @ changes[row]
        else:
            changes, residual = changes * weights, residual * weights
            gram = changes @ changes.T
        lengths = np.sqrt(gram.diagonal()) + np.finfo(float).tiny
        ridge = max(1e-12, float(np.finfo(changes.dtype).eps))
        scaled = gram / lengths / lengths[:, None] + ridge * np.eye(known)
        shares = np.linalg.solve(scaled, changes @ residual / lengths) / lengths
        return plain - shares.astype(self._moves.dtype) @ self._moves[:known]
