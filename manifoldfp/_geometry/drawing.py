"""What a tessellation keeps of its source, so that it can be drawn."""

from dataclasses import dataclass

from .._runtime.checks import Array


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
    """Polygons, each with `sizes[k]` corners of its own, that belong to the cells `owner`."""

    vertices: Array
    sizes: Array
    owner: Array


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
        vertices = drawing.vertices[kept.repeat(drawing.sizes)]
        return Patches(vertices, drawing.sizes[kept], renumber[drawing.owner[kept]])
    return None
