"""From a file's polylines to clean segments and their cells, with a record of what changed."""

from dataclasses import replace

import numpy as np

from ..._io.shape import Shape
from ..._runtime.errors import counted
from ..._runtime.types import Array
from ..fields import Field
from ..meshes.arrays import array_sources, at_vertices
from ..meshes.seams import (
    WELD_OF_EDGE,
    WELD_OF_SIZE,
    hanging_vertices,
    on_their_edges,
    split_edges,
)
from ..meshes.welding import drop_unused, exact_copies, note_welded
from ..rows import average_rows
from ..tessellation import Tessellation
from .cells import segment_cells
from .domain import Network
from .thickness import given_thickness


def network_cells(shape: Shape, weld: bool | float, cross_section: Field | None) -> Tessellation:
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
    of_segments = {name: values[origins] for name, values in shape.segment_arrays.items()}
    sources = array_sources(of_segments, shape.point_arrays)
    arrays = {k: average_rows(v, vertex_of, len(points)) for k, v in shape.point_arrays.items()}
    arrays |= at_vertices(sources.of_elements, points, segments)
    if thickness := given_thickness(shape, cross_section):
        balls = np.bincount(vertex_of + 1, thickness.balls, len(points) + 1)[1:]
        old = shape.points[shape.segments]
        thickness = thickness.on_pieces(old, points[segments], origins, balls)
    domain = Network(segments, thickness, sources=sources)
    cells = segment_cells(points, segments, arrays, domain, thickness)
    return replace(cells, cell_of=vertex_of, notes=tuple(notes))


def _weld(shape: Shape, weld: bool | float) -> Array:
    """By default, also what is tiny beside both the whole and the segments, as rounding is."""
    if isinstance(weld, bool | np.bool_) and weld:
        corners = shape.points[shape.segments]
        lengths = np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
        if lengths.any():
            size = np.ptp(corners, axis=(0, 1)).max()
            weld = float(min(WELD_OF_SIZE * size, WELD_OF_EDGE * lengths[lengths > 0].min()))
    return exact_copies(shape.points, weld)
