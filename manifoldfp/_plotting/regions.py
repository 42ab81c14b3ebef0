"""The edges of regions and walls, as lines."""

from collections.abc import Sequence

import numpy as np

from .._geometry.calculus import cell_widths, shortest_image
from .._geometry.meshes.polygons import fans
from .._geometry.regions.crossings import bisect, verdicts
from .._geometry.regions.edges import Edge, find_edge
from .._geometry.regions.masks import Region, listed
from .._geometry.walls import Walls
from .._runtime.types import Array
from .layout import Layout
from .overlays import Lines
from .shells import shell_of

REGION_COLOURS = ("#ff1f1f", "#ff9f00", "#ff4fd8", "#00e5ff")


def region_lines(
    layout: Layout, regions: Sequence[Region] | Region, colours: Sequence[str] = REGION_COLOURS
) -> list[Lines]:
    lines = []
    for k, region in enumerate(listed(regions)):
        edge = find_edge(layout.cells, region, f"regions[{k}]")
        colour = colours[k % len(colours)]
        pieces = _pieces(layout, edge)
        if layout.cells.dim >= 3 and layout.dim == 3:
            shell, owners = shell_of(layout, edge, pieces)
            lines.append(Lines(np.empty((0, 2, 3)), colour, 2.2, shell=shell, owners=owners))
            continue
        segments = _on_a_surface(layout, edge, region)
        if segments is None:
            segments = _strokes(layout, pieces)
        if layout.is_network:
            segments = _across(layout, segments)
        inside = _stretches(layout, edge, segments) if layout.dim == 1 else None
        lines.append(Lines(segments, colour, 4.0 if len(edge.walls) else 2.2, inside=inside))
    return lines


def _across(layout: Layout, dashes: Array) -> Array:
    """A network would hide dashes that run along it. So each becomes a bar, or in space a cross."""
    normals = np.linalg.svd(np.diff(dashes, axis=1))[2][:, 1:]
    arms = (layout.tube_radius + 0.015 * layout.size) * normals[:, :, None] * [[-1], [1]]
    return np.asarray(dashes.mean(axis=1)[:, None, None] + arms).reshape(-1, 2, layout.dim)


def _stretches(layout: Layout, edge: Edge, dashes: Array) -> Array:
    """On a line, those between the region's edges that lie inside it."""
    ends = np.unique(np.r_[layout.box[0], dashes.mean(axis=1)[:, 0]])
    stretches = np.column_stack([ends[:-1], ends[1:]])
    places = np.searchsorted(ends[1:-1], layout.sites[:, 0])
    votes = np.bincount(places, edge.inside - 0.5, len(stretches))
    return np.asarray(stretches[votes > 0])


def _on_a_surface(layout: Layout, edge: Edge, region: Region) -> Array | None:
    """By marching over the triangles that are drawn, where that gives the edge."""
    cells, patches = layout.cells, layout.patches
    if len(edge.walls) or not (layout.surface is not None or (patches is not None and edge.sharp)):
        return None
    if layout.surface is not None:
        corners, triangles, owner = cells.points, layout.triangles, np.arange(len(cells))
    else:
        assert patches is not None
        corners, triangles = patches.vertices, fans(patches.sizes)[0]
        owner = np.repeat(patches.owner, patches.sizes)
    function = region if edge.sharp and callable(region) else None
    inside = (edge.inside if function is None else verdicts(function, corners, edge.name))[
        triangles
    ]
    face, k = np.nonzero(inside != np.roll(inside, -1, axis=1))  # two edges of each cut triangle
    ends = triangles[face, k], triangles[face, (k + 1) % 3]
    outer, inner = np.where(inside[face, k], ends[::-1], ends)
    steps = corners[inner] - corners[outer]
    shares = (
        np.full(len(steps), 0.5)
        if function is None
        else bisect(function, corners[outer], steps, cells)
    )
    points = corners[outer] + shares[:, None] * steps
    return layout.place(points, owner[outer]).reshape(-1, 2, layout.dim)


def _pieces(layout: Layout, edge: Edge) -> Walls:
    """The edge's faces, moved to where it lies."""
    cells, faces = layout.cells, edge.faces
    # In more than three dimensions the faces themselves are drawn, and must meet.
    centres = edge.crossings if edge.sharp and cells.dim <= 3 else cells._centroids[faces]
    centres = cells.points[edge.outer] + shortest_image(
        centres - cells.points[edge.outer], cells.period
    )
    cut = Walls(
        edge.outer, cells.areas[faces], cells.distances[faces], cells.normals[faces], centres
    )
    return (
        edge.walls.rows(edge.coverage >= min(0.5, edge.coverage.max())) if len(edge.walls) else cut
    )


def _strokes(layout: Layout, pieces: Walls) -> Array:
    """Each face as a line; on a curve, as a dash."""
    cells = layout.cells
    if not len(pieces):
        return np.empty((0, 2, layout.dim))
    if cells.dim > 1:
        sides = cells._domain.wall_sides(cells, pieces)
    else:
        sides = (pieces.normals * cell_widths(cells)[pieces.cells, None])[:, None]
    near = np.repeat(pieces.cells, sides.shape[1])
    ends = ((pieces.centroids[:, None] + s * sides).reshape(len(near), -1) for s in (-0.5, 0.5))
    return np.stack([layout.place(points, near) for points in ends], axis=1)
