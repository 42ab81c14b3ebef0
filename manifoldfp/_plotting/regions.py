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

REGION_COLOURS = ("#ff1f1f", "#ff9f00", "#ff4fd8", "#00e5ff")
_MOST_CROSSES = 1500


def region_lines(layout: Layout, regions: Sequence[Region] | Region) -> list[Lines]:
    lines = []
    for k, region in enumerate(listed(regions)):
        edge = find_edge(layout.cells, region, f"regions[{k}]")
        segments = _on_a_surface(layout, edge, region)
        if segments is None:
            segments = _faces(layout, edge)
        width = 4.0 if len(edge.walls) else 2.2
        if layout.cells.dim == 3:  # a light hatching, which leaves the values visible
            crosses = segments.reshape(-1, 2, 2, layout.dim)
            chosen = np.random.default_rng(0).permutation(len(crosses))[:_MOST_CROSSES]
            segments, width = crosses[chosen].reshape(-1, 2, layout.dim), 1.0
        lines.append(Lines(segments, REGION_COLOURS[k % len(REGION_COLOURS)], width))
    return lines


def _on_a_surface(layout: Layout, edge: Edge, region: Region) -> Array | None:
    """By marching over the triangles that are drawn, where that gives the edge."""
    cells, patches = layout.cells, layout.patches
    if len(edge.walls) or not (layout.surface is not None or (patches is not None and edge.sharp)):
        return None
    if layout.surface is not None:
        corners, triangles, owner = cells.points, layout.surface.triangles, np.arange(len(cells))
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


def _faces(layout: Layout, edge: Edge) -> Array:
    """Each face of the edge as a line, or in a solid as a cross; on a curve, as a dash."""
    cells, faces = layout.cells, edge.faces
    centres = edge.crossings if edge.sharp else cells._centroids[faces]
    centres = cells.points[edge.outer] + shortest_image(
        centres - cells.points[edge.outer], cells.period
    )
    cut = Walls(
        edge.outer, cells.areas[faces], cells.distances[faces], cells.normals[faces], centres
    )
    pieces = (
        edge.walls.rows(edge.coverage >= min(0.5, edge.coverage.max())) if len(edge.walls) else cut
    )
    if not len(pieces):
        return np.empty((0, 2, layout.dim))
    if cells.dim > 1:
        sides = cells._domain.wall_sides(cells, pieces)
    else:
        sides = (pieces.normals * cell_widths(cells)[pieces.cells, None])[:, None]
    near = np.repeat(pieces.cells, sides.shape[1])
    ends = ((pieces.centroids[:, None] + s * sides).reshape(len(near), -1) for s in (-0.5, 0.5))
    return np.stack([layout.place(points, near) for points in ends], axis=1)
