"""Which files there are, and which stretches of them are continuous runs."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..._io.files import PathLike
from ..._runtime.errors import counted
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


def continuous_pieces(times: Array, notes: list[str]) -> tuple[list[Array], float | None]:
    """The rows of each evenly spaced stretch of a time column, and the spacing.

    Where time steps back, a restart has replaced the rows that it overlaps; but where it returns to
    the very start, another run begins.
    """
    steps = np.diff(times)
    if not (steps > 0).any():
        return [np.arange(len(times))], None
    dt, pieces = float(np.median(steps[steps > 0])), []
    for rows in np.split(
        np.arange(len(times)), 1 + np.flatnonzero((steps <= 0) & (times[1:] <= times[0]))
    ):
        later = np.minimum.accumulate(np.r_[times[rows], np.inf][::-1])[::-1][1:]
        rows = rows[times[rows] < later - dt / 4]
        pieces += np.split(rows, 1 + np.flatnonzero(np.abs(np.diff(times[rows]) / dt - 1) > 0.4))
    if replaced := len(times) - sum(map(len, pieces)):
        notes.append(f"left out {counted(replaced, 'frame')} that a restart replaced")
    if len(pieces) > 1:
        notes.append(f"time is not evenly spaced, so the file counts as {len(pieces):,} runs")
    longest = times[max(pieces, key=len)]  # its ends give the step with the least rounding
    if len(longest) > 1:
        dt = float(f"{(longest[-1] - longest[0]) / (len(longest) - 1):.7g}")
    return pieces, dt


def common_step(steps: list[float | None]) -> float | None:
    known = [step for step in steps if step is not None]
    if known and max(known) > 1.001 * min(known):
        raise ValueError(
            f"the files have frames {min(known):.6g} and {max(known):.6g} apart; "
            "thin them to one spacing, or read them separately"
        )
    return known[0] if known else None
