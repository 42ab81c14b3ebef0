"""The error of an answer on a cloud, which has no finer cells, from samples of its points."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ..._geometry.tessellation import Tessellation
from ..._runtime.errors import ConvergenceError, TooCoarseError, muted
from .errors import difference
from .history import Level
from .levels import Solved, solved

_SAMPLES = 3  # each has noise of its own, so one may agree with the whole by accident
_SAFETY = 1.6  # three samples give their spread only to some 40%


def by_thinning(
    answer: Callable[[Tessellation], Any], cells: Tessellation, tick: Callable[[], object]
) -> tuple[Solved, list[Level]]:
    """The answer on the whole cloud; and the levels, of which the last is that with its error.

    A rim, and the noise of random points, give first order, so no higher one is assumed.
    """
    whole = solved(answer, cells, None)
    unknown = np.full(whole.value.shape, np.inf)[()]
    levels = []
    errors = []
    for seed in range(_SAMPLES):
        try:
            with muted():
                thinned = cells._domain.thinned(cells, seed)
            if thinned is None:
                break
            sample = solved(answer, cast(Tessellation, thinned[0]), whole.value.shape)
        except (TooCoarseError, ConvergenceError):
            continue
        widening = (len(cells) / len(sample.cells)) ** (1 / cells.dim)
        errors.append(np.abs(difference(sample.value, whole.value)) / (widening - 1))
        levels.append(Level(len(sample.cells), sample.value[()], unknown))
        tick()
    error = _SAFETY * np.sqrt(np.mean(np.square(errors), axis=0)) if errors else unknown
    if unseen := whole.unseen_error:
        error = error + unseen * np.abs(whole.value)
    return whole, [*levels, Level(len(cells), whole.value[()], error)]
