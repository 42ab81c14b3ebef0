"""Where and when a chain is absorbed."""

import numpy as np

from .._runtime.errors import warn
from .._runtime.types import Array
from .chains.chain import Chain
from .interface import Solver


def can_reach(chain: Chain, goal: Array, barred: Array | None = None) -> Array:
    """The states with a path to `goal` that does not go on from a `barred` one."""
    if barred is None and not chain.classes.any():
        return np.full(chain.size, goal.any())
    return chain.reaching(goal, barred)


def accumulated(solver: Solver, absorbing: Array, gains: Array, leak: float | Array = 0.0) -> Array:
    """The expected total of each column of `gains`, collected per unit time until absorption."""
    gains = np.where(absorbing[:, None], 0.0, gains)
    if absorbing.all():
        return gains
    totals = solver.accumulated(absorbing, gains, leak)
    if totals.unresolved_below:
        warn(
            f"PETSc does not resolve values below {totals.unresolved_below:.0e}, and some are "
            "that small; solver='multigrid' and solver='direct' do"
        )
    return totals.values


def rates_into(chain: Chain, region: Array) -> Array:
    return np.where(region, 0.0, chain.apply(region.astype(float)))


def null_vectors(solver: Solver, count: int) -> Array:
    """The probability of ending in each of the first `count` closed classes."""
    chain = solver.chain
    members = chain.classes[:, None] == np.arange(count)
    if not chain.classes.any():
        return members.astype(float)
    gains = np.column_stack([rates_into(chain, column) for column in members.T])
    return members + accumulated(solver, chain.classes >= 0, gains)
