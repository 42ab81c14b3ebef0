"""Where things go in the picture: the map from the domain to one, two or three coordinates."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._geometry.calculus import gradient, shortest_image
from .._geometry.drawing import Lattice, Network, Patches, Solid, Surface
from .._geometry.fields import PositionFunction
from .._geometry.tessellation import Tessellation, average_rows
from .._runtime.checks import finite_array
from .._runtime.types import Array

Positions = ArrayLike | PositionFunction


class Layout:
    def __init__(self, cells: Tessellation, positions: Positions | None) -> None:
        self.cells = cells
        self.natural = positions is None
        self._function = positions if callable(positions) else None
        self.names: list[str] = []
        if positions is None:
            self._function, self.names = _natural_view(cells)
        sites = positions if self._function is None else self._function(cells.points.copy())
        self.sites = _checked_positions(cells, sites)
        self.dim: int = self.sites.shape[1]
        self.names = self.names or [f"coordinate {k + 1}" for k in range(self.dim)]
        self.size = float(np.linalg.norm(np.ptp(self.sites, axis=0))) or 1.0

    def place(self, points: Array, near: Array) -> Array:
        """The picture's coordinates of `points`, which lie in or beside the cells `near`."""
        if self._function is not None and len(points):
            return finite_array(self._function(points.copy()), "positions").reshape(-1, self.dim)
        offsets = shortest_image(points - self.cells.points[near], self.cells.period)
        return self.sites[near] + np.einsum("mka,ma->mk", self._jacobians[near], offsets)

    @cached_property
    def _jacobians(self) -> Array:
        return gradient(self.cells, self.sites)

    @cached_property
    def patches(self) -> Patches | None:
        """Polygons for the cells, in the domain's coordinates, where the cells are not vertices."""
        drawing = self.cells._drawing
        if isinstance(drawing, Lattice) and self.cells.dim == 2:
            (low, high), count = drawing.corners(slice(None)), len(self.cells)
            square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], bool)
            corners = np.where(square, high[:, None], low[:, None]).reshape(-1, 2)
            return Patches(corners, np.full(count, 4), np.arange(count), np.ones(4 * count, bool))
        return drawing if isinstance(drawing, Patches) else None

    @cached_property
    def patch_corners(self) -> Array:
        assert self.patches is not None
        return self.place(self.patches.vertices, np.repeat(self.patches.owner, self.patches.sizes))

    @property
    def surface(self) -> Surface | None:
        drawing = self.cells._drawing
        return drawing if isinstance(drawing, Surface) else None

    @property
    def solid(self) -> Solid | None:
        drawing = self.cells._drawing
        return drawing if isinstance(drawing, Solid) and self.dim == 3 else None

    @property
    def is_network(self) -> bool:
        return isinstance(self.cells._drawing, Network) and self.dim > 1

    @property
    def lattice(self) -> Lattice | None:
        """The grid, if it is drawn in its own coordinates."""
        drawing = self.cells._drawing
        return drawing if isinstance(drawing, Lattice) and self.natural else None

    def image(self, values: Array) -> Array:
        """Values on the whole grid; NaN where it has no cell."""
        assert self.lattice is not None
        full = np.full(self.lattice.shape.prod(), np.nan)
        full[self.lattice.kept] = values
        return full.reshape(self.lattice.shape)


def _natural_view(cells: Tessellation) -> tuple[PositionFunction, list[str]]:
    points, axes = cells.points, np.arange(cells.points.shape[1])
    if not isinstance(cells._drawing, Lattice):  # a planar mesh often comes with z = 0
        extents = np.ptp(points, axis=0)
        axes = axes[extents >= 1e-12 * extents.max()]
    if len(axes) <= 3:
        return lambda y: y[:, axes], [cells.axes[k] for k in axes]
    if cells.dim > 3:
        raise ValueError(
            f"a domain of dimension {cells.dim} cannot be drawn as it is; "
            "choose two or three coordinates with positions="
        )
    centre = points.mean(axis=0)
    sample = points[:: 1 + len(points) // 5000] - centre
    principal = np.linalg.svd(sample, full_matrices=False)[2][:3]
    return lambda y: (y - centre) @ principal.T, ["PC1", "PC2", "PC3"]


def _checked_positions(cells: Tessellation, positions: object) -> Array:
    sites = finite_array(positions, "positions")
    sites = sites[:, None] if sites.ndim == 1 else sites
    rows = len(cells), len(cells.cell_of)
    if sites.ndim != 2 or len(sites) not in rows or not 1 <= sites.shape[1] <= 3:
        raise ValueError(
            f"positions has shape {sites.shape}; give one to three coordinates for each of the "
            f"{len(cells):,} cells"
        )
    return sites if len(sites) == len(cells) else average_rows(sites, cells.cell_of, len(cells))
