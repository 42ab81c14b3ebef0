"""Products with exp(τQ), whose largest eigenvalues are the slowest modes, however they rotate."""

import numpy as np
from scipy import sparse
from scipy.stats import poisson

from ..._runtime.types import Array
from ..time.propagation import Propagator
from .resolvent import Resolvent

# Work is counted in matrix entries visited.
_BUDGET = 2e10  # some twenty seconds
_OVERHEAD_A_SWEEP = 1e4
_OVERHEAD_A_SOLVE = 2e5
_SWEEPS_A_SOLVE = 25
_SWEEP_UNDER_HIGH = 3  # times the work, for the wider stencil
_SOLVE_UNDER_HIGH = 4  # and for the iteration
_SOLVE_BY_ITERATION = 10  # times the work, by multigrid or PETSc
_LEAST_PRODUCTS = 14  # that ARPACK asks for, so a search that cannot afford them is not begun
_SOLVES_A_PRODUCT = 40
_MOST_JUMPS = 2e4  # of the fastest state in the time τ; with more, Krylov's method is cheaper
_TOLERANCE = 1e-11  # of Krylov's method
_NEGLIGIBLE_WEIGHT = 1e-18  # of a number of jumps, in uniformisation
_JUMPS_A_TAYLOR_STEP = 1.2  # for which steps of fourth order are stable


class TooCostlyError(Exception):
    """The products have used up their budget."""


class Exponential:
    """exp(τQ), or its transpose: by uniformisation where that is cheap, or else by Krylov."""

    def __init__(self, resolvent: Resolvent, time: float) -> None:
        if resolvent.is_beyond_range:
            raise TooCostlyError
        self.time = time
        self._scale = resolvent.scale
        self._spent = 0.0
        solver = resolvent.solver
        chain = resolvent.chain
        fastest_rate = chain.exit_rates.max()
        self._is_markov = solver.is_markov
        self._jumps = time * fastest_rate
        self._taylor_steps = int(self._jumps / _JUMPS_A_TAYLOR_STEP) + 8
        self._sweep_cost = chain.rates.nnz + _OVERHEAD_A_SWEEP
        self._solve_cost = _SWEEPS_A_SOLVE * self._sweep_cost + _OVERHEAD_A_SOLVE
        if resolvent.is_costly:
            self._solve_cost *= _SOLVE_BY_ITERATION
        if not solver.is_markov:
            self._sweep_cost *= _SWEEP_UNDER_HIGH
            self._solve_cost *= _SOLVE_UNDER_HIGH
        if self._jumps >= _MOST_JUMPS:
            self._propagator = Propagator(solver, np.ones(chain.size), resolvent.transposed)
            return
        if solver.is_markov:
            step = sparse.eye_array(chain.size) + chain.rates / fastest_rate
        else:
            step = solver.matrix() * (time / self._taylor_steps)
        self._step = sparse.csr_array(step.T if resolvent.transposed else step)

    def __call__(self, x: Array) -> Array:
        return self._unscaled(x / self._scale) * self._scale

    def _unscaled(self, x: Array) -> Array:
        if self._jumps >= _MOST_JUMPS:
            return self._by_krylov(x)
        counts = np.arange(self._jumps + 8 * np.sqrt(self._jumps) + 20)  # eight deviations
        cost = self._sweep_cost * len(counts)
        self._require(cost if self._spent else cost * _LEAST_PRODUCTS)
        self._spent += cost
        return self._by_uniformisation(x, counts) if self._is_markov else self._by_taylor_steps(x)

    def _by_krylov(self, x: Array) -> Array:
        propagator = self._propagator
        solves_before = propagator.solves
        if not solves_before:
            self._require(self._solve_cost * _SOLVES_A_PRODUCT * _LEAST_PRODUCTS)
        propagator.most_solves = solves_before + (_BUDGET - self._spent) / self._solve_cost
        x = next(propagator.run(x, np.array([self.time]), _TOLERANCE))
        self._spent += self._solve_cost * (propagator.solves - solves_before)
        self._require(0.0)
        return x

    def _by_uniformisation(self, x: Array, counts: Array) -> Array:
        probabilities = poisson.pmf(counts, self._jumps)
        total = np.zeros(len(x))
        for probability in probabilities / probabilities.sum():
            if probability > _NEGLIGIBLE_WEIGHT:
                total += probability * x
            x = self._step @ x
        return total

    def _by_taylor_steps(self, x: Array) -> Array:
        """Uniformisation is unstable without a rate matrix. Steps of fourth order are not."""
        for _ in range(self._taylor_steps):
            term = x
            for order in range(1, 5):
                term = self._step @ term / order
                x = x + term
        return x

    def _require(self, cost: float) -> None:
        if self._spent + cost > _BUDGET:
            raise TooCostlyError
