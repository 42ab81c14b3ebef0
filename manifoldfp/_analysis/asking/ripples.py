"""Answers of scheme="high" that leave their range, as a density that dips below 0 near a front."""

import numpy as np

from ..._runtime.errors import ConvergenceError, warn
from ..._runtime.floats import TINY
from ..._runtime.types import Array
from .question import WORTH_A_WARNING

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


def clipped_probabilities(values: Array, counted: Array | slice = slice(None)) -> Array:
    """`values` within [0, 1], with a warning if much is cut off in the `counted` cells."""
    clipped = np.clip(values, 0.0, 1.0)
    cut = np.abs(values - clipped)[counted]
    if cut.max(initial=0) > WORTH_A_WARNING:
        warn_of_ripples("the committor", float(np.quantile(cut, 0.99)))
    return clipped


def clipped_times(times: Array) -> Array:
    """`times` with none below 0, and a warning if much was."""
    finite = times[np.isfinite(times)]
    if finite.min(initial=0) < 0:
        warn_of_ripples("the passage time", -finite.min() / max(finite.max(), TINY))
    return np.maximum(times, 0.0)


def unstable(subject: str) -> ConvergenceError:
    return ConvergenceError(
        f"{subject} is lost in ripples: scheme='high' is unstable for this flow on these cells. "
        "Use finer or more even cells, more diffusion, or scheme='sg'"
    )
