"""How many neighbours a diffusion map can take, before it reaches over to another fold.

With too few, chance gaps slow the walk down. With too many, shortcuts speed it up. In between, the
slowest rate does not depend on the number.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._runtime.errors import warn
from .._runtime.types import Array
from .noise import sample_of
from .random_walk import Neighbors, random_walk

_LADDER = 6, 8, 11, 16, 23, 32, 45
_LINKS = 8  # neighbours that count as near
_STEADY, _DRIFT = 1.3, 1.7  # factors on the rate that are no shortcut's: in a rung, and in all
_LEVEL = 1.1  # a rung that adds more than this may have the first faint ones
_BY_CHANCE, _FOLDED = 0.0015, 0.05  # shares of a neighbourhood that are cut off from its middle


def widest_without_shortcuts(sample: Neighbors, alpha: float) -> int:
    """The size of a neighbourhood, with its own point."""
    most = sample.near.shape[1]
    if len(sample.points) < 2 * most or (astray := _share_astray(sample.near)) < _BY_CHANCE:
        return most
    sizes = [count + 1 for count in _LADDER] + [most]
    rates: list[float] = []
    first_steady = 0
    for rung, size in enumerate(sizes):
        walk = random_walk(sample, size, None, alpha, 1)
        rate = (1 - walk.eigenvalues[0]) / walk.duration * (len(walk.part_sizes) == 1)
        if first_steady and rate > min(_STEADY * rates[-1], _DRIFT * rates[first_steady]):
            break
        if not first_steady and rates and 0 < rate < _STEADY * rates[-1]:
            first_steady = rung
        rates.append(rate)
    if astray > _FOLDED and len(rates) == len(sizes) and not 0 < first_steady < len(sizes) - 3:
        warn(
            "the folds of the data are as close as its points, so every neighbourhood either "
            "breaks it apart or takes shortcuts, and the map may not unfold it. Add points, or "
            "compare the maps for several n_neighbors"
        )
    if not first_steady:
        return most
    level = [k for k in range(first_steady, len(rates)) if rates[k] < _LEVEL * rates[k - 1]]
    return sizes[max(level, default=first_steady)]


def _share_astray(near: Array) -> float:
    """The share of a neighbourhood that short links within it do not join to its middle."""
    count, size = near.shape
    around = near[sample_of(count, 1500)].astype(np.int64)
    offsets = count * np.arange(len(around))[:, None]
    keys = (around + offsets).ravel()
    order = np.argsort(keys)
    ends = (near[around, 1 : 1 + _LINKS] + offsets[:, :, None]).ravel()
    heads = order[np.searchsorted(keys[order], ends).clip(max=len(keys) - 1)]
    inside = keys[heads] == ends
    tails = np.arange(len(keys)).repeat(_LINKS)
    links = sparse.csr_array((inside[inside], (tails[inside], heads[inside])), (len(keys),) * 2)
    parts = csgraph.connected_components(links, directed=False)[1].reshape(-1, size)
    return float(np.mean(parts != parts[:, :1]))
