"""Averaging the rows of an input over the cells that they were merged into."""

import numpy as np
from scipy import sparse

from .._runtime.types import Array


def average_rows(values: Array, group: Array, count: int, weights: Array | None = None) -> Array:
    """The mean of the rows in each group, exact where they agree. Group −1 is left out."""
    rows = np.flatnonzero(group >= 0)
    values = np.asarray(values, float)
    flat, group = values.reshape(len(values), -1)[rows], group[rows]
    mean = np.full((count, flat.shape[1]), np.nan)
    mean[group] = flat
    with np.errstate(invalid="ignore"):
        deviations = np.where(flat == mean[group], 0.0, flat - mean[group])
        if deviations.any():
            shares = np.ones(len(rows)) if weights is None else weights[rows]
            summing = sparse.csr_array((shares, (group, np.arange(len(rows)))), (count, len(rows)))
            mean += summing @ deviations / summing.sum(axis=1)[:, None]
    return mean.reshape(count, *values.shape[1:])
