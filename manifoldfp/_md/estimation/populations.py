"""Whether the histogram is the stationary density that the transitions point to."""

from typing import Literal, get_args

import numpy as np

from ..._runtime.types import Array
from ..discretization.counting import Counts, balancing_weights
from .observations import Observations

Populations = Literal["auto", "histogram", "transitions"]
POPULATIONS = get_args(Populations)
NOTICEABLE = 0.04  # a disagreement at which `"auto"` leaves the histogram
SERIOUS = 0.2  # and at which one that was asked for is warned of
_OUTSKIRTS = 3.0  # visits by separate runs, below which a cell's transitions tell little
_RISE = 0.3  # kT; the prior's standard deviation of a rise outwards, from one cell to the next


def disagreement(observations: Observations, weighted: Array | None) -> tuple[float, Array]:
    """Between the histogram and a Markov model on the groups of cells.

    Returns the root mean square of the log of their ratio, and that log in each cell. Runs that
    have weights give their `weighted` histogram.
    """
    groups, ends = observations.states.groups, observations.tally().ends
    count = groups.max() + 1
    seen = np.zeros((count, ends.shape[0] * ends.shape[2]))
    np.add.at(seen, groups, ends.swapaxes(0, 1).reshape(len(groups), -1))
    seen = seen[:, :count].T
    masses = (seen.sum(axis=0) + seen.sum(axis=1) + 1e-9) / (2 * seen.sum() + 1e-9 * count)
    # As if one in a hundred of the rarest passages had also been seen backwards.
    seen = seen + 0.01 * np.minimum(seen.T, 1) + 1e-3 * np.outer(masses, masses)
    starts = seen.sum(axis=1) / seen.sum()
    balanced = balancing_weights(seen, starts) * starts
    masses = masses if weighted is None else np.bincount(groups, weighted)
    logs = np.clip(np.log(balanced / masses), -4, 4)
    return float(np.sqrt(masses @ logs**2)), logs[groups]


def trap_penalty(counts: Counts, reweighting: Array) -> tuple[float, Array]:
    """On a density that rises towards where the frames end; and its derivative by `reweighting`.

    A short run may stop on the outskirts, so that nothing is seen to leave them. The likeliest
    landscape then has a deep trap there, which passes for a slow mode.
    """
    cells, support = counts.partition.cells, counts.support
    pairs = cells.pairs.T
    inner, outer = np.where(support[pairs[0]] < support[pairs[1]], pairs[::-1], pairs)
    weights = 1 / (1 + (support[outer] / _OUTSKIRTS) ** 2) / _RISE**2
    logs = np.log(counts.masses / cells.volumes) + reweighting
    rises = np.maximum(logs[outer] - logs[inner], 0)
    by_outer, by_inner = (np.bincount(end, weights * rises, len(logs)) for end in (outer, inner))
    return float(weights @ rises**2 / 2), by_outer - by_inner
