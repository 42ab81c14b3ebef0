"""What the input decks of Abaqus and Nastran share: included files, and numbered nodes."""

import re
from pathlib import Path

import numpy as np

from ..._runtime.types import Array
from ..files import decode

_DEEPEST_INCLUDE = 8  # deeper than this, a file includes itself


def with_included(path: Path, statement: re.Pattern[str], depth: int = 0) -> str:
    """The file's text, with each `statement` replaced by the file that its first group names."""
    if depth > _DEEPEST_INCLUDE:
        raise ValueError("its included files include each other; remove the loop")

    def included(found: re.Match[str]) -> str:
        return with_included(file_beside(path, found[1]), statement, depth + 1)

    return statement.sub(included, decode(path.read_bytes()))


def file_beside(path: Path, name: str) -> Path:
    """A file that a deck names. It must lie in the deck's folder, or below it."""
    name = name.strip().strip("'\"").replace("\\", "/").replace("\0", "")[:200]
    beside = path.parent / name
    if not beside.resolve().is_relative_to(path.parent.resolve()) or not beside.is_file():
        raise ValueError(f"it includes {name[:80]!r}, which is not in its folder; put it there")
    return beside


def rows_of(wanted: Array, tags: Array) -> Array:
    """The place of each of `wanted` among `tags`, or −1."""
    if not len(tags):
        return np.full(wanted.shape, -1)
    if (np.diff(tags) == 1).all():
        return np.where((wanted >= tags[0]) & (wanted <= tags[-1]), wanted - tags[0], -1)
    order = np.argsort(tags, kind="stable")
    rows = order[np.minimum(np.searchsorted(tags, wanted, sorter=order), len(tags) - 1)]
    return np.where(tags[rows] == wanted, rows, -1)


def node_rows(wanted: Array, tags: Array) -> Array:
    rows = rows_of(wanted, tags)
    if (rows < 0).any():
        raise ValueError(
            f"an element has the node {wanted[rows < 0][0]}, which the file does not define; "
            "check that it is complete"
        )
    return rows


def constraints_note(names: set[str]) -> list[str]:
    """For ties between nodes, which join what the elements leave apart."""
    if not names:
        return []
    listed = ", ".join(sorted(names))
    return [f"its constraints ({listed}) are not used, so nothing passes where only they join it"]


def skipped_note(kinds: set[str], has_others: bool) -> list[str]:
    """For elements of kinds that have no shape here. With no others, they are an error."""
    if not kinds:
        return []
    listed = ", ".join(sorted(kind[:20] for kind in kinds)[:10])
    if not has_others:
        raise ValueError(f"its elements of the type {listed} are not supported; save it as .vtu")
    return [f"left out its elements of the type {listed}"]
