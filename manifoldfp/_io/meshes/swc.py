"""SWC files of neurons: a row for each point, with its type, position, radius and parent."""

from pathlib import Path

import numpy as np

from ..shape import Shape
from ..tables.text import parse_table, read_text
from .decks import rows_of

_PARTS = {1: ("soma",), 2: ("axon",), 3: ("dendrite",), 4: ("dendrite", "apical")}
_SOMA = 1


def read_swc(path: Path) -> Shape:
    """Each segment is a frustum. A soma of a single point is a ball."""
    table = parse_table(read_text(path))
    if table.values.shape[1] < 7:
        raise ValueError("an SWC file has seven columns: number, type, x, y, z, radius and parent")
    values = table.take(list(range(7)))
    if np.abs(values).max() > 1e15 or values[:, 5].min() < 0:
        row = int(np.argmax((np.abs(values) > 1e15).any(axis=1) | (values[:, 5] < 0)))
        raise ValueError(f"{table.place(row)} has a negative radius or a huge number; correct it")
    numbers, kinds, parent_numbers = values[:, [0, 1, 6]].astype(np.int64).T
    if len(np.unique(numbers)) < len(numbers):
        raise ValueError("two of its points have the same number; give each neuron its own file")
    parents = rows_of(parent_numbers, numbers)
    if (lost := (parents < 0) & (parent_numbers > 0)).any():
        raise ValueError(
            f"{table.place(int(lost.argmax()))} has the parent {parent_numbers[lost][0]}, which "
            "the file lacks; check that it is complete"
        )
    segments = np.column_stack([parents, np.arange(len(parents))])[parents >= 0]
    shape = Shape(values[:, 2:5], segments=segments, notes=table.notes)
    shape.point_arrays = {"radius": values[:, 5], "type": kinds}
    for kind, names in _PARTS.items():
        for name in names if kind in kinds else ():
            shape.point_arrays[name] = shape.point_arrays.get(name, False) | (kinds == kind)

    # A neurite has its own radius right from the soma, and a radius of 0 means that none is known.
    radii, in_soma = values[segments, 5], kinds[segments] == _SOMA
    borrows = (radii == 0) | (in_soma & ~in_soma[:, ::-1])
    radii = np.where(borrows & (radii[:, ::-1] > 0), radii[:, ::-1], radii)
    if not radii.any():
        shape.notes.append("it gives no radii, so all branches have one cross-section")
        return shape
    if unknown := np.count_nonzero(radii == 0) // 2:
        shape.notes.append(f"{unknown:,} of its segments have the radius 0, and get the least one")
    shape.cross_sections = np.pi * np.where(radii > 0, radii, radii[radii > 0].min()) ** 2
    is_ball = kinds == _SOMA
    is_ball[segments[in_soma.all(axis=1)]] = False
    shape.ball_volumes = 4 / 3 * np.pi * values[:, 5] ** 3 * is_ball
    return shape
