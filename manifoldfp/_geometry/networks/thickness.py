"""The cross-sections of a network. Along a segment the radius is linear, as in a frustum."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._io.shape import Shape
from ..._runtime.types import Array
from ..fields import Field, at_points, fit_rows, named_array
from ..functions import PositionFunction, can_pickle

_JUST_INSIDE = 1e-6  # of a segment: where a function is read, so that it may jump at a vertex


@dataclass(frozen=True, eq=False)
class Thickness:
    ends: Array  # (segments, 2): the area at each end
    balls: Array  # a further volume at each vertex, such as a soma's
    function: PositionFunction | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"function": self.function if can_pickle(self.function) else None}

    @property
    def in_series(self) -> Array:
        """The even cross-section that has each segment's resistance."""
        return np.asarray(np.sqrt(self.ends).prod(axis=1))

    @property
    def of_halves(self) -> Array:
        """(segments, 2): the mean cross-section of each half."""
        roots = np.sqrt(self.ends)
        middle = roots.mean(axis=1, keepdims=True)
        return np.asarray((roots**2 + roots * middle + middle**2) / 3)

    def on_pieces(self, old: Array, new: Array, origins: Array, balls: Array) -> "Thickness":
        """For `new`, each a part of `old[origins]`. Both are (segments, 2, ambient)."""
        if self.function is not None:
            return replace(self, ends=_read_at_ends(self.function, new), balls=balls)
        steps = (old[:, 1] - old[:, 0])[origins]
        places = np.einsum("mea,ma->me", new - old[origins, :1], steps)
        places = np.clip(places / (steps**2).sum(axis=1, keepdims=True), 0, 1)
        roots = np.sqrt(self.ends[origins])
        return Thickness((roots[:, :1] * (1 - places) + roots[:, 1:] * places) ** 2, balls)


def given_thickness(shape: Shape, field: Field | None) -> Thickness | None:
    """Of the input's own segments and vertices: by `field`, or else by the file."""
    segments, no_balls = shape.segments, np.zeros(len(shape.points))
    if field is None:
        if shape.cross_sections is None:
            return None
        balls = no_balls if shape.ball_volumes is None else shape.ball_volumes
        return Thickness(shape.cross_sections, balls)
    if callable(field):
        return Thickness(_read_at_ends(field, shape.points[segments]), no_balls, field)
    values = named_array(shape.segment_arrays | shape.point_arrays, field, "cross_section")
    rows = len(shape.points), len(segments)
    values = fit_rows(1.0 * values, rows, ((),), "cross_section", "vertex or segment")
    is_of_segments = isinstance(field, str) and field not in shape.point_arrays
    if is_of_segments or len(values) != len(shape.points):
        return Thickness(_checked(np.column_stack([values, values])), no_balls)
    return Thickness(_checked(values[segments]), no_balls)


def _read_at_ends(function: PositionFunction, corners: Array) -> Array:
    inside = corners + _JUST_INSIDE * (corners[:, ::-1] - corners)
    values = at_points(function, inside.reshape(-1, corners.shape[2]), "cross_section")
    return _checked(np.reshape(values, (-1, 2)))


def _checked(ends: Array) -> Array:
    if (bad := ~((ends > 0) & (ends < 1e100))).any():
        raise ValueError(
            f"cross_section is {ends[bad][0]:g} at segment {bad.any(axis=1).argmax()}; it is an "
            "area, and must be positive and finite"
        )
    return ends
