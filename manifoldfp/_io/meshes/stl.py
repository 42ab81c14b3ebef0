"""STL, in text and binary.

Read here because trimesh takes a file that is cut short for an empty or a smaller mesh.
"""

import re
from pathlib import Path

import numpy as np

from ..files import damaged, decode
from ..shape import Shape
from .numbers import parse_numbers

_STL_HEADER, _STL_RECORD = 84, 50
_STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def read_stl(path: Path) -> Shape:
    """Triangle soup, three rows to a triangle. The size tells binary from text."""
    raw = path.read_bytes()
    claimed = int.from_bytes(raw[80:_STL_HEADER], "little")
    spare = len(raw) - _STL_HEADER - _STL_RECORD * claimed
    if 0 <= spare < _STL_RECORD:
        triangles = np.frombuffer(raw, _STL_TRIANGLE, claimed, _STL_HEADER)
        with np.errstate(invalid="ignore"):  # a signalling NaN is refused later, by name
            points = triangles["corners"].reshape(-1, 3).astype(float)
    else:
        text = decode(raw).lower()
        if not re.match(r"\s*solid", text) or "\0" in text.rstrip("\0"):
            raise damaged(f"its header claims {claimed:,} triangles, which does not fit its size")
        words = re.findall(r"^[ \t]*+vertex\s+(\S+)\s+(\S+)\s+(\S+)", text, re.MULTILINE)
        if "endsolid" not in text.rpartition("vertex")[2]:
            raise damaged("it does not end with endsolid")
        if len(words) != 3 * text.count("endfacet"):
            raise damaged("a facet does not have three vertices")
        numbers = parse_numbers([word for row in words for word in row], float, "vertices")
        points = numbers.reshape(-1, 3)
    return Shape(points, np.arange(len(points)), np.full(len(points) // 3, 3))
