"""Finding the grid in a table of free energies: its columns, and the place of each row."""

import re
from typing import NamedTuple

import numpy as np

from ..._io.tables.table import Table
from ..._runtime.types import Array

_EVEN = 0.02  # of a step: how far a node may lie from its place, beyond rounding
_LEAST_FILL = 0.05  # of the boxes; scattered points with few digits fill fewer
_MOST_COLUMNS = 8  # three coordinates, an energy, a probability and their errors
_ENERGY = re.compile(r"free|fes|pmf|energy|^(?:[fgaw]|d[fg]|Δ[fg])(?:$|[\s(\[])", re.IGNORECASE)


class Axis(NamedTuple):
    first: float
    step: float
    places: Array  # of each row, from 0
    has_gaps: bool

    @property
    def size(self) -> int:
        return int(self.places.max()) + 1


def even_axis(values: Array) -> Axis | None:
    """The even nodes that these are, to within their rounding. Some nodes may have no row."""
    if not (np.abs(values) < 1e100).all() or not (span := np.ptp(values)):
        return None
    ticks = np.round((values - values.min()) / span, 9)
    _, first, of_row = np.unique(ticks, return_index=True, return_inverse=True)
    nodes = values[first]
    gaps = np.diff(nodes)
    multiples = np.round(gaps / np.median(gaps[gaps < 1.6 * gaps.min()]))
    for places in (np.arange(len(nodes)), np.r_[0, np.cumsum(multiples)].astype(np.int64)):
        if places[-1] > 2 * len(nodes):
            break
        start, step = nodes[0], span / places[-1]
        tolerance = _EVEN * step
        if np.abs(start + step * places - nodes).max() > tolerance:
            step, start = np.polyfit(places, nodes, 1)
            digit = _last_digit(nodes)
            tolerance += 0.6 * digit * (digit <= step / 2)
        if np.abs(start + step * places - nodes).max() <= tolerance:
            return Axis(float(start), float(step), places[of_row], places[-1] >= len(nodes))
    return None


def _last_digit(nodes: Array) -> float:
    """The largest power of ten of which all are multiples."""
    units = 10.0 ** (np.ceil(np.log10(np.ptp(nodes))) - np.arange(9))
    return float(
        next((u for u in units if np.allclose(nodes / u, np.round(nodes / u), 0, 1e-4)), 0)
    )


def boxes_of(axes: list[Axis]) -> Array | None:
    """Each row's box, in C order; or None if rows share one, or are scattered."""
    shape, rows = [axis.size for axis in axes], len(axes[0].places)
    if rows < _LEAST_FILL * np.prod(shape, dtype=float):
        return None
    boxes = np.asarray(np.ravel_multi_index([axis.places for axis in axes], shape))
    return boxes if len(np.unique(boxes)) == rows else None


def grid_columns(table: Table) -> list[int]:
    """Those of the coordinates, and last that of the free energy.

    The coordinates are the first columns that tell the rows apart as a grid does.
    """
    columns = [k for k in table.numeric if k or not table.has_row_index]
    named = [k for k in columns[:4] if _ENERGY.search(table.name(k))]
    if len(columns) > _MOST_COLUMNS and not named:
        raise ValueError(
            f"it looks like a matrix of {len(table.values)} × {len(columns)} values, a layout that "
            "is not supported; write a row 'x y F' for each value, or choose with columns="
        )
    readings = [(columns, None), (columns[1:], columns[0])] if columns else []
    for candidates, energy in readings[::-1] if named[:1] == columns[:1] else readings:
        axes: list[Axis] = []
        for k in candidates[:3]:
            if (axis := even_axis(table.values[:, k])) is None:
                break
            axes.append(axis)
            chosen, rest = candidates[: len(axes)], candidates[len(axes) :]
            if boxes_of(axes) is not None:
                if energy is None and rest:
                    return [*chosen, next((k for k in rest if k in named), rest[0])]
                if energy is not None and (energy in named or not rest):
                    return [*chosen, energy]
    table.take(columns[: max(min(len(columns) - 1, 3), 1)])  # names any line without a number
    raise ValueError(
        "its first columns are not an even grid of one to three coordinates, with one row for each "
        "point and then the free energy; a matrix or scattered points are not supported. Write it "
        "so, or choose with columns="
    )
