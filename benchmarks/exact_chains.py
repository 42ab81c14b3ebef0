"""The answers of a chain, by slow and obvious methods that share nothing with the package."""

from functools import cached_property

import mpmath
import numpy as np
from scipy import linalg
from scipy.sparse import csgraph

_DIGITS = 250  # so that a rate of exp(−400) shows beside 1
_DIGITS_TO_SOLVE = 3000  # a drift towards a wall needs far more
_MOST_FOR_MPMATH = 16  # states


class ExactChain:
    """Up to `_MOST_FOR_MPMATH` states it works in mpmath. None stands for "cannot be judged"."""

    def __init__(self, Q):
        self.jumps = Q.toarray()
        np.fill_diagonal(self.jumps, 0)
        self.size = len(self.jumps)
        self.reaches = np.isfinite(csgraph.shortest_path(self.jumps > 0, unweighted=True))
        self.is_small = self.size <= _MOST_FOR_MPMATH

    def solve(self, free, gains, decay=0.0, transposed=False):
        """(decay − Q) x = gains on the `free` states, with x = 0 on the others."""
        x = np.zeros(self.size)
        if not free.any():
            return x
        if self.is_small:
            with mpmath.workdps(_DIGITS_TO_SOLVE):
                matrix = self._matrix(free, decay)
                found = mpmath.lu_solve(matrix.T if transposed else matrix, gains[free].tolist())
                x[free] = [float(value) for value in found]
            return x
        x[free] = self._without_subtraction(free, gains, decay, transposed)
        return x

    def _matrix(self, free, decay=0.0):
        matrix = -mpmath.matrix(self.jumps[np.ix_(free, free)].tolist())
        for k, row in enumerate(self.jumps[free]):
            matrix[k, k] = mpmath.fsum(row.tolist()) + decay
        return matrix

    def _without_subtraction(self, free, gains, decay, transposed):
        """The dense elimination of Grassmann, Taksar and Heyman, with an exponent of 15 bits."""
        rates = self.jumps[np.ix_(free, free)].astype(np.longdouble)
        leaks = self.jumps[np.ix_(free, ~free)].sum(axis=1).astype(np.longdouble) + decay
        x = gains[free].astype(np.longdouble)
        pivots = np.empty_like(x)
        for k in range(len(x)):
            pivots[k] = rates[k, k + 1 :].sum() + leaks[k]
            rows = k + 1 + np.flatnonzero(rates[k + 1 :, k])
            rates[rows, k + 1 :] += np.outer(rates[rows, k] / pivots[k], rates[k, k + 1 :])
            leaks[rows] += rates[rows, k] / pivots[k] * leaks[k]
        rates = rates.T if transposed else rates
        for k in range(len(x)):
            x[k + 1 :] += rates[k + 1 :, k] * x[k] / pivots[k]
        for k in reversed(range(len(x))):
            x[k] = (x[k] + rates[k, k + 1 :] @ x[k + 1 :]) / pivots[k]
        return x

    def _reaching(self, goal, barred):
        graph = (self.jumps > 0) & ~barred[:, None]
        return np.isfinite(csgraph.dijkstra(graph.T, indices=np.flatnonzero(goal), min_only=True))

    def committor(self, source, target):
        free = self._reaching(target, source) & ~source & ~target
        return self.solve(free, self.jumps @ target) + target

    def passage_times(self, target):
        never = ~self.reaches[:, target].any(axis=1)
        if never.any():
            never = self._reaching(never, target)
        return np.where(never, np.inf, self.solve(~target & ~never, np.ones(self.size)))

    @cached_property
    def stationary(self):
        """The masses; None unless every state reaches every other."""
        if not self.reaches.all():
            return None
        masses = self.solve(np.arange(self.size) > 0, self.jumps[0], transposed=True)
        masses[0] = 1
        return masses / masses.sum() if np.isfinite(masses).all() else None

    def rates(self, free):
        """The decay rates of all modes, in rising order."""
        if self.is_small:
            with mpmath.workdps(_DIGITS):
                try:
                    values = mpmath.eig(self._matrix(free), right=False)
                except RuntimeError:  # as for a defective matrix
                    return None
                values = values[0] if isinstance(values, tuple) else values
                return np.sort([float(mpmath.re(value)) for value in values])
        matrix = (np.diag(self.jumps.sum(axis=1)) - self.jumps)[np.ix_(free, free)]
        roots = np.sqrt(np.abs(matrix))
        if self._is_balanced():
            return linalg.eigvalsh(np.sign(matrix) * roots * roots.T)
        values, left, right = linalg.eig(matrix, left=True)
        slowest = np.argsort(values.real)[:6]
        overlaps = np.abs((left.conj() * right).sum(axis=0))[slowest]
        return np.sort(values.real) if overlaps.min() > 1e-4 else None

    def _is_balanced(self):
        if not np.array_equal(self.jumps > 0, self.jumps.T > 0):
            return False
        i, j = np.nonzero(self.jumps)
        rises = np.log(self.jumps[i, j]) - np.log(self.jumps[j, i])
        laplacian = csgraph.laplacian(1.0 * (self.jumps > 0))
        logs = np.linalg.lstsq(laplacian, np.bincount(j, rises, self.size))[0]
        return np.allclose(logs[j] - logs[i], rises, rtol=0, atol=1e-7)

    def propagator(self, time):
        """exp(tQ), by squaring a matrix that has no negative entry, and rows that sum to 1."""
        exit_rates = self.jumps.sum(axis=1)
        squarings = max(int(np.log2(exit_rates.max() * time + 1e-300)) + 6, 0)
        step = time / 2.0**squarings
        shifted = (self.jumps + np.diag(exit_rates.max() - exit_rates)) * step
        power = term = np.eye(self.size)
        for order in range(1, 12):
            term = term @ shifted / order
            power = power + term
        for _ in range(squarings):
            power /= power.sum(axis=1, keepdims=True)
            power = power @ power
            power[power < 1e-150] = 0.0
        return power / power.sum(axis=1, keepdims=True)
