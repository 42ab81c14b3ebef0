"""PETSc as a `Solver`. Each rank has the chain and the whole answer; they share the solves."""

from functools import cached_property

import numpy as np

from ..._runtime.ranks import world
from ..._runtime.types import Array
from ..chains.chain import Chain
from ..chains.classes import typical_states
from ..chains.excursions import balanced_limit, excursion_sources, limit_from_excursions
from ..interface import Factorization, LogMasses, Solver, Totals
from .rows import Rows
from .system import DistributedSystem, mumps_is_quicker


class PetscSolver(Solver):
    """Its error is bounded in norm only, so small values may be lost."""

    def __init__(self, chain: Chain) -> None:
        super().__init__(chain)
        ends = np.linspace(0, chain.size, world().size + 1).astype(np.int64)
        self.own = slice(ends[world().rank], ends[world().rank + 1])

    @property
    def is_direct(self) -> bool:
        return False

    @cached_property
    def rows(self) -> Rows:
        pattern = self.chain.pattern
        starts = pattern.indptr[self.own.start : self.own.stop + 1]
        entries, rows = (
            np.arange(starts[0], starts[-1]),
            np.arange(len(starts) - 1).repeat(np.diff(starts)),
        )
        jumps = pattern.indices[entries] != rows + self.own.start
        starts, entries = np.searchsorted(rows[jumps], np.arange(len(starts))), entries[jumps]
        rates = pattern.rates[entries], pattern.rates[pattern.transpose[entries]]
        return Rows(starts, pattern.indices[entries], *rates)

    def factor(self, shift: float | Array = 0.0, absorbing: Array | None = None) -> Factorization:
        chain, own = self.chain, self.own
        shifts = np.broadcast_to(shift, chain.size)
        factorize = mumps_is_quicker(chain.dim, chain.size)
        return _Gathered(
            DistributedSystem(self.rows, shifts[own], chain.mask(absorbing)[own], factorize), own
        )

    def log_limit(self, start: Array) -> LogMasses:
        chain = self.chain
        if chain.reversible:
            return LogMasses(balanced_limit(chain, start), True, True)
        roots = typical_states(chain.pattern, chain.classes)
        # With one class there is nothing to share out, and a zero column costs nothing.
        sources = excursion_sources(chain, roots, start) * [1, len(roots) > 1]
        times = self.solve(sources, absorbing=roots, transposed=True)
        with np.errstate(divide="ignore"):
            log_times = np.log(np.maximum(times.T, 0))
        return LogMasses(limit_from_excursions(chain, roots, start, log_times), False)

    def accumulated(self, absorbing: Array, gains: Array, leak: float | Array = 0.0) -> Totals:
        factor = self.factor(leak, absorbing)
        totals = np.maximum(factor.solve(gains), 0.0)
        resolution = 100 * factor.error * totals.max(axis=0)
        return Totals(totals, resolution.max() if (totals[~absorbing] < resolution).any() else 0.0)


class _Gathered(Factorization):
    def __init__(self, system: DistributedSystem, own: slice) -> None:
        self._system, self._own = system, own

    @property
    def error(self) -> float:
        return max(self._system.error, 1e-15)

    def solve(self, b: Array, transposed: bool = False) -> Array:
        if b.ndim > 1:
            return np.column_stack([self.solve(column, transposed) for column in b.T])
        return np.concatenate(world().allgather(self._system.solve(b[self._own], transposed)))
