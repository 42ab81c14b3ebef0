"""NumPy arrays and archives as tables."""

import numpy as np

from ..._runtime.checks import real_array
from ..._runtime.types import Array
from ..shape import numeric_arrays
from .table import Table

_POINT_MEMBERS = ("points", "vertices", "xyz", "positions", "coordinates", "X")


def array_table(array: Array) -> Table:
    if array.dtype.names and array.ndim == 1:
        return archive_table({name: array[name] for name in array.dtype.names})[0]
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"it holds an array of shape {array.shape}; save one row for each point")
    return Table(real_array(array, "its array").reshape(len(array), -1))


def archive_table(members: dict[str, Array]) -> tuple[Table, dict[str, Array]]:
    """The one matrix in it, or else its vectors side by side; and any other arrays."""
    matrices = [name for name, array in members.items() if array.ndim == 2]
    matrices = [name for name in _POINT_MEMBERS if name in matrices][:1] or matrices
    if len(matrices) == 1:
        others = {name: array for name, array in members.items() if name != matrices[0]}
        table = array_table(members[matrices[0]])
        return table, numeric_arrays(others, len(table.values))
    vectors = numeric_arrays(members, max((a.size for a in members.values()), default=0))
    if matrices or not vectors:
        raise ValueError(
            f"it is unclear which of its arrays ({', '.join(members)[:200]}) holds the points; "
            "name that one 'points'"
        )
    table = array_table(np.column_stack(list(vectors.values())))
    table.names = list(vectors)
    if unused := [
        name for name, array in members.items() if name not in vectors and array.size > 9
    ]:
        table.notes.append(f"left out the arrays of another length: {', '.join(unused)[:80]}")
    return table, {}
