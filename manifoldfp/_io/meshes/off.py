"""Geomview's OFF, in text and binary: [ST][C][N][4][n]OFF.

Read here because the mesh libraries take few of those variants, and pass over a cut-off file.
"""

import re
from pathlib import Path

import numpy as np

from ..._runtime.compiled import kernel
from ..._runtime.types import Array
from ..files import damaged, decode
from ..shape import Shape, colour_arrays, ragged_range
from .numbers import number_rows

_KEYWORD = r"\s*(?P<texture>ST)?(?P<extras>[CN]{0,2}?)(?P<four>4)?(?P<sized>(?-i:n))?OFF"


def read_off(path: Path) -> Shape:
    raw = path.read_bytes()
    binary = re.match(rf"(?i)(?:\s*#.*\n)*{_KEYWORD}[ \t]+BINARY.*\n", raw[:2000].decode("latin-1"))
    text = "" if binary else re.sub(r"#(?<!1\.#).*", "", decode(raw))
    keyword = binary or re.match(_KEYWORD, text, re.IGNORECASE)
    flags = {k: (v or "").upper() for k, v in keyword.groupdict().items()} if keyword else {}
    sized, four = bool(flags.get("sized")), bool(flags.get("four"))
    if binary:
        body = raw[binary.end() : binary.end() + (len(raw) - binary.end()) // 4 * 4]
        counts = np.frombuffer(body, ">i4")[: 3 + sized].tolist()
    else:
        number = r"(\d{1,18})(?![\d.])"
        pattern = r"\s*" + rf"{number}\s+" * (1 + sized) + number + r"(?:[ \t]+\d+(?![\d.]))?"
        header = re.compile(pattern).match(text, keyword.end() if keyword else 0)
        counts, text = (
            ([*map(int, header.groups()), 0], text[header.end() :]) if header else ([], "")
        )
    if len(counts) < 3 + sized or min(counts) < 0 or (sized and not counts[0]):
        raise ValueError("it does not start with OFF and the counts of vertices and faces")
    axes, (vertices, faces) = (counts[0] if sized else 3) + four, counts[sized : sized + 2]
    extras = flags.get("extras", "")
    first_colour = axes + 3 * ("N" in extras)
    width = first_colour + 4 * ("C" in extras) + 2 * bool(flags.get("texture"))
    if binary:
        shape = _from_stream(body[4 * len(counts) :], vertices, faces, width)
    else:
        shape = _from_text(text, vertices, faces, axes, width)
    if (rows := shape.points).shape[1] < axes:
        raise _cut_short(vertices, faces)
    if "C" in extras or (not extras and rows.shape[1] in (6, 7) and axes == 3):
        shape.point_arrays = colour_arrays(rows[:, first_colour : first_colour + 4])
    with np.errstate(all="ignore"):
        shape.points = rows[:, : axes - 1] / rows[:, [axes - 1]] if four else rows[:, :axes].copy()
    return shape


def _cut_short(vertices: int, faces: int) -> ValueError:
    return damaged(f"its header claims {vertices:,} vertices and {faces:,} faces, but it has fewer")


def _from_text(text: str, vertices: int, faces: int, axes: int, width: int) -> Shape:
    """A record to a line, where that fits, since a line may end in a colour of any length."""
    lines = [line for line in text.split("\n") if line.strip()]
    while len(lines) > vertices + faces and not lines[-1].strip()[0].isdigit():
        lines.pop()  # a signature, or "end"
    numbers, starts, lengths = number_rows(lines, float, "vertices and faces")
    sizes = numbers[starts[vertices:]]
    whole = (sizes >= 0) & (sizes < lengths[vertices:]) & (sizes == np.floor(sizes))
    least = lengths[:vertices].min(initial=10**6)
    flat = axes == 3 and (lengths[:vertices] == 2).all()
    if len(lines) < vertices + faces or not whole[:faces].all() or (least < axes and not flat):
        return _from_stream(numbers, vertices, faces, width)
    count = int(np.argmin(np.r_[whole, False]))
    indices = numbers[ragged_range(starts[vertices:][:count] + 1, sizes[:count].astype(np.int64))]
    is_face = (sizes[faces:count] >= 3).all() and np.isin(indices, np.arange(vertices)).all()
    count = count if is_face else faces
    firsts, sizes = starts[vertices:][:count] + 1, sizes[:count].astype(np.int64)
    points = numbers[starts[:vertices, None] + np.arange(least if vertices else 3)]
    shape = Shape(points, numbers[ragged_range(firsts, sizes)], sizes)
    if count and (spare := (lengths[vertices:][:count] - sizes - 1).min()) >= 3:
        shape.face_arrays = colour_arrays(
            numbers[(firsts + sizes)[:, None] + np.arange(min(spare, 4))]
        )
    if count > faces:
        shape.notes.append(f"its header counts {faces:,} faces, but all {count:,} in it were read")
    if len(whole) > count:
        shape.notes.append(f"left out {len(whole) - count:,} lines beyond its header's counts")
    return shape


def _from_stream(data: Array | bytes, vertices: int, faces: int, width: int) -> Shape:
    """Without regard to lines. In binary, a face ends with the length of its colour, and that."""
    binary = isinstance(data, bytes)
    with np.errstate(invalid="ignore"):
        reals, wholes = (
            np.frombuffer(data, kind).astype(float) if isinstance(data, bytes) else data
            for kind in (">f4", ">i4")
        )
    if vertices * width + faces > len(reals):
        raise _cut_short(vertices, faces)
    starts = np.empty(faces, np.int64)
    end = _walk_faces(wholes, vertices * width, binary, starts)
    if end < 0:
        raise _cut_short(vertices, faces)
    if end < len(reals) and not binary:
        raise ValueError("its lines do not match its header's counts; export it again")
    sizes = wholes[starts].astype(np.int64)
    points = reals[: vertices * width].reshape(-1, width)
    return Shape(points, wholes[ragged_range(starts + 1, sizes)], sizes)


@kernel
def _walk_faces(numbers: Array, at: int, with_colours: bool, starts: Array) -> int:
    """Where each starts, and the last ends; −1 if the numbers run out."""
    for face in range(len(starts)):
        starts[face] = at
        for _ in range(2 if with_colours else 1):
            if at >= len(numbers) or not 0 <= numbers[at] < len(numbers) - at:
                return -1
            at += 1 + int(numbers[at])
    return at
