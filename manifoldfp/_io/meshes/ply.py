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
from ..shape import Shape, ragged_range, strip_triangles
from .numbers import number_rows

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

_KEYWORDS = {
    *_TYPES, *_BYTE_ORDERS, "format", "element", "property", "list", "vertex", "face", "x", "y", "z"
}  # fmt: skip
_Table = dict[str, tuple[Array, Array | None]]  # each property's values, and a list's lengths


@dataclass
class _Element:
    name: str
    count: int
    # Name, type of the values, and type of the length if the property is a list.
    properties: list[tuple[str, np.dtype, np.dtype | None]] = field(default_factory=list)


def read_ply(path: Path) -> Shape:
    raw = path.read_bytes()
    if raw.lstrip()[:3].lower() != b"ply":  # an ASCII file that an editor has re-encoded
        raw = decode(raw).encode()
    raw = raw.lstrip()
    if raw[:3].lower() != b"ply":
        raise ValueError("it does not start with 'ply', so it is of another format; check its name")
    # With plain line ends, a carriage return after the header is the first byte of the data.
    ending = rb"\r?\n|\r" if b"\r" in raw[:6] else rb"\r?\n"
    end = re.search(rb"(?i)(?<=[\r\n])[ \t]*end_header[ \t]*(%s)" % ending, raw)
    if end is None:
        raise damaged("it has no complete PLY header")
    layout, elements = _parse_header(decode(raw[: end.start()]))
    if layout == "ascii":
        return _from_text(decode(raw[end.end() :]).rstrip("\0"), elements)
    body, tables, at = np.frombuffer(raw, np.uint8, offset=end.end()).copy(), {}, 0
    for element in elements:
        tables[element.name], at = _read_element(element, body, at, layout)
    shape = _assemble(tables)
    if (spare := len(body[at:].tobytes().strip(b"\0 \t\r\n"))) > 12:
        shape.notes.append(f"left out {spare:,} bytes beyond its header's counts")
    return shape


def _from_text(text: str, elements: list[_Element]) -> Shape:
    """A record to a line, where the counts allow it, since lines may have undeclared numbers."""
    lines = [
        line for line in re.sub(r"(?m)^[ \t]*(comment|#).*", "", text).split("\n") if line.strip()
    ]
    records = sum(element.count for element in elements if element.properties)
    while len(lines) > records and lines[-1].strip()[0].isalpha():
        lines.pop()
    numbers, starts, lengths = number_rows(lines, float, "data")
    notes: list[str] = []
    tables, at = {}, 0
    if len(lines) == records:
        for element in (element for element in elements if element.properties):
            rows, at = slice(at, at + element.count), at + element.count
            tables[element.name] = _read_lines(element, numbers, starts[rows], lengths[rows], notes)
    else:
        for element in elements:
            tables[element.name], at = _read_element(element, numbers.view(np.uint8), at, "ascii")
        if at < numbers.nbytes:
            raise ValueError(
                "it holds more records than its header declares; correct the counts there"
            )
    shape = _assemble(tables)
    shape.notes += notes
    return shape


def _read_lines(
    element: _Element, numbers: Array, starts: Array, lengths: Array, notes: list[str]
) -> _Table:
    table: _Table = {}
    at, ends = starts, starts + lengths
    for name, _, length in element.properties:
        if table and element.count > 1 and name not in "xyz" and (at == ends).all():
            notes.append(f"its {element.name} lines lack the declared {name}")
            break
        sizes = numbers[np.minimum(at, ends - 1)] if length else np.zeros(len(at))
        if not ((sizes >= 0) & (at + sizes < ends)).all():
            raise damaged(f"a {element.name} has fewer numbers than its header declares")
        sizes = sizes.astype(np.int64)
        table[name] = (
            (numbers[ragged_range(at + 1, sizes)], sizes) if length else (numbers[at], None)
        )
        at = at + 1 + sizes
    if (at < ends).any():
        notes.append(
            f"left out numbers on its {element.name} lines that its header does not declare"
        )
    return table


def _parse_header(header: str) -> tuple[str, list[_Element]]:
    layout = None
    elements: list[_Element] = []
    for line in header.split("\n")[1:]:
        words = [w.lower() if w.lower() in _KEYWORDS else w for w in line.split()]
        match words:
            case ["format", name, *_] if name in _BYTE_ORDERS:
                layout = name
            case ["element", name, count, *_] if count.isdecimal():
                elements.append(_Element(name, int(count)))
            case ["property", "list", length, kind, name] if (
                elements and kind in _TYPES and _TYPES.get(length, "f")[0] != "f"
            ):
                entry = name, np.dtype(_TYPES[kind]), np.dtype(_TYPES[length])
                elements[-1].properties.append(entry)
            case ["property", kind, *name] if elements and kind in _TYPES and name:
                elements[-1].properties.append((" ".join(name), np.dtype(_TYPES[kind]), None))
            case ["format" | "element" | "property", *_]:
                raise ValueError(f"its header has the line {line.strip()[:60]!r}, which is not PLY")
    if layout is None:
        raise damaged("its header names no format")
    return layout, elements


def _read_element(element: _Element, body: Array, at: int, layout: str) -> tuple[_Table, int]:
    """With the offset after it."""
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
        with np.errstate(invalid="ignore"):  # a NaN may be a signalling one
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


def _assemble(tables: dict[str, _Table]) -> Shape:
    def scalars(element: str) -> dict[str, Array]:
        table = tables.get(element, {})
        return {name: values for name, (values, sizes) in table.items() if sizes is None}

    def indices(element: str) -> tuple[Array, Array]:
        table = tables.get(element, {})
        lists = {name: (values, n) for name, (values, n) in table.items() if n is not None}
        names = sorted(lists, key=lambda name: not name.lower().startswith("vertex_ind"))
        return lists[names[0]] if names else (np.empty(0, np.int64),) * 2

    columns = scalars("vertex")
    if not {"x", "y"} <= columns.keys():
        raise ValueError("it has no vertex element with x and y; export it again with positions")
    points = np.column_stack([columns.pop(axis) for axis in "xyz" if axis in columns])
    shape = Shape(points, *indices("face"), columns, scalars("face"))
    strips, sizes = indices("tristrips")
    if len(strips):
        triangles = strip_triangles(np.insert(strips, np.cumsum(sizes), -1))
        shape.corners, shape.face_arrays = np.r_[shape.corners, triangles.ravel()], {}
        shape.sizes = np.r_[shape.sizes, np.full(len(triangles), 3)]
    if {"vertex1", "vertex2"} <= (edges := scalars("edge")).keys():
        shape.segments = np.column_stack([edges.pop("vertex1"), edges.pop("vertex2")])
        shape.segment_arrays = edges
    return shape
