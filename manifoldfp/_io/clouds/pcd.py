"""The Point Cloud Library's format: ASCII, binary and compressed."""

import math
import re
from pathlib import Path

import numpy as np

from ..._runtime.compiled import kernel
from ..._runtime.memory import require_memory
from ..._runtime.types import Array
from ..files import damaged, decode
from ..tables.table import Table
from ..tables.text import parse_table

_TYPES = {"F4", "F8", "I1", "I2", "I4", "I8", "U1", "U2", "U4", "U8"}
_COLOURS = {"rgb", "rgba"}
_BEST_COMPRESSION = 90  # LZF cannot do better


def read_pcd(path: Path) -> Table:
    raw = path.read_bytes()
    if raw[:2] in (b"\xff\xfe", b"\xfe\xff"):
        raw = decode(raw).encode()
    end = re.search(rb"(?mi)^[ \t]*DATA[ \t]+(\w+)[ \t\r]*\n", raw[:100_000])
    if end is None:
        raise damaged("its header has no DATA line")
    lines = [line.split() for line in decode(raw[: end.start()]).split("\n")]
    header = {words[0].upper(): words[1:] for words in lines if words}
    try:
        fields = header.get("FIELDS") or header["COLUMNS"]  # as it was called before version 0.6
        header = {"TYPE": ["F"] * len(fields), "SIZE": ["4"] * len(fields)} | header
        counts = [int(count) for count in header.get("COUNT", ["1"] * len(fields))]
        types = [a.upper() + b for a, b in zip(header["TYPE"], header["SIZE"], strict=True)]
        sides = ["POINTS"] if "POINTS" in header else ["WIDTH", "HEIGHT"]
        rows = math.prod(int(header[side][0]) for side in sides)
    except (KeyError, IndexError, ValueError) as error:
        raise damaged(f"its header is incomplete: {str(error)[:60]}") from None
    if not len(fields) == len(counts) == len(types) > 0 or not set(types) <= _TYPES:
        raise damaged("its FIELDS, SIZE, TYPE and COUNT do not fit together")
    body, storage = raw[end.end() :], end[1].lower()
    if min(*counts, rows) < 1 or rows * sum(counts) > _BEST_COMPRESSION * len(body):
        raise damaged(f"its header claims {rows:,} points, in a file of {len(raw):,} bytes")
    require_memory(24.0 * rows * sum(counts), f"reading {rows:,} points", "thin the cloud out")
    if storage == b"ascii":
        table = parse_table(decode(body), len(lines) + 1)
        if table.values.shape != (rows, sum(counts)):
            raise damaged(
                f"its header claims {rows:,} points of {sum(counts)} numbers, but "
                f"{len(table.values):,} of {table.values.shape[1]} follow"
            )
        if table.words:
            raise damaged(next(iter(table.words.values())))
    else:
        kinds = [np.dtype(f"<{kind.lower()}") for kind in types]
        # Packed colours may look like NaN, which would not survive as a float.
        kinds = [
            np.dtype("<u4") if f in _COLOURS and k.itemsize == 4 else k
            for f, k in zip(fields, kinds, strict=True)
        ]
        table = Table(_binary_values(body, storage, rows, kinds, counts))
    table.names = [
        name if count == 1 else f"{name}_{k}"
        for name, count in zip(fields, counts, strict=True)
        for k in range(count)
    ]
    for name in _COLOURS & set(table.names):
        _add_colours(table, table.values[:, table.names.index(name)])
    return table


def _add_colours(table: Table, packed: Array) -> None:
    """In text they are written as a whole number, or as the float with the same bits."""
    with np.errstate(all="ignore"):
        whole = (packed >= 0) & (packed < 2**32) & (packed % 1 == 0)
        bits = np.where(whole, packed.astype(np.uint32), packed.astype(np.float32).view(np.uint32))
    table.values = np.column_stack([table.values, bits[:, None] >> np.array([16, 8, 0]) & 255])
    table.names = [*(table.names or []), "red", "green", "blue"]


def _binary_values(
    body: bytes, storage: bytes, rows: int, kinds: list[np.dtype], counts: list[int]
) -> Array:
    widths = [kind.itemsize * count for kind, count in zip(kinds, counts, strict=True)]
    size, data = rows * sum(widths), np.frombuffer(body, np.uint8)
    if storage == b"binary":
        if len(data) < size:
            raise damaged(f"its header claims {size:,} bytes of points, but {len(data):,} follow")
        parts = np.split(data[:size].reshape(rows, -1), np.cumsum(widths)[:-1], axis=1)
    elif storage == b"binary_compressed":  # field by field, not point by point
        packed, unpacked = (int.from_bytes(body[k : k + 4], "little") for k in (0, 4))
        expanded = np.empty(size if unpacked == size else 0, np.uint8)
        if _expand(data[8 : 8 + packed], expanded) != size:
            raise damaged("its compressed data does not match its header")
        parts = np.split(expanded, rows * np.cumsum(widths)[:-1])
    else:
        raise damaged(f"unknown DATA {storage[:30].decode()!r}")
    columns = [p.ravel().view(kind).reshape(rows, -1) for p, kind in zip(parts, kinds, strict=True)]
    with np.errstate(invalid="ignore"):  # a NaN may be a signalling one
        return np.hstack(columns, dtype=float)


@kernel
def _expand(source: Array, target: Array) -> int:
    """Undo LZF compression, and return the number of bytes written; −1 if the data is invalid."""
    read = written = 0
    while read < len(source):
        control, read = np.int64(source[read]).item(), read + 1
        if control < 32:  # so many bytes as they are
            length = control + 1
            if read + length > len(source) or written + length > len(target):
                return -1
            for k in range(length):
                target[written + k] = source[read + k]
            read += length
        else:  # a copy of earlier output
            length = (control >> 5) + 2
            if read + (length == 9) >= len(source):
                return -1
            if length == 9:
                length, read = length + np.int64(source[read]).item(), read + 1
            start, read = (
                written - ((control & 31) << 8) - np.int64(source[read]).item() - 1,
                read + 1,
            )
            if start < 0 or written + length > len(target):
                return -1
            for k in range(length):
                target[written + k] = target[start + k]
        written += length
    return written
