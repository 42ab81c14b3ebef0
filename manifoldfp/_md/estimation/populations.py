"""Whether the histogram is the stationary density that the transitions point to."""

from typing import Literal, get_args

import numpy as np

from ..._runtime.types import Array
from ..discretization.counting import balancing_weights
from .observations import Observations

Populations = Literal["auto", "histogram", "transitions"]
POPULATIONS = get_args(Populations)
NOTICEABLE = 0.04  # a disagreement at which `"auto"` leaves the histogram
SERIOUS = 0.2  # and at which one that was asked for is warned of


def disagreement(observations: Observations) -> tuple[float, Array]:
    """Between the histogram and a Markov model on the groups of cells.

    Returns the root mean square of the log of their ratio, and that log in each cell.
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
    logs = np.clip(np.log(balancing_weights(seen, starts) * starts / masses), -4, 4)
    return float(np.sqrt(masses @ logs**2)), logs[groups]
