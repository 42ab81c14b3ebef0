"""What all questions about time share: the start, and the times."""

from collections.abc import Callable, Iterator
from operator import length_hint

import numpy as np
from numpy.typing import ArrayLike

from .._geometry.fields import Field, at_cells
from .._geometry.tessellation import Tessellation
from .._runtime.checks import finite_array, positive_number
from .._runtime.duration import HOUR, require_time
from .._runtime.memory import require_memory
from .._runtime.types import Array

_SECONDS_A_FRAME = 5e-5  # on the fewest cells
_TIGHTEST_TOLERANCE = 1e-12  # rounding leaves no room below it


def start_masses(cells: Tessellation, density: Field) -> Array:
    values = at_cells(cells, density, "density")
    if values.min() < 0 or not values.any():
        problem = f"is negative at cell {values.argmin()}" if values.any() else "is zero everywhere"
        raise ValueError(f"density {problem}; it must have positive mass, and no negative value")
    return values * cells.volumes


def checked_tolerance(tolerance: float) -> float:
    if not _TIGHTEST_TOLERANCE <= positive_number(tolerance, "tolerance") < 1:
        raise ValueError(f"tolerance must be between 1e-12 and 1, not {tolerance!r}")
    return float(tolerance)


def require_time_for_frames(count: int) -> None:
    require_time(_SECONDS_A_FRAME * count, f"making {count:,} frames", "ask for fewer", HOUR)


def checked_times(times: ArrayLike) -> Array:
    require_time_for_frames(length_hint(times))
    values = np.atleast_1d(finite_array(times, "times"))
    if values.ndim > 1 or not len(values) or values.min() < 0:
        raise ValueError("times must be a list of one or more times, none of them negative")
    return values


def rising_times(times: ArrayLike) -> Array:
    values = checked_times(times)
    if (np.diff(values) < 0).any():
        raise ValueError("times must be in rising order; sort them")
    return values


def collect(times: ArrayLike, frames: Callable[[Array], Iterator[tuple[float, Array]]]) -> Array:
    """Stack frames, which are made in rising order, in the order of `times`."""
    times = checked_times(times)
    order = np.argsort(times, kind="stable")
    result = np.empty(0)
    for row, (_, frame) in zip(order, frames(times[order]), strict=True):
        if not len(result):
            size = 8.0 * len(times) * np.size(frame)
            require_memory(
                size,
                f"keeping {len(times):,} frames",
                "ask for fewer, or stream them with evolve_frames",
            )
            result = np.empty((len(times), *np.shape(frame)))
        result[row] = frame
    return result
