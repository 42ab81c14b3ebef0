"""Clouds from files and arrays: which columns are the coordinates."""

import re
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ..._runtime.types import Array
from ..files import is_path, reading, unpacked_path
from ..meshes.sources import COMMON_FORMATS, Source, load_shape, mesh_reader
from ..numpy_files import read_npy, read_npz
from ..shape import Shape, drop_points
from ..tables.arrays import archive_table, array_table
from ..tables.table import Columns, Table, chosen_columns
from ..tables.text import parse_table, read_text
from .pcd import read_pcd
from .scans import read_las, read_pts

_FIRST_THREE = (".xyz", ".xyzn", ".xyzrgb", ".pts", ".asc")
CLOUD_SUFFIXES = (
    *_FIRST_THREE,
    ".pcd",
    ".npy",
    ".npz",
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".las",
    ".laz",
)
_ROW_LABELS = {"", "id", "index", "idx", "no", "nr", "n", "i", "row", "frame", "step", "unnamed: 0"}
_READERS = {".pcd": read_pcd, ".pts": read_pts, ".las": read_las, ".laz": read_las}
_AROUND_AN_AXIS = r"(?:points?|pos(?:ition)?|coord(?:inate)?s?|loc(?:ation)?|vertex|[cm]?m|ft)"
_SURVEYED = {
    "easting": "x", "east": "x", "rechtswert": "x", "northing": "y", "north": "y", "hochwert": "y",
}  # fmt: skip
_HEIGHTS = "z", "elevation", "elev", "height", "altitude", "alt", "level", "rl", "h", "depth"


def load_cloud(source: Source, columns: Columns | None = None) -> Shape:
    """Finite points; except that a row is NaN where the format means "nothing was seen"."""
    if not is_path(source) or mesh_reader(Path(source).expanduser()):
        shape = load_shape(source)
        if columns is None:
            return shape
        names = list("xyz") if shape.points.shape[1] == 3 else None
        chosen = _choose(Table(shape.points, names), columns, "")
        chosen.point_arrays |= shape.point_arrays
        return chosen
    with reading(source) as given, unpacked_path(given) as path:
        suffix = path.suffix.lower()
        arrays: dict[str, Array] = {}
        if suffix not in CLOUD_SUFFIXES:
            known = ", ".join((*CLOUD_SUFFIXES, COMMON_FORMATS))
            raise ValueError(f"unknown format {path.suffix!r}; use one of {known}")
        if suffix == ".npz":
            table, arrays = archive_table(read_npz(path))
        elif suffix == ".npy":
            table = array_table(read_npy(path))
        else:
            table = _READERS[suffix](path) if suffix in _READERS else parse_table(read_text(path))
        shape = _choose(table, columns, suffix)
        shape.point_arrays |= arrays
        return shape


def _choose(table: Table, columns: Columns | None, suffix: str) -> Shape:
    notes = list(table.notes)
    chosen = (
        _coordinates(table, suffix, notes) if columns is None else chosen_columns(table, columns)
    )
    points = table.values[:, chosen]
    unseen = (~np.isfinite(points) if suffix == ".pcd" else np.isnan(points)).any(axis=1)
    if table.words.keys() & set(chosen) or np.isinf(points[~unseen]).any():
        table.take(chosen)  # which names the line
    arrays = {table.name(k): table.values[:, k] for k in table.numeric if k not in chosen}
    axes = tuple(table.name(k) for k in chosen)
    named = table.names and all(re.match(r"[^\W\d]", table.names[k]) for k in chosen)
    shape = Shape(
        np.ascontiguousarray(points), point_arrays=arrays, notes=notes, axes=axes if named else ()
    )
    drop_points(shape, np.asarray(unseen))
    return shape


def _named_axes(names: list[str]) -> list[int] | None:
    """As plain tables, ParaView, CloudCompare and surveyors call them."""
    bare = [
        re.sub(
            rf"^{_AROUND_AN_AXIS}[\W_]*|[\W_]+{_AROUND_AN_AXIS}$|(?<=^[xyz])(?:coord|pos)$",
            "",
            name,
        )
        for name in names
    ]
    numbered = [
        "xyz"[int(name[-1])] if re.fullmatch(r"(?:points|coordinates)[\W_]?[012]", name) else ""
        for name in names
    ]
    from_zero = numbered if "x" in numbered else []
    surveyed = [_SURVEYED.get(name, "") for name in bare]
    if {"e", "n"} <= set(bare) and set(bare) & set(_HEIGHTS):
        surveyed = [{"e": "x", "n": "y"}.get(name, "") for name in bare]
    for height in [name for name in _HEIGHTS if name in bare][:1]:
        surveyed[bare.index(height)] = "z"
    for spelled in (names, bare, from_zero, surveyed):
        for axes in ("xyzw", "xyz", "xy"):
            if all(spelled.count(axis) == 1 for axis in axes):
                return [spelled.index(axis) for axis in axes]
    return None


def _coordinates(table: Table, suffix: str, notes: list[str]) -> list[int]:
    numeric, values = table.numeric, table.values
    if not numeric:
        raise ValueError("it has no column of numbers; check that it is complete")
    # "X (m)" and "//X" are x too.
    names = [re.sub(r"^\W+|\s*[(\[].*", "", name).lower() for name in table.names or ()]
    if named := _named_axes(names):
        return named
    if {name[:3] for name in names} >= {"lon", "lat"}:
        notes.append("degrees of longitude and latitude are taken for lengths; project them first")
    first = values[:, numeric[0]]
    counts_rows = len(numeric) > 1 and len(first) > 2 and (np.diff(first) == 1).all()
    is_label = counts_rows and names and names[numeric[0]] in _ROW_LABELS
    if is_label or (table.has_row_index and len(numeric) > 1):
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
    if 3 < len(numeric) < 11 and suffix != ".npy" and _has_odd_column(values[:, numeric]):
        notes.append(
            f"all {len(numeric)} columns are coordinates, but a later one looks like an intensity "
            "or a label (columns=[0, 1, 2] leaves those out)"
        )
    return numeric


def _has_odd_column(values: Array) -> bool:
    """After the third: one of whole numbers, or of quite another size, or that is mere noise."""
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) < 20 or np.abs(values).max() > 1e100:
        return False
    whole, spans = (values % 1 == 0).all(axis=0), np.ptp(values, axis=0)
    if ((whole[3:] & ~whole[:3].all()) | (spans[3:] > 20 * spans[:3].max()))[spans[3:] > 0].any():
        return True
    # If the first three form a surface, a further coordinate of it varies smoothly over that.
    values = values[:: 1 + len(values) // 20_000]
    near = values[KDTree(values[:, :3]).query(values[:: 1 + len(values) // 200, :3], 16)[1]]
    near -= near.mean(axis=1, keepdims=True)
    widths = np.linalg.svd(near[:, :, :3], compute_uv=False)
    steps = np.abs(np.diff(np.sort(near[:, :, 3:], axis=1), axis=1)).max(axis=1)
    ranges = np.median(np.ptp(near[:, :, 3:], axis=1), axis=0)
    scattered = (ranges > 0.6 * spans[3:]) & (np.median(steps, axis=0) < 0.5 * ranges)
    return bool(np.median(widths[:, 2] - 0.2 * widths[:, 1]) < 0 and scattered.any())
