"""D from the growth of the squared step, where nothing confines the frames within a lag.

Particle tracks cross each cell only a few times, so their histogram is a rugged landscape that is
not there, and the likelihood needs too large a D to move across it. The steps themselves know
nothing of cells, and their growth is blind to noise.
"""

import numpy as np

from ..._geometry.calculus import shortest_image
from ..._runtime.types import Array
from ..samples import Samples, run_lengths
from ..slow.correlations import starts_for

_MOST_STARTS = 300_000
_GROWTH = 1.8  # of the squared step; the slope is taken over this much, to stand out of noise
_STRAIGHT = 0.03  # how far from its line the squared step may be at the lag, beyond chance


def free_diffusion(samples: Samples, lag: int) -> Array | None:
    """The matrix D; None unless the squared step grows along a straight line up to the lag."""
    if lag < 8 or samples._windows is not None:
        return None
    frames, lengths = samples.frames, run_lengths(samples)

    def spread(span: int) -> Array:
        starts = starts_for(lengths, span)
        starts = starts[:: 1 + len(starts) // _MOST_STARTS]
        steps = shortest_image(frames[starts + span] - frames[starts], samples.period)
        return np.atleast_2d(np.cov(steps.T))

    first, span = spread(1), 2
    while (later := spread(span)).trace() < _GROWTH * first.trace():
        if 2 * (span := 2 * span) > lag:
            return None
    slope = (later - first) / (span - 1)
    expected = first + (lag - 1) * slope
    bend, chance = spread(lag) - expected, np.sqrt(4 / 3 * lag / len(starts_for(lengths, lag)))
    if np.any(np.abs(bend.diagonal()) > (_STRAIGHT + 3 * chance) * expected.diagonal()):
        return None
    slope -= bend * (1 + span) / ((lag - 1) * (lag - span))  # that of the parabola, at no lag
    return np.asarray(slope / (2 * (samples.dt or 1.0)))
