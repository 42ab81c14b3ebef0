"""Finite elements of any kind and order, as segments, polygons and tetrahedra."""

from dataclasses import replace
from functools import cache

import numpy as np

from ..._runtime.types import Array
from ..shape import Block, Shape, require_valid_corners

# The faces of each solid, by its corners.
_FACES = {
    "tetra": [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
    "pyramid": [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    "wedge": [[0, 1, 2], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [
        [0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]
    ],
}  # fmt: skip
SOLID_CORNERS = {"tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}
_QUADRATIC_PIECES = {
    ("quad", 8): [[0, 4, 7], [1, 5, 4], [2, 6, 5], [3, 7, 6], [4, 5, 6], [4, 6, 7]],
    ("quad", 9): [[0, 4, 8, 7], [1, 5, 8, 4], [2, 6, 8, 5], [3, 7, 8, 6]],
    ("tetra", 10): [
        [0, 4, 6, 7], [1, 5, 4, 8], [2, 6, 5, 9], [3, 7, 9, 8],
        [6, 8, 4, 5], [6, 8, 5, 9], [6, 8, 9, 7], [6, 8, 7, 4],
    ],
}  # fmt: skip


def from_blocks(points: Array, blocks: list[Block], point_arrays: dict[str, Array]) -> Shape:
    """By the elements of the highest dimension. Lower ones only mark their vertices."""
    blocks = [block for block in blocks if block.nodes.size]
    shape = Shape(np.asarray(points, float), point_arrays=point_arrays, elements=blocks)
    require_valid_corners(shape)
    dim, shape.elements = max((block.dim for block in blocks), default=0), []
    if dim == 3:
        from .vtk import skin_of

        return replace(skin_of(shape, linear(blocks, 3, [])), elements=blocks)
    tops = linear(blocks, dim, shape.notes) if dim else []
    if dim == 2:
        shape.corners = np.concatenate([block.nodes.ravel() for block in tops])
        shape.sizes = np.concatenate([np.full(*block.nodes.shape) for block in tops])
        shape.face_arrays = joined_arrays(tops)
    elif dim == 1:
        shape.segments = np.concatenate([block.nodes for block in tops])
        shape.segment_arrays = joined_arrays(tops)
    shape.point_arrays = marked_vertices(blocks, dim, len(points)) | point_arrays
    return shape


def marked_vertices(blocks: list[Block], below: int, count: int) -> dict[str, Array]:
    """For each named group of elements of a lower dimension: 1 at its vertices."""
    marks: dict[str, Array] = {}
    for block in blocks:
        for name, values in block.arrays.items():
            if block.dim < below and values.dtype == bool:
                marks.setdefault(name, np.zeros(count))[block.nodes[values]] = 1.0
    return marks


def joined_arrays(blocks: list[Block]) -> dict[str, Array]:
    """An element that a group does not list is not in it; other missing values are NaN."""
    joined = {}
    for name, sample in {k: v for block in blocks for k, v in block.arrays.items()}.items():
        parts = [
            block.arrays[name]
            if name in block.arrays
            else np.full((len(block.nodes), *sample.shape[1:]), sample.dtype != bool and np.nan)
            for block in blocks
        ]
        if all(part.shape[1:] == sample.shape[1:] for part in parts):
            joined[name] = np.concatenate(parts)
    return joined


def linear(blocks: list[Block], dim: int, notes: list[str]) -> list[Block]:
    """Those of one dimension, cut at their further nodes into elements of first order."""
    blocks, result = [block for block in blocks if block.dim == dim], []
    # Other solids of second order keep only their corners, and so must their neighbours.
    uniform = dim < 3 or all(block.nodes.shape[1] == 10 for block in blocks)
    for block in blocks:
        width = block.nodes.shape[1]
        family = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}.get(
            block.family, block.family
        )
        corners = {"line": 2, "triangle": 3, "quad": 4, "polygon": width, **SOLID_CORNERS}.get(
            family
        )
        if corners is None or width < corners:
            raise ValueError(
                f"its elements of the kind {block.kind} are not known; save it as .vtu"
            )
        pieces = _pieces(family, width) if uniform and width > corners else None
        if pieces is None and width > corners and not any("corners" in note for note in notes):
            notes.append("used only the corners of its curved elements")
        pieces = pieces or [list(range(corners))]
        arrays = {name: values.repeat(len(pieces), 0) for name, values in block.arrays.items()}
        result.append(Block(family, block.nodes[:, pieces].reshape(-1, len(pieces[0])), arrays))
    return result


@cache
def _pieces(family: str, width: int) -> list[list[int]] | None:
    if family == "line":
        along = [0, *range(2, width), 1]
        return [along[k : k + 2] for k in range(width - 1)]
    order = round((np.sqrt(8 * width + 1) - 3) / 2)
    if family != "triangle" or (order + 1) * (order + 2) != 2 * width:
        return _QUADRATIC_PIECES.get((family, width))
    at = {place: k for k, place in enumerate(_triangle_nodes(order))}
    up = [[(i, j), (i + 1, j), (i, j + 1)] for i, j in at]
    down = [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i, j in at]
    return [[at[place] for place in piece] for piece in up + down if set(piece) <= at.keys()]


def _triangle_nodes(order: int) -> list[tuple[int, int]]:
    """Corners, then edges, then the triangle within, as both Gmsh and VTK list them."""
    if order < 1:
        return [(0, 0)] * (order == 0)
    steps = range(1, order)
    edges = (
        [(k, 0) for k in steps] + [(order - k, k) for k in steps] + [(0, order - k) for k in steps]
    )
    inner = [(i + 1, j + 1) for i, j in _triangle_nodes(order - 3)]
    return [(0, 0), (order, 0), (0, order), *edges, *inner]


def tetrahedra_of(block: Block) -> Block:
    """Of linear solids, by cones from each one's lowest vertex.

    Each quadrilateral is cut through its own lowest vertex, so neighbours agree on it (Dompierre
    and others, 1999).
    """
    if block.kind == "tetra":
        return block
    apex, cones = block.nodes.min(axis=1), []
    for face in _FACES[block.kind]:
        ring = block.nodes[:, face]
        turns = (ring.argmin(axis=1)[:, None] + np.arange(len(face))) % len(face)
        ring = np.take_along_axis(ring, turns, axis=1)
        cones += [np.column_stack([apex, ring[:, [0, k, k + 1]]]) for k in range(1, len(face) - 1)]
    nodes = np.stack(cones, axis=1)
    origin, piece = np.nonzero(nodes[:, :, 0] != nodes[:, :, 1])
    arrays = {name: values[origin] for name, values in block.arrays.items()}
    return Block("tetra", nodes[origin, piece], arrays)
