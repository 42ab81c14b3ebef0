"""PLY, in ASCII and both byte orders.

Read here because no mesh library takes polygons of mixed sizes, keeps every property and checks
the header's counts against the file.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from ..._runtime.compiled import kernel
from ..._runtime.types import Array
from ..files import damaged, decode
from ..shape import Shape, ragged_range
from .numbers import parse_numbers

_TYPES = {
    "char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4",
    "float": "f4", "double": "f8", "float32": "f4", "float64": "f8",
    **{f"{u}int{8 * size}": f"{u or 'i'}{size}" for u in ("", "u") for size in (1, 2, 4, 8)},
}  # fmt: skip
_BYTE_ORDERS: dict[str, Literal["=", "<", ">"]] = {
    "ascii": "=",
    "binary_little_endian": "<",
    "binary_big_endian": ">",
}


@dataclass
class _Element:
    name: str
    count: int
    # Name, type of the values, and type of the length if the property is a list.
    properties: list[tuple[str, np.dtype, np.dtype | None]] = field(default_factory=list)


def read_ply(path: Path) -> Shape:
    raw = path.read_bytes()
    if not raw.startswith(b"ply"):  # an ASCII file that an editor has re-encoded
        raw = decode(raw).lstrip().encode()
    end = re.search(rb"(?<=[\r\n])[ \t]*end_header[ \t]*(\r?\n|\r)", raw)
    if not raw.startswith(b"ply") or end is None:
        raise damaged("it has no complete PLY header")
    layout, elements = _parse_header(decode(raw[: end.start()]))
    if layout == "ascii":
        numbers = parse_numbers(raw[end.end() :].split(), float, "data")
        body = numbers.view(np.uint8)
    else:
        body = np.frombuffer(raw, np.uint8, offset=end.end()).copy()
    tables, at = {}, 0
    for element in elements:
        tables[element.name], at = _read_element(element, body, at, layout)
    if layout == "ascii" and at < len(body):
        raise damaged("it holds more numbers than its header declares")
    return _assemble(tables)


def _parse_header(header: str) -> tuple[str, list[_Element]]:
    layout = None
    elements: list[_Element] = []
    for line in header.split("\n")[1:]:
        match line.split():
            case ["format", name, *_] if name in _BYTE_ORDERS:
                layout = name
            case ["element", name, count] if count.isdecimal():
                elements.append(_Element(name, int(count)))
            case ["property", "list", length, kind, name] if (
                elements and kind in _TYPES and _TYPES.get(length, "f")[0] != "f"
            ):
                entry = name, np.dtype(_TYPES[kind]), np.dtype(_TYPES[length])
                elements[-1].properties.append(entry)
            case ["property", kind, *name] if elements and kind in _TYPES and name:
                elements[-1].properties.append((" ".join(name), np.dtype(_TYPES[kind]), None))
            case ["format" | "element" | "property", *_]:
                raise damaged(f"its header has the line {line.strip()[:60]!r}")
    if layout is None:
        raise damaged("its header names no format")
    return layout, elements


def _read_element(
    element: _Element, body: Array, at: int, layout: str
) -> tuple[dict[str, tuple[Array, Array | None]], int]:
    """Each property's values (with their lengths, for a list), and the offset after them."""
    if not element.properties:
        return {}, at

    def stored(kind: np.dtype) -> np.dtype:
        return np.dtype(float) if layout == "ascii" else kind.newbyteorder(_BYTE_ORDERS[layout])

    item_sizes = np.array([stored(kind).itemsize for _, kind, _ in element.properties])
    length_sizes = np.array(
        [0 if n is None else stored(n).itemsize for *_, n in element.properties]
    )
    shortest = int(np.where(length_sizes, length_sizes, item_sizes).sum())
    too_short = damaged(f"its header claims {element.count:,} of {element.name}, but it has fewer")
    if element.count * shortest > len(body) - at:
        raise too_short
    if length_sizes.any():
        starts = np.empty((len(item_sizes), element.count), np.int64)
        lengths = np.empty_like(starts)
        as_text = numbers = body[: len(body) // 8 * 8].view(float)
        if layout != "ascii":
            as_text = numbers[:0]
        big = layout == "binary_big_endian"
        at = _walk_records(body, as_text, at, item_sizes, length_sizes, big, starts, lengths)
        if at < 0:
            raise too_short
    else:
        offsets = at + np.cumsum(item_sizes) - item_sizes
        starts = offsets[:, None] + shortest * np.arange(element.count)
        at += element.count * shortest
    table = {}
    for k, (name, kind, length) in enumerate(element.properties):
        size, places, sizes = int(item_sizes[k]), starts[k], None
        if length is not None:
            sizes = lengths[k]
            places = np.repeat(places, sizes) + size * ragged_range(0 * sizes, sizes)
        at_every_byte: Array = np.ndarray(max(len(body) - size + 1, 0), stored(kind), body, 0, (1,))
        with np.errstate(invalid="ignore"):  # a signalling NaN is refused later, by name
            table[name] = at_every_byte[places].astype(float), sizes
    return table, at


@kernel
def _walk_records(
    body: Array,
    as_text: Array,
    at: int,
    item_sizes: Array,
    length_sizes: Array,
    big_endian: bool,
    starts: Array,
    lengths: Array,
) -> int:
    """Find each property of each record; −1 if the data runs out."""
    for record in range(starts.shape[1]):
        for k in range(len(item_sizes)):
            length, size = 1.0, length_sizes[k]
            if at + size > len(body):
                return -1
            if size and len(as_text):
                length = as_text[at // 8]
            elif size:
                length = 0.0
                for byte in range(size):
                    length = 256 * length + body[at + (byte if big_endian else size - 1 - byte)]
            at += size
            if not 0 <= length * item_sizes[k] <= len(body) - at:
                return -1
            starts[k, record], lengths[k, record] = at, int(length)
            at += int(length) * item_sizes[k]
    return at


def _assemble(tables: dict[str, dict[str, tuple[Array, Array | None]]]) -> Shape:
    def scalars(element: str) -> dict[str, Array]:
        table = tables.get(element, {})
        return {name: values for name, (values, sizes) in table.items() if sizes is None}

    columns = scalars("vertex")
    if not {"x", "y"} <= columns.keys():
        raise ValueError("it has no vertex element with x and y; export it again with positions")
    if tables.get("tristrips"):
        raise ValueError("it stores triangle strips; export it again with plain faces")
    points = np.column_stack([columns.pop(axis) for axis in "xyz" if axis in columns])
    shape = Shape(points, point_arrays=columns, face_arrays=scalars("face"))
    for name in ("vertex_indices", "vertex_index"):
        corners, sizes = tables.get("face", {}).get(name, (shape.corners, None))
        if sizes is not None:
            shape.corners, shape.sizes = corners, sizes
    return shape
