"""Cells of curves and networks: each vertex has half of every segment at it."""

import numpy as np

from ..._io.shape import Shape, ragged_range
from ..._runtime.checks import positive_number
from ..._runtime.errors import counted
from ..._runtime.memory import require_memory
from ..._runtime.types import Array
from ..meshes.chords import chords
from ..meshes.seams import (
    WELD_OF_EDGE,
    WELD_OF_SIZE,
    Hanging,
    hanging_vertices,
    on_their_edges,
    split_edges,
)
from ..meshes.welding import drop_unused, exact_copies, note_welded
from ..rows import average_rows
from ..tessellation import Tessellation
from ..walls import Walls
from .domain import Network


def network_cells(shape: Shape, weld: bool | float, spacing: float | None) -> Tessellation:
    notes, first_copy = list(shape.notes), _weld(shape, weld)
    note_welded(first_copy, notes)
    segments = first_copy[shape.segments]
    origins = np.flatnonzero(segments[:, 0] != segments[:, 1])
    if not len(origins):
        raise ValueError("the lines have no length: the two ends of every segment coincide")
    points, vertex_of = drop_unused(shape.points, segments[origins], first_copy, notes)
    segments = vertex_of[segments[origins]]
    if weld and len(ends := np.flatnonzero(np.bincount(segments.ravel()) == 1)):
        hanging = hanging_vertices(points, segments, ends)
        hanging = hanging.rows(on_their_edges(hanging, points, weld))
        if len(hanging.edges):
            notes.append(f"joined lines at {counted(len(hanging.edges), 'T-junction')}")
            segments, pieces = split_edges(segments, hanging)
            origins = origins[pieces]
    distinct = np.sort(np.unique(np.sort(segments) @ [len(points), 1], return_index=True)[1])
    if repeated := len(segments) - len(distinct):
        notes.append(f"dropped {counted(repeated, 'repeated segment')}")
    segments, origins = segments[distinct], origins[distinct]
    arrays = {k: average_rows(v, vertex_of, len(points)) for k, v in shape.point_arrays.items()}
    if spacing is not None:
        points, segments, pieces, arrays = _refined(points, segments, arrays, spacing)
        origins = origins[pieces]

    lengths = np.linalg.norm(points[segments[:, 1]] - points[segments[:, 0]], axis=1)
    if not lengths.all():
        raise ValueError("a segment has no length; leave weld=False out, so that its ends merge")
    for name, values in shape.segment_arrays.items():
        spread = values[origins].repeat(2, axis=0)
        arrays.setdefault(
            name, average_rows(spread, segments.ravel(), len(points), lengths.repeat(2))
        )
    normals, midpoints = chords(points, segments)
    rim = np.bincount(segments.ravel()) == 1
    last, side = np.nonzero(rim[segments])
    tips = segments[last, side]
    outward = normals[last] * (2.0 * side - 1)[:, None]
    return Tessellation(
        points=points,
        volumes=np.bincount(segments.ravel(), lengths.repeat(2) / 2),
        dim=1,
        pairs=segments,
        areas=np.ones(len(segments)),
        distances=lengths,
        normals=normals,
        midpoints=midpoints,
        cell_of=vertex_of,
        rim=rim,
        period=np.zeros(points.shape[1]),
        arrays=arrays,
        notes=tuple(notes),
        _tangents=_tangents(segments, normals),
        _domain=Network(),
        _centroid_offsets=np.zeros_like(midpoints),
        _walls=Walls(tips, np.ones(len(tips)), np.zeros(len(tips)), outward, points[tips]),
    )


def _weld(shape: Shape, weld: bool | float) -> Array:
    """By default, also what is tiny beside both the whole and the segments, as rounding is."""
    if isinstance(weld, bool | np.bool_) and weld:
        corners = shape.points[shape.segments]
        lengths = np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
        if lengths.any():
            size = np.ptp(corners, axis=(0, 1)).max()
            weld = float(min(WELD_OF_SIZE * size, WELD_OF_EDGE * lengths[lengths > 0].min()))
    return exact_copies(shape.points, weld)


def _refined(
    points: Array, segments: Array, arrays: dict[str, Array], spacing: float
) -> tuple[Array, Array, Array, dict[str, Array]]:
    """With further points, after the given ones; and the segment that each piece comes from."""
    lengths = np.linalg.norm(points[segments[:, 1]] - points[segments[:, 0]], axis=1)
    cuts = np.ceil(lengths / positive_number(spacing, "spacing") * (1 - 1e-12)).clip(1) - 1
    require_memory(400.0 * cuts.sum(), f"a network of {cuts.sum():,.0f} cells", "widen the spacing")
    cuts = cuts.astype(np.int64)
    edges = np.arange(len(segments)).repeat(cuts)
    shares = ragged_range(np.ones_like(cuts), cuts) / (cuts + 1)[edges]

    def extended(values: Array) -> Array:
        tails, heads = values[segments[edges].T]
        return np.concatenate([values, tails + ((heads - tails).T * shares).T])

    new = Hanging(edges, len(points) + np.arange(len(edges)), 0 * shares, lengths[edges])
    return (
        extended(points),
        *split_edges(segments, new),
        {k: extended(v) for k, v in arrays.items()},
    )


def _tangents(segments: Array, directions: Array) -> Array:
    """The mean line of the segments at each vertex. At a junction, that is a convention."""
    ambient = directions.shape[1]
    moments = np.zeros((segments.max() + 1, ambient, ambient))
    for side in segments.T:
        np.add.at(moments, side, directions[:, :, None] * directions[:, None, :])
    return np.ascontiguousarray(np.linalg.eigh(moments)[1][:, None, :, -1])
