"""The meshes that make up a 3D scene, whichever renderer draws them."""

from typing import NamedTuple

import numpy as np
import pyvista

from .._geometry.calculus import cell_widths
from .._geometry.locating import Locator
from .._runtime.types import Array
from .dataset import boxes_mesh, line_mesh, polygon_mesh, tetrahedral_mesh, triangle_mesh
from .overlays import Arrows, Lines
from .picture import Picture

SCALARS = "values"
_RESAMPLED = 72  # boxes along the longest side of a solid cloud


class Layer(NamedTuple):
    mesh: pyvista.PolyData
    colour: str | None = None  # None: coloured by SCALARS
    width: float = 1.0  # of lines and points, in pixels
    opacity: float = 1.0


class Stage:
    """Builds the layers. Graphics cards use single precision, so far-off data is moved in."""

    def __init__(self, picture: Picture) -> None:
        self.picture, self.layout = picture, picture.layout
        sites = self.layout.sites
        self.centre = (sites.min(axis=0) + sites.max(axis=0)) / 2
        self.scale = self.layout.size
        if np.abs(self.centre).max() < 100 * self.scale and 1e-6 < self.scale < 1e6:
            self.centre, self.scale = np.zeros(3), 1.0  # harmless, and users may add their own

    def staged(self, points: Array) -> Array:
        return (points - self.centre) / self.scale

    def fixed_layers(self) -> list[Layer]:
        picture = self.picture
        layers = [self._lines(lines) for lines in picture.lines if len(lines.segments)]
        layers += [self._arrows(arrows) for arrows in picture.arrows if len(arrows.centres)]
        if picture.style in ("slices", "isosurfaces"):
            box = pyvista.PolyData(self.staged(self.layout.sites)).outline()
            skin = self._skin()
            layers.append(
                Layer(box, "#808080") if skin is None else Layer(skin, "#b0b0b0", opacity=0.15)
            )
        return layers

    def value_layers(self, values: Array) -> list[Layer]:
        isolines = [self._lines(x) for x in self.picture.isolines(values) if len(x.segments)]
        body = self._body(values)
        return [body, *isolines] if body.mesh.n_points else isolines

    def _body(self, values: Array) -> Layer:
        layout, style = self.layout, self.picture.style
        shown = self.picture.colouring.clipped(values)
        if style in ("slices", "isosurfaces"):
            return self._solid(values)
        if style == "cells" and layout.surface is not None:
            mesh = triangle_mesh(self.staged(layout.sites), layout.surface.triangles)
            mesh.point_data[SCALARS] = shown
            return Layer(mesh)
        if style == "cells" and layout.is_network:
            lines = line_mesh(self.staged(layout.sites), layout.cells.pairs)
            lines.point_data[SCALARS] = shown
            radius = np.clip(0.3 / len(shown) ** 0.5, 0.0015, 0.008) * layout.size / self.scale
            return Layer(lines.tube(radius=radius, n_sides=8))
        if style == "cells" and layout.cells.dim == 3:
            return Layer(self._filled(shown).extract_surface(algorithm="dataset_surface"))
        if style == "cells" and layout.patches is not None:
            mesh = polygon_mesh(self.staged(layout.patch_corners), layout.patches.sizes)
            mesh.cell_data[SCALARS] = shown[layout.patches.owner]
            return Layer(mesh)
        mesh = pyvista.PolyData(self.staged(layout.sites))
        mesh.point_data[SCALARS] = shown
        return Layer(mesh, width=float(np.clip(min(self.picture.size) / len(shown) ** 0.5, 3, 12)))

    def _filled(self, shown: Array) -> pyvista.UnstructuredGrid:
        """The tetrahedra or the boxes."""
        layout = self.layout
        if layout.solid is not None:
            mesh = tetrahedral_mesh(self.staged(layout.sites), layout.solid.tetrahedra)
            mesh.point_data[SCALARS] = shown
            return mesh
        assert layout.lattice is not None
        mesh = boxes_mesh(layout.lattice)
        mesh.points = self.staged(mesh.points)
        mesh.cell_data[SCALARS] = shown
        return mesh

    def _skin(self) -> pyvista.PolyData | None:
        """Of a solid that is no plain box."""
        layout = self.layout
        if layout.solid is not None:
            return triangle_mesh(self.staged(layout.sites), layout.solid.skin)
        if layout.lattice is not None and len(layout.cells) < layout.lattice.shape.prod():
            return self._filled(layout.cells.volumes).extract_surface(algorithm="dataset_surface")
        return None

    def _solid(self, values: Array) -> Layer:
        layout, colouring, sliced = (
            self.layout,
            self.picture.colouring,
            self.picture.style == "slices",
        )
        shown = colouring.clipped(values)
        if layout.solid is not None:
            grid = self._filled(shown)
        else:
            image, edges = self._on_grid(shown)
            edges = [
                (x - centre) / self.scale for x, centre in zip(edges, self.centre, strict=True)
            ]
            if sliced:
                grid = pyvista.RectilinearGrid(*edges)
                grid.cell_data[SCALARS] = image.ravel(order="F")
            else:
                grid = pyvista.RectilinearGrid(*((x[1:] + x[:-1]) / 2 for x in edges))
                outside = colouring.limits[1 if colouring.free_energy else 0]
                grid.point_data[SCALARS] = np.nan_to_num(image, nan=outside).ravel(order="F")
        if not sliced:
            return Layer(grid.contour(self.picture.levels(4), SCALARS), opacity=0.45)
        peak = layout.sites[np.nanargmax(np.where(np.isinf(values), 0, values))]
        if layout.solid is not None:  # a plane through a peak on the skin might only graze it
            low, high = np.quantile(layout.sites, [0.15, 0.85], axis=0)
            peak = peak.clip(low, high) if layout.cells.rim[np.nanargmax(values)] else peak
        peak = self.staged(peak + 1e-6 * layout.size)  # off the faces between cells
        planes = [grid.slice(axis, origin=peak, generate_triangles=False) for axis in "xyz"]
        mesh = planes[0].append_polydata(*planes[1:])
        if SCALARS in mesh.cell_data:
            mesh = mesh.remove_cells(np.isnan(mesh.cell_data[SCALARS]))
        return Layer(mesh)

    def _on_grid(self, shown: Array) -> tuple[Array, list[Array]]:
        """A 3D image of the values, and the edges of its boxes."""
        layout = self.layout
        if layout.lattice is not None:
            return layout.image(shown), layout.lattice.edges
        low, high = layout.sites.min(axis=0), layout.sites.max(axis=0)
        shape = np.maximum(np.ceil(_RESAMPLED * (high - low) / (high - low).max()), 2).astype(int)
        centres = low + (np.indices(shape).reshape(3, -1).T + 0.5) * (high - low) / shape
        distances, near = Locator(layout.sites, np.zeros(3)).nearest(centres, min(6, len(shown)))
        stretch = layout.size / np.linalg.norm(np.ptp(layout.cells.points, axis=0))
        widths = cell_widths(layout.cells)[near].mean(axis=1) * stretch
        weights = 1 / (distances**2 + 0.1 * widths[:, None] ** 2)
        image = (weights * shown[near]).sum(axis=1) / weights.sum(axis=1)
        image[layout.cells.rim[near[:, 0]] & (distances[:, 0] > 1.2 * widths)] = np.nan
        return image.reshape(shape), list(map(np.linspace, low, high, shape + 1))

    def _lines(self, lines: Lines) -> Layer:
        ends = self.staged(lines.segments.reshape(-1, 3))
        mesh = pyvista.line_segments_from_points(ends)
        if lines.width < 0.7:
            return Layer(mesh, lines.colour)
        # A tube stands clear of the surface, where a line would dip in and out of it.
        radius = 0.0013 * lines.width * self.layout.size / self.scale
        return Layer(mesh.tube(radius=radius, n_sides=6), lines.colour)

    def _arrows(self, arrows: Arrows) -> Layer:
        tails = pyvista.PolyData(self.staged(arrows.centres - arrows.vectors / 2))
        tails["direction"] = arrows.vectors / self.scale
        tails["length"] = np.linalg.norm(tails["direction"], axis=1)
        shape = pyvista.Arrow(
            tip_length=0.4, tip_radius=0.17, tip_resolution=8, shaft_radius=0.06, shaft_resolution=6
        )
        return Layer(tails.glyph(orient="direction", scale="length", geom=shape), "#ffffff")


def view_axes(picture: Picture) -> tuple[Array, Array]:
    """Unit vectors towards the camera and up the screen."""
    towards = np.array([0.55, -1.0, 0.65] if picture.view is None else picture.view, float)
    towards /= np.linalg.norm(towards)
    up = np.eye(3)[2 if abs(towards[2]) < 0.99 else 1]
    up = up - (up @ towards) * towards
    return towards, up / np.linalg.norm(up)
