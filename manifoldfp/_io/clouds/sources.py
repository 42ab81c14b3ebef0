"""Clouds from files and arrays: which columns are the coordinates."""

import re
from pathlib import Path

import numpy as np

from ..._runtime.types import Array
from ..files import is_path, reading
from ..meshes.sources import MESH_READERS, Source, load_shape
from ..numpy_files import read_npy, read_npz
from ..shape import Shape
from ..tables.arrays import archive_table, array_table
from ..tables.table import Columns, Table, chosen_columns
from ..tables.text import parse_table, read_text
from .pcd import read_pcd

_FIRST_THREE = (".xyz", ".xyzn", ".xyzrgb", ".pts", ".asc")
CLOUD_SUFFIXES = (*_FIRST_THREE, ".pcd", ".npy", ".npz", ".csv", ".tsv", ".txt", ".dat")
_ROW_LABELS = {"", "id", "index", "idx", "no", "nr", "n", "i", "row", "frame", "step", "unnamed: 0"}


def load_cloud(source: Source, columns: Columns | None = None) -> Shape:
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


def _choose(table: Table, columns: Columns | None, suffix: str) -> Shape:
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
