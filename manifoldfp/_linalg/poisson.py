"""Solving with Q itself, which is singular: one state of each closed class is held at 0."""

from functools import cached_property

import numpy as np

from .._runtime.floats import TINY
from .._runtime.types import Array
from .interface import Factorization, Solver


class Poisson:
    """`log_masses` are stationary. The likeliest states are held, since they are soon reached."""

    def __init__(self, solver: Solver, log_masses: Array) -> None:
        self.solver = solver
        self.masses = np.exp(log_masses)
        self.labels = solver.chain.classes + 1  # 0 for the transient states
        order = np.lexsort((-log_masses, self.labels))
        labels, firsts = np.unique(self.labels[order], return_index=True)
        self.held = solver.chain.mask(order[firsts[labels > 0]])

    @cached_property
    def _factor(self) -> Factorization:
        return self.solver.factor(0.0, self.held)

    def class_means(self, sums: Array) -> Array:
        """For each state, the total of `sums` over its class, per unit of that class's mass."""
        totals = np.bincount(self.labels, sums) / (np.bincount(self.labels, self.masses) + TINY)
        totals[0] = 0.0
        return np.asarray(totals[self.labels])

    def centred(self, values: Array) -> Array:
        return np.asarray(values - self.class_means(self.masses * values))

    def of_values(self, gains: Array) -> Array:
        """A u with −Q u = `gains`, whose mean in each class is 0."""
        return self._factor.solve(gains)

    def of_masses(self, inflow: Array) -> Array:
        """The m with −Qᵀm = `inflow`. Both sum to 0 in each class."""
        masses = self._factor.solve(inflow, transposed=True)
        return np.asarray(masses - self.class_means(masses) * self.masses)
