"""Validation of arguments, with messages that name the value and the remedy."""

from collections.abc import Collection
from numbers import Integral, Real

import numpy as np

from .types import Array


def real_array(value: object, name: str) -> Array:
    """`value` as float64, refusing what NumPy would convert with a loss."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or remove them")
    try:
        array = np.asarray(value)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError(f"got {'None' if value is None else array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a regular array of real numbers ({error})") from None


def require_finite(array: Array, name: str, row: str = "row") -> None:
    finite = np.isfinite(array)
    if not finite.all():
        first = tuple(np.argwhere(~finite)[0])
        where = f" at {row} {first[0]}" if first else ""
        kind = "NaN" if np.isnan(array[first]) else "infinite"
        raise ValueError(f"{name} is {kind}{where}; every value must be a finite number")


def finite_array(value: object, name: str, row: str = "row") -> Array:
    array = real_array(value, name)
    require_finite(array, name, row)
    return array


def index_array(value: object, name: str) -> Array:
    """`value` as int64. Floats pass only if they are whole."""
    array = np.asarray(value)
    if array.dtype.kind not in "iu":
        array = finite_array(array, name)
        broken = (array != np.round(array)) | (np.abs(array) > 2.0**62)
        if broken.any():
            raise ValueError(f"{name} must hold whole numbers, but has {array[broken].flat[0]:g}")
    return array.astype(np.int64, copy=False)


def whole_number(value: object, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def positive_number(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a positive, finite number, not {value!r}")
    return float(value)


def require_choice(value: object, name: str, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, choices))}")


def require_type(value: object, name: str, kind: type, maker: str) -> None:
    if not isinstance(value, kind):
        raise ValueError(
            f"{name} must be a {kind.__name__}, not {type(value).__name__}; make one with {maker}"
        )
