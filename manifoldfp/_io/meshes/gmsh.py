"""Gmsh's MSH 2.2, 4.0 and 4.1, in text and binary.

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
from .decks import rows_of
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
_ENTITIES = "point", "curve", "surface", "volume"
_MOST_UNNAMED = 200  # each group takes an array; beyond so many, gmsh:physical serves alone
_PERIODIC = (
    "its periodic boundaries ($Periodic) are taken as walls; for a periodic box, give the "
    "vertices to tessellate_points with period=, or use a grid"
)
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
    version = header[1].decode()
    if not re.fullmatch(r"2(\.\d)?|4(\.[01])?", version):
        raise ValueError(f"version {version[:9]} of MSH is not supported; save it as 4.1 or 2.2")
    sections = list(_sections(raw))
    order = None if header[2] == b"0" else "<" if header[4][0] else ">"
    found, size = dict(sections), "i" + header[3].decode()
    nodes = found.get("Nodes", found.get("ParametricNodes"))
    if nodes is None or "Elements" not in found:
        raise damaged("it lacks $Nodes or $Elements")
    if version.startswith("2"):
        tags, points = _nodes_2(nodes, order, "Nodes" not in found)
        parts = [_merged(part) for part in _elements_2(found["Elements"], order)]
    else:
        early = version != "4.1"
        groups = _entities(found, order, size, early)
        tags, points = _nodes(_Numbers(nodes, order, "nodes"), size, early)
        parts = list(_elements(_Numbers(found["Elements"], order, "elements"), size, groups, early))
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
    shape = from_blocks(points, blocks, arrays)
    if "Periodic" in found and len(found["Periodic"].strip()) > int(header[3]):  # not only a count
        shape.notes.append(_PERIODIC)
    return shape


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


def _nodes_2(body: bytes, order: str | None, parametric: bool) -> tuple[Array, Array]:
    count, numbers = _counted(body, order, "nodes")
    if not parametric:
        tags, points = numbers.records(count, ("i4", 1), ("f8", 3))
        return tags[:, 0], points
    # Each goes on with its entity's dimension and tag, and on a curve or a surface its parameters.
    found = [(np.empty(0, np.int64), np.empty((0, 3)))]
    head, guess = (("i4", 1), ("f8", 3), ("i4", 2)), 16
    while count > 0:
        start = numbers.at
        dim = int(numbers.records(1, *head)[2][0, 0])
        numbers.at = start
        numbers.records(1, *head, ("f8", dim % 3))
        width, numbers.at = numbers.at - start, start
        tried = min(guess, count, numbers.left() // width)
        tags, points, entities, _ = numbers.records(tried, *head, ("f8", dim % 3))
        same = int(np.argmin(np.r_[entities[:, 0] == dim, False]))
        found.append((tags[:same, 0], points[:same]))
        numbers.at, count, guess = start + same * width, count - same, 4 * same
    tags, points = (np.concatenate(column) for column in zip(*found, strict=True))
    return tags, points


def _elements_2(elements: bytes, order: str | None) -> list[_Elements]:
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
    return parts


def _merged(part: _Elements) -> _Elements:
    """Version 2 lists an element again for each further group that it is in."""
    pairs = part.entities * 2**31 + part.physical[:, 0]
    if len(np.unique(pairs)) == len(np.unique(part.entities)):
        return part
    keys = np.column_stack([part.entities, part.nodes])
    _, first, same, counts = np.unique(keys, True, True, True, axis=0)
    order = np.argsort(same.ravel(), kind="stable")
    # A row with fewer groups than others repeats its last.
    steps = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    physical = part.physical[order[(np.cumsum(counts) - counts)[:, None] + steps], 0]
    rows = np.sort(first)
    physical = physical[np.argsort(first)]
    return _Elements(part.family, part.tags[rows], part.nodes[rows], physical, part.entities[rows])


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


def _entities(sections: dict[str, bytes], order: str | None, size: str, early: bool) -> _Groups:
    """`early` is version 4.0, here and below."""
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
                numbers.take("f8", 6 if dim or early else 3)
                physical = [abs(k) for k in numbers.take("i4", *numbers.take(size, 1))]
                groups[dim, tag] = physical if not parent or parent[0] == dim else []
                if dim:
                    numbers.take("i4", *numbers.take(size, 1))
    return groups


def _heads(numbers: _Numbers, size: str, early: bool) -> Iterator[tuple[int, int, int, int]]:
    """Of each block: its entity's dimension and tag, its type, and its count."""
    for _ in range(numbers.take(size, 2 if early else 4)[0]):
        first, second, kind = numbers.take("i4", 3)
        dim, entity = (second, first) if early else (first, second)
        yield dim, entity, kind, numbers.take(size, 1)[0]


def _nodes(numbers: _Numbers, size: str, early: bool) -> tuple[Array, Array]:
    tags, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for dim, _, parametric, count in _heads(numbers, size, early):
        place = "f8", 3 + abs(dim) * bool(parametric)
        if early:
            own_tags, own_points = numbers.records(count, ("i4", 1), place)
        else:
            own_tags, own_points = (numbers.records(count, part)[0] for part in ((size, 1), place))
        tags.append(own_tags[:, 0])
        points.append(own_points[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements(numbers: _Numbers, size: str, groups: _Groups, early: bool) -> Iterator[_Elements]:
    index = "i4" if early else size
    for dim, entity, kind, count in _heads(numbers, size, early):
        tags, nodes = numbers.records(count, (index, 1), (index, _kind(kind)[1]))
        physical = np.tile(groups.get((dim, entity)) or [0], (count, 1))
        yield _Elements(_kind(kind)[0], tags[:, 0], nodes, physical, np.full(count, entity))


def _blocks(parts: list[_Elements], tags: Array, section: bytes) -> list[Block]:
    """Each physical group becomes an array of its name, which is 1 on its elements.

    One with no name is called as Gmsh shows it, such as "volume_1" or "surface_11".
    """
    listed = re.findall(r'(\d)[ \t]+(\d{1,10})[ \t]+"(.*)"', decode(section))
    names, blocks = {(int(dim), int(tag)): name for dim, tag, name in listed}, []
    rows = rows_of(np.concatenate([tags[:0], *(part.nodes.ravel() for part in parts)]), tags)
    few = len({tag for part in parts for tag in np.unique(part.physical)}) <= _MOST_UNNAMED
    for part in parts:
        nodes, rows = rows[: part.nodes.size].reshape(part.nodes.shape), rows[part.nodes.size :]
        if (part.family, part.nodes.shape[1]) == ("tetra", 10):
            nodes = nodes[:, [*range(8), 9, 8]]
        arrays = {"gmsh:physical": part.physical[:, 0], "gmsh:geometrical": part.entities}
        blocks.append(block := Block(part.family, nodes, arrays))
        for tag in np.unique(part.physical).tolist():
            unnamed = f"{_ENTITIES[block.dim]}_{tag}" if tag and few else None
            if name := names.get((block.dim, tag)) or unnamed:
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
    rows = rows_of(given[:, 0], tags)
    result = np.full((len(tags), width), np.nan)
    result[rows[rows >= 0]] = values[rows >= 0]
    name = decode(b"".join(heads[0][:1])).strip().strip('"') or "data"
    return name, result[:, 0] if width == 1 else result
