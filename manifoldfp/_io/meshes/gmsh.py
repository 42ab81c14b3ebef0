"""Gmsh's MSH 2.2 and 4.1, in text and binary.

Read here because meshio refuses elements outside physical groups and data on mixed elements, and
keeps only one group of each entity.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._runtime.types import Array
from ..files import damaged, decode
from ..shape import Block, Shape
from .elements import from_blocks
from .foreign import read_with_meshio
from .numbers import parse_numbers

_KINDS = {
    15: ("vertex", 1), 1: ("line", 2), 8: ("line", 3), 26: ("line", 4), 27: ("line", 5),
    28: ("line", 6), 2: ("triangle", 3), 9: ("triangle", 6), 21: ("triangle", 10),
    23: ("triangle", 15), 25: ("triangle", 21), 3: ("quad", 4), 16: ("quad", 8), 10: ("quad", 9),
    36: ("quad", 16), 37: ("quad", 25), 38: ("quad", 36), 4: ("tetra", 4), 11: ("tetra", 10),
    29: ("tetra", 20), 30: ("tetra", 35), 31: ("tetra", 56), 5: ("hexahedron", 8),
    17: ("hexahedron", 20), 12: ("hexahedron", 27), 92: ("hexahedron", 64), 6: ("wedge", 6),
    18: ("wedge", 15), 13: ("wedge", 18), 7: ("pyramid", 5), 19: ("pyramid", 13),
    14: ("pyramid", 14),
}  # fmt: skip
_Groups = dict[tuple[int, int], list[int]]  # the physical tags of each entity, by dimension and tag


class _Elements(NamedTuple):
    family: str
    tags: Array
    nodes: Array  # by their tags
    physical: Array  # (m, groups)
    entities: Array


class _Numbers:
    """A section's numbers, taken in turn."""

    def __init__(self, body: bytes, order: str | None, name: str) -> None:
        self._order, self._name, self.at = order, name, 0
        self._body = np.frombuffer(body, np.uint8) if order else _parsed(body, name)

    def records(self, count: int, *fields: tuple[str, int]) -> list[Array]:
        """For each field, a (count, width) array. Its type is as in binary."""
        sizes = [(np.dtype(kind).itemsize if self._order else 1) * width for kind, width in fields]
        end = self.at + count * sum(sizes)
        if min(count, *sizes) < 0 or end > len(self._body) or sum(sizes) > len(self._body) + 99:
            raise damaged(f"its {self._name} claim more numbers than follow")
        rows, self.at = self._body[self.at : end].reshape(count, sum(sizes)), end
        found = []
        for part, (kind, width) in zip(
            np.split(rows, np.cumsum(sizes)[:-1], 1), fields, strict=True
        ):
            part = part.ravel().view(self._order + kind) if self._order else part
            with np.errstate(invalid="ignore"):
                found.append(part.reshape(count, width).astype(float if kind == "f8" else np.int64))
        return found

    def take(self, kind: str, count: int) -> list[int]:
        return list(self.records(1, (kind, count))[0][0].tolist())

    def left(self) -> int:
        return len(self._body) - self.at


def _parsed(body: bytes, name: str) -> Array:
    pieces, start = [np.empty(0)], 0
    while start < len(body):  # in pieces, since a word takes far more memory than a number
        stop = body.find(b"\n", start + 2**22) + 1 or len(body)
        pieces.append(parse_numbers(body[start:stop].split(), float, name))
        start = stop
    return np.concatenate(pieces)


def read_gmsh(path: Path) -> Shape:
    raw = path.read_bytes()
    raw = decode(raw).encode() if raw[:2] in (b"\xff\xfe", b"\xfe\xff", b"\xef\xbb") else raw
    if raw.lstrip().startswith(b"("):
        return read_with_meshio(path, "ansys")
    header = re.search(
        rb"\$MeshFormat\s+(\d[.\d]*)\s+([01])\s+([48])[ \t\r]*\n(.{4})", raw, re.DOTALL
    )
    if header is None:
        raise ValueError("it has no $MeshFormat, so it is no Gmsh file of version 2 or later")
    sections = list(_sections(raw))
    if header[1] in (b"4", b"4.0"):
        return read_with_meshio(path, "gmsh")
    order = None if header[2] == b"0" else "<" if header[4][0] else ">"
    found, size = dict(sections), "i" + header[3].decode()
    if not {"Nodes", "Elements"} <= found.keys():
        raise damaged("it lacks $Nodes or $Elements")
    if header[1].startswith(b"2"):
        tags, points, parts = _version_2(found["Nodes"], found["Elements"], order)
    else:
        groups = _entities(found, order, size)
        tags, points = _nodes(_Numbers(found["Nodes"], order, "nodes"), size)
        parts = list(_elements(_Numbers(found["Elements"], order, "elements"), size, groups))
    if not len(tags):
        return Shape(points)
    blocks = _blocks(parts, tags, found.get("PhysicalNames", b""))
    arrays: dict[str, Array] = {}
    ends = np.cumsum([len(part.tags) for part in parts])[:-1]
    for kind, body in sections:
        if kind == "NodeData":
            arrays.update([_data(body, order, tags)])
        elif kind == "ElementData" and parts:
            name, values = _data(body, order, np.concatenate([part.tags for part in parts]))
            for block, own in zip(blocks, np.split(values, ends), strict=True):
                block.arrays[name] = own
    return from_blocks(points, blocks, arrays)


def _sections(raw: bytes) -> Iterator[tuple[str, bytes]]:
    at = 0
    while start := re.compile(rb"\$(\w{1,40})[ \t\r]*(\n|\Z)").search(raw, at):
        if (at := raw.find(b"$End" + start[1], start.end())) < 0:
            raise damaged(f"its section ${start[1].decode()} is not closed")
        yield start[1].decode(), raw[start.end() : at]
        at += 4


def _kind(number: int) -> tuple[str, int]:
    if number not in _KINDS:
        raise ValueError(f"it has elements of Gmsh's type {number}; mesh it with order 1 or 2")
    return _KINDS[number]


def _counted(body: bytes, order: str | None, name: str) -> tuple[int, _Numbers]:
    """In version 2 the count is text, even where the rest is binary."""
    line, _, rest = body.lstrip().partition(b"\n")
    if not line.strip().isdigit() or len(line) > 30:
        raise damaged(f"its {name} do not start with their count")
    return int(line), _Numbers(rest, order, name)


def _version_2(
    nodes: bytes, elements: bytes, order: str | None
) -> tuple[Array, Array, list[_Elements]]:
    count, numbers = _counted(nodes, order, "nodes")
    tags, points = numbers.records(count, ("i4", 1), ("f8", 3))
    count, numbers = _counted(elements, order, "elements")
    runs: dict[tuple[int, int], list[Array]] = {}
    while count > 0 or (not order and numbers.left()):
        first, second, marks = numbers.take("i4", 3)
        kind = first if order else second  # binary has one head for a run of elements
        width = 1 + marks + _kind(kind)[1]
        if marks < 0 or (order and second < 1):
            raise damaged("an element has a negative count")
        rows = numbers.records(second, ("i4", width))[0] if order else _alike(numbers, width)
        runs.setdefault((kind, marks), []).append(rows)
        count -= len(rows)
    parts = []
    for (kind, marks), pieces in runs.items():
        rows = np.concatenate(pieces)
        labels = np.pad(rows[:, 1 : 1 + marks], ((0, 0), (0, 2)))
        parts.append(
            _Elements(_kind(kind)[0], rows[:, 0], rows[:, 1 + marks :], labels[:, :1], labels[:, 1])
        )
    return tags[:, 0], points, parts


def _alike(numbers: _Numbers, width: int) -> Array:
    """The element whose head was just read, and those after it with the same type and tag count."""
    numbers.at = start = numbers.at - 3
    count, room = 4, max(numbers.left() // (width + 2), 1)
    while True:
        numbers.at = start
        rows = numbers.records(min(count, room), ("i4", width + 2))[0]
        same = int(np.argmin(np.r_[(rows[:, 1:3] == rows[0, 1:3]).all(axis=1), False]))
        if same < count:
            numbers.at = start + same * (width + 2)
            return np.delete(rows[:same], [1, 2], axis=1)
        count *= 4


def _entities(sections: dict[str, bytes], order: str | None, size: str) -> _Groups:
    groups: _Groups = {}
    for name in {"Entities", "PartitionedEntities"} & sections.keys():
        numbers, parted = _Numbers(sections[name], order, "entities"), name != "Entities"
        if parted:
            numbers.take("i4", 2 * numbers.take(size, 2)[1])  # the ghosts
        for dim, count in enumerate(numbers.take(size, 4)):
            for _ in range(count):
                tag, *parent = numbers.take("i4", 3 if parted else 1)
                if parted:
                    numbers.take("i4", *numbers.take(size, 1))
                numbers.take("f8", 6 if dim else 3)
                physical = [abs(k) for k in numbers.take("i4", *numbers.take(size, 1))]
                groups[dim, tag] = physical if not parent or parent[0] == dim else []
                if dim:
                    numbers.take("i4", *numbers.take(size, 1))
    return groups


def _nodes(numbers: _Numbers, size: str) -> tuple[Array, Array]:
    tags, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for _ in range(numbers.take(size, 4)[0]):
        (dim, _, parametric), (count,) = numbers.take("i4", 3), numbers.take(size, 1)
        tags.append(numbers.records(count, (size, 1))[0][:, 0])
        points.append(numbers.records(count, ("f8", 3 + abs(dim) * bool(parametric)))[0][:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements(numbers: _Numbers, size: str, groups: _Groups) -> Iterator[_Elements]:
    for _ in range(numbers.take(size, 4)[0]):
        (dim, entity, kind), (count,) = numbers.take("i4", 3), numbers.take(size, 1)
        tags, nodes = numbers.records(count, (size, 1), (size, _kind(kind)[1]))
        physical = np.tile(groups.get((dim, entity)) or [0], (count, 1))
        yield _Elements(_kind(kind)[0], tags[:, 0], nodes, physical, np.full(count, entity))


def _rows_of(wanted: Array, tags: Array, order: Array) -> Array:
    """−1 for a tag that nothing has."""
    if int(tags[-1]) - int(tags[0]) == len(tags) - 1 and (order[1:] > order[:-1]).all():
        return np.where((wanted >= tags[0]) & (wanted <= tags[-1]), wanted - tags[0], -1)
    rows = order[np.minimum(np.searchsorted(tags, wanted, sorter=order), len(tags) - 1)]
    return np.where(tags[rows] == wanted, rows, -1)


def _blocks(parts: list[_Elements], tags: Array, section: bytes) -> list[Block]:
    """Each physical group becomes an array of its name, which is 1 on its elements."""
    listed = re.findall(r'(\d)[ \t]+(\d{1,10})[ \t]+"(.*)"', decode(section))
    names, blocks = {(int(dim), int(tag)): name for dim, tag, name in listed}, []
    rows = _rows_of(
        np.concatenate([tags[:0], *(p.nodes.ravel() for p in parts)]), tags, np.argsort(tags)
    )
    for part in parts:
        nodes, rows = rows[: part.nodes.size].reshape(part.nodes.shape), rows[part.nodes.size :]
        if (part.family, part.nodes.shape[1]) == ("tetra", 10):
            nodes = nodes[:, [*range(8), 9, 8]]
        arrays = {"gmsh:physical": part.physical[:, 0], "gmsh:geometrical": part.entities}
        blocks.append(block := Block(part.family, nodes, arrays))
        for tag in np.unique(part.physical).tolist():
            if name := names.get((block.dim, tag)):
                arrays[name] = (part.physical == tag).any(axis=1) | arrays.get(name, False)
    return blocks


def _data(body: bytes, order: str | None, tags: Array) -> tuple[str, Array]:
    """NaN where it gives no value."""
    heads = []
    for _ in range(3):  # strings, reals and integers, each after their count
        line, _, body = body.lstrip().partition(b"\n")
        count = int(line) if line.strip().isdigit() and len(line) < 6 else 0
        *head, body = body.split(b"\n", count)
        heads.append(head)
    if len(heads[2]) < 3:
        raise damaged("its data has no complete head")
    _, width, count = parse_numbers(heads[2][:3], int, "data").tolist()
    if not 0 < width < 100:
        raise damaged(f"its data claims {width} components")
    given, values = _Numbers(body, order, "data").records(count, ("i4", 1), ("f8", width))
    rows, result = (
        _rows_of(given[:, 0], tags, np.argsort(tags)),
        np.full((len(tags), width), np.nan),
    )
    result[rows[rows >= 0]] = values[rows >= 0]
    name = decode(b"".join(heads[0][:1])).strip().strip('"') or "data"
    return name, result[:, 0] if width == 1 else result
