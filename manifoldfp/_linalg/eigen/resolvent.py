"""Z = σ(σ − Q)⁻¹, whose eigenvalues are θ = σ/(σ − λ), in a scaling of the states.

A scaling leaves the eigenvalues as they are. It decides whether a small residual proves anything.
"""

from copy import copy

import numpy as np

from ..._runtime.errors import ConvergenceError
from ..._runtime.floats import LEAST_LOG
from ..._runtime.types import Array
from ..interface import Factorization, Solver
from ..solvers import Solvers

_ROUNDING = 1e-14  # in a product with an exact factor
_NOISE_MARGIN = 100  # a θ within so many times the solver's error of 0 is noise


class Resolvent:
    """Z or its transpose; given stationary masses, in the scaling that makes it symmetric.

    Its vectors are those of Z times exp(`log_scale`). At first that is cut off where it would
    leave the range of float64, in the states that are not `visible`.
    """

    def __init__(self, solver: Solver, log_masses: Array | None, transposed: bool = False) -> None:
        self.solver = solver
        self.chain = solver.chain
        self.transposed = transposed
        self.symmetric = log_masses is not None
        logs = np.zeros(self.chain.size) if log_masses is None else log_masses - log_masses.max()
        self.log_scale = np.maximum(logs / 2, LEAST_LOG)
        self.scale = np.exp(self.log_scale)
        self.visible = self.log_scale > LEAST_LOG
        self.shift = 0.0
        self._noise = _ROUNDING
        self._factor: Factorization | None = None

    def rescaled(self, log_scale: Array) -> "Resolvent":
        """In another scaling, of any range."""
        other = copy(self)
        other.log_scale = log_scale - log_scale.max()
        other.scale = np.exp(other.log_scale)
        other.visible = np.ones(self.chain.size, bool)
        if other.is_beyond_range:
            if not self.solver.is_markov:
                raise ConvergenceError(
                    "these modes span more than the range of float64, as in a drift towards a "
                    "wall, which scheme='high' cannot follow; use scheme='sg'"
                )
            other = other.exact()
        other.at(self.shift)
        return other

    def exact(self) -> "Resolvent":
        """By elimination in place of an iteration, whose noise would hide the slowest rates."""
        other = copy(self)
        if self.is_costly:
            other.solver = Solvers(self.chain).direct
            other.at(self.shift)
        return other

    @property
    def is_beyond_range(self) -> bool:
        return bool(self.log_scale.min() < LEAST_LOG)

    @property
    def is_costly(self) -> bool:
        """Whether each product is a whole iteration on the chain itself."""
        return self.solver.is_markov and not self.solver.is_direct

    def at(self, shift: float) -> None:
        """Move σ there."""
        self.shift = shift
        self._factor = None

    def __call__(self, vectors: Array) -> Array:
        if self.is_beyond_range:
            self._factor = self._factor or _OnLogarithms(self)
            return self._factor.solve(vectors, self.transposed)
        if self._factor is None:
            self._factor = self.solver.factor(self.shift)
        # The solve multiplies by up to 1/σ, so that is taken off first, as far as is safe.
        scale = self.scale.reshape(-1, *[1] * (vectors.ndim - 1))
        root = np.sqrt(self.shift)
        images = self._factor.solve(vectors * (root / scale), self.transposed)
        self._noise = max(_NOISE_MARGIN * self._factor.error, _ROUNDING)
        images *= root
        images *= scale
        return images

    def rates(self, thetas: Array) -> Array:
        """The eigenvalue λ of Q for each θ; −∞ where θ is lost in noise."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(np.abs(thetas) > self._noise, self.shift * (1 - 1 / thetas), -np.inf)


class _OnLogarithms(Factorization):
    """The scaled Z itself. The two signs of a vector are solved for apart, and scaled at once."""

    def __init__(self, resolvent: Resolvent) -> None:
        chain = resolvent.chain
        self._factor = Solvers(chain).direct.log_factor(chain.mask(None), resolvent.shift)
        self._log_scale = resolvent.log_scale
        self._log_shift = np.log(resolvent.shift)

    def solve(self, b: Array, transposed: bool = False) -> Array:
        if b.ndim > 1:
            return np.column_stack([self.solve(column, transposed) for column in b.T])
        with np.errstate(divide="ignore"):
            parts = np.log(np.maximum([b, -b], 0.0)) - self._log_scale + self._log_shift
        logs = [self._factor.solve(part, transposed) + self._log_scale for part in parts]
        with np.errstate(over="ignore", invalid="ignore"):
            return np.subtract(*np.exp(logs))
