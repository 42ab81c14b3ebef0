"""What a tessellation keeps of its source, so that it can be drawn."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._runtime.types import Array


@dataclass(frozen=True, eq=False)
class Surface:
    """A triangulation. Vertex v belongs to cell `owner[v]`."""

    vertices: Array
    triangles: Array
    owner: Array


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


@dataclass(frozen=True, eq=False)
class Solid:
    """Tetrahedra between the sites, and the triangles of their boundary, turned outwards."""

    tetrahedra: Array
    skin: Array


@dataclass(frozen=True, eq=False)
class Network:
    """Straight segments between the sites: one for each face."""


@dataclass(frozen=True, eq=False)
class Patches:
    """Polygons, each with `sizes[k]` corners of its own, that belong to the cells `owner`.

    A corner is `outlined` if the edge that starts at it lies on the boundary of the cell.
    """

    vertices: Array
    sizes: Array
    owner: Array
    outlined: Array


Drawing = Surface | Lattice | Patches | Solid | Network | None
DRAWINGS = {
    "surface": Surface,
    "lattice": Lattice,
    "patches": Patches,
    "solid": Solid,
    "network": Network,
}


def restrict(drawing: Drawing, renumber: Array) -> Drawing:
    """The drawing of those cells whose new number is not −1."""
    if isinstance(drawing, Surface):
        kept = renumber[drawing.owner] >= 0
        triangles = drawing.triangles[kept[drawing.triangles].all(axis=1)]
        owner = renumber[drawing.owner[kept]]
        return Surface(drawing.vertices[kept], (kept.cumsum() - 1)[triangles], owner)
    if isinstance(drawing, Lattice):
        return replace(drawing, kept=drawing.kept[renumber >= 0])
    if isinstance(drawing, Solid):
        parts = renumber[drawing.tetrahedra], renumber[drawing.skin]
        return Solid(*(part[(part >= 0).all(axis=1)] for part in parts))
    if isinstance(drawing, Patches):
        kept = renumber[drawing.owner] >= 0
        corners = kept.repeat(drawing.sizes)
        sizes, owner = drawing.sizes[kept], renumber[drawing.owner[kept]]
        return Patches(drawing.vertices[corners], sizes, owner, drawing.outlined[corners])
    return drawing


def following_corners(sizes: Array) -> Array:
    """For each corner of a run of polygons, the next one around its polygon."""
    following, ends = np.arange(1, sizes.sum() + 1), np.cumsum(sizes)
    following[ends - 1] = ends - sizes
    return following
