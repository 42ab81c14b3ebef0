"""The long-time limit of a chain.

One state of each closed class is made absorbing. The time spent elsewhere on an excursion from
that state is proportional to the stationary mass, and takes one transposed solve.
"""

import numpy as np

from .._runtime.checks import Array
from .chain import Chain
from .classes import typical_states
from .multigrid import Multigrid, UnresolvedError
from .routes import may_fall_back, uses_multigrid

_LEAST_LOG = -620.0  # smaller masses have lost digits to underflow


def log_limit(chain: Chain, start: Array, solver: str = "direct") -> tuple[Array, bool]:
    """The log of the masses that `start`, which is positive everywhere, tends to.

    Also says whether each has relative accuracy, or only their sum has.
    """
    roots = typical_states(chain.pattern, chain.classes)
    if uses_multigrid(chain, solver, once=True):
        if chain.reversible:
            return _balanced_limit(chain, start), True
        try:
            return _iterated_limit(chain, roots, start), False
        except UnresolvedError:
            if not may_fall_back(chain, solver, once=True):
                raise
    return _eliminated_limit(chain, roots, start), True


def extended_log_limit(chain: Chain, start: Array, known: Array | None) -> Array:
    """The same with no underflow, however improbable a state is. `known` is an accurate limit."""
    if chain.reversible:
        return _balanced_limit(chain, start)
    known = log_limit(chain, start)[0] if known is None else known
    if known[chain.classes >= 0].min() > _LEAST_LOG:
        return known
    return _eliminated_limit(chain, typical_states(chain.pattern, chain.classes), start, True)


def _balanced_limit(chain: Chain, start: Array) -> Array:
    return _weigh_classes(chain, chain.balance[0], np.bincount(chain.classes, start))


def _iterated_limit(chain: Chain, roots: Array, start: Array) -> Array:
    multigrid = Multigrid(chain.rates, 0.0, chain.mask(roots))
    sources = _sources(chain, roots, start) * [1, len(roots) > 1]
    with np.errstate(divide="ignore"):
        excursion, waiting = np.log(np.maximum(multigrid.solve(sources, transposed=True).T, 0))
        excursion[roots] = 0.0
        return _weigh_classes(chain, excursion, _shares(chain, roots, start, waiting))


def _eliminated_limit(chain: Chain, roots: Array, start: Array, extended: bool = False) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        times = None if extended else _occupation(chain, roots, start)
        if times is None and chain.reversible:
            return _balanced_limit(chain, start)
        if times is None and not extended:
            roots = _deepest_states(chain, start)
            times = _occupation(chain, roots, start)
        if times is None:
            factor = chain.log_factor(roots)
            sources = _sources(chain, roots, start)
            times = np.array([factor.solve(np.log(b), transposed=True) for b in sources.T])
        excursion, waiting = times
        excursion[roots] = 0.0
        return _weigh_classes(chain, excursion, _shares(chain, roots, start, waiting))


def _sources(chain: Chain, roots: Array, start: Array) -> Array:
    return np.column_stack([np.maximum(chain.rates[roots].sum(axis=0), 0.0), start])


def _occupation(chain: Chain, roots: Array, start: Array) -> Array | None:
    """Log times spent in each state, from the roots and from `start`; None if out of range."""
    times = chain.solve(_sources(chain, roots, start), absorbing=roots, transposed=True)
    masses, waits = times[:, 0], times[:, 1] / start.min()
    if np.isfinite(times).all() and chain.resolves(masses, waits, max(masses.max(), 1.0)):
        return np.log(times.T)
    return None


def _deepest_states(chain: Chain, start: Array) -> Array:
    """In each closed class, the likeliest state after an enormous, but finite, time."""
    late = chain.solve(start, 1e-200 * chain.exit_rates.max(), transposed=True)
    order = np.lexsort((-late, chain.classes))
    return order[np.searchsorted(chain.classes[order], np.arange(chain.classes.max() + 1))]


def _shares(chain: Chain, roots: Array, start: Array, log_waiting: Array) -> Array:
    """The mass that ends in each closed class."""
    if len(roots) == 1:
        return np.ones(1)
    classes = chain.classes
    shares = np.bincount(classes[classes >= 0], start[classes >= 0])
    transient = np.flatnonzero(classes < 0)
    jumps = chain.rates[transient].tocoo()
    origin, end = transient[jumps.coords[0]], classes[jumps.coords[1]]
    caught = end >= 0
    flux = np.exp(log_waiting[origin[caught]] + np.log(jumps.data[caught]))
    return shares + np.bincount(end[caught], flux, len(roots))


def _weigh_classes(chain: Chain, log_masses: Array, shares: Array) -> Array:
    recurrent = chain.classes >= 0
    labels, logs = chain.classes[recurrent], log_masses[recurrent]
    peaks = np.full(len(shares), -np.inf)
    np.maximum.at(peaks, labels, logs)
    logs -= peaks[labels]
    # NumPy's pairwise sum is more accurate than the running sum of bincount.
    totals = np.exp(logs).sum() if len(shares) == 1 else np.bincount(labels, np.exp(logs))
    result = np.full(chain.size, -np.inf)
    result[recurrent] = logs + np.log(shares / shares.sum() / totals)[labels]
    return result
