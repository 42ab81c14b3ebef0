"""Each kind of domain as the members `drawing_…` of a saved file, and back."""

from dataclasses import replace

import numpy as np

from ..._geometry.cells import Cells, Domain
from ..._geometry.grids.domain import Grid
from ..._geometry.grids.lattice import Lattice
from ..._geometry.networks.domain import Network
from ..._geometry.networks.thickness import Thickness
from ..._geometry.patches import Patches
from ..._geometry.sites import Sites
from ..._geometry.solids.domain import Solid
from ..._geometry.surfaces.domain import Surface
from ..._runtime.types import Array
from .archive import Archive


def domain_members(cells: Cells) -> tuple[str | None, dict[str, Array]]:
    """The file's name for this kind of domain, and its arrays."""
    match cells._domain:
        case Grid(lattice=lattice):
            return "lattice", vars(lattice)
        case Surface(triangles=triangles):
            owner = np.arange(len(cells))
            return "surface", {"vertices": cells.points, "triangles": triangles, "owner": owner}
        case Solid(tetrahedra=tetrahedra, skin=skin):
            return "solid", {"tetrahedra": tetrahedra, "skin": skin}
        case Network(thickness=Thickness(ends=ends, balls=balls)):
            return "network", {"sections": ends, "balls": balls}
        case Network():
            return "network", {}
        case Sites(patches=Patches() as patches):
            return "patches", vars(patches)
    return None, {}


def read_domain(archive: Archive, kind: str | None) -> Domain:
    count = archive.sizes["n"]
    match kind:
        case None:
            return Sites()
        case "lattice":
            return Grid(_read_lattice(archive))
        case "surface":  # its vertices are the sites
            archive.take("drawing_vertices", "f", "na")
            return Surface(archive.take_within("drawing_triangles", "i", "t3", 0, count))
        case "solid":
            tetrahedra = archive.take_within("drawing_tetrahedra", "i", "t4", 0, count)
            return Solid(tetrahedra, archive.take_within("drawing_skin", "i", "s3", 0, count))
        case "network":
            return Network(archive.take("pairs", "i", "m2"), _read_thickness(archive))
        case "patches":
            return Sites(_read_patches(archive))
    raise ValueError(f"its domain is of the unknown kind {kind!r}")


def _read_thickness(archive: Archive) -> Thickness | None:
    if "drawing_sections" not in archive.members:
        return None
    ends = archive.take_within("drawing_sections", "f", "m2", 0, np.inf)
    return Thickness(ends, archive.take_within("drawing_balls", "f", "n", 0, np.inf))


def _read_lattice(archive: Archive) -> Lattice:
    shape = archive.take_within("drawing_shape", "i", "a", 1, np.inf)
    kept = archive.take_within("drawing_kept", "i", "n", 0, shape.prod(dtype=float))
    lattice = Lattice(archive.take("drawing_bounds", "f", "a2"), shape, kept)
    ticks = archive.take_optional("drawing_ticks", "f", "k")
    if ticks is None or not len(ticks):
        return lattice
    lattice = replace(lattice, ticks=ticks)
    if len(ticks) != sum(shape + 1) or min(map(min, lattice.widths)) <= 0:
        raise ValueError("the grid's edges do not match its shape")
    return lattice


def _read_patches(archive: Archive) -> Patches:
    vertices = archive.take("drawing_vertices", "f", "va")
    sizes = archive.take_within("drawing_sizes", "i", "p", 1, len(vertices) + 1)
    if sizes.sum() != len(vertices):
        raise ValueError("the drawing's polygons do not match its vertices")
    owner = archive.take_within("drawing_owner", "i", "p", 0, archive.sizes["n"])
    return Patches(vertices, sizes, owner, archive.take("drawing_outlined", "b", "v"))
