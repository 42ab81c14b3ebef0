"""What a geometry reader returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.types import Array


@dataclass
class Shape:
    """Points and polygons as a file gave them, not yet checked.

    Polygon k has `sizes[k]` vertices, listed one polygon after another in `corners`.
    """

    points: Array
    corners: Array = field(default_factory=lambda: np.empty(0, np.int64))
    sizes: Array = field(default_factory=lambda: np.empty(0, np.int64))
    point_arrays: dict[str, Array] = field(default_factory=dict)
    face_arrays: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    axes: tuple[str, ...] = ()
    first_index: int = 0  # what the file calls its first vertex, for messages


def numeric_arrays(arrays: Mapping[str, ArrayLike], rows: int) -> dict[str, Array]:
    """Those of a library's named arrays that could serve as fields."""
    found = {str(name): np.asarray(values) for name, values in arrays.items()}
    return {k: v for k, v in found.items() if v.dtype.kind in "biuf" and v.shape[:1] == (rows,)}


def concatenate_shapes(shapes: list[Shape]) -> Shape:
    """One shape from several, keeping the arrays that all of them have."""
    if len(shapes) == 1:
        return shapes[0]
    if not shapes:
        return Shape(np.empty((0, 3)))

    def common(groups: list[dict[str, Array]]) -> dict[str, Array]:
        return {
            name: np.concatenate([group[name] for group in groups])
            for name, first in groups[0].items()
            if all(name in group and group[name].shape[1:] == first.shape[1:] for group in groups)
        }

    for shape in shapes:  # once they are joined, a bad index would point into another part
        require_valid_corners(shape)
    offsets = np.cumsum([0] + [len(shape.points) for shape in shapes])
    return Shape(
        np.concatenate([shape.points for shape in shapes]),
        np.concatenate([shape.corners + at for shape, at in zip(shapes, offsets, strict=False)]),
        np.concatenate([shape.sizes for shape in shapes]),
        common([shape.point_arrays for shape in shapes]),
        common([shape.face_arrays for shape in shapes]),
        list(dict.fromkeys(note for shape in shapes for note in shape.notes)),
    )


def require_valid_corners(shape: Shape) -> None:
    corners, count, base = shape.corners, len(shape.points), shape.first_index
    if len(corners) and (corners.min() < 0 or corners.max() >= count):
        at = np.argmax((corners < 0) | (corners >= count))
        face = np.searchsorted(np.cumsum(shape.sizes), at, side="right")
        raise ValueError(
            f"face {face + base} has vertex index {corners[at] + base}, which is out of range: "
            f"the vertices are numbered {base} to {count - 1 + base}"
        )


def ragged_range(starts: Array, sizes: Array) -> Array:
    """`range(start, start + size)` for each pair, one after another."""
    return np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
