"""Calling a user's function of positions, and recognising one that expects something else."""

import inspect
import pickle
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.errors import warn
from .._runtime.types import Array

# Of an (m, ambient) array. It gives a row for each position, or a list of components.
PositionFunction = Callable[[Array], ArrayLike | Sequence[ArrayLike | Sequence[ArrayLike]]]


def _expected(points: Array) -> str:
    return (
        f"it gets all positions at once, as one array p of shape (m, {points.shape[1]}), and must "
        "return a row for each; write p[:, 0] for x, and np.linalg.norm(p, axis=1) for a length"
    )


def call(function: PositionFunction, points: Array, name: str) -> Any:
    """The function's result, which may be one value for all if it really is a constant."""
    try:
        result = _evaluate(function, points)
    except (TypeError, ValueError, IndexError) as error:
        if not _takes_one_argument(function):
            raise ValueError(f"{name} must take one argument: {_expected(points)}") from error
        if len(points) and attempt(function, points[0]) is not None:
            raise _for_one_point(points, name) from error
        raise
    if isinstance(result, np.ndarray) and result.shape[:1] == (len(points),):
        return result
    first = _as_numbers(result)
    if first is not None and len(points) > 1 and len(points) not in first.shape:
        # Another choice of points, in another order, shows whether it is a constant.
        for others in (points[::-2], points[len(points) // 2 :][:3], points[:1]):
            again = attempt(function, others)
            if again is not None and not np.array_equal(first, again, equal_nan=True):
                raise _for_one_point(points, name)
    return result


def warn_if_pooled(function: PositionFunction, points: Array, name: str) -> None:
    """Catches p / np.linalg.norm(p), whose result has the right shape, and the wrong size."""
    few = points[:: 1 + len(points) // 5]
    once, again, twice = (attempt(function, p) for p in (few, few, np.vstack([few, few])))
    if once is None or again is None or twice is None or not np.array_equal(once, again):
        return
    if twice.shape != (2 * len(few), *once.shape[1:]) or len(once) != len(few):
        return
    if np.abs(twice[: len(few)] - once).max(initial=0) > 0.01 * np.abs(once).max(initial=0):
        warn(
            f"{name} at a position depends on how many others are asked for, as when a norm "
            f"or a sum lacks its axis: {_expected(points)}"
        )


def _for_one_point(points: Array, name: str) -> ValueError:
    return ValueError(f"{name} seems to be written for a single point, but {_expected(points)}")


def _takes_one_argument(function: PositionFunction) -> bool:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return False
    except ValueError:  # a built-in that does not say
        pass
    return True


def attempt(function: PositionFunction, points: Array) -> Array | None:
    """The function's result, or None if it fails."""
    try:
        return _as_numbers(_evaluate(function, points))
    except Exception:  # only a trial: the call that counts has had its own outcome
        return None


def _as_numbers(result: object) -> Array | None:
    try:
        return None if result is None else np.asarray(result, float)
    except (TypeError, ValueError):
        return None


def can_pickle(value: object) -> bool:
    """False for a lambda, a nested function, and a callable that holds one."""
    return not callable(value) or pickles(value)


def pickles(value: object) -> bool:
    try:
        pickle.dumps(value)
    except Exception:  # the reason is in the user's object, and can be of any kind
        return False
    return True


def _evaluate(function: PositionFunction, points: Array) -> Any:
    """Its result. A list of components, as in [p[:, 1], 0], becomes a row for each point."""
    with np.errstate(all="ignore"):  # the caller reports a NaN, with its position
        result = function(points.copy())
        if not isinstance(result, list | tuple):
            return result
        if len(result) == len(points):  # a list of rows, unless it is as long for one point more
            if not 1 <= len(points) <= points.shape[1]:
                return result
            longer: Any = function(np.vstack([points, points[:1]]))
            if len(longer) != len(result):
                return result
    stacked = _stacked(result, len(points))
    return result if stacked is None else stacked


def _stacked(components: Sequence[Any], count: int) -> Array | None:
    """(count, …) from a list, or lists, of numbers and arrays; None if all are numbers."""
    is_matrix = all(isinstance(row, list | tuple) for row in components)
    entries = [entry for row in components for entry in row] if is_matrix else components
    if any(isinstance(entry, list | tuple) for entry in entries):
        return None
    shapes = {np.shape(entry) for entry in entries}
    if (count,) not in shapes or shapes - {(), (count,)}:
        return None
    columns = np.stack(np.broadcast_arrays(*entries), axis=-1)
    if is_matrix and len({len(row) for row in components}) > 1:
        return None
    return columns.reshape(count, len(components), -1) if is_matrix else columns


def takes_time(field: object) -> bool:
    """Whether it is a function of the positions and of the time."""
    if not callable(field) or _takes_one_argument(field):
        return False
    try:
        inspect.signature(field).bind(None, None)
    except TypeError:
        return False
    return True
