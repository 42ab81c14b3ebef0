"""Answers of scheme="high" that leave their range, as a density that dips below 0 near a front."""

import numpy as np

from ..._runtime.errors import ConvergenceError, warn
from ..._runtime.types import Array
from .question import WORTH_A_WARNING

_ALONG_A_FRONT = 0.01  # the share of the cells that may dip, as they do beside any jump
_HOPELESS = 10.0  # times the answer itself: such ripples are an instability


def warn_of_ripples(subject: str, size: float) -> bool:
    """Whether it warned. `size` is what had to be cut off, beside the answer."""
    if not size < _HOPELESS:
        raise unstable(subject)
    if size > WORTH_A_WARNING:
        warn(
            f"{subject} has features narrower than the cells, which left ripples of {size:.0%} "
            "that were cut off; use finer cells, or a smoother start"
        )
    return size > WORTH_A_WARNING


def warn_of_dips(subject: str, cuts: Array) -> None:
    """For a function of the start, with this much cut off in each cell, beside its range."""
    if not cuts.max(initial=0) < _HOPELESS:
        raise unstable(subject)
    if cuts.max(initial=0) > WORTH_A_WARNING:
        warn_of_ripples(subject, float(np.quantile(cuts, 1 - _ALONG_A_FRONT)))


def clipped_probabilities(values: Array, counted: Array | slice = slice(None)) -> Array:
    """`values` within [0, 1], with a warning if much is cut off in the `counted` cells."""
    clipped = np.clip(values, 0.0, 1.0)
    warn_of_dips("the committor", np.abs(values - clipped)[counted])
    return clipped


def unstable(subject: str) -> ConvergenceError:
    return ConvergenceError(
        f"{subject} is lost in ripples: scheme='high' is unstable for this flow on these cells. "
        "Use finer or more even cells, more diffusion, or scheme='sg'"
    )
