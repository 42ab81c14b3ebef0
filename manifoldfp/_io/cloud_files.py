"""Clouds from files and arrays: which columns are the coordinates."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from .._runtime.checks import Array, real_array
from .files import is_path, reading
from .numpy_files import read_npy, read_npz
from .pcd import read_pcd
from .shape import Shape, numeric_arrays
from .sources import MESH_READERS, load_shape
from .tables import Table, parse_table, read_text

_FIRST_THREE = (".xyz", ".xyzn", ".xyzrgb", ".pts", ".asc")
CLOUD_SUFFIXES = (*_FIRST_THREE, ".pcd", ".npy", ".npz", ".csv", ".tsv", ".txt", ".dat")
_POINT_MEMBERS = ("points", "vertices", "xyz", "positions", "coordinates", "X")
_ROW_LABELS = {"", "id", "index", "idx", "no", "nr", "n", "i", "row", "frame", "step", "unnamed: 0"}


def load_cloud(source: Any, columns: Any = None) -> Shape:
    """Finite points; except that a row is NaN where the format means "nothing was seen"."""
    if not is_path(source) or Path(source).suffix.lower() in MESH_READERS:
        shape = load_shape(source)
        if columns is None:
            return shape
        names = list("xyz") if shape.points.shape[1] == 3 else None
        chosen = _choose(Table(shape.points, names), columns, "")
        chosen.point_arrays |= shape.point_arrays
        return chosen
    with reading(source) as path:
        suffix = path.suffix.lower()
        arrays: dict[str, Array] = {}
        if suffix not in CLOUD_SUFFIXES:
            known = ", ".join((*CLOUD_SUFFIXES, *MESH_READERS))
            raise ValueError(f"unknown format {path.suffix!r}; use one of {known}")
        if suffix == ".npz":
            table, arrays = archive_table(read_npz(path))
        elif suffix == ".npy":
            table = array_table(read_npy(path))
        else:
            table = read_pcd(path) if suffix == ".pcd" else parse_table(read_text(path))
        shape = _choose(table, columns, suffix)
        shape.point_arrays |= arrays
        return shape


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
    return table, {}


def chosen_columns(table: Table, columns: Any) -> list[int]:
    if isinstance(columns, str):
        columns = [name.strip() for name in columns.split(",")]
    chosen = [table.find(column) for column in (columns if np.ndim(columns) else [columns])]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(f"columns must name one or more different columns, not {columns!r}")
    return chosen


def _choose(table: Table, columns: Any, suffix: str) -> Shape:
    notes = list(table.notes)
    chosen = (
        _coordinates(table, suffix, notes) if columns is None else chosen_columns(table, columns)
    )
    if suffix == ".pcd":
        points = table.values[:, chosen]
        unseen = ~np.isfinite(points).all(axis=1)
        if unseen.all():
            raise ValueError("all its points are NaN; check the scan")
        points[unseen] = np.nan
        notes += [f"dropped {unseen.sum():,} of the points, which are NaN"] * bool(unseen.any())
    else:
        points = table.take(chosen)
    arrays = {table.name(k): table.values[:, k] for k in table.numeric if k not in chosen}
    axes = tuple(table.name(k) for k in chosen)
    named = table.names and all(re.match(r"[^\W\d]", table.names[k]) for k in chosen)
    return Shape(
        np.ascontiguousarray(points), point_arrays=arrays, notes=notes, axes=axes if named else ()
    )


def _coordinates(table: Table, suffix: str, notes: list[str]) -> list[int]:
    numeric, values = table.numeric, table.values
    if not numeric:
        raise ValueError("it has no column of numbers; check that it is complete")
    # "X (m)" and "//X" are x too.
    names = [re.sub(r"^\W+|\s*[(\[].*", "", name).lower() for name in table.names or ()]
    for axes in ("xyzw", "xyz", "xy"):
        if all(names.count(axis) == 1 for axis in axes):
            return [names.index(axis) for axis in axes]
    first = values[:, numeric[0]]
    counts_rows = len(numeric) > 1 and len(first) > 2 and (np.diff(first) == 1).all()
    if counts_rows and names and names[numeric[0]] in _ROW_LABELS:
        numeric = numeric[1:]
    elif counts_rows and suffix != ".npy":
        notes.append("the first column counts the rows, yet is a coordinate (choose with columns=)")
    blank = [
        name
        for k, name in enumerate(table.names or ())
        if name and k > numeric[0] and k not in numeric
    ]
    if blank:
        notes.append(f"left out the columns that hold no numbers: {', '.join(blank)[:80]}")
    if suffix in _FIRST_THREE:
        return numeric[:3]
    if len(numeric) in (6, 9) and suffix != ".npy":
        last = values[:, numeric[-3:]]
        with np.errstate(over="ignore"):
            normals = np.allclose(np.linalg.norm(last, axis=1), 1, atol=1e-3)
        if normals or np.isin(last, np.arange(256)).all():
            notes.append(
                "the last three columns look like normals or colours, yet are coordinates "
                "(columns=[0, 1, 2] leaves them out)"
            )
    return numeric
