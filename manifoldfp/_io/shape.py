"""What a geometry reader returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.types import Array


@dataclass
class Block:
    """Elements of one kind, under meshio's name for it, with their nodes in VTK's order."""

    kind: str
    nodes: Array
    arrays: dict[str, Array] = field(default_factory=dict)

    @property
    def family(self) -> str:
        """Its kind, whatever its order."""
        return self.kind.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")

    @property
    def dim(self) -> int:
        dims = {"vertex": 0, "line": 1, "curve": 1, "triangle": 2, "quad": 2, "polygon": 2}
        return (dims | {"quadrilateral": 2}).get(self.family, 3)


@dataclass
class Shape:
    """Points and polygons as a file gave them, not yet checked.

    Polygon k has `sizes[k]` vertices, listed one polygon after another in `corners`. Those of
    a solid are its skin, and `elements` has the solid itself, with any marked faces.
    """

    points: Array
    corners: Array = field(default_factory=lambda: np.empty(0, np.int64))
    sizes: Array = field(default_factory=lambda: np.empty(0, np.int64))
    point_arrays: dict[str, Array] = field(default_factory=dict)
    face_arrays: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    axes: tuple[str, ...] = ()
    first_index: int = 0  # what the file calls its first vertex, for messages
    segments: Array = field(default_factory=lambda: np.empty((0, 2), np.int64))
    segment_arrays: dict[str, Array] = field(default_factory=dict)
    elements: list[Block] = field(default_factory=list)
    cross_sections: Array | None = None  # (segments, 2): the area at each end
    ball_volumes: Array | None = None  # at each vertex of a network, beyond its segments'
    from_arrays: bool = False  # so that a row of four may also be a tetrahedron


def numeric_arrays(arrays: Mapping[str, ArrayLike], rows: int) -> dict[str, Array]:
    """Those of a library's named arrays that could serve as fields."""
    found = {str(name): np.asarray(values) for name, values in arrays.items()}
    return {k: v for k, v in found.items() if v.dtype.kind in "biuf" and v.shape[:1] == (rows,)}


def concatenate_shapes(shapes: list[Shape]) -> Shape:
    """One shape from several, keeping the arrays that all of them have."""
    if len(shapes) == 1:
        return shapes[0]
    if not shapes:
        return Shape(np.empty((0, 3)))

    def common(groups: list[dict[str, Array]]) -> dict[str, Array]:
        return {
            name: np.concatenate([group[name] for group in groups])
            for name, first in groups[0].items()
            if all(name in group and group[name].shape[1:] == first.shape[1:] for group in groups)
        }

    for shape in shapes:  # once they are joined, a bad index would point into another part
        require_valid_corners(shape)
    offsets = np.cumsum([0] + [len(shape.points) for shape in shapes])
    return Shape(
        np.concatenate([shape.points for shape in shapes]),
        np.concatenate([shape.corners + at for shape, at in zip(shapes, offsets, strict=False)]),
        np.concatenate([shape.sizes for shape in shapes]),
        common([shape.point_arrays for shape in shapes]),
        common([shape.face_arrays for shape in shapes]),
        list(dict.fromkeys(note for shape in shapes for note in shape.notes)),
        segments=np.concatenate([x.segments + at for x, at in zip(shapes, offsets, strict=False)]),
        segment_arrays=common([shape.segment_arrays for shape in shapes]),
        elements=[
            replace(block, nodes=block.nodes + at)
            for shape, at in zip(shapes, offsets, strict=False)
            for block in shape.elements
        ],
    )


def require_valid_corners(shape: Shape) -> None:
    corners, count, base = shape.corners, len(shape.points), shape.first_index
    if len(corners) and (corners.min() < 0 or corners.max() >= count):
        at = np.argmax((corners < 0) | (corners >= count))
        face = np.searchsorted(np.cumsum(shape.sizes), at, side="right")
        raise ValueError(
            f"face {face + base} has vertex index {corners[at] + base}, which is out of range: "
            f"the vertices are numbered {base} to {count - 1 + base}"
        )
    for nodes in (shape.segments, *(block.nodes for block in shape.elements)):
        if nodes.size and (nodes.min() < 0 or nodes.max() >= count):
            raise ValueError(
                f"an element has a vertex index that is out of range: the vertices are numbered "
                f"{base} to {count - 1 + base}"
            )


def keep_faces(shape: Shape, kept: Array) -> None:
    shape.corners, shape.sizes = shape.corners[kept.repeat(shape.sizes)], shape.sizes[kept]
    shape.face_arrays = {name: values[kept] for name, values in shape.face_arrays.items()}


def drop_points(shape: Shape, missing: Array) -> None:
    """They keep their rows, as NaN. What they were part of goes."""
    if missing.all():
        raise ValueError("all its points are NaN; check the scan or the export")
    if not missing.any():
        return
    shape.points[missing], before = np.nan, len(shape.sizes) + len(shape.segments)
    faces = np.repeat(np.arange(len(shape.sizes)), shape.sizes)[missing[shape.corners]]
    keep_faces(shape, np.bincount(faces, minlength=len(shape.sizes)) == 0)
    kept = ~missing[shape.segments].any(axis=1)
    shape.segments = shape.segments[kept]
    shape.segment_arrays = {name: values[kept] for name, values in shape.segment_arrays.items()}
    lost = before - len(shape.sizes) - len(shape.segments)
    for block in shape.elements:
        kept = ~missing[block.nodes].any(axis=1)
        block.nodes, block.arrays = block.nodes[kept], {k: v[kept] for k, v in block.arrays.items()}
        lost += int(np.count_nonzero(~kept))
    note = f"dropped {missing.sum():,} of the points, which are NaN"
    shape.notes.append(note + ", and the elements at them" * bool(lost))


def polyline_segments(corners: Array, sizes: Array) -> Array:
    starts = ragged_range(np.cumsum(sizes) - sizes, np.maximum(sizes - 1, 0))
    return np.column_stack([corners[starts], corners[starts + 1]])


def strip_triangles(corners: Array) -> Array:
    """Of triangle strips, each of which ends at a negative index or at the end."""
    triangles = np.column_stack([corners[:-2], corners[1:-1], corners[2:]])
    places = np.arange(len(triangles))
    odd = (places - np.maximum.accumulate(np.where(corners[:-2] < 0, places + 1, 0))) % 2 == 1
    triangles[odd] = triangles[odd, ::-1]
    proper = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)  # others only join strips
    return triangles[proper & (triangles >= 0).all(axis=1)]


def colour_arrays(colours: Array) -> dict[str, Array]:
    """Under the names that PLY gives them."""
    return dict(zip(("red", "green", "blue", "alpha"), np.asarray(colours, float).T, strict=False))


def ragged_range(starts: Array, sizes: Array) -> Array:
    """`range(start, start + size)` for each pair, one after another."""
    return np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
