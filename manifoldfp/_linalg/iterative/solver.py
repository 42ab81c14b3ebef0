"""Multigrid as a `Solver`."""

import numpy as np

from ..._runtime.types import Array
from ..chains.classes import typical_states
from ..chains.excursions import balanced_limit, excursion_sources, limit_from_excursions
from ..interface import LogMasses, Solver, Totals
from .multigrid import Multigrid


class MultigridSolver(Solver):
    """Its error is bounded in norm only, so small values may be lost."""

    @property
    def is_direct(self) -> bool:
        return False

    def factor(self, shift: float | Array = 0.0, absorbing: Array | None = None) -> Multigrid:
        return Multigrid(self.chain.rates, shift, absorbing)

    def log_limit(self, start: Array) -> LogMasses:
        chain = self.chain
        if chain.reversible:
            return LogMasses(balanced_limit(chain, start), True)
        roots = typical_states(chain.pattern, chain.classes)
        # With one class there is nothing to share out, and a zero column costs nothing.
        sources = excursion_sources(chain, roots, start) * [1, len(roots) > 1]
        times = self.solve(sources, absorbing=chain.mask(roots), transposed=True)
        with np.errstate(divide="ignore"):
            log_times = np.log(np.maximum(times.T, 0))
        return LogMasses(limit_from_excursions(chain, roots, start, log_times), False)

    def accumulated(self, absorbing: Array, gains: Array, leak: float | Array = 0.0) -> Totals:
        multigrid = self.factor(leak, absorbing)
        totals = np.maximum(multigrid.solve(gains), 0.0)
        resolution = 1e3 * multigrid.error * totals.max(axis=0)
        return Totals(totals, resolution.max() if (totals[~absorbing] < resolution).any() else 0.0)
