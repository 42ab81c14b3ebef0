"""Where and when a chain is absorbed."""

import numpy as np

from .._runtime.checks import Array
from .._runtime.errors import warn
from .chain import Chain
from .classes import jump_graph, reachable
from .multigrid import Multigrid, UnresolvedError
from .routes import may_fall_back, uses_multigrid


def can_reach(chain: Chain, goal: Array, barred: Array | None = None) -> Array:
    """The states with a path to `goal` that does not go on from a `barred` one."""
    if barred is None and not chain.classes.any():
        return np.full(chain.size, goal.any())
    return reachable(jump_graph(chain.pattern, barred).T.tocsr(), goal)


def accumulated(chain: Chain, absorbing: Array, gains: Array, solver: str) -> Array:
    """The expected total of each column of `gains`, collected per unit time until absorption."""
    gains = np.where(absorbing[:, None], 0.0, gains)
    if absorbing.all():
        return gains
    if uses_multigrid(chain, solver, once=True):
        totals = _iterated(chain, absorbing, gains, solver)
        if totals is not None:
            return totals
    totals = chain.solve(np.column_stack([gains, np.ones(chain.size)]), absorbing=absorbing)
    if all(chain.resolves(column, totals[:, -1], column.max()) for column in totals.T[:-1]):
        return totals[:, :-1].copy()
    factor = chain.log_factor(absorbing)
    with np.errstate(divide="ignore", over="ignore"):
        return np.exp([factor.solve(np.log(column)) for column in gains.T]).T


def _iterated(chain: Chain, absorbing: Array, gains: Array, solver: str) -> Array | None:
    """The totals by multigrid; None if elimination can, and should, take over."""
    multigrid = Multigrid(chain.rates, 0.0, absorbing)
    try:
        totals = np.maximum(multigrid.solve(gains), 0.0)
    except UnresolvedError:
        if may_fall_back(chain, solver, once=True):
            return None
        raise
    blur = 1e3 * multigrid.error * totals.max(axis=0)
    if (totals[~absorbing] < blur).any():
        if may_fall_back(chain, solver, once=True):
            return None
        warn(
            f"multigrid does not resolve values below {blur.max():.0e}, and some are that "
            "small; solver='direct' does, with fewer cells if need be"
        )
    return totals


def rates_into(chain: Chain, region: Array) -> Array:
    return np.where(region, 0.0, chain.rates @ region.astype(float))


def null_vectors(chain: Chain, count: int, solver: str) -> Array:
    """The probability of ending in each of the first `count` closed classes."""
    members = chain.classes[:, None] == np.arange(count)
    if not chain.classes.any():
        return members.astype(float)
    gains = np.column_stack([rates_into(chain, column) for column in members.T])
    return members + accumulated(chain, chain.classes >= 0, gains, solver)
