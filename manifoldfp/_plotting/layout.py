"""Where things go in the picture: the map from the domain to one, two or three coordinates."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._geometry.calculus import gradient, shortest_image
from .._geometry.cells import only_faces
from .._geometry.functions import PositionFunction
from .._geometry.grids.domain import lattice_of
from .._geometry.grids.lattice import Lattice, image_of
from .._geometry.networks.domain import Network
from .._geometry.networks.thickness import Thickness
from .._geometry.patches import Patches
from .._geometry.rows import average_rows
from .._geometry.sites import Sites
from .._geometry.solids.domain import Solid
from .._geometry.surfaces.bisectors import Pieces
from .._geometry.surfaces.domain import Surface
from .._geometry.tessellation import Tessellation
from .._runtime.checks import finite_array
from .._runtime.types import Array
from .cell_polygons import sewn, voronoi_pieces
from .seams import longest_leaps

Positions = ArrayLike | PositionFunction

_THINNEST_TUBE = 0.0008  # of the picture's size: about a pixel
_WIDEST_TUBE = 0.02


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
        if not len(points):
            return np.empty((0, self.dim))
        if self._function is None:
            return self._extrapolated(points, near)
        placed = finite_array(self._function(points.copy()), "positions").reshape(-1, self.dim)
        if not self.natural and (crossed := self._crosses_a_seam(placed - self.sites[near])).any():
            placed = placed.copy()
            placed[crossed] = self._extrapolated(points[crossed], near[crossed])
        return placed

    @cached_property
    def _longest_leaps(self) -> Array:
        return longest_leaps(self.cells, self.sites)

    def _crosses_a_seam(self, leaps: Array) -> Array:
        return np.asarray((np.abs(leaps) > self._longest_leaps).any(axis=1))

    def _extrapolated(self, points: Array, near: Array) -> Array:
        offsets = shortest_image(points - self.cells.points[near], self.cells.period)
        return np.asarray(
            self.sites[near] + np.einsum("mka,ma->mk", self._jacobians[near], offsets)
        )

    @cached_property
    def _jacobians(self) -> Array:
        return gradient(only_faces(self.cells, self._is_link), self.sites)

    def joins(self, ends: Array) -> Array:
        """For each pair of cells, whether a line between them stays clear of all seams."""
        if not self.natural:
            return ~self._crosses_a_seam(np.subtract(*self.sites[ends.T]))
        if not self.cells.period.any():
            return np.ones(len(ends), bool)
        steps = np.subtract(*self.cells.points[ends.T])
        return np.asarray((shortest_image(steps, self.cells.period) == steps).all(axis=1))

    @cached_property
    def patches(self) -> Patches | None:
        """Polygons for the cells, in the domain's coordinates, where the cells are not vertices."""
        cells = self.cells
        if (lattice := lattice_of(cells)) and cells.dim == 2:
            count = len(cells)
            outlined = np.ones(4 * count, bool)
            return Patches(_squares(lattice), np.full(count, 4), np.arange(count), outlined)
        if not isinstance(cells._domain, Sites) or (patches := cells._domain.patches) is None:
            return None
        is_curved_cloud = cells.mismatch is not None and cells.points.shape[1] > 2
        if is_curved_cloud and len(cells.pairs) and patches.sizes.min() and not cells.period.any():
            return sewn(cells, patches)
        return patches

    @cached_property
    def pieces(self) -> Pieces:
        return voronoi_pieces(self.cells, self.triangles)

    @cached_property
    def triangles(self) -> Array:
        """Of a mesh, or of a solid's skin; but for those that a seam would stretch."""
        domain = self.cells._domain
        assert isinstance(domain, Surface | Solid)
        triangles = domain.triangles if isinstance(domain, Surface) else domain.skin
        if self.natural:
            return triangles
        sides = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        return np.asarray(triangles[self.joins(sides).reshape(-1, 3).all(axis=1)])

    @cached_property
    def polygons(self) -> tuple[Array, Array, Array]:
        """Of a surface or a skin: corners in the picture; each polygon's size, and its cell."""
        if self.surface is not None or self.solid is not None:
            corners = self.pieces.positions(self.sites, self.triangles)
            return corners, self.pieces.sizes, self.pieces.site
        assert self.patches is not None
        return self.patch_corners, self.patches.sizes, self.patches.owner

    @cached_property
    def missing_boxes(self) -> Array:
        """(count, 4, 3): what a periodic grid lacks of the surface that it is wrapped round."""
        grid = lattice_of(self.cells)
        wrapped = (self.cells.dim, self.dim) == (2, 3) and self.cells.period.any()
        if (
            grid is None
            or not wrapped
            or self._function is None
            or len(grid.kept) == grid.shape.prod()
        ):
            return np.empty((0, 4, self.dim))
        others = replace(grid, kept=np.setdiff1d(np.arange(grid.shape.prod()), grid.kept))
        corners = finite_array(self._function(_squares(others)), "positions")
        return corners.reshape(-1, 4, 3)

    @cached_property
    def box(self) -> Array:
        """(dim, 2): the extent of what is drawn."""
        if self.lattice is not None:
            low, high = self.lattice.corners(np.r_[self.sites.argmin(0), self.sites.argmax(0)])
            return np.column_stack([low.min(axis=0), high.max(axis=0)])[: self.dim]
        points = np.r_[self.sites, self.missing_boxes.reshape(-1, self.dim)]
        return np.column_stack([points.min(axis=0), points.max(axis=0)])

    @cached_property
    def patch_corners(self) -> Array:
        assert self.patches is not None
        return self.place(self.patches.vertices, np.repeat(self.patches.owner, self.patches.sizes))

    @property
    def surface(self) -> Surface | None:
        domain = self.cells._domain
        return domain if isinstance(domain, Surface) else None

    @property
    def solid(self) -> Solid | None:
        domain = self.cells._domain
        return domain if isinstance(domain, Solid) and self.dim == 3 else None

    @property
    def is_network(self) -> bool:
        return self.cells.dim == 1 and self.dim > 1

    @property
    def links(self) -> Array:
        """The pairs of neighbours, but for those whose line would streak across the picture."""
        return self.cells.pairs[self._is_link]

    @cached_property
    def _is_link(self) -> Array:
        return self.joins(self.cells.pairs)

    @property
    def _thickness(self) -> Thickness | None:
        domain = self.cells._domain
        return domain.thickness if isinstance(domain, Network) else None

    @cached_property
    def link_radii(self) -> Array:
        """(links, 2): the true ones; but all are thin beside the gaps, and none too thin to see."""
        length = np.linalg.norm(np.subtract(*self.sites[self.links.T]), axis=1).sum() or self.size
        widest = self.size * min(_WIDEST_TUBE * (self.size / length) ** 0.5, _WIDEST_TUBE)
        if (thickness := self._thickness) is None:
            return np.full(self.links.shape, max(widest / 2, _THINNEST_TUBE * self.size))
        radii = np.sqrt(thickness.ends[self._is_link] / np.pi)
        radii *= min(1.0, 2 * widest / np.median(radii), 3 * _WIDEST_TUBE * self.size / radii.max())
        return np.asarray(np.maximum(radii, _THINNEST_TUBE * self.size))

    @property
    def tube_radius(self) -> float:
        """One that few links exceed."""
        return float(np.quantile(self.link_radii, 0.9)) if len(self.links) else 0.0

    @property
    def balls(self) -> tuple[Array, Array]:
        """The cells that have one, such as a soma; and their radii."""
        volumes = np.empty(0) if self._thickness is None else self._thickness.balls
        return np.flatnonzero(volumes), np.cbrt(volumes[volumes > 0] * 3 / (4 * np.pi))

    @property
    def lattice(self) -> Lattice | None:
        """The grid, if it is drawn in its own coordinates."""
        return lattice_of(self.cells) if self.natural else None

    def image(self, values: Array) -> Array:
        """Values on the whole grid; NaN where it has no cell."""
        assert self.lattice is not None
        return image_of(self.lattice, np.asarray(values, float), np.nan)


def _squares(lattice: Lattice) -> Array:
    low, high = lattice.corners(slice(None))
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], bool)
    return np.where(square, high[:, None], low[:, None]).reshape(-1, 2)


def _natural_view(cells: Tessellation) -> tuple[PositionFunction, list[str]]:
    points, axes = cells.points, np.arange(cells.points.shape[1])
    if lattice_of(cells) is None:  # a planar mesh often comes with z = 0
        extents = np.ptp(points, axis=0)
        axes = axes[extents >= 1e-12 * extents.max()]
    if len(axes) <= 3:
        return lambda y: y[:, axes], [cells.axes[k] for k in axes]
    if cells.dim > 3:
        raise ValueError(
            f"a domain of dimension {cells.dim} cannot be drawn as it is; "
            "project it with positions=, or slice it with view"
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
