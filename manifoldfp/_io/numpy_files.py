"""NPY and NPZ files, without pickle and without trusting their headers."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from .._runtime.memory import require_memory
from .._runtime.types import Array
from .files import Refusal, damaged, foreign_reader

_BEST_COMPRESSION = 1100  # deflate cannot do better


def read_npy(path: Path) -> Array:
    with foreign_reader("NumPy"), path.open("rb") as file:
        return _read_member(file, path.stat().st_size)


def read_npz(path: Path) -> dict[str, Array]:
    arrays = {}
    with foreign_reader("NumPy"), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                size = min(member.file_size, _BEST_COMPRESSION * path.stat().st_size)
                with archive.open(member) as file:
                    arrays[member.filename.removesuffix(".npy")] = _read_member(file, size)
    return arrays


def _read_member(file: IO[bytes], size: int) -> Array:
    first_format = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_format else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    claimed = math.prod(shape) * max(dtype.itemsize, 1)
    if dtype.hasobject:
        raise Refusal(
            "it holds Python objects, such as arrays of several lengths, and a pickle of those "
            "could run code; save each array on its own, or all with np.savez"
        )
    if claimed > (held := size - file.tell()):
        raise damaged(f"its header claims {claimed:,} bytes of data, but it holds {held:,}")
    require_memory(claimed, f"an array of shape {shape}", "thin it out first")
    file.seek(0)
    return np.asarray(npy.read_array(file, allow_pickle=False))
