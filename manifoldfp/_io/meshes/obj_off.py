"""OBJ and OFF.

Read here because the mesh libraries split vertices at UV seams, or reorder them, or pass over a
cut-off file; and cell i has to be the file's vertex i.
"""

import re
from pathlib import Path

import numpy as np

from ..._runtime.types import Array
from ..files import damaged, decode
from ..shape import Shape, ragged_range
from .numbers import parse_numbers

_COMMENT = re.compile(r"#.*")


def _rows(lines: list[str], kind: type, what: str, least: int) -> tuple[Array, Array, Array]:
    """All numbers on the lines, with the offset and the length of each line among them."""
    sizes = np.fromiter(map(len, map(str.split, lines)), np.int64, len(lines))
    if (sizes < least).any():
        line = lines[np.argmax(sizes < least)].strip()[:60]
        raise damaged(f"one of its {what}, {line!r}, has fewer than {least} numbers")
    return parse_numbers(" ".join(lines).split(), kind, what), np.cumsum(sizes) - sizes, sizes


def _points(lines: list[str]) -> Array:
    axes = 2 if lines and len(lines[0].split()) == len(lines[-1].split()) == 2 else 3
    numbers, starts, _ = _rows(lines, float, "vertices", axes)
    return numbers[starts[:, None] + np.arange(axes)]


def read_obj(path: Path) -> Shape:
    text = "\n" + _COMMENT.sub("", decode(path.read_bytes())).replace("\\\n", " ")
    records = re.findall(r"\n[ \t]*([vf])(?![^ \t\n])(.*)", text)
    is_vertex = np.array([kind == "v" for kind, _ in records], bool)
    points = _points([rest for kind, rest in records if kind == "v"])
    faces = [rest for kind, rest in records if kind == "f"]
    if faces and not text.endswith("\n") and text.rpartition("\n")[2].lstrip().startswith("f"):
        slashes = {corner.count("/") for corner in faces[-1].split()}
        if len(slashes) > 1:
            raise damaged("it ends in the middle of a face")
    lines = re.sub(r"/\S*", "", "\n".join(faces)).split("\n") if faces else []
    corners, _, sizes = _rows(lines, int, "faces", 3)
    # A negative index counts back from the vertices read so far.
    so_far = np.repeat(np.cumsum(is_vertex)[~is_vertex], sizes)
    corners = np.where(corners < 0, so_far + corners, corners - 1)
    shape = Shape(points, corners, sizes, first_index=1)
    if faces and text.endswith(faces[-1]) and text[-1].isdigit():
        shape.notes.append("the last face has no line end: check that the file was not cut short")
    return shape


def read_off(path: Path) -> Shape:
    text = _COMMENT.sub("", decode(path.read_bytes()))
    header = re.match(r"\s*(?:ST)?C?N?OFF\s*(\d{1,18})\s+(\d{1,18}).*", text)
    if header is None:
        raise damaged("it does not start with OFF and the counts of vertices and faces")
    vertices, faces = map(int, header.groups())
    lines = [line for line in text[header.end() :].split("\n") if line.strip()]
    if len(lines) < vertices + faces:
        raise damaged(
            f"its header claims {vertices:,} vertices and {faces:,} faces, "
            f"but only {len(lines):,} lines follow"
        )
    numbers, starts, lengths = _rows(lines[vertices : vertices + faces], float, "faces", 4)
    if not ((numbers[starts] >= 3) & (numbers[starts] < lengths)).all():
        raise damaged("a face has fewer vertices than it claims")
    sizes = numbers[starts].astype(np.int64)
    return Shape(_points(lines[:vertices]), numbers[ragged_range(starts + 1, sizes)], sizes)
