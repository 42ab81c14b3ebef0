"""Turning a command's words into numbers and fields."""

import math
from argparse import Namespace

import numpy as np

import manifoldfp as mfp

from .._analysis.timeline import require_time_for_frames
from .._geometry.fields import Field
from .._runtime.checks import positive_number, whole_number
from .._runtime.types import Array
from .expressions import Expression


def read_field(cells: mfp.Tessellation, text: str, vector: bool = False) -> Field:
    """An array's name, or an expression in the coordinates and the scalar arrays."""
    if text in cells.arrays:
        return text
    expression, ambient = Expression(text), cells.points.shape[1]
    # A planar mesh is often stored with z = 0, and its vectors have two components.
    padding = int(
        vector and len(expression.parts) == 2 and ambient == 3 and not np.ptp(cells.points[:, 2])
    )
    if vector and len(expression.parts) + padding != ambient:
        raise ValueError(
            f"the vector {text!r} has the wrong shape: give {ambient} components separated by "
            f"commas, or the name of an array"
        )

    def evaluate(points: Array, arrays: dict[str, Array]) -> Array:
        variables = dict(zip("xyz", [*points.T, *np.zeros((2, len(points)))], strict=False))
        variables |= dict(zip(cells.axes, points.T, strict=True))
        values = expression({**arrays, **variables}, len(points))
        return np.pad(values, ((0, 0), (0, 1))) if padding else values

    scalars = {name: values for name, values in cells.arrays.items() if values.ndim == 1}
    at_sites = evaluate(cells.points, scalars)
    if expression.names & scalars.keys():
        return at_sites
    return lambda points: evaluate(points, {})


def read_numbers(text: str | None) -> Array | None:
    """Arithmetic without variables, separated by commas."""
    return None if text is None else np.ravel(Expression(text)({}, 1))


def read_bounds(text: str | None) -> Array | None:
    """A row for each axis."""
    bounds = read_numbers(text)
    if bounds is not None and len(bounds) % 2:
        raise ValueError("--bounds needs a low and a high value for each axis, such as 0,1,0,2")
    return None if bounds is None else bounds.reshape(-1, 2)


def read_period(text: str | None) -> float | Array | None:
    """One number stands for all axes."""
    period = read_numbers(text)
    return period[0] if period is not None and len(period) == 1 else period


def read_times(arguments: Namespace) -> Array:
    last, listed = read_numbers(arguments.time), read_numbers(arguments.times)
    if listed is not None and last is None:
        return listed
    if listed is not None or last is None or len(last) > 1:
        raise ValueError("give either --time with the last time, or --times with all of them")
    count = whole_number(arguments.frames, "--frames", 2)
    require_time_for_frames(count)
    return np.linspace(0, positive_number(last.item(), "--time"), count)


def square_matrices(rows: Array, name: str) -> Array:
    size = math.isqrt(rows.shape[1])
    if size**2 != rows.shape[1]:
        raise ValueError(f"{name} has the wrong shape: give a square matrix, row after row")
    return rows.reshape(-1, size, size)
