"""The meshes that make up a 3D scene, whichever renderer draws them."""

from typing import NamedTuple

import numpy as np
import pyvista

from .._geometry.calculus import cell_widths
from .._geometry.locating import Locator
from .._runtime.types import Array
from .dataset import polygon_mesh, triangle_mesh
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
            layers.append(Layer(box, "#808080"))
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
        if style == "cells" and layout.patches is not None:
            mesh = polygon_mesh(self.staged(layout.patch_corners), layout.patches.sizes)
            mesh.cell_data[SCALARS] = shown[layout.patches.owner]
            return Layer(mesh)
        mesh = pyvista.PolyData(self.staged(layout.sites))
        mesh.point_data[SCALARS] = shown
        return Layer(mesh, width=float(np.clip(min(self.picture.size) / len(shown) ** 0.5, 3, 12)))

    def _solid(self, values: Array) -> Layer:
        layout, colouring = self.layout, self.picture.colouring
        image, low, high = self._on_grid(colouring.clipped(values))
        steps = (high - low) / image.shape / self.scale
        if self.picture.style == "slices":
            grid = pyvista.ImageData(
                dimensions=np.add(image.shape, 1), spacing=steps, origin=self.staged(low)
            )
            grid.cell_data[SCALARS] = image.ravel(order="F")
            peak = self.staged(layout.sites[np.nanargmax(np.where(np.isinf(values), 0, values))])
            peak = peak + 1e-3 * steps  # off the faces between boxes
            planes = [grid.slice(axis, origin=peak, generate_triangles=False) for axis in "xyz"]
            mesh = planes[0].append_polydata(*planes[1:])
            return Layer(mesh.remove_cells(np.isnan(mesh.cell_data[SCALARS])))
        origin = self.staged(low) + steps / 2
        grid = pyvista.ImageData(dimensions=image.shape, spacing=steps, origin=origin)
        outside = colouring.limits[1 if colouring.free_energy else 0]
        grid.point_data[SCALARS] = np.nan_to_num(image, nan=outside).ravel(order="F")
        return Layer(grid.contour(self.picture.levels(4), SCALARS), opacity=0.45)

    def _on_grid(self, shown: Array) -> tuple[Array, Array, Array]:
        """A 3D image of the values, and its two opposite corners."""
        layout = self.layout
        if layout.lattice is not None:
            low, high = layout.lattice.bounds.T
            return layout.image(shown), low, high
        low, high = layout.sites.min(axis=0), layout.sites.max(axis=0)
        shape = np.maximum(np.ceil(_RESAMPLED * (high - low) / (high - low).max()), 2).astype(int)
        centres = low + (np.indices(shape).reshape(3, -1).T + 0.5) * (high - low) / shape
        distances, near = Locator(layout.sites, np.zeros(3)).nearest(centres, min(6, len(shown)))
        stretch = layout.size / np.linalg.norm(np.ptp(layout.cells.points, axis=0))
        widths = cell_widths(layout.cells)[near].mean(axis=1) * stretch
        weights = 1 / (distances**2 + 0.1 * widths[:, None] ** 2)
        image = (weights * shown[near]).sum(axis=1) / weights.sum(axis=1)
        image[layout.cells.rim[near[:, 0]] & (distances[:, 0] > 1.2 * widths)] = np.nan
        return image.reshape(shape), low, high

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
