"""The size of an error that each frame has by itself, such as that of locating a particle.

Such an error lengthens one step and shortens the next, so its variance is minus their covariance
(Vestergaard, Blainey and Flyvbjerg, Phys. Rev. E 89 (2014) 022726). A well turns steps back too,
but the model accounts for that, and it goes on for more than one frame.
"""

import numpy as np

from ..._analysis.evolution import expectation
from ..._geometry.calculus import shortest_image
from ..._runtime.types import Array
from ..samples import run_lengths
from ..slow.correlations import starts_for
from ..slow.functions import plain_features
from .model import Model

_MOST_STARTS = 500_000
_STRETCH = 64  # frames
_SIGNIFICANT = 5.0  # standard errors
_LASTING = 0.1  # of the turning back, the share that may be left after another frame
_UNEXPLAINED = 0.5  # of the turning back, the share that must be beyond the model


def noise_variances(model: Model) -> Array:
    """Along each axis; 0 where none is found."""
    samples = model._paths
    starts, frames = starts_for(run_lengths(samples), 3)[:_MOST_STARTS], samples.frames
    if len(starts) < 100:
        return np.zeros(len(samples.period))
    first, *later = (
        shortest_image(frames[starts + k + 1] - frames[starts + k], samples.period)
        for k in range(3)
    )
    products = np.array([(first.mean(axis=0) - first) * steps for steps in later])
    turning, errors = products.mean(axis=1), products.std(axis=1) / np.sqrt(len(starts))
    excess = np.zeros(turning.shape)
    for axis in np.flatnonzero(turning[0] > _SIGNIFICANT * errors[0]):
        excess[:, axis] = turning[:, axis] - _turning_back(model, int(axis))
    found = excess[0] > np.maximum(_SIGNIFICANT * errors[0], _UNEXPLAINED * turning[0])
    brief = excess[1] < _LASTING * excess[0] + 2.5 * errors[1]
    squares = (first[: len(first) // _STRETCH * _STRETCH] ** 2).reshape(
        -1, _STRETCH, first.shape[1]
    )
    # Noise is there at all times, so even the quietest stretches have steps of about twice it.
    steady = np.quantile(squares.mean(axis=1), 0.05, axis=0) > excess[0]
    return np.where(found & brief & steady, excess[0], 0.0)


def _turning_back(model: Model, axis: int) -> Array:
    """Minus the model's covariance between a step and each of the next two."""
    cells, times = model.cells, np.arange(4) * (model.samples.dt or 1.0)
    covariances = np.zeros(len(times))
    for values in plain_features(cells.points[:, [axis]], cells.period[[axis]]).T:
        values = values - model._masses @ values
        covariances += expectation(model.generator, values, times) @ (model._masses * values)
    return np.diff(covariances, 2)
