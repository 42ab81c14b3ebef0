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
    if len(raw) != _STL_HEADER + _STL_RECORD * claimed:
        text = decode(raw).lower().rstrip("\0")
        body = text.partition("\n")[2] or text  # a name may be padded with zeros
        if re.match(r"\s*(solid|facet)", text) and "\0" not in body:
            return _from_text(text)
    records, notes = _binary_records(raw, claimed)
    with np.errstate(invalid="ignore"):  # a NaN may be a signalling one
        points = np.frombuffer(records, _STL_TRIANGLE)["corners"].reshape(-1, 3).astype(float)
    return Shape(points, np.arange(len(points)), np.full(len(points) // 3, 3), notes=notes)


def _binary_records(raw: bytes, claimed: int) -> tuple[bytes, list[str]]:
    body = raw[_STL_HEADER:]
    room, spare = divmod(len(body), _STL_RECORD)
    if room and not spare and claimed in (0, 2**32 - 1):  # a writer that could not go back
        return body, [f"its header has no count, so all {room:,} triangles in it were read"]
    if claimed > room or not claimed:
        raise damaged(f"its header claims {claimed:,} triangles, which does not fit its size")
    end = claimed * _STL_RECORD
    if len(body) > end and (records := _without_attributes(body, claimed)):
        return records, []
    if not body[end:].strip(b"\0 \t\r\n\x1a") or room == claimed:
        return body[:end], []
    if not spare:
        return body, [f"its header counts {claimed:,} triangles, but all {room:,} in it were read"]
    return body[:end], [f"left out {len(body) - end:,} bytes after its last triangle"]


def _without_attributes(body: bytes, count: int) -> bytes | None:
    """A record's last two bytes count further ones, but most writers put a colour there."""
    records: list[bytes] = []
    at = 0
    while len(records) < count and at < len(body):
        records.append(body[at : at + _STL_RECORD])
        at += _STL_RECORD + int.from_bytes(records[-1][-2:], "little")
    return b"".join(records) if at == len(body) and len(records) == count else None


def _from_text(text: str) -> Shape:
    if not re.search(r"end\s*solid", text.rpartition("endloop")[2]):
        raise damaged("it does not end with endsolid")
    if text.count("\n") > 3:  # a name may be any word
        text = re.sub(r"(?m)^[ \t]*(?:end)?solid\b.*", "", text)
    loops = re.findall(r"outer\s+loop((?:\s+vertex\s+\S+\s+\S+\s+\S+)++)\s+end\s*loop", text)
    if len(loops) != len(re.findall(r"outer\s+loop", text)) or len(loops) < text.count("endloop"):
        raise damaged("a facet is incomplete")
    words = " ".join(loops).split()
    del words[::4]
    points = parse_numbers(words, float, "vertices").reshape(-1, 3)
    sizes = np.array([loop.count("vertex") for loop in loops], np.int64)
    return Shape(points, np.arange(len(points)), sizes)
