"""The meshes that make up a 3D scene, whichever renderer draws them."""

from functools import cached_property
from itertools import product

import numpy as np
import pyvista

from .._geometry.calculus import cell_widths
from .._geometry.locating import Locator
from .._runtime.types import Array
from .camera import Camera, best_camera, camera_from, samples_of, upright_axis
from .dataset import boxes_mesh, line_mesh, polygon_mesh, tetrahedral_mesh, triangle_mesh
from .layer import SCALARS, Layer
from .overlay_meshes import OverlayMesher, Plane
from .picture import Picture

UNVISITED_COLOUR = "#a6a6a6"  # which the lighting brightens
_RESAMPLED = 72  # boxes along the longest side of a solid cloud
_ROOM_FOR_ARROWS = 0.02  # of the picture's size, beside a network's tubes
_OCTAHEDRON = np.r_[np.eye(3), -np.eye(3)]


class Stage:
    """Builds the layers. Graphics cards use single precision, so far-off data is moved in."""

    def __init__(self, picture: Picture) -> None:
        self.picture, self.layout = picture, picture.layout
        sites = self.layout.sites
        self.centre = (sites.min(axis=0) + sites.max(axis=0)) / 2
        self.scale = self.layout.size
        if np.abs(self.centre).max() < 100 * self.scale and 1e-6 < self.scale < 1e6:
            self.centre, self.scale = (
                np.zeros(self.layout.dim),
                1.0,
            )  # harmless, and users may add their own

    def staged(self, points: Array) -> Array:
        return (points - self.centre) / self.scale

    @property
    def has_box(self) -> bool:
        return self.layout.cells.dim >= 3 == self.layout.dim and self.layout.solid is None

    @property
    def box_corners(self) -> Array:
        return self.staged(np.array(list(product(*self.layout.box))))

    @cached_property
    def extremes(self) -> Array:
        """Points that the frame must hold."""
        layout = self.layout
        if self.has_box:
            return self.box_corners
        corners = layout.sites if layout.patches is None else layout.patch_corners
        if layout.is_network and len(layout.links):
            reach = layout.link_radii.max() + _ROOM_FOR_ARROWS * layout.size
            around = corners[:: 1 + len(corners) // 20_000, None] + reach * _OCTAHEDRON
            corners = np.r_[corners, around.reshape(-1, 3)]
        return self.staged(np.r_[corners, layout.missing_boxes.reshape(-1, 3)])

    @cached_property
    def upright(self) -> int:
        from_a_file = self.layout.natural and self.layout.lattice is None and not self.has_box
        triangles = None if self.layout.surface is None else self.layout.triangles
        return upright_axis(self.extremes, triangles) if from_a_file else 2

    @cached_property
    def camera(self) -> Camera:
        picture = self.picture
        if picture.view is not None:
            return camera_from(np.asarray(picture.view, float), 2)
        interest = picture.interest
        if picture.style in ("points", "isosurfaces"):
            every = 1 + len(interest) // 100_000
            points, interest = self.staged(self.layout.sites[::every]), interest[::every]
            return best_camera(points, interest * (picture.style == "points"), self.upright)
        mesh = self._body(interest).mesh.triangulate()
        if not mesh.n_cells:
            return best_camera(self.extremes, np.ones(len(self.extremes)), self.upright)
        faces = mesh.regular_faces
        if SCALARS in mesh.cell_data:
            interest = np.asarray(mesh.cell_data[SCALARS])[:, None].repeat(3, axis=1)
        else:
            interest = np.asarray(mesh.point_data[SCALARS])[faces]
        corners = np.asarray(mesh.points)[faces]
        hidden = self.staged(self.layout.missing_boxes[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3))
        interest = np.r_[interest, np.zeros((len(hidden), 3))]
        return best_camera(*samples_of(np.r_[corners, hidden], interest), self.upright)

    @cached_property
    def overlays(self) -> OverlayMesher:
        layout, size = self.layout, self.layout.size / self.scale
        pixels = sum(self.picture.size) // 2
        clearance = 0.0
        if layout.dim == 3 and self.picture.style == "points":
            clearance = size * self._point_width / pixels / 2
        elif layout.dim == 3 and layout.is_network:
            clearance = layout.tube_radius / self.scale
        towards = self.camera.towards if clearance else np.zeros(3)
        return OverlayMesher(self.staged, size, pixels, self.picture.ink, towards, clearance)

    @property
    def _point_width(self) -> float:
        """In pixels."""
        return float(np.clip(min(self.picture.size) / len(self.layout.sites) ** 0.5, 3, 12))

    @cached_property
    def _planes(self) -> list[Plane]:
        if self.picture.style != "slices":
            return []
        peak = self.staged(slice_point(self.picture))
        return [(axis, peak) for axis in range(3)]

    def fixed_layers(self) -> list[Layer]:
        picture = self.picture
        layers = self.overlays.layers(picture.lines, picture.arrows, self._planes)
        if len(missing := self.layout.missing_boxes) and picture.style == "cells":
            mesh = polygon_mesh(self.staged(missing.reshape(-1, 3)), np.full(len(missing), 4))
            layers.append(Layer(mesh, UNVISITED_COLOUR))
        if self.has_box:
            layers.append(Layer(pyvista.PolyData(self.box_corners).outline(), "#909090"))
        if picture.style in ("slices", "isosurfaces") and (skin := self.skin()) is not None:
            layers.append(Layer(skin, "#b0b0b0", opacity=0.15))
        return layers

    def value_layers(self, values: Array) -> list[Layer]:
        isolines = self.overlays.layers(self.picture.isolines(values), [])
        body = self._body(self.picture.colouring.clipped(values))
        return [body, *isolines] if body.mesh.n_points else isolines

    def _body(self, shown: Array) -> Layer:
        layout, style = self.layout, self.picture.style
        if style in ("slices", "isosurfaces"):
            return self._solid(shown)
        if style == "points":
            mesh = pyvista.PolyData(self.staged(layout.sites))
            mesh.point_data[SCALARS] = shown
            return Layer(mesh, width=self._point_width)
        if layout.is_network:
            return Layer(self._tubes(shown))
        if layout.cells.dim == 3 and layout.solid is None:
            if style == "smooth":
                return Layer(self.rounded(shown))
            return Layer(self._filled(shown).extract_surface(algorithm="dataset_surface"))
        if style == "smooth":
            mesh = triangle_mesh(self.staged(layout.sites), layout.triangles)
            mesh.point_data[SCALARS] = shown
            return Layer(mesh)
        corners, sizes, owner = layout.polygons
        mesh = polygon_mesh(self.staged(corners), sizes)
        mesh.cell_data[SCALARS] = shown[owner]
        return Layer(mesh)

    def _tubes(self, shown: Array) -> pyvista.PolyData:
        """A frustum for each link, and a ball for each soma."""
        layout = self.layout
        links = layout.links
        lines = line_mesh(
            self.staged(layout.sites[links.ravel()]), np.arange(links.size).reshape(-1, 2)
        )
        lines.point_data["radius"] = layout.link_radii.ravel() / self.scale
        lines.point_data[SCALARS] = shown[links.ravel()]
        parts = [lines.tube(scalars="radius", absolute=True, n_sides=8)]
        for cell, radius in zip(*layout.balls, strict=True):
            parts.append(
                pyvista.Sphere(radius=radius / self.scale, center=self.staged(layout.sites[cell]))
            )
            parts[-1].point_data[SCALARS] = np.full(parts[-1].n_points, shown[cell])
        return parts[0].append_polydata(*parts[1:])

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

    def skin(self) -> pyvista.PolyData | None:
        """Of a solid that is no plain box."""
        layout = self.layout
        if layout.solid is not None:
            return triangle_mesh(self.staged(layout.sites), layout.solid.skin)
        if layout.lattice is not None and len(layout.cells) < layout.lattice.shape.prod():
            return self._filled(layout.cells.volumes).extract_surface(algorithm="dataset_surface")
        return None

    def _solid(self, shown: Array) -> Layer:
        layout, sliced = self.layout, self.picture.style == "slices"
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
                grid.point_data[SCALARS] = image.ravel(order="F")
                if np.isnan(image).any():
                    present = ~np.isnan(grid.point_data[SCALARS])
                    grid = grid.extract_points(present, adjacent_cells=False)
        if not grid.n_cells:
            return Layer(pyvista.PolyData())
        if not sliced:
            return Layer(grid.contour(self.picture.levels(4), SCALARS), opacity=0.45)
        planes = [
            grid.slice("xyz"[k], origin=at, generate_triangles=False) for k, at in self._planes
        ]
        mesh = planes[0].append_polydata(*planes[1:])
        if SCALARS in mesh.cell_data:
            mesh = mesh.remove_cells(np.isnan(mesh.cell_data[SCALARS]))
        return Layer(mesh)

    def rounded(self, shown: Array) -> pyvista.PolyData:
        """The skin of a grid's boxes, without their steps."""
        assert self.layout.lattice is not None
        present = np.pad(np.isfinite(self.layout.image(np.ones(len(shown)))), 1)
        grid = pyvista.ImageData(dimensions=present.shape, origin=(-0.5,) * 3)
        mesh = grid.contour([0.45], present.ravel(order="F").astype(float), method="flying_edges")
        mesh = mesh.smooth_taubin(n_iter=30, pass_band=0.05, normalize_coordinates=True)
        axes = zip(mesh.points.T, self.layout.lattice.edges, strict=True)
        points = np.column_stack([np.interp(k, np.arange(len(x)), x) for k, x in axes])
        count = 1 if self.picture.colouring.categories else min(8, len(shown))
        near = Locator(self.layout.sites, np.zeros(3)).nearest(points, count)[1]
        mesh = triangle_mesh(self.staged(points), mesh.regular_faces)
        # A sheet is a few boxes thick, and its fringe would hide its middle.
        weights = self.picture.interest[near] ** 2 + 1e-9
        mesh.point_data[SCALARS] = (shown[near] * weights).sum(axis=1) / weights.sum(axis=1)
        return mesh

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


def slice_point(picture: Picture) -> Array:
    """At the peak; on a plateau, at its middle; and if that is at the wall, in the first region."""
    layout, interest = picture.layout, picture.interest
    top = np.flatnonzero(interest >= (1 - 1e-6) * interest.max())
    middle = top[np.argmin(((layout.sites[top] - layout.sites[top].mean(axis=0)) ** 2).sum(axis=1))]
    point = layout.sites[middle]
    if layout.cells.dim == 3 and layout.cells.rim[middle]:
        shells = [x.shell for x in picture.lines if x.shell is not None and len(x.shell)]
        point = shells[0].mean(axis=(0, 1)) if shells else point
        if layout.lattice is None or len(layout.cells) < layout.lattice.shape.prod():
            # A plane near a curved wall would only graze the solid.
            point = point.clip(*np.quantile(layout.sites, [0.2, 0.8], axis=0))
    return np.asarray(point + 1e-6 * layout.size)  # off the faces between cells
