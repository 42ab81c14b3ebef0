"""What is drawn over the colours, as plain arrays in the picture's coordinates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._geometry.calculus import cell_widths, gradient, shortest_image, tangent_frames, tangential
from .._geometry.farthest import farthest_points
from .._geometry.fields import Field, at_cells
from .._geometry.grids.domain import lattice_of
from .._geometry.locating import Locator, wrap
from .._geometry.meshes.polygons import fans
from .._geometry.patches import Patches, following_corners
from .._geometry.regions.masks import cell_indices
from .._runtime.types import Array
from .layout import Layout

_PATH_COLOURS = ("#ffffff", "#ffb000", "#ff7ad9", "#00e5ff", "#ff4a3d", "#b6ff5c")
_SAME_CORNER = 1e-7  # of the picture's size
CASING = "#101010"
SLAB = 0.6  # of the longest arrow: those that are farther from a slice would only hide it

Paths = Sequence[Sequence[int] | Array] | Sequence[int] | Array  # several, or one


class Lines(NamedTuple):
    segments: Array  # (count, 2, coordinates)
    colour: str
    width: float
    cased: bool = False  # with a dark border, to stand out from any colour
    inside: Array | None = None  # of a region on a line: (count, 2), the stretches that it covers
    shell: Array | None = None  # of a region in a solid: (count, 3, 3), its surface
    owners: Array | None = None  # a cell for each of those triangles, or for each step of a path

    def at(self, is_shown: Array) -> "Lines":
        """The part that lies at the cells of this mask."""
        if self.owners is None:
            return self
        kept = is_shown[self.owners]
        if self.shell is not None:
            return self._replace(shell=self.shell[kept], owners=self.owners[kept])
        return self._replace(segments=self.segments[kept], owners=self.owners[kept])


class Arrows(NamedTuple):
    centres: Array
    vectors: Array
    owners: Array | None = None  # the cell of each

    def at(self, is_shown: Array) -> "Arrows":
        if self.owners is None:
            return self
        kept = is_shown[self.owners]
        return Arrows(self.centres[kept], self.vectors[kept], self.owners[kept])


def outline_lines(layout: Layout) -> Lines:
    if layout.surface is not None:
        pieces = layout.pieces
        corners = pieces.positions(layout.sites, layout.triangles)
        following, chosen = (
            following_corners(pieces.sizes),
            pieces.beyond > pieces.site.repeat(pieces.sizes),
        )
    elif layout.patches is not None:
        corners, chosen = layout.patch_corners, layout.patches.outlined
        following = following_corners(layout.patches.sizes)
    else:
        raise ValueError("outlines needs cells of dimension 2; leave it out for this domain")
    return Lines(np.stack([corners[chosen], corners[following[chosen]]], axis=1), "#202020", 0.5)


def contour_lines(layout: Layout, values: Array, levels: Array) -> Lines:
    """Level sets, by marching over triangles."""
    if layout.surface is not None:
        corners, triangles, heights = layout.sites, layout.triangles, values
    elif (patches := layout.patches) is not None:
        corners, triangles = layout.patch_corners, fans(patches.sizes)[0]
        heights = _at_corners(layout, patches, values)
    else:
        raise ValueError("contours needs cells of dimension 2; in 3D use style='isosurfaces'")
    triangles = triangles[np.isfinite(heights[triangles]).all(axis=1)]
    segments = [np.empty((0, 2, layout.dim))]
    for level in levels:
        above = heights[triangles] > level
        face, k = np.nonzero(above != np.roll(above, -1, axis=1))  # two edges of each cut face
        a, b = triangles[face, k], triangles[face, (k + 1) % 3]
        share = ((level - heights[a]) / (heights[b] - heights[a]))[:, None]
        segments.append((corners[a] + share * (corners[b] - corners[a])).reshape(-1, 2, layout.dim))
    return Lines(np.concatenate(segments), "#111111", 1.0)


def _at_corners(layout: Layout, patches: Patches, values: Array) -> Array:
    """Cells that share a corner agree there, or the lines would break at every face."""
    cells, corners = layout.cells, layout.patch_corners
    owner = np.repeat(patches.owner, patches.sizes)
    offsets = shortest_image(patches.vertices - cells.points[owner], cells.period)
    heights = values[owner] + np.einsum("ma,ma->m", gradient(cells, values)[owner], offsets)
    places = np.round((corners - corners.min(axis=0)) / (_SAME_CORNER * layout.size))
    shared = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    counts = np.bincount(shared)
    # Beside a jump the slopes overshoot, and would draw levels that no cell has.
    low, high = np.full(len(counts), np.inf), np.full(len(counts), -np.inf)
    np.fmin.at(low, shared, values[owner])
    np.fmax.at(high, shared, values[owner])
    meetings = np.unique(shared * len(cells) + owner) // len(cells)
    is_free = np.bincount(meetings) < 3  # it does not lie between the sites of its cells
    low[is_free], high[is_free] = low.min(), high.max()
    return np.asarray(np.clip(np.bincount(shared, heights) / counts, low, high)[shared])


def path_lines(layout: Layout, paths: Paths) -> list[Lines]:
    """Sequences of cells, joined site to site."""
    cells = layout.cells
    is_one = len(paths) > 0 and np.ndim(paths[0]) == 0
    colours = _PATH_COLOURS[1:] if layout.dim == 1 else _PATH_COLOURS  # a chart is white itself
    lines = []
    for k, path in enumerate([paths] if is_one else paths):
        visited = cell_indices(cells, path, "paths")
        ends = np.column_stack([visited[:-1], visited[1:]])
        ends = ends[(ends[:, 0] != ends[:, 1]) & layout.joins(ends)]
        colour = colours[k % len(colours)]
        lines.append(Lines(layout.sites[ends], colour, 2.0, cased=True, owners=ends[:, 0]))
    return lines


def _tangent_field(layout: Layout, field: Field, name: str) -> tuple[Array, Array]:
    cells = layout.cells
    frames = tangent_frames(cells)
    vectors = at_cells(cells, field, name, (cells.points.shape[1],))
    return frames, tangential(frames, vectors / (np.abs(vectors).max() or 1.0))


def _evenly_spaced_cells(layout: Layout, count: int) -> tuple[Array, float]:
    """About `count` of them, and their spacing."""
    pool = np.random.default_rng(0).permutation(len(layout.sites))[:20_000]
    # On fewer cells than that, the spacing would be that of the two nearest.
    count = min(count, max(len(pool) // (1 if layout.lattice else 4), min(len(pool), 12)))
    if layout.cells.dim == 1 and layout.dim > 1:
        count = min(count, 40)
    chosen, spacing = farthest_points(layout.sites[pool], np.zeros(layout.dim), count)
    return pool[chosen], spacing or layout.size


def _pushed_forward(layout: Layout, points: Array, near: Array, vectors: Array) -> Array:
    step = 1e-3 * cell_widths(layout.cells)[near, None]
    return (layout.place(points + step * vectors, near) - layout.place(points, near)) / step


def field_arrows(layout: Layout, field: Field, sliced: bool = False, pixels: int = 640) -> Arrows:
    """Lengths are in proportion, except that the longest twentieth are capped.

    A `sliced` solid gets more of them, since only those beside a slice are shown. A picture
    that is few `pixels` across gets fewer.
    """
    vectors = _tangent_field(layout, field, "arrows")[1]
    count = 1500 if sliced else {1: 16, 2: 400, 3: 500}[layout.dim]
    chosen, spacing = _evenly_spaced_cells(
        layout, round(count * min(pixels / 640, 1) ** min(layout.dim, 2)) + 1
    )
    if layout.cells.dim > 3 and lattice_of(layout.cells):  # the same places in every slice
        places = np.unique(layout.sites, axis=0, return_inverse=True)[1].ravel()
        chosen = np.flatnonzero(np.isin(places, places[chosen]))
    vectors = _pushed_forward(layout, layout.cells.points[chosen], chosen, vectors[chosen])
    lengths = np.linalg.norm(vectors, axis=1)
    cap = max(np.quantile(lengths, 0.95), 0.2 * lengths.max(), 1e-12)
    seen = lengths > 0.03 * cap
    scale = 1.1 * spacing / np.maximum(lengths[seen], cap)
    centres, vectors = layout.sites[chosen[seen]], vectors[seen] * scale[:, None]
    if layout.is_network and layout.dim == 2:  # beside the line, whose colours they would hide
        aside = vectors[:, ::-1] * [1, -1] / np.linalg.norm(vectors, axis=1, keepdims=True)
        centres = centres + aside * (layout.tube_radius + 0.015 * layout.size)
    return Arrows(centres, vectors, chosen[seen])


def streamlines_of(layout: Layout, field: Field, colour: str) -> tuple[Lines, Arrows]:
    """Short curves along the field, wherever it is not negligible, each with an arrowhead."""
    cells = layout.cells
    frames, vectors = _tangent_field(layout, field, "streamlines")
    locator, widths = Locator(cells.points, cells.period), cell_widths(cells)
    weakest = 0.02 * np.quantile(np.linalg.norm(vectors, axis=1), 0.99) + 1e-12
    low = cells.points.min(axis=0) - widths.mean() / 2

    def follow(points: Array) -> tuple[Array, Array, Array]:
        """The unit direction, the nearest cell, and whether the curve may go on."""
        distances, near = locator.nearest(points, min(len(cells), 2**cells.dim + 1))
        weights = 1 / (distances**2 + (0.3 * widths[near[:, :1]]) ** 2)
        mean = np.einsum("mk,mka->ma", weights / weights.sum(axis=1)[:, None], vectors[near])
        speed = np.linalg.norm(mean, axis=1)
        outside = cells.rim[near[:, 0]] & (distances[:, 0] > 0.7 * widths[near[:, 0]])
        return mean / np.maximum(speed, 1e-300)[:, None], near[:, 0], (speed > weakest) & ~outside

    seeds, spacing = _evenly_spaced_cells(layout, 220)
    step = (cells._domain.sizes(cells).sum() / len(seeds)) ** (1 / cells.dim) / 8
    segments = [np.empty((0, 2, layout.dim))]
    for sign in (1, -1):
        points = cells.points[seeds]
        for _ in range(16):
            direction, near, alive = follow(points)
            points, near, direction = points[alive], near[alive], direction[alive]
            if not len(points):
                break
            ahead = points + sign * step * follow(points + sign * step / 2 * direction)[0]
            landed = follow(ahead)[1]
            offsets = shortest_image(ahead - cells.points[landed], cells.period)
            ahead = ahead - offsets + tangential(frames[landed], offsets)
            segments.append(np.stack([layout.place(points, near), layout.place(ahead, landed)], 1))
            points = wrap(ahead, cells.period, low)
    direction, near, alive = follow(cells.points[seeds])
    heads = _pushed_forward(layout, cells.points[seeds], near, direction)[alive]
    heads *= 0.5 * spacing / np.maximum(np.linalg.norm(heads, axis=1, keepdims=True), 1e-300)
    curves = Lines(np.concatenate(segments), colour, 0.8)
    return curves, Arrows(layout.sites[seeds[alive]], heads)
