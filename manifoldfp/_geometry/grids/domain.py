"""The domain of a grid."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._runtime.memory import require_memory
from ..._runtime.types import Array
from ..boundary import by_nearest_faces
from ..cells import Boundary, Cells, Domain, Finder, Part
from ..functions import PositionFunction
from ..metrics import Metric, why_no_metric
from ..tessellation import Tessellation, keep_cells
from ..transfer import Marks, Transfer
from ..walls import Walls
from .boundary import grid_boundary
from .boxes import box_cells, require_room_for_boxes
from .finder import GridFinder
from .lattice import Lattice, lattice_walls
from .refinement import (
    LatticeTransfer,
    marked_layers,
    parent_cells,
    subdivided,
    widened_lattice,
)
from .skewed import skewed_grid
from .staircase import boxes_inside, smooth_normals, with_true_walls


@dataclass(frozen=True, eq=False)
class Grid(Domain):
    lattice: Lattice
    inside: PositionFunction | None = None  # the shape, if a function gave it
    inside_count: int = 0  # that the function held, which may be more than are still kept
    metric: Metric | None = None  # unless it is diagonal

    has_exact_walls = True

    def finder(self, cells: Cells) -> Finder:
        return GridFinder(cells, self.lattice)

    def plain_cells(self, wraps: Array) -> Tessellation:
        """Its boxes, with a face between each two that touch."""
        cells = box_cells(self.lattice, wraps, self)
        return cells if self.inside is None else with_true_walls(cells, self.lattice, self.inside)

    def suited(self, plain: Tessellation) -> Tessellation:
        """The same boxes, with the faces that its metric calls for."""
        plain = replace(plain, _domain=self)
        if self.metric is None:
            return plain
        return skewed_grid(plain, self.lattice, self.metric, self.inside)

    def boundary(self, cells: Cells) -> Boundary:
        if cells._skewed:
            plain = self.without_metric(cells)
            return by_nearest_faces(cells, plain._domain.boundary(plain).cells)
        return grid_boundary(cells, self.lattice, self._shape_function())

    def grid_shape(self) -> tuple[int, ...]:
        return tuple(self.lattice.shape.tolist())

    def without_metric(self, cells: Cells) -> Cells:
        return replace(self, metric=None).plain_cells(cells.period > 0)

    def enclosed(self, cells: Cells) -> Cells:
        """A metric's faces are only steps, and a function moves the walls off the boxes."""
        is_plain = cells._walls is None and not cells._skewed
        return cells if is_plain else Grid(self.lattice).plain_cells(cells.period > 0)

    def restricted(self, renumber: Array) -> Self:
        kept = renumber >= 0
        lattice = replace(self.lattice, kept=self.lattice.kept[kept])
        return replace(self, lattice=lattice, metric=self.metric and self.metric.of_rows(kept))

    def misplaced_volumes(self, cells: Cells) -> Array | float:
        """Between each step of the staircase and the wall that a function gave."""
        if self.inside is None or (walls := cells._walls) is None or cells._skewed:
            return 0.0
        half_widths = cells.volumes[walls.cells] / walls.areas / 2
        return np.bincount(
            walls.cells, walls.areas * abs(walls.distances - half_widths), len(cells)
        )

    def why_not_refinable(self, cells: Cells) -> str | None:
        return why_no_metric(cells, self.metric)

    def refined(self, cells: Cells, marks: Marks | None) -> tuple[Cells, Transfer]:
        if marks is None or self.metric is not None:  # which needs even spacing
            pieces = [np.full(count, 2) for count in self.lattice.shape]
        else:
            pieces = marked_layers(cells, self.lattice, marks)
        return self._subdivided(cells, pieces)

    def refined_to(self, cells: Cells, spacing: float, part: Part | None) -> Cells:
        pieces = [np.ceil(widths / spacing * (1 - 1e-12)).clip(1) for widths in self.lattice.widths]
        if part is not None and self.metric is None:
            places = np.unravel_index(self.lattice.kept[part.mask], self.lattice.shape)
            for counts, layers in zip(pieces, places, strict=True):
                counts[np.bincount(layers, minlength=len(counts)) == 0] = 1
        return self._subdivided(cells, pieces)[0]

    def _subdivided(self, cells: Cells, pieces: list[Array]) -> tuple[Cells, Transfer]:
        shape = np.array([counts.sum() for counts in pieces], float)
        filled_share = len(cells) / self.lattice.shape.prod()
        require_room_for_boxes(int(min(shape.prod() * filled_share, 1e200)), shape)
        new = self._on(cells, subdivided(self.lattice, [counts.astype(int) for counts in pieces]))
        lattice = lattice_of(new)
        assert lattice is not None
        return new, LatticeTransfer(self.lattice, lattice, cells.period)

    def widened(self, cells: Cells, sides: Array) -> Cells:
        if (sides.any(axis=1) & (cells.period > 0)).any():
            raise ValueError("widen cannot move a side of a periodic axis; give False for it")
        if self._shape_function() is None and len(cells) < self.lattice.shape.prod():
            raise ValueError("widen cannot extend an image; give the shape as a function")
        return self._on(cells, widened_lattice(self.lattice, sides, even=self.metric is not None))

    def _shape_function(self) -> PositionFunction | None:
        """None too if it has changed since, as a lambda does when its loop moves on."""
        if self.inside is None or len(boxes_inside(self.lattice, self.inside)) != self.inside_count:
            return None
        return self.inside

    def _on(self, cells: Cells, empty: Lattice) -> Tessellation:
        """The same shape on another lattice, with all that carries over from `cells`."""
        inside = self._shape_function()
        is_whole = len(cells) == self.lattice.shape.prod()
        lattice = with_cells(
            empty, inside or (None if is_whole else parent_cells(self.lattice, empty) >= 0)
        )
        grid = Grid(lattice, inside, len(lattice.kept))
        plain = grid.plain_cells(cells.period > 0)

        transfer = LatticeTransfer(self.lattice, lattice, cells.period)
        arrays = {  # whole numbers are labels, which belong to their boxes
            name: values[transfer.parents]
            if (values == np.round(values)).all()
            else transfer.carry(values)
            for name, values in cells.arrays.items()
        }
        plain = replace(plain, arrays=arrays, axes=cells.axes, notes=cells.notes)
        metric = self.metric and self.metric.carried(plain.points, lambda x: x[transfer.parents])
        new = replace(grid, metric=metric).suited(plain)
        if inside is None or len(cells) == self.inside_count:
            return new
        kept_parts = new.components[transfer.successors]
        return keep_cells(new, np.isin(new.components, kept_parts))

    def walls(self, cells: Cells) -> Walls:
        """Those of a plain grid are not kept, since they follow from its lattice."""
        if cells._walls is not None:
            return cells._walls
        return lattice_walls(self.lattice, cells.points, cells.period)

    def rows_of_image(self, values: Array, name: str) -> Array:
        """An image has the grid's own shape, with any components last or first."""
        shape = tuple(self.lattice.shape.tolist())
        dim = len(shape)
        if values.shape[:dim] == shape:
            return values.reshape(-1, *values.shape[dim:])[self.lattice.kept]
        if values.shape == (dim, *shape):
            return values.reshape(dim, -1).T[self.lattice.kept]
        if sorted(values.shape[:dim]) == sorted(shape):
            raise ValueError(
                f"{name} has shape {values.shape}, but the grid has {shape}; transpose it, or make "
                "it with np.meshgrid(…, indexing='ij')"
            )
        return values

    def face_places(self, cells: Cells) -> Array | float:
        if cells._centroid_offsets is None:
            return 0.5
        return 0.5 + cells._centroid_offsets.sum(axis=1) / cells.distances

    def wall_sides(self, cells: Cells, walls: Walls) -> Array:
        low, high = self.lattice.corners(walls.cells)
        along = np.argsort(np.abs(walls.normals), axis=1)[:, :-1]
        return np.eye(cells.dim)[along] * (high - low)[:, None]

    def true_area_shares(self, cells: Cells, walls: Walls) -> Array:
        """A staircase is longer than its slope however fine it is; round a disk, by 27%."""
        if cells._skewed:  # whose walls are true already
            return np.ones(len(walls))
        smooth = smooth_normals(cells, self.lattice, walls, fitted=cells._walls is not None)
        return np.maximum(np.einsum("wa,wa->w", smooth, walls.normals), 0.0)


def lattice_of(cells: Cells) -> Lattice | None:
    """None unless the cells are a grid."""
    return cells._domain.lattice if isinstance(cells._domain, Grid) else None


def with_cells(lattice: Lattice, inside: Array | PositionFunction | None) -> Lattice:
    """Keeping all its boxes, or those in an image or a shape."""
    count = math.prod(lattice.shape.tolist())
    if inside is None:
        require_room_for_boxes(count, lattice.shape)
        return replace(lattice, kept=np.arange(count))
    require_memory(18.0 * min(count, 10**200), f"{count:,} boxes", "use a smaller shape")
    kept = boxes_inside(lattice, inside) if callable(inside) else np.flatnonzero(inside)
    if not len(kept):
        raise ValueError("inside is false everywhere, so there is no cell; widen it")
    require_room_for_boxes(len(kept), lattice.shape)
    return replace(lattice, kept=kept)
