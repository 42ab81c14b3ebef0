"""Which files there are, and whether their frames are equally far apart."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._io.files import PathLike
from ..._runtime.checks import whole_number
from ..._runtime.types import Array

Paths = PathLike | Iterable[PathLike]


def listed_paths(paths: Paths) -> list[Path]:
    """One path or several; a pattern such as ``run*.xtc`` stands for its matches, in order."""
    found: list[Path] = []
    for path in [Path(paths)] if isinstance(paths, str | os.PathLike) else map(Path, paths):
        matches = [] if path.exists() else sorted(glob.glob(str(path)))
        found += list(map(Path, matches)) or [path]
    if not found:
        raise ValueError("paths is empty; name one or more files")
    return found


def common_step(steps: list[float | None]) -> float | None:
    known = [step for step in steps if step is not None]
    if known and max(known) > 1.001 * min(known):
        raise ValueError(
            f"the files have frames {min(known):.6g} and {max(known):.6g} apart; "
            "thin them to one spacing, or read them separately"
        )
    return known[0] if known else None


class Thinning(NamedTuple):
    """Frames to leave out at the start of each simulation, and every how many to keep after."""

    skip: int = 0
    stride: int = 1

    def checked(self) -> "Thinning":
        return Thinning(whole_number(self.skip, "skip", 0), whole_number(self.stride, "stride"))

    def applied(self, pieces: list[Array], times: Array | None, step: float | None) -> list[Array]:
        """To the rows of a file's runs. One that goes on from an earlier time has less to skip."""
        begun = np.zeros(len(pieces), int)
        if times is not None and step:
            firsts = times[[rows[0] for rows in pieces]]
            begun = np.round((firsts - firsts.min()) / step).astype(int)
        skips = np.maximum(self.skip - begun, 0)
        kept = [rows[skip :: self.stride] for rows, skip in zip(pieces, skips, strict=True)]
        if not any(map(len, kept)):
            raise ValueError(
                f"skip leaves none of its {sum(map(len, pieces)):,} frames; skip fewer"
            )
        return [rows for rows in kept if len(rows)]
