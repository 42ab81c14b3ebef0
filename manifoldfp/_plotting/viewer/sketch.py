"""What a viewer draws, as plain arrays in which every element knows its cell."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pyvista

from ..._geometry.grids.domain import lattice_of
from ..._geometry.locating import Locator, nearest_sites
from ..._geometry.meshes.polygons import fans
from ..._runtime.types import Array
from ..dataset import tetrahedral_mesh, triangle_mesh
from ..layer import with_normals
from ..overlays import Lines
from ..stage import Stage, slice_point

_FINEST = 200  # voxels along a side, where a solid has to be resampled
_SHARP = 60.0  # degrees between two facets; a coarse mesh of a smooth shape has less
_MOST_CREASED = 200_000  # cells; the sharp edges of a larger scan are noise


@dataclass
class Voxels:
    """A solid as boxes. Axes beyond the third are chosen, and not drawn."""

    edges: list[Array]
    owner: Array  # the cell of each box, or −1
    start: list[int]  # where to slice along each axis
    axis: int  # and along which, to begin with

    def places_of(self, points: Array) -> Array:
        """(axes, points): the layer that holds each point, along each axis."""
        return np.array(
            [np.searchsorted(x[1:-1], y) for x, y in zip(self.edges, points.T, strict=True)]
        )


@dataclass
class Sketch:
    """`owner` has the cell of each vertex; for "polygons", of each triangle; for "voxels", none."""

    kind: Literal["curve", "points", "lines", "surface", "polygons", "voxels"]
    vertices: Array
    elements: Array = field(default_factory=lambda: np.empty((0, 3), np.int64))
    owner: Array = field(default_factory=lambda: np.empty(0, np.int64))
    voxels: Voxels | None = None
    thinned: bool = False
    widths: Array | None = None  # of a network at each vertex, as a share of the picture's size

    @property
    def cells(self) -> Array:
        """Those that can be pointed at."""
        found = np.unique(self.owner if self.voxels is None else self.voxels.owner)
        return found[found >= 0]


def sketch_of(stage: Stage, most: int) -> Sketch:
    """Of at most about `most` cells, in the layout's coordinates."""
    layout, style = stage.layout, stage.picture.style
    sites, count = layout.sites, len(layout.sites)
    if layout.dim == 1:
        order = np.argsort(sites[:, 0])[:: 1 + (count - 1) // most]
        return Sketch("curve", sites[order], owner=order, thinned=len(order) < count)
    if style in ("slices", "isosurfaces"):
        return _solid(stage, most)
    if layout.is_network and style != "points" and count <= most:
        widths = np.zeros(count)
        np.maximum.at(widths, layout.links, 2 * layout.link_radii / layout.size)
        return Sketch("lines", sites, layout.links, np.arange(count), widths=widths)
    if layout.cells.dim == 3 and layout.solid is None and style != "points":
        mesh = stage.rounded(np.zeros(count))
        vertices = np.asarray(mesh.points) * stage.scale + stage.centre
        owner = nearest_sites(sites, np.zeros(3), vertices)
        return _surface(vertices, mesh.regular_faces, owner, most)
    if style != "points" and (layout.surface is not None or layout.solid is not None):
        if style == "smooth" or 8 * count > most:
            used, triangles = np.unique(layout.triangles, return_inverse=True)
            return _creased(stage, _surface(sites[used], triangles.reshape(-1, 3), used, most))
        return _polygons(*layout.polygons)
    if style != "points" and layout.lattice is not None:
        voxels, thinned = _boxes(stage, most)
        return Sketch("voxels", np.empty((0, 2)), voxels=voxels, thinned=thinned)
    if style != "points" and layout.patches is not None and layout.patches.sizes.sum() <= 2 * most:
        return _polygons(*layout.polygons)
    chosen = np.sort(np.random.default_rng(0).permutation(count)[:most])
    return Sketch("points", sites[chosen], owner=chosen, thinned=count > most)


def _polygons(corners: Array, sizes: Array, owner: Array) -> Sketch:
    triangles, polygon = fans(sizes)
    return Sketch("polygons", corners, triangles, owner[polygon])


def _surface(vertices: Array, triangles: Array, owner: Array, most: int) -> Sketch:
    """Thinned by vertex clustering (Rossignac and Borrel, 1993), which keeps true vertices."""
    if len(vertices) <= most:
        return Sketch("surface", vertices, triangles, owner)
    edges = np.subtract(*vertices[triangles[:: 1 + len(triangles) // 10_000, :2].T])
    width = np.median(np.linalg.norm(edges, axis=1)) * (len(vertices) / most) ** 0.5
    kept = owner
    while len(kept) > most:
        boxes = ((vertices - vertices.min(axis=0)) / width).astype(np.int64)
        keys = boxes @ (2 ** (21 * np.arange(boxes.shape[1])))
        _, kept, group = np.unique(keys, return_index=True, return_inverse=True)
        width *= 1.05 * (len(kept) / most) ** 0.5
    triangles = group[triangles]
    proper = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    return Sketch("surface", vertices[kept], triangles[proper], owner[kept], thinned=True)


def _creased(stage: Stage, sketch: Sketch) -> Sketch:
    """With a vertex for each side of a sharp edge, so that the shading does not round it off."""
    if stage.layout.dim < 3 or sketch.thinned or not len(sketch.elements):
        return sketch
    mesh = triangle_mesh(stage.staged(sketch.vertices), sketch.elements)
    mesh.point_data["vertex"] = np.arange(mesh.n_points)
    mesh = with_normals(mesh)
    copies = np.asarray(mesh.point_data["vertex"])
    return Sketch("surface", sketch.vertices[copies], mesh.regular_faces, sketch.owner[copies])


def crease_lines(stage: Stage) -> Lines | None:
    """A machined part's sharp edges, which show its shape where the colours do not."""
    layout = stage.layout
    if layout.dim < 3 or layout.surface is None or len(layout.sites) > _MOST_CREASED:
        return None
    mesh = triangle_mesh(stage.staged(layout.sites), layout.triangles)
    edges = mesh.compute_normals().extract_feature_edges(
        _SHARP, boundary_edges=False, non_manifold_edges=False, manifold_edges=False
    )
    ends = edges.points[edges.lines.reshape(-1, 3)[:, 1:]] * stage.scale + stage.centre
    length = np.linalg.norm(np.diff(ends, axis=1), axis=2).sum()
    return Lines(ends, "#303030", 0.5) if length > 2 * layout.size else None


def _voxels(stage: Stage, edges: list[Array], owner: Array) -> Voxels:
    """The first slice runs through the peak, and is the one that looks largest."""
    layout, interest = stage.layout, stage.picture.interest
    point = np.r_[slice_point(stage.picture), layout.cells.points[interest.argmax(), 3:]]
    start = [int(np.searchsorted(x[1:-1], point[k])) for k, x in enumerate(edges)]
    if layout.dim < 3:
        return Voxels(edges, owner, start, 2)
    areas = np.abs(stage.camera.towards) / np.ptp(layout.box, axis=1)
    return Voxels(edges, owner, start, int(areas.argmax()))


def _boxes(stage: Stage, most: int) -> tuple[Voxels, bool]:
    lattice = lattice_of(stage.layout.cells)
    assert lattice is not None
    owner = np.full(lattice.shape, -1, np.int32)
    owner.flat[lattice.kept] = np.arange(len(lattice.kept))
    stride = 1
    while (
        np.count_nonzero((thin := owner[(slice(None, None, stride),) * owner.ndim]) >= 0) > most
        or thin.size > 30 * most
    ):
        stride += 1
    edges = [np.r_[x[:-1:stride], x[-1]] for x in lattice.edges]
    return _voxels(stage, edges, thin), stride > 1


def _solid(stage: Stage, most: int) -> Sketch:
    is_grid = stage.layout.lattice is not None or stage.layout.cells.dim > 3
    voxels, thinned = (_boxes if is_grid else _resampled)(stage, 2 * most)
    return Sketch("voxels", np.empty((0, 3)), voxels=voxels, thinned=thinned)


def boundary_lines(stage: Stage) -> Lines | None:
    """A solid's creases and a few sections. A surface would hide the slice from the pointer."""
    if (skin := stage.skin()) is None:
        return None
    parts = [
        skin.slice_along_axis(7, axis).combine().extract_surface(algorithm=None) for axis in "xyz"
    ]
    if stage.layout.solid is not None:
        parts.append(skin.extract_feature_edges(40, boundary_edges=False, manifold_edges=False))
    ends = np.concatenate([part.points[part.lines.reshape(-1, 3)[:, 1:]] for part in parts])
    return Lines(ends * stage.scale + stage.centre, "#a0a0a0", 0.5)


def _resampled(stage: Stage, most: int) -> tuple[Voxels, bool]:
    """A few voxels across each cell, so that a slice shows the cells' shapes."""
    layout = stage.layout
    extents, thinned = np.ptp(layout.box, axis=1), len(layout.sites) > most
    width = max(
        np.cbrt(extents.prod() / min(150 * len(layout.sites), 4 * most)), extents.max() / _FINEST
    )
    shape = np.ceil(extents / width).astype(int).clip(1)
    edges = [np.linspace(a, b, n + 1) for (a, b), n in zip(layout.box, shape, strict=True)]
    centres = layout.box[:, 0] + (np.indices(shape).reshape(3, -1).T + 0.5) * extents / shape
    chosen = np.sort(np.random.default_rng(0).permutation(len(layout.sites))[:most])
    inside = np.ones(len(centres), bool)
    if layout.solid is not None:
        probe = pyvista.ImageData(
            dimensions=shape, spacing=extents / shape / stage.scale, origin=stage.staged(centres[0])
        ).sample(tetrahedral_mesh(stage.staged(layout.sites), layout.solid.tetrahedra))
        inside = (probe["vtkValidPointMask"] > 0).reshape(shape, order="F").ravel()
    distances, near = Locator(layout.sites[chosen], np.zeros(3)).nearest(centres[inside])
    found, owner = chosen[near[:, 0]], np.full(len(centres), -1, np.int32)
    if layout.solid is None:  # a cloud ends at its rim
        reach = 1.2 * np.cbrt(layout.cells.volumes[found] * len(layout.sites) / len(chosen))
        reach *= layout.size / np.linalg.norm(np.ptp(layout.cells.points, axis=0))
        found = np.where(layout.cells.rim[found] & (distances[:, 0] > reach), -1, found)
    owner[inside] = found
    thinned |= len(np.unique(found)) < 0.99 * len(layout.sites)
    return _voxels(stage, edges, owner.reshape(shape)), thinned


def slice_of(voxels: Voxels, axis: int, places: list[int]) -> tuple[Array, Array, Array]:
    """Vertices, quadrilaterals and their cells, of the layer `places[axis]`; in 2D, of all."""
    owner, edges = voxels.owner, voxels.edges[:3]
    for place in places[3:]:
        owner = owner.take(place, 3)
    if owner.ndim == 3:
        owner = owner.take(places[axis], axis)
        edges[axis] = edges[axis][places[axis] : places[axis] + 2].mean(keepdims=True)
    vertices = np.stack(np.meshgrid(*edges, indexing="ij"), axis=-1).reshape(-1, len(edges))
    (i, j), row = np.nonzero(owner >= 0), owner.shape[1] + 1
    return vertices, (i * row + j)[:, None] + [0, row, row + 1, 1], owner[i, j]
