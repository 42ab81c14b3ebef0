"""What a tessellation keeps of its source, so that it can be drawn."""

from dataclasses import dataclass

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
    """A box cut into equal boxes, of which `kept` (flat indices in C order) are the cells."""

    bounds: Array
    shape: Array
    kept: Array


@dataclass(frozen=True, eq=False)
class Patches:
    """Polygons, each with `sizes[k]` corners of its own, that belong to the cells `owner`.

    A corner is `outlined` if the edge that starts at it lies on the boundary of the cell.
    """

    vertices: Array
    sizes: Array
    owner: Array
    outlined: Array


Drawing = Surface | Lattice | Patches | None
DRAWINGS = {"surface": Surface, "lattice": Lattice, "patches": Patches}


def restrict(drawing: Drawing, renumber: Array) -> Drawing:
    """The drawing of those cells whose new number is not −1."""
    if isinstance(drawing, Surface):
        kept = renumber[drawing.owner] >= 0
        triangles = drawing.triangles[kept[drawing.triangles].all(axis=1)]
        owner = renumber[drawing.owner[kept]]
        return Surface(drawing.vertices[kept], (kept.cumsum() - 1)[triangles], owner)
    if isinstance(drawing, Lattice):
        return Lattice(drawing.bounds, drawing.shape, drawing.kept[renumber >= 0])
    if isinstance(drawing, Patches):
        kept = renumber[drawing.owner] >= 0
        corners = kept.repeat(drawing.sizes)
        sizes, owner = drawing.sizes[kept], renumber[drawing.owner[kept]]
        return Patches(drawing.vertices[corners], sizes, owner, drawing.outlined[corners])
    return None


def following_corners(sizes: Array) -> Array:
    """For each corner of a run of polygons, the next one around its polygon."""
    following, ends = np.arange(1, sizes.sum() + 1), np.cumsum(sizes)
    following[ends - 1] = ends - sizes
    return following
