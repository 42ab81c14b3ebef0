"""Fields: the ways a user may say "this value at each place"."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.checks import real_array, require_finite, whole_number
from .._runtime.floats import TINY
from .._runtime.types import Array
from .cells import Cells
from .functions import PositionFunction, call
from .rows import average_rows
from .transfer import Transfer


class CompositeField(ABC):
    """A field that is made of others, and lays itself on any cells."""

    @abstractmethod
    def at_cells(self, cells: Cells, name: str, shapes: Sequence[tuple[int, ...]]) -> Array:
        """A row of one of the `shapes` for each cell, finite or not."""

    @abstractmethod
    def row_shape(self, cells: Cells, name: str) -> tuple[int, ...]:
        """That which its parts have by themselves."""

    @abstractmethod
    def carried(self, cells: Cells, transfer: Transfer) -> "CompositeField":
        """For the cells that `transfer` leads to. Its arrays belong to `cells`."""

    @property
    @abstractmethod
    def functions(self) -> list[PositionFunction]:
        """The user's functions in it."""


# One value, or a row for each cell or input row; the name of an input array; or a function.
Field = ArrayLike | str | PositionFunction | CompositeField


def at_cells(
    cells: Cells, field: Field, name: str, *shapes: tuple[int, ...], finite: bool = True
) -> Array:
    """A row for each cell, of one of the `shapes` (by default a scalar)."""
    shapes = shapes or ((),)
    if callable(field):
        return at_points(field, cells.points, name, shapes, finite)
    if isinstance(field, CompositeField):
        field = field.at_cells(cells, name, shapes)
    values = named_array(cells.arrays, field, name)
    rows = len(cells), len(cells.cell_of)
    try:
        values = fit_rows(values, rows, shapes, name, "cell")
    except ValueError:
        values = fit_rows(cells._domain.rows_of_image(values, name), rows, shapes, name, "cell")
    if len(values) != len(cells):
        values = cells._domain.extended(average_rows(values, cells.cell_of, len(cells)))
    if finite:
        require_finite(values, name, "cell")
    return values


def at_faces(cells: Cells, field: Field, name: str, *shapes: tuple[int, ...]) -> Array:
    """A row for each face: a function's value at the midpoint, or the mean of the two cells."""
    if callable(field):
        return at_points(field, cells.midpoints, name, shapes or ((),))
    values = at_cells(cells, field, name, *shapes)
    if is_constant(values):
        return np.broadcast_to(values[0], (len(cells.pairs), *values.shape[1:]))
    return (values[cells.pairs[:, 0]] + values[cells.pairs[:, 1]]) / 2


def is_constant(values: Array) -> bool:
    """Whether the rows are one value, broadcast."""
    return values.strides[0] == 0


def at_points(
    function: PositionFunction,
    points: Array,
    name: str,
    shapes: tuple[tuple[int, ...], ...] = ((),),
    finite: bool = True,
) -> Array:
    values = real_array(call(function, points, name), f"the result of {name}")
    values = fit_rows(values, (len(points),), shapes, f"the result of {name}", "position")
    if finite and not np.isfinite(values).all():
        first = tuple(np.argwhere(~np.isfinite(values))[0])
        position = ", ".join(f"{x:.6g}" for x in points[first[0], :6])
        require_finite(np.asarray(values[first]), f"{name} at ({position})")
    return values


def named_array(arrays: Mapping[str, Array], field: Field, name: str) -> Array:
    if isinstance(field, CompositeField):
        raise ValueError(f"{name} cannot be piecewise, as it is needed before there are cells")
    if not isinstance(field, str):
        return real_array(field, name)
    if field not in arrays:
        known = ", ".join(map(repr, arrays)) or "none"
        raise ValueError(f"{name}: the input has no array named {field!r} (it has {known})")
    return arrays[field]


def fit_rows(
    values: Array, rows: tuple[int, ...], shapes: tuple[tuple[int, ...], ...], name: str, row: str
) -> Array:
    """Read `values` as a row for each place, or else as one value for all."""
    for shape in shapes:
        for count in rows:
            if values.shape == (count, *shape):
                return values
            if values.shape in ((count,), (count, 1)) and shape in ((), (1,)):
                return values.reshape(count, *shape)
            if shape == (2,) and values.shape == (count, 3) and not values[:, 2].any():
                return values[:, :2]  # files pad planar vectors
            if shape == (3, 3) and values.shape == (count, 9):
                return values.reshape(count, 3, 3)  # and flatten tensors
    for shape in shapes:
        if values.shape == shape or (values.shape == () and (shape == (1,) or values == 0)):
            return np.broadcast_to(values, (rows[0], *shape))
    expected = " or ".join(
        str((count, *shape)) for shape in shapes for count in dict.fromkeys(rows)
    )
    raise ValueError(f"{name} has shape {values.shape}; give {expected}, a row for each {row}")


def any_shape_at_cells(cells: Cells, field: Field, name: str) -> Array:
    """A row of any shape for each cell, finite or not."""
    if isinstance(field, CompositeField):
        return field.at_cells(cells, name, [field.row_shape(cells, name)])
    values = named_array(
        cells.arrays, call(field, cells.points, name) if callable(field) else field, name
    )
    if len(cells) not in values.shape[:1]:
        values = cells._domain.rows_of_image(values, name)
    return at_cells(cells, values, name, values.shape[1:], finite=False)


def is_array(field: Field) -> TypeGuard[Array]:
    """Whether it is given by numbers, and so belongs to one set of cells."""
    return not (callable(field) or isinstance(field, str | CompositeField))


def copied_field(field: Field, name: str) -> Field:
    """With an array copied, since the user may go on to change it."""
    if not is_array(field):
        return field
    array = real_array(field, name)
    return array.copy() if array.flags.writeable else array


def carried_field(cells: Cells, field: Field, transfer: Transfer) -> Field:
    """For the cells that `transfer` leads to. Only an array has to be interpolated."""
    if isinstance(field, CompositeField):
        return field.carried(cells, transfer)
    if not is_array(field):
        return field
    try:
        values = any_shape_at_cells(cells, field, "a field")
    except ValueError:  # one vector or matrix for all
        return field
    if is_constant(values):
        return values[0]
    if not (is_known := np.isfinite(values)).all():  # as a value that matters on one region only
        if values.ndim == 1 and np.isposinf(values[~is_known]).all():
            return transfer.carry_with_infinities(values)
        sums = transfer.carry(np.where(is_known, values, 0.0))
        return sums / np.maximum(transfer.carry(1.0 * is_known), TINY)
    if values.ndim == 1 and values.min() >= 0:
        return transfer.carry_positive(values)
    return transfer.carry(values)


def functions_in(field: object) -> list[PositionFunction]:
    """The user's functions in a field or a region."""
    if isinstance(field, CompositeField):
        return field.functions
    return [field] if callable(field) else []


def with_input_arrays(cells: Cells, fields: Mapping[str, Field]) -> dict[str, Array]:
    """Fields of any shape to write out, then the input's arrays, renamed where the names clash."""
    arrays = {}
    for name, field in fields.items():
        arrays[str(name)] = any_shape_at_cells(cells, field, f"array {name!r}")
    for name, values in cells.arrays.items():
        while name in arrays and not np.array_equal(arrays[name], values, equal_nan=True):
            name = f"input_{name}"
        arrays[name] = values
    return arrays


def axis_of_cells(cells: Cells, values: Array, given: int | None, name: str, remedy: str) -> int:
    """The axis of `values` that runs over the cells: 1 for a row at each time, and otherwise 0."""
    if given is not None:
        if whole_number(given, "axis", -values.ndim) >= values.ndim:
            raise ValueError(f"axis is {given}, but {name} has shape {values.shape}")
        return given % values.ndim
    rows = len(cells), len(cells.cell_of)
    if values.ndim != 2 or values.shape[1] not in rows or not len(values):
        return 0
    if len(values) not in rows:
        return 1
    if values.shape[1] == 1 or values.shape == cells.points.shape:  # a column, or vectors
        return 0
    raise ValueError(
        f"{name} has shape {values.shape}, so either axis could run over the cells; say which, "
        f"with {remedy}"
    )


def columns_of(cells: Cells, field: Field, name: str) -> list[Field] | None:
    """A field for each column of one that has several; None for a field of numbers."""
    if isinstance(field, CompositeField) and not field.row_shape(cells, name):
        return None
    values = any_shape_at_cells(cells, field, name)
    if values.ndim != 2 or values.shape[1] < 2:
        return None
    if not callable(field):
        return list(values.T)
    shapes = (values.shape[1:],)

    def column(points: Array, k: int) -> Array:
        return at_points(field, points, name, shapes)[:, k]

    return [partial(column, k=k) for k in range(values.shape[1])]
