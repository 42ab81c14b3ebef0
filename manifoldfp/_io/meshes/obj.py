"""Wavefront OBJ.

Read here because the mesh libraries split vertices at UV seams, or reorder them, or pass over a
cut-off file; and cell i has to be the file's vertex i.
"""

import re
from pathlib import Path

import numpy as np

from ..._runtime.types import Array
from ..files import damaged, decode
from ..shape import Shape, colour_arrays, polyline_segments
from .numbers import number_rows

# A backslash that ends a name, such as a Windows folder, does not continue the line.
_CONTINUED = re.compile(r"\n[ \t]*(?:[vfl]|v[tn])[ \t\\](?:.*\\[ \t]*\n|(?<=\\)\n)++")


def read_obj(path: Path) -> Shape:
    text = "\n" + re.sub(r"#(?<!1\.#).*", "", decode(path.read_bytes()).rstrip("\0"))
    if "\\" in text:
        text = _CONTINUED.sub(lambda found: re.sub(r"\\[ \t]*\n", " ", found[0]), text)
    records = re.findall(r"\n[ \t]*([vfl]|fo)(?![^ \t\n])(.*)", text)
    kinds = np.array([kind[0] for kind, _ in records], "U1")
    shape = _vertices([rest for kind, rest in records if kind == "v"])
    so_far = np.cumsum(kinds == "v")
    faces, lines = ([rest for kind, rest in records if kind[0] == wanted] for wanted in "fl")
    shape.corners, shape.sizes = _indices(faces, so_far[kinds == "f"], "faces")
    shape.segments = polyline_segments(*_indices(lines, so_far[kinds == "l"], "lines"))
    if re.search(r"\n[ \t]*surf[ \t]", text):
        if not faces:
            raise ValueError("it holds free-form surfaces, and no faces; export it as polygons")
        shape.notes.append("left out its free-form surfaces")
    if faces and text.rpartition("\n")[2].lstrip().startswith("f"):
        if shape.sizes[-1] < 3 or len({corner.count("/") for corner in faces[-1].split()}) > 1:
            raise damaged("it ends in the middle of a face")
        if text[-1].isdigit():
            shape.notes.append(
                "the last face has no line end: check that the file was not cut short"
            )
    return shape


def _vertices(lines: list[str]) -> Shape:
    numbers, starts, sizes = number_rows(lines, float, "vertices")
    axes = 2 if lines and (sizes == 2).all() else 3
    if (sizes < axes).any():
        line = lines[np.argmax(sizes < axes)].strip()[:60]
        raise damaged(f"one of its vertices, {line!r}, has fewer than {axes} numbers")
    shape = Shape(numbers[starts[:, None] + np.arange(axes)], first_index=1)
    if (coloured := sizes >= 6).any():
        colours = np.full((len(sizes), 3), np.nan)
        colours[coloured] = numbers[starts[coloured, None] + np.arange(3, 6)]
        shape.point_arrays = colour_arrays(colours)
    return shape


def _indices(rows: list[str], so_far: Array, what: str) -> tuple[Array, Array]:
    """A negative index counts back from the vertices read `so_far`."""
    lines = re.sub(r"/\S*", "", "\n".join(rows)).split("\n") if rows else []
    corners, _, sizes = number_rows(lines, int, what)
    return np.where(corners < 0, np.repeat(so_far, sizes) + corners, corners - 1), sizes
