"""Abaqus and CalculiX input files.

Read here because meshio knows few of the element types, and places no instance of a part.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..._runtime.memory import require_memory
from ..._runtime.types import Array
from ..files import damaged, decode
from ..shape import Block, Shape
from .decks import constraints_note, file_beside, node_rows, skipped_note, with_included
from .elements import from_blocks
from .numbers import number_rows, parse_numbers

_INCLUDE = re.compile(r"(?im)^[ \t]*\*INCLUDE[ \t]*,[ \t]*INPUT[ \t]*=([^,\n]*).*$")
_KEYWORD = re.compile(r"(?m)^[ \t]*\*((?:[^\n]*,[ \t]*\n(?=[ \t]*[A-Za-z][\w ]*=))*[^\n]*)")
# A type's name ends in its number of nodes, and then letters for the formulation.
_SOLID = re.compile(r"(?:\w*C3D|COH3D|GK3D|SC|CSS)(\d+)")
_SURFACE = re.compile(r"(?:CPS|CPEG?|\w*C2D|\w*CG?AX|COH2D|COHAX|DS|S|STRI|\w*[MRF]3D)([34689])")
_LINE = re.compile(r"(?:T[23]D|\w*C1D|R2D|RB[23]D)([23])|(?:B|PIPE)[23]([123])")
_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
# The corners of the faces S1, S2, …
_FACES = {
    "tetra": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "pyramid": [[0, 1, 2, 3], [0, 4, 1], [1, 4, 2], [2, 4, 3], [3, 4, 0]],
    "wedge": [[0, 1, 2], [3, 5, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    "hexahedron": [
        [0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]
    ],
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
}  # fmt: skip
_MIDDLES = {  # the further nodes of each face, where second order is kept
    ("tetra", 10): [[4, 5, 6], [7, 8, 4], [8, 9, 5], [9, 7, 6]],
    ("triangle", 6): [[3], [4], [5]],
    ("quad", 8): [[4], [5], [6], [7]],
    ("quad", 9): [[4], [5], [6], [7]],
}
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "PARAMETER"}
_CONSTRAINTS = {"TIE", "MPC", "EQUATION"}


class _Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    lines: list[str]


class _Elements(NamedTuple):
    family: str
    tags: Array
    nodes: Array  # by their tags


@dataclass
class _Part:
    """Sets and surfaces are kept by their names in capitals, since case does not count."""

    tags: list[Array] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)
    elements: list[_Elements] = field(default_factory=list)
    node_sets: dict[str, Array] = field(default_factory=dict)
    element_sets: dict[str, Array] = field(default_factory=dict)
    surfaces: dict[str, list[tuple[Array, int]]] = field(default_factory=dict)

    def copy(self) -> "_Part":
        sets = dict(self.node_sets), dict(self.element_sets), dict(self.surfaces)
        return _Part([*self.tags], [*self.points], [*self.elements], *sets)


def read_abaqus(path: Path) -> Shape:
    """Each instance of a part in its place. Sets and surfaces become groups."""
    text = re.sub(r"(?m)^[ \t]*\*\*.*$", "", with_included(path, _INCLUDE))
    model = _Model()
    for card in _cards(text, path):
        model.take(card)
    notes = constraints_note(model.constraints)
    if model.axisymmetric and "written by meshio" not in text[:300]:  # it calls any quad so
        notes.append("its elements are axisymmetric, and are taken as a plane, not turned")
    return model.shape(notes)


def _cards(text: str, path: Path) -> Iterator[_Card]:
    pieces = _KEYWORD.split(text)
    for head, body in zip(pieces[1::2], pieces[2::2], strict=True):
        keyword, *settings = head.split(",")
        pairs = (setting.partition("=") for setting in settings)
        options = {name.strip().upper(): value.strip().strip('"') for name, _, value in pairs}
        keyword = keyword.upper().replace(" ", "").strip()
        if keyword in ("NODE", "ELEMENT") and "INPUT" in options:
            body = decode(file_beside(path, options["INPUT"]).read_bytes())
        yield _Card(keyword, options, [line for line in body.split("\n") if line.strip()])


def _numbers(lines: list[str], kind: type, what: str) -> tuple[Array, Array, Array]:
    """As `number_rows`. An empty field is 0."""
    text = re.sub(r",(?=[ \t]*,[ \t,]*[^\s,])", ",0", "\n".join(lines)).replace(",", " ")
    return number_rows(text.split("\n") if lines else [], kind, what)


def _kind(name: str) -> tuple[str, int] | None:
    """The family and the number of nodes, or None for a spring, a mass or the like."""
    if found := _SOLID.match(name):
        count = int(found[1][:3])
        return (_SOLIDS[count], count) if count in _SOLIDS else None
    if found := _SURFACE.match(name):
        return "triangle" if found[1] in "36" else "quad", int(found[1])
    if found := _LINE.match(name):
        return "line", int(found[1]) if found[1] else 2 + (found[2] == "2")
    return None


class _Model:
    def __init__(self) -> None:
        self.loose = self.current = _Part()  # what lies outside every part
        self.parts: dict[str, _Part] = {}
        self.instances: dict[str, _Part] = {}
        self.placement: list[str] = []
        self.spellings: dict[str, str] = {}
        self.constraints: set[str] = set()
        self.skipped: set[str] = set()
        self.axisymmetric = False

    def take(self, card: _Card) -> None:
        keyword, options, lines = card
        cylindrical = keyword == "NODE" and options.get("SYSTEM", "R").upper() != "R"
        if keyword in _GENERATORS or cylindrical or (keyword == "SYSTEM" and lines):
            raise ValueError(
                f"its keyword *{keyword}{', SYSTEM' * cylindrical} is not supported; have the "
                "preprocessor write out every node and element, in Cartesian coordinates"
            )
        if keyword in _CONSTRAINTS:
            self.constraints.add(f"*{keyword}")
        elif keyword == "PART":
            self.current = self.parts[self.named(options.get("NAME", ""))] = _Part()
        elif keyword == "INSTANCE":
            if (part := self.parts.get(options.get("PART", "").upper())) is None:
                raise ValueError("an instance is of a part that it does not define; include that")
            self.current = self.instances[self.named(options.get("NAME", ""))] = part.copy()
            self.placement = lines
        elif keyword in ("ENDPART", "ENDINSTANCE"):
            self.current.points = [_placed(x, self.placement) for x in self.current.points]
            self.current, self.placement = self.loose, []
        elif keyword == "NODE" and lines:
            self.take_nodes(card)
        elif keyword == "ELEMENT" and lines:
            self.take_elements(card)
        elif keyword in ("NSET", "ELSET"):
            self.take_set(card)
        elif keyword == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            self.take_surface(card)

    def named(self, name: str) -> str:
        self.spellings.setdefault(name.upper(), name)
        return name.upper()

    def add(self, sets: dict[str, Array], name: str | None, members: Array) -> None:
        if name:
            key = self.named(name)
            sets[key] = np.concatenate([sets.get(key, members[:0]), members])

    def take_nodes(self, card: _Card) -> None:
        numbers, starts, sizes = _numbers(card.lines, float, "nodes")
        if sizes.min() < 2 or not (np.abs(numbers[starts]) < 2**53).all():
            raise damaged("a node has no coordinates, or no valid number")
        columns = np.arange(1, min(max(sizes.max(), 3), 4))
        given = columns < sizes[:, None]
        tags = numbers[starts].astype(np.int64)
        self.current.tags.append(tags)
        self.current.points.append(np.where(given, numbers[starts[:, None] + columns * given], 0))
        self.add(self.current.node_sets, card.options.get("NSET"), tags)

    def take_elements(self, card: _Card) -> None:
        name = card.options.get("TYPE", "").upper()
        if (kind := _kind(name)) is None:
            self.skipped.add(name)
            return
        self.axisymmetric |= "AX" in name
        family, count = kind
        numbers, starts, sizes = _numbers(card.lines, int, "elements")
        if sizes.min() > count:  # a beam may list a further node, for its orientation
            rows = numbers[starts[:, None] + np.arange(count + 1)]
        elif len(numbers) % (count + 1):
            raise damaged(f"an element of the type {name[:20]} has fewer than {count} nodes")
        else:  # long ones go on in the next line
            rows = numbers.reshape(-1, count + 1)
        nodes = rows[:, [1, 3, 2]] if kind == ("line", 3) else rows[:, 1:]
        self.current.elements.append(_Elements(family, rows[:, 0], nodes))
        self.add(self.current.element_sets, card.options.get("ELSET"), rows[:, 0])

    def members(self, word: str, keyword: str, part: _Part) -> Iterator[tuple[_Part, Array]]:
        """For a number or a set's name, either of which may follow an instance's name and a dot."""
        word = word.strip().strip('"').upper()
        prefix, _, rest = word.rpartition(".")
        if prefix in self.instances:
            part, word = self.instances[prefix], rest
        if word.isdecimal():
            yield part, parse_numbers([word], int, "sets")
        # A set of the assembly is kept in each instance that it has members in.
        for owner in [part, *self.instances.values()] if part is self.loose else [part]:
            sets = owner.node_sets if keyword == "NSET" else owner.element_sets
            if word in sets:
                yield owner, sets[word]

    def take_set(self, card: _Card) -> None:
        keyword, options, lines = card
        part = self.instances.get(options.get("INSTANCE", "").upper(), self.current)
        found: list[tuple[_Part, Array]] = []
        if "GENERATE" in options:
            for line in lines:
                first, last, step = [*_numbers([line], int, "sets")[0].tolist(), 1, 1, 1][:3]
                require_memory(24.0 * (last - first) / max(step, 1), "a set", "check its range")
                found.append((part, np.arange(first, last + 1, max(step, 1))))
        elif re.fullmatch(r"[\d\s,]*", listed := ",".join(lines)):
            found.append((part, parse_numbers(listed.replace(",", " ").split(), int, "sets")))
        else:
            found += [x for word in listed.split(",") for x in self.members(word, keyword, part)]
        for owner, members in found:
            sets = owner.node_sets if keyword == "NSET" else owner.element_sets
            self.add(sets, options.get(keyword), members)

    def take_surface(self, card: _Card) -> None:
        name = self.named(card.options.get("NAME", "surface"))
        for line in card.lines:
            elements, _, face = line.partition(",")
            if side := re.match(r"\s*[SsEe]([1-6])", face):
                for owner, members in self.members(elements, "ELSET", self.current):
                    faces = owner.surfaces.get(name, [])
                    owner.surfaces[name] = [*faces, (members, int(side[1]) - 1)]

    def shape(self, notes: list[str]) -> Shape:
        used = {"": self.loose} | (self.instances or self.parts)
        used = {name: part for name, part in used.items() if part.tags or part.elements}
        count = sum(len(tags) for part in used.values() for tags in part.tags)
        require_memory(2e3 * count, f"instances of {count:,} nodes in all", "export fewer")
        width = max((x.shape[1] for part in used.values() for x in part.points), default=3)
        points, blocks, at = np.zeros((count, width)), [], 0
        node_sets: dict[str, Array] = {}
        for name, part in used.items():
            tags = np.concatenate([np.empty(0, np.int64), *part.tags])
            for key, members in part.node_sets.items():
                mask = node_sets.setdefault(self.spellings[key], np.zeros(count, bool))
                mask[at : at + len(tags)] = np.isin(tags, members)
            for family, numbers, node_tags in part.elements:
                block = Block(family, node_rows(node_tags, tags) + at)
                for key, members in part.element_sets.items():
                    if (mask := np.isin(numbers, members)).any():
                        block.arrays[self.spellings[key]] = mask
                if name and len(used) > 1:
                    block.arrays.setdefault(self.spellings[name], np.ones(len(numbers), bool))
                blocks += [block, *self.faces(part, block, numbers)]
            for own in part.points:
                points[at : at + len(own), : own.shape[1]] = own
                at += len(own)
        notes = skipped_note(self.skipped, bool(blocks)) + notes
        # A set of elements says more than one of their nodes under the same name.
        taken = {name for block in blocks for name in block.arrays}
        shape = from_blocks(points, blocks, {k: v for k, v in node_sets.items() if k not in taken})
        shape.notes += notes
        return shape

    def faces(self, part: _Part, block: Block, numbers: Array) -> Iterator[Block]:
        """Those of these elements' faces that the part's surfaces name."""
        corners = _FACES.get(block.kind, [])
        middles = _MIDDLES.get((block.kind, block.nodes.shape[1]), [[]] * len(corners))
        for key, faces in part.surfaces.items():
            for members, side in faces:
                if side < len(corners) and (chosen := np.isin(numbers, members)).any():
                    kind = ("line", "triangle", "quad")[len(corners[side]) - 2]
                    nodes = block.nodes[chosen][:, corners[side] + middles[side]]
                    yield Block(kind, nodes, {self.spellings[key]: np.ones(len(nodes), bool)})


def _placed(points: Array, lines: list[str]) -> Array:
    """Moved by the first line, and then turned about the axis through the second's two points."""
    if not lines:
        return points
    rows = [_numbers([line], float, "instances")[0] for line in lines[:2]]
    if not np.isfinite(np.concatenate(rows)).all():
        raise damaged("an instance's position is not finite")
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    if len(rows[0]) <= 3:
        shift = rows.pop(0)
        points = points + np.pad(shift, (0, 3 - len(shift)))
    for turn in rows:
        if len(turn) != 7 or not (length := np.hypot.reduce(axis := turn[3:6] - turn[:3])):
            raise damaged("an instance's rotation lacks its axis or its angle")
        rotation = Rotation.from_rotvec(axis / length * (turn[6] % 360), degrees=True).as_matrix()
        with np.errstate(all="ignore"):  # what is not finite is reported later
            points = (points - turn[:3]) @ rotation.T + turn[:3]
    return points
