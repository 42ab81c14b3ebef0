"""Elimination as a `Solver`: in float64 where that is enough, and otherwise on logarithms."""

from functools import cached_property

import numpy as np

from ..._runtime.types import Array
from ..chains.classes import typical_states
from ..chains.excursions import balanced_limit, excursion_sources, limit_from_excursions
from ..chains.underflow import values_unharmed
from ..interface import LogMasses, Solver, Totals
from .factor import Factor, solve_once
from .logarithmic import LogFactor
from .plan import Plan, improve_plan, likely_work, make_plan, metis_work

_LEAST_LOG = -620.0  # smaller masses have lost digits to underflow


class DirectSolver(Solver):
    """Every entry of a solution for b ≥ 0 has relative accuracy, however small it is."""

    @property
    def is_direct(self) -> bool:
        return True

    @cached_property
    def quick_plan(self) -> Plan:
        """Good enough to judge the cost by."""
        return make_plan(self.chain.pattern, self.chain.coordinates)

    @cached_property
    def plan(self) -> Plan:
        if self.chain.coordinates is None:
            return self.quick_plan
        return improve_plan(self.chain.pattern, self.quick_plan, self.chain.dim)

    @property
    def likely_work(self) -> float:
        """Of planning and elimination, without asking METIS."""
        pattern = self.chain.pattern
        quick = self.quick_plan
        if self.chain.coordinates is None:
            return quick.work
        return min(quick.work, likely_work(pattern, quick, self.chain.dim) + metis_work(pattern))

    def adopt_plans(self, other: "DirectSolver") -> None:
        """Take over what `other` has planned, if its chain has the same pattern."""
        ours, theirs = self.chain.pattern, other.chain.pattern
        if np.array_equal(ours.indptr, theirs.indptr) and np.array_equal(
            ours.indices, theirs.indices
        ):
            vars(self).update({k: v for k, v in vars(other).items() if isinstance(v, Plan)})

    def factor(self, shift: float | Array = 0.0, absorbing: Array | None = None) -> Factor:
        return Factor(self.chain.pattern, self.plan, shift, self.chain.mask(absorbing))

    def log_factor(self, absorbing: Array, leak: float | Array = 0.0) -> LogFactor:
        return LogFactor(self.chain.pattern, self.plan, self.chain.mask(absorbing), leak)

    def solve(
        self,
        b: Array,
        shift: float | Array = 0.0,
        absorbing: Array | None = None,
        transposed: bool = False,
    ) -> Array:
        mask = self.chain.mask(absorbing)
        return solve_once(self.chain.pattern, self.plan, shift, mask, b, transposed)

    def accumulated(self, absorbing: Array, gains: Array, leak: float | Array = 0.0) -> Totals:
        solved = self.solve(np.column_stack([gains, np.ones(self.chain.size)]), leak, absorbing)
        totals, times = solved[:, :-1], solved[:, -1]
        if all(values_unharmed(self.chain, column, times, column.max()) for column in totals.T):
            return Totals(totals.copy())
        factor = self.log_factor(absorbing, leak)
        with np.errstate(divide="ignore", over="ignore"):
            return Totals(np.exp([factor.solve(np.log(column)) for column in gains.T]).T)

    def log_limit(self, start: Array) -> LogMasses:
        """Tries the quickest way first, and goes on only while underflow may have done harm."""
        chain = self.chain
        roots = typical_states(chain.pattern, chain.classes)
        log_times = self._log_times(roots, start)
        if log_times is None and chain.reversible:
            return LogMasses(balanced_limit(chain, start), True)
        if log_times is None:  # the roots may lie in a shallow well
            roots = self._deepest_states(start)
            log_times = self._log_times(roots, start)
        if log_times is None:
            log_times = self._extended_log_times(roots, start)
        return LogMasses(limit_from_excursions(chain, roots, start, log_times), True)

    def extended_log_limit(self, start: Array, known: Array | None = None) -> Array:
        """The same with no underflow, however improbable a state is.

        `known` is a limit with componentwise accuracy, if one has been found already.
        """
        chain = self.chain
        if chain.reversible:
            return balanced_limit(chain, start)
        known = self.log_limit(start).values if known is None else known
        if known[chain.classes >= 0].min() > _LEAST_LOG:
            return known
        roots = typical_states(chain.pattern, chain.classes)
        return limit_from_excursions(chain, roots, start, self._extended_log_times(roots, start))

    def _log_times(self, roots: Array, start: Array) -> Array | None:
        """Spent in each state, from the roots and from `start`; None if they are out of range."""
        sources = excursion_sources(self.chain, roots, start)
        times = self.solve(sources, absorbing=roots, transposed=True)
        with np.errstate(divide="ignore", over="ignore"):
            masses, waits = times[:, 0], times[:, 1] / start.min()
            scale = max(masses.max(), 1.0)
            if np.isfinite(times).all() and values_unharmed(self.chain, masses, waits, scale):
                return np.log(times.T)
        return None

    def _extended_log_times(self, roots: Array, start: Array) -> Array:
        factor = self.log_factor(roots)
        with np.errstate(divide="ignore"):
            log_sources = np.log(excursion_sources(self.chain, roots, start).T)
        return np.array([factor.solve(b, transposed=True) for b in log_sources])

    def _deepest_states(self, start: Array) -> Array:
        """In each closed class, the likeliest state after an enormous, but finite, time."""
        classes = self.chain.classes
        late = self.solve(start, 1e-200 * self.chain.exit_rates.max(), transposed=True)
        order = np.lexsort((-late, classes))
        return order[np.searchsorted(classes[order], np.arange(classes.max() + 1))]
