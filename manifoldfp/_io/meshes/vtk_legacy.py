"""Checking that a legacy VTK file holds the numbers that it announces.

Where some are missing, VTK's own reader leaves uninitialised memory in their place, in silence.
"""

import re
from itertools import pairwise

from ..files import damaged

_LINE = re.compile(rb"\s*+([^\n]*+)\n?")
_NUMBER = rb"\s*+[-+]?(?:[\d.][\d.eE+-]*+(?!\S)|(?i:nan|inf)\S*+)"
_BYTES = {
    b"bit": 1 / 8, b"char": 1, b"signed_char": 1, b"unsigned_char": 1, b"short": 2,
    b"unsigned_short": 2, b"int": 4, b"unsigned_int": 4, b"vtkidtype": 4, b"vtktypeint32": 4,
    b"float": 4, b"long": 8, b"unsigned_long": 8, b"vtktypeint64": 8, b"vtktypeuint64": 8,
    b"double": 8,
}  # fmt: skip
_CELL_LISTS = (b"vertices", b"lines", b"polygons", b"triangle_strips", b"cells")
_WIDTHS = {
    b"vectors": 3, b"normals": 3, b"tensors": 9, b"tensors6": 6, b"global_ids": 1,
    b"pedigree_ids": 1, b"edge_flags": 1,
}  # fmt: skip

_HEAD_WORDS = {
    **dict.fromkeys((b"points", b"x_coordinates", b"y_coordinates", b"z_coordinates"), 3),
    **dict.fromkeys((*_CELL_LISTS, *_WIDTHS), 3),
    **dict.fromkeys((b"cell_types", b"dataset", b"offsets", b"connectivity"), 2),
    **dict.fromkeys((b"point_data", b"cell_data"), 2),
}


class _UnknownSection(Exception):
    """Its length cannot be told, so the rest is left to VTK."""


def checked_legacy_vtk(raw: bytes) -> bytes:
    """The file with each LOOKUP_TABLE that it leaves out, as the format allows and VTK does not."""
    head = raw.split(b"\n", 3)
    if len(head) < 4:
        raise damaged("it ends within its header")
    walk = _Walk(head[3], head[2].strip().lower() == b"binary")
    try:
        while walk.section():
            pass
        if walk.untyped_cells:
            raise damaged("its cells have no types")
    except _UnknownSection:
        pass
    except (IndexError, OverflowError):
        raise damaged(f"the line {walk.last[:60]!r} is incomplete") from None
    cuts = [0, *(len(raw) - len(head[3]) + at for at in walk.lacking_tables), len(raw)]
    return b"LOOKUP_TABLE default\n".join(raw[start:stop] for start, stop in pairwise(cuts))


class _Walk:
    def __init__(self, body: bytes, binary: bool) -> None:
        self.body, self.binary, self.at, self.rows = body, binary, 0, 0
        self.last, self.untyped_cells = "", False
        self.lacking_tables: list[int] = []

    def line(self) -> list[bytes]:
        found = _LINE.match(self.body, self.at)
        assert found is not None
        self.at, words = found.end(), found[1].lower().split()
        used = _HEAD_WORDS.get(words[0], 99) if words else 99
        if not self.binary and len(words) > used:  # the data starts on this line
            head = re.compile(rb"(?:\s*+\S++){%d}" % used).match(self.body, found.start())
            assert head is not None
            self.at, self.last = head.end(), head[0].decode("latin-1").strip()
            return words[:used]
        self.last = found[1].decode("latin-1").strip() or self.last
        if words and not found[0].endswith(b"\n"):
            raise IndexError
        if words[:1] == [b"metadata"]:
            end = re.compile(rb"\n\s*?\n|\Z").search(self.body, self.at)
            self.at = end.end() if end else len(self.body)
            return self.line()
        return words

    def count(self, word: bytes) -> int:
        if not word.isdigit() or len(word) > 18:
            raise damaged(f"the line {self.last[:60]!r} has no valid count")
        return int(word)

    def skip(self, count: int, kind: bytes) -> None:
        if kind not in _BYTES:
            raise _UnknownSection
        end = len(self.body) + 1
        if self.binary:
            end = self.at - int(-count * _BYTES[kind] // 1)
        elif count < len(self.body):
            found = re.compile(b"(?:%s){%d}+" % (_NUMBER, count)).match(self.body, self.at)
            end = found.end() if found else end
        if end > len(self.body):
            raise damaged(f"{self.last[:60]!r} claims {count:,} numbers, and fewer follow")
        self.at = end

    def section(self) -> bool:
        if not (words := self.line()):
            return False
        key = words[0]
        if key == b"points":
            self.skip(3 * self.count(words[1]), words[2])
        elif key in _CELL_LISTS:
            self.untyped_cells = key == b"cells"
            counts = self.count(words[1]), self.count(words[2])
            if re.compile(rb"\s*OFFSETS", re.IGNORECASE).match(self.body, self.at):
                for count in counts:
                    if (kind := self.line()[1]) not in _BYTES:
                        raise damaged(f"the line {self.last[:60]!r} names no type of number")
                    self.skip(count, kind)
            elif counts[0]:
                self.skip(counts[1], b"int")
        elif key == b"cell_types":
            self.untyped_cells = False
            self.skip(self.count(words[1]), b"int")
        elif key.endswith(b"_coordinates") and len(key) == 13:
            self.skip(self.count(words[1]), words[2])
        elif key in (b"point_data", b"cell_data"):
            self.rows = self.count(words[1])
        elif key == b"field":
            for _ in range(self.count(words[2])):
                if (array := self.line())[0] != b"null_array":
                    self.skip(self.count(array[1]) * self.count(array[2]), array[3])
        elif key not in (b"dataset", b"dimensions", b"origin", b"spacing", b"aspect_ratio"):
            self.attribute(words)
        return True

    def attribute(self, words: list[bytes]) -> None:
        key = words[0]
        if key == b"scalars":
            table = re.compile(rb"(?i)\s*lookup_table[ \t]+\S+(?:[ \t\r]*\n)?")
            if found := table.match(self.body, self.at):
                self.at = found.end()
            else:
                self.lacking_tables.append(self.at)
            self.skip(self.rows * (self.count(words[3]) if len(words) > 3 else 1), words[2])
        elif key in _WIDTHS:
            self.skip(self.rows * _WIDTHS[key], words[2])
        elif key == b"texture_coordinates":
            self.skip(self.rows * self.count(words[2]), words[3])
        elif key in (b"color_scalars", b"lookup_table"):
            self.skip(self.count(words[2]) * (4 if key == b"lookup_table" else self.rows), b"char")
        else:
            raise _UnknownSection
