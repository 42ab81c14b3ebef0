"""Finer and wider lattices. A lattice stays a product of its axes, so whole layers are cut."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._io.shape import ragged_range
from ..._runtime.types import Array
from ..cells import Cells
from ..locating import nearest_sites
from ..rows import average_rows
from ..sites import sparse_rows
from ..transfer import Marks, Transfer, applied
from .lattice import Lattice, image_of, lattice_with

_NEARLY_ALL = 0.7  # of an axis's layers: then all are cut, which keeps an even axis even
_GROWTH = 1.15  # from each layer to the next, beyond a side that is moved out
_LEAST_WEIGHT = 0.1  # of the old cells round a new one, for them to be interpolated


def marked_layers(cells: Cells, lattice: Lattice, marks: Marks) -> list[Array]:
    """For each axis, the number of pieces that each of its layers is to be cut into."""
    places = np.unravel_index(lattice.kept, lattice.shape)
    faces = np.flatnonzero(marks.faces)
    face_axes = np.abs(cells.normals[faces]).argmax(axis=1)
    pieces = []
    for axis, widths in enumerate(lattice.widths):
        marked = np.zeros(len(widths), bool)
        marked[places[axis][marks.cells]] = True
        marked[places[axis][cells.pairs[faces[face_axes == axis]]]] = True
        marked = _balanced(marked, widths, bool(cells.period[axis]))
        pieces.append(1 + (marked | (marked.mean() > _NEARLY_ALL)))
    return pieces


def _balanced(marked: Array, widths: Array, wraps: bool) -> Array:
    """With the layers that would be over twice as wide as a neighbour that is cut."""
    while True:
        halves = np.pad(np.where(marked, widths / 2, np.inf), 1, "wrap" if wraps else "edge")
        more = ~marked & (widths > 2.001 * np.minimum(halves[:-2], halves[2:]))
        if not more.any():
            return marked
        marked = marked | more


def subdivided(lattice: Lattice, pieces: list[Array]) -> Lattice:
    """With each layer cut into so many equal `pieces`, and no cells yet."""
    edges = []
    for ticks, counts in zip(lattice.edges, pieces, strict=True):
        layers = np.arange(len(counts)).repeat(counts)
        places = ragged_range(np.zeros_like(counts), counts) / counts[layers]
        edges.append(np.r_[ticks[layers] + places * np.diff(ticks)[layers], ticks[-1]])
    return lattice_with(edges)


def widened_lattice(lattice: Lattice, sides: Array, even: bool) -> Lattice:
    """With layers beyond the `sides`, which double each axis. They grow, unless `even`."""
    edges = []
    for ticks, (moves_low, moves_high) in zip(lattice.edges, sides, strict=True):
        length = np.ptp(ticks) / max(int(moves_low) + int(moves_high), 1)
        below = _further_edges(ticks[1] - ticks[0], length, even) if moves_low else np.empty(0)
        above = _further_edges(ticks[-1] - ticks[-2], length, even) if moves_high else np.empty(0)
        edges.append(np.r_[ticks[0] - below[::-1], ticks, ticks[-1] + above])
    return lattice_with(edges)


def _further_edges(width: float, length: float, even: bool) -> Array:
    """Their distances from a side, whose last layer has this `width`."""
    if even:
        return width * np.arange(1, np.ceil(length / width) + 1)
    count = np.ceil(np.log1p(length / width * (1 - 1 / _GROWTH)) / np.log(_GROWTH))
    return np.cumsum(width * _GROWTH ** np.arange(1, count + 1))


def parent_cells(old: Lattice, new: Lattice) -> Array:
    """An image of `new`, with the cell of `old` that holds each box's centre, or −1."""
    numbers = image_of(old, np.arange(len(old.kept), dtype=np.int32), -1)
    return numbers[np.ix_(*_holding_layers(old, new))]


def _holding_layers(lattice: Lattice, other: Lattice) -> list[Array]:
    """For each axis, the layers of `lattice` that hold the centres of `other`, or the nearest."""
    axes = zip(lattice.edges, other.centres, strict=True)
    return [np.searchsorted(ticks[1:-1], centres) for ticks, centres in axes]


@dataclass(frozen=True, eq=False)
class LatticeTransfer(Transfer):
    """Between two lattices, by linear interpolation along one axis after another."""

    old: Lattice
    new: Lattice
    period: Array

    def carry(self, values: Array) -> Array:
        return _resampled(self.old, self.new, self.period, values)

    def carry_back(self, values: Array, known: Array) -> Array:
        """The mean of two halves is off by a quarter of what a round trip changes."""
        means = _to_second_order(self.new, self.old, self.period, values)
        with np.errstate(invalid="ignore"):
            returned = _to_second_order(self.old, self.new, self.period, means)
            change = _resampled(self.new, self.old, self.period, values - returned)
        return means + np.where(np.isfinite(change), change / 4, 0.0)

    @cached_property
    def successors(self) -> Array:
        return nearest_cells(self.new, self.old)

    @cached_property
    def parents(self) -> Array:
        return nearest_cells(self.old, self.new)


def nearest_cells(source: Lattice, target: Lattice) -> Array:
    """For each cell of `target`, the cell of `source` that holds its site, or else the nearest."""
    numbers = image_of(source, np.arange(len(source.kept), dtype=np.int32), -1)
    layers = zip(
        _holding_layers(source, target), np.unravel_index(target.kept, target.shape), strict=True
    )
    boxes = np.array([holding[places] for holding, places in layers])
    found = numbers[tuple(boxes)]
    if len(lost := np.flatnonzero(found < 0)):
        present = np.column_stack(np.unravel_index(source.kept, source.shape)).astype(float)
        found[lost] = nearest_sites(present, np.zeros(len(boxes)), 1.0 * boxes.T[lost])
    return found


def _to_second_order(source: Lattice, target: Lattice, period: Array, values: Array) -> Array:
    """As `_resampled`, also beside the steps of a shape, where that has values on one side only."""
    if len(source.kept) < source.shape.prod():
        for _ in source.shape:  # as far as a box that touches only at a corner
            source, values = _with_ghosts(source, values)
    return _resampled(source, target, period, values)


def _with_ghosts(lattice: Lattice, values: Array) -> tuple[Lattice, Array]:
    """With the boxes just outside the shape, to which the values go on in a straight line."""
    numbers = image_of(lattice, np.arange(len(lattice.kept), dtype=np.int32), -1).ravel()
    columns = values.reshape(len(values), -1)
    boxes, guesses = [lattice.kept], [columns]
    for axis, layers in enumerate(np.unravel_index(lattice.kept, lattice.shape)):
        centres, stride = lattice.centres[axis], lattice.shape[axis + 1 :].prod()
        inner = np.flatnonzero((layers > 0) & (layers < len(centres) - 1))
        for step in (-1, 1):
            ahead, behind = (lattice.kept[inner] + k * stride for k in (step, -step))
            ends = (numbers[ahead] < 0) & (numbers[behind] >= 0)
            last, at = columns[inner[ends]], layers[inner[ends]]
            ratios = (centres[at + step] - centres[at]) / (centres[at] - centres[at - step])
            with np.errstate(invalid="ignore"):
                rises = ratios[:, None] * (last - columns[numbers[behind[ends]]])
            boxes.append(ahead[ends])
            guesses.append(last + np.where(np.isfinite(rises), rises, 0.0))
    kept, groups = np.unique(np.concatenate(boxes), return_inverse=True)
    means = average_rows(np.concatenate(guesses), groups, len(kept))
    return replace(lattice, kept=kept), means.reshape(-1, *values.shape[1:])


def _resampled(source: Lattice, target: Lattice, period: Array, values: Array) -> Array:
    """The `values` of one lattice's cells at the sites of another's."""

    def interpolated(rows: Array) -> Array:
        image = image_of(source, rows, 0.0)
        for axis, length in enumerate(period):
            weights = _along_an_axis(source.centres[axis], target.centres[axis], length)
            image = np.moveaxis(applied(weights, np.moveaxis(image, axis, 0)), 0, axis)
        return image.reshape(-1, *rows.shape[1:])[target.kept]

    result = interpolated(1.0 * values)
    if len(source.kept) == source.shape.prod():
        return result
    weights = interpolated(np.ones(len(values)))
    result = (result.T / np.maximum(weights, _LEAST_WEIGHT)).T
    if (lost := weights < _LEAST_WEIGHT).any():
        result[lost] = values[nearest_cells(source, replace(target, kept=target.kept[lost]))]
    return result


def _along_an_axis(centres: Array, positions: Array, period: float) -> sparse.csr_array:
    """Linear interpolation, which goes on straight beyond the ends unless the axis has a period."""
    numbers = np.arange(len(centres))
    if period:
        centres = np.r_[centres[-1] - period, centres, centres[0] + period]
        numbers = np.r_[numbers[-1], numbers, 0]
    if len(centres) == 1:
        return sparse.csr_array(np.ones((len(positions), 1)))
    lower = np.searchsorted(centres[1:-1], positions)
    places = (positions - centres[lower]) / np.diff(centres)[lower]
    columns = numbers[np.column_stack([lower, lower + 1])]
    weights = sparse_rows(np.column_stack([1 - places, places]), columns, numbers.max() + 1)
    weights.eliminate_zeros()
    return weights
