"""Laser scans: LAS and LAZ, which laspy reads, and Leica's PTS."""

import re
from pathlib import Path

import numpy as np

from ..._runtime.memory import require_memory
from ..files import damaged, foreign_reader
from ..tables.table import Table
from ..tables.text import parse_table, read_text


def read_las(path: Path) -> Table:
    """With those of its further dimensions that differ from point to point."""
    with path.open("rb") as start:
        records = int.from_bytes(
            start.read(104)[100:], "little"
        )  # laspy would try to read them all
    if 54 * records > path.stat().st_size:
        raise damaged(f"its header claims {records:,} further records")
    with foreign_reader("laspy"):
        import laspy

        # The parallel decoder allocates whatever the file claims, and dies if that is too much.
        with laspy.open(path, laz_backend=laspy.LazBackend.Lazrs, read_evlrs=False) as file:
            header, count = file.header, file.header.point_count
            width = header.point_format.size
            if header.are_points_compressed and not laspy.LazBackend.Lazrs.is_available():
                raise ModuleNotFoundError(name="lazrs")
            room = path.stat().st_size - header.offset_to_point_data
            if count * width > room * (1000 if header.are_points_compressed else 1):
                raise damaged(f"its header claims {count:,} points, and it has fewer")
            if header.are_points_compressed:
                _check_chunk_table(path, header.offset_to_point_data)
            require_memory(8.0 * count * width, f"reading {count:,} points", "thin the cloud out")
            points = file.read_points(count)
        names = [name for name in header.point_format.dimension_names if name not in "XYZ"]
        columns = {name: np.asarray(points[name], float) for name in ("x", "y", "z", *names)}
    if not count:
        raise ValueError("there are no points in it; check that it is complete")
    kept = {k: v for k, v in columns.items() if k in "xyz" or (v.ndim == 1 and (v != v[0]).any())}
    return Table(np.column_stack(list(kept.values())), list(kept))


def _check_chunk_table(path: Path, start: int) -> None:
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(start)
        if (place := int.from_bytes(file.read(8), "little", signed=True)) == -1:  # it comes last
            file.seek(size - 8)
            place = int.from_bytes(file.read(8), "little", signed=True)
        file.seek(min(max(place, 0), size) + 4)
        if place > size - 8 or (place > start and int.from_bytes(file.read(4), "little") > size):
            raise damaged("its table of chunks is missing or wrong")


def read_pts(path: Path) -> Table:
    """One or more scans, each after a line with its number of points."""
    text, counts = read_text(path), re.compile(r"(?m)^[ \t]*(\d{1,18})[ \t]*$")
    claims = [int(count) for count in counts.findall(text)]
    rest = counts.sub("", text)
    if not claims or not rest.strip():
        return parse_table(text)
    table = parse_table(rest)
    if sum(claims) > len(table.values) + 1:
        raise damaged(f"it claims {sum(claims):,} points, but only {len(table.values):,} follow")
    return table
