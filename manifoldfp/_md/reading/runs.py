"""Which files there are, and whether their frames are equally far apart."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from ..._io.files import PathLike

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
