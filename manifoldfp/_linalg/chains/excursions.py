"""The long-time limit of a chain, from the times spent on excursions.

One state of each closed class, its *root*, is made absorbing. The time spent elsewhere on an
excursion from the root is proportional to the stationary mass (Kac's formula), and takes one
transposed solve. A second right-hand side says how the start is shared among the classes.
"""

import numpy as np

from ..._runtime.types import Array
from .chain import Chain


def excursion_sources(chain: Chain, roots: Array, start: Array) -> Array:
    """The two right-hand sides: the rates out of the roots, and `start`."""
    out_of_roots = chain.mask(roots).astype(float) @ chain.rates
    return np.column_stack([np.maximum(out_of_roots, 0.0), start])


def limit_from_excursions(chain: Chain, roots: Array, start: Array, log_times: Array) -> Array:
    """Log masses, given the logs of the two solutions as rows."""
    excursion, waiting = log_times
    excursion[roots] = 0.0
    with np.errstate(divide="ignore", over="ignore"):
        return _weigh_classes(chain, excursion, _shares(chain, roots, start, waiting))


def balanced_limit(chain: Chain, start: Array) -> Array:
    """Log masses under detailed balance, which need no solve."""
    return _weigh_classes(chain, chain.balance.log_masses, np.bincount(chain.classes, start))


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
