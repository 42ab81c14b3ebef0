"""Triangulated irregular networks in well-known text. meshio can take for ever on them."""

import re
from pathlib import Path

import numpy as np

from ..files import damaged, decode
from ..shape import Shape
from .numbers import parse_numbers


def read_wkt(path: Path) -> Shape:
    text = decode(path.read_bytes())
    if not (head := re.match(r"(?i)\s*TIN\s*(?:ZM?)?\s*(?=\()", text)):
        raise ValueError("it does not start with TIN, the only kind of WKT that is a mesh")
    body = text[head.end() :]
    count = (body.count("(") - 1) // 2
    numbers = parse_numbers(re.sub(r"[(),]", " ", body).encode().split(), float, "triangles")
    if (
        body.count("(") != body.count(")")
        or not count
        or len(numbers) not in (12 * count, 16 * count)
    ):
        raise damaged("its triangles are not complete")
    points = numbers.reshape(count, 4, -1)[:, :3, :3].reshape(-1, 3)  # the fourth closes the ring
    return Shape(points, np.arange(3 * count), np.full(count, 3))
