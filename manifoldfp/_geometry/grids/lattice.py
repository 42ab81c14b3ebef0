"""A box cut into boxes, and the faces between them."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._runtime.types import Array
from ..walls import Walls, joined_walls, no_walls


@dataclass(frozen=True, eq=False)
class Lattice:
    """A box cut into boxes, of which `kept` (flat indices in C order) are the cells."""

    bounds: Array
    shape: Array
    kept: Array
    # Where the boxes are not equal: their edges, for one axis after another.
    ticks: Array = field(default_factory=lambda: np.empty(0))

    @property
    def edges(self) -> list[Array]:
        if len(self.ticks):
            return np.split(self.ticks, np.cumsum(self.shape + 1)[:-1])
        return [np.linspace(a, b, n + 1) for (a, b), n in zip(self.bounds, self.shape, strict=True)]

    @property
    def widths(self) -> list[Array]:
        if len(self.ticks):
            return [np.diff(edges) for edges in self.edges]
        steps = np.ptp(self.bounds, axis=1) / self.shape
        return [np.full(n, step) for step, n in zip(steps, self.shape, strict=True)]

    @property
    def centres(self) -> list[Array]:
        if len(self.ticks):
            return [(edges[1:] + edges[:-1]) / 2 for edges in self.edges]
        axes = zip(self.bounds[:, 0], self.widths, strict=True)
        return [low + (np.arange(len(widths)) + 0.5) * widths for low, widths in axes]

    def corners(self, cells: Array | slice) -> tuple[Array, Array]:
        """The lowest corner of each, and the highest."""
        places = list(zip(self.edges, np.unravel_index(self.kept[cells], self.shape), strict=True))
        low, high = (np.column_stack([x[k + side] for x, k in places]) for side in (0, 1))
        return low, high


def lattice_walls(lattice: Lattice, points: Array, period: Array) -> Walls:
    """Where a box of the grid has no neighbour. `points` are the centres of those that are kept."""
    dim, present = len(lattice.shape), np.zeros(lattice.shape, bool)
    present.flat[lattice.kept] = True
    parts = [no_walls(dim)]
    for axis in range(dim):
        for side, last in ((-1, 0), (1, -1)):
            has_neighbor = np.roll(present, -side, axis)
            if not period[axis]:
                np.moveaxis(has_neighbor, axis, 0)[last] = False
            cells = np.flatnonzero(~has_neighbor.ravel()[lattice.kept])
            low, high = lattice.corners(cells)
            normals = np.tile(side * np.eye(dim)[axis], (len(cells), 1))
            areas, centroids = np.delete(high - low, axis, axis=1).prod(axis=1), points[cells]
            centroids[:, axis] = (high if side > 0 else low)[:, axis]  # exactly, for x == 1
            parts.append(Walls(cells, areas, (high - low)[:, axis] / 2, normals, centroids))
    return joined_walls(parts)


def lattice_with(edges: list[Array]) -> Lattice:
    """The lattice with these edges along each axis, and no cells yet."""
    bounds = np.array([(ticks[0], ticks[-1]) for ticks in edges])
    shape = np.array([len(ticks) - 1 for ticks in edges])
    lattice = Lattice(bounds, shape, np.empty(0, np.int64))
    for ticks in edges:
        rounding = 4 * np.finfo(float).eps * np.abs(ticks).max()
        if np.ptp(np.diff(ticks)) > 1e-10 * np.diff(ticks).min() + rounding:
            return replace(lattice, ticks=np.concatenate(edges))
    return lattice


def image_of(lattice: Lattice, values: Array, elsewhere: float) -> Array:
    """Rows of cells, laid out in the lattice's shape."""
    image = np.full((lattice.shape.prod(), *values.shape[1:]), elsewhere, values.dtype)
    image[lattice.kept] = values
    return image.reshape(*lattice.shape, *values.shape[1:])
