"""One mesh of a 3D scene, and how it is to be drawn."""

from typing import NamedTuple

import pyvista

SCALARS = "values"


class Layer(NamedTuple):
    mesh: pyvista.PolyData
    colour: str | None = None  # None: coloured by SCALARS
    width: float = 1.0  # of lines and points, in pixels
    opacity: float = 1.0
    is_casing: bool = False  # only its far side is drawn, as a border round what it encloses


def with_normals(mesh: pyvista.PolyData) -> pyvista.PolyData:
    """Blended colours get smooth shading, up to a crease. A flat colour gets one shade."""
    if not mesh.GetNumberOfPolys() or mesh.n_cells > 1_000_000:
        return mesh
    flat = SCALARS in mesh.cell_data
    return mesh.compute_normals(
        cell_normals=flat, point_normals=not flat, split_vertices=not flat, feature_angle=35,
        consistent_normals=not flat,
    )  # fmt: skip
