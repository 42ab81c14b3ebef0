"""Reading the members of a saved file, each checked before use."""

import numpy as np

from ..._runtime.types import Array

_DTYPES = {"f": np.float64, "i": np.int64, "b": bool}


class Archive:
    """The arrays of one file. A shape is a letter for each axis, such as "na".

    A letter stands for the same length in all members: the first to use it sets it.
    """

    def __init__(self, members: dict[str, Array]) -> None:
        self.members = members
        self.sizes = {"2": 2, "3": 3, "4": 4}

    def take(self, name: str, kind: str, shape: str) -> Array:
        """The member, which must be finite, and of floats, integers or booleans: "f", "i", "b"."""
        array = self.members[name]
        fits = array.dtype.kind == kind and array.ndim == len(shape)
        lengths = zip(shape, array.shape, strict=True)
        if not fits or any(self.sizes.setdefault(axis, n) != n for axis, n in lengths):
            raise ValueError(f"{name} has the wrong type or shape")
        if not np.isfinite(array).all():
            raise ValueError(f"{name} is not finite")
        return np.ascontiguousarray(array, _DTYPES[kind])

    def take_optional(self, name: str, kind: str, shape: str) -> Array | None:
        return self.take(name, kind, shape) if name in self.members else None

    def take_within(self, name: str, kind: str, shape: str, low: float, high: float) -> Array:
        array = self.take(name, kind, shape)
        require_within(array, name, low, high)
        return array


def require_within(array: Array, name: str, low: float, high: float) -> None:
    """From `low` up to, but not including, `high`."""
    if array.size and not low <= array.min() <= array.max() < high:
        raise ValueError(f"{name} is out of range")
