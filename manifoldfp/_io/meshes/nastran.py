"""Nastran's bulk data, in small, large and free fields.

Read here because meshio needs BEGIN BULK, which Gmsh leaves out, takes a shell's angle and
thickness for nodes, and ignores the coordinate systems of nodes.
"""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ..._runtime.types import Array
from ..files import damaged
from ..shape import Block, Shape
from .decks import constraints_note, node_rows, skipped_note, with_included
from .elements import from_blocks
from .numbers import parse_numbers

_INCLUDE = re.compile(r"(?im)^INCLUDE[ \t]+(.+)$")
# The family of each card, and how many nodes it has at first and at higher order.
_ELEMENTS = {
    **dict.fromkeys(("CROD", "CBAR", "CBEAM", "CTUBE"), ("line", (2,))),
    **dict.fromkeys(("CTRIA3", "CTRIAR"), ("triangle", (3,))),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR"), ("quad", (4,))),
    **dict.fromkeys(("CQUAD", "CQUAD9"), ("quad", (4, 8, 9))),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", (5, 13))),
    "CTRIA6": ("triangle", (3, 6)),
    "CQUAD8": ("quad", (4, 8)),
    "CTETRA": ("tetra", (4, 10)),
    "CPENTA": ("wedge", (6, 15)),
    "CHEXA": ("hexahedron", (8, 20)),
}
_OTHER_ELEMENTS = re.compile(r"C(?!ORD|ONM|MASS|ONV|HBDY)[A-Z0-9]+")  # masses and loads are not
_CONSTRAINTS = {"RBE1", "RBE2", "RBE3", "RBAR", "MPC", "BGSET"}
_Cards = dict[str, list[list[str]]]  # for each name, the fields that follow it on each card


def read_nastran(path: Path) -> Shape:
    """An element's property number is the array ``nastran:ref``."""
    cards = _cards(_bulk_data(with_included(path, _INCLUDE)))
    tags, points = _grid_points(cards)
    blocks = [block for name in _ELEMENTS for block in _blocks(name, cards.get(name, []), tags)]
    others = {name for name in cards.keys() - _ELEMENTS.keys() if _OTHER_ELEMENTS.fullmatch(name)}
    notes = skipped_note(others, bool(blocks)) + constraints_note(_CONSTRAINTS & cards.keys())
    shape = from_blocks(points, blocks, {})
    shape.notes += notes
    return shape


def _bulk_data(text: str) -> str:
    if re.search(r"(?im)^\s*BEGIN\s+(?:BULK\s+)?SUPER", text):
        raise ValueError("its superelements are not supported; export the model as one part")
    start = re.search(r"(?im)^[ \t]*BEGIN[ \t]+BULK.*$", text)
    end = re.search(r"(?im)^[ \t]*ENDDATA", text)
    if end is None and (start or text.startswith("$ Created by Gmsh")):
        raise damaged("it does not end with ENDDATA")
    return text[start.end() if start else 0 : end.start() if end else None].upper()


def _cards(text: str) -> _Cards:
    cards: _Cards = defaultdict(list)
    fields: list[str] = []
    for line in re.sub(r"(?m)(?:\$|^//|^#).*", "", text).split("\n"):
        if not line.strip():
            continue
        head, own = _fields(line)
        if head[:1] in ("", "+", "*"):
            fields += own
        else:
            cards[head.rstrip("*")].append(fields := own)
    return cards


def _fields(line: str) -> tuple[str, list[str]]:
    """A line's first field, and its eight of data; four, if a star makes them large."""
    if "," in line:
        head, *own = (word.strip() for word in line.split(","))
        count = 4 if "*" in head else 8
        if len(own) == count + 1 and not own[-1].isdecimal():  # it names the next line
            own.pop()
        return head, own + [""] * (count - len(own))
    line = line.expandtabs(8)
    head = line[:8].strip()
    width = 16 if "*" in head else 8
    return head, [line[at : at + width].strip() for at in range(8, 72, width)]


def _columns(rows: list[list[str]], start: int, stop: int, kind: type, what: str) -> Array:
    """An empty field is 0, and 1.5-3 is 0.0015."""
    blank = [""] * stop
    text = "\0".join(word or "0" for row in rows for word in (row + blank)[start:stop])
    words = re.sub(r"(?<=[\d.])(?=[+-]\d)", "E", text).split("\0") if rows else []
    if len(words) != len(rows) * (stop - start):
        raise damaged(f"its {what} hold bytes that are no text")
    return parse_numbers(words, kind, what).reshape(len(rows), stop - start)


def _grid_points(cards: _Cards) -> tuple[Array, Array]:
    rows = cards.get("GRID", [])
    default = cards["GRDSET"][0][1] if "GRDSET" in cards else ""
    tags = _columns(rows, 0, 1, int, "nodes")[:, 0]
    systems = _columns([[row[1] or default] for row in rows], 0, 1, int, "nodes")[:, 0]
    points = _columns(rows, 2, 5, float, "nodes")
    for system in np.unique(systems).tolist():
        points[systems == system] = _in_basic(points[systems == system], system, cards, ())
    return tags, points


def _in_basic(points: Array, system: int, cards: _Cards, within: tuple[int, ...]) -> Array:
    """From a rectangular, cylindrical or spherical system that three points define."""
    if system == 0:
        return points
    found = [(k, row) for k in "RCS" for row in cards.get(f"CORD2{k}", []) if row[0] == str(system)]
    if not found or system in within:
        raise ValueError(
            f"nodes are in the coordinate system {system}, and only those of CORD2R, CORD2C and "
            "CORD2S are supported; export it in the basic system"
        )
    kind, row = found[0]
    parent = int(_columns([row], 1, 2, int, "coordinate systems")[0, 0])
    marks = _columns([row], 2, 11, float, "coordinate systems").reshape(3, 3)
    origin, on_z, in_xz = _in_basic(marks, parent, cards, (*within, system))
    with np.errstate(all="ignore"):
        y = np.cross(on_z - origin, in_xz - origin)
        axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        if not np.isfinite(axes).all():
            raise damaged(f"the three points of its coordinate system {system} span no plane")
        radius, first, second = points[:, 0], np.radians(points[:, 1]), np.radians(points[:, 2])
        if kind == "C":
            points = np.column_stack([radius * np.cos(first), radius * np.sin(first), points[:, 2]])
        elif kind == "S":
            around = np.sin(first) * [np.cos(second), np.sin(second)]
            points = (radius * [*around, np.cos(first)]).T
        return np.asarray(origin + points @ axes)


def _blocks(name: str, rows: list[list[str]], tags: Array) -> list[Block]:
    """A block for each order. An element that lacks any of its further nodes is of a lower one."""
    family, widths = _ELEMENTS[name]
    numbers = _columns(rows, 1, 2 + widths[-1], int, "elements")
    properties, nodes = numbers[:, 0], numbers[:, 1:]
    counts = np.logical_and.accumulate(nodes != 0, axis=1).sum(axis=1)
    if (counts < widths[0]).any():
        raise damaged(f"a {name} has fewer than {widths[0]} nodes")
    orders = np.searchsorted(widths, counts, side="right") - 1
    blocks = []
    for order in np.unique(orders).tolist():
        chosen = orders == order
        arrays = {"nastran:ref": properties[chosen]} if properties.any() else {}
        blocks.append(Block(family, node_rows(nodes[chosen, : widths[order]], tags), arrays))
    return blocks
