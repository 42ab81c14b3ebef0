"""Cells of curves and networks: each vertex has half of every segment at it."""

import numpy as np

from ..._runtime.types import Array
from ..cells import Domain
from ..meshes.arrays import simplex_sizes
from ..meshes.chords import chords
from ..tessellation import Tessellation
from ..walls import Walls
from .thickness import Thickness


def segment_cells(
    points: Array,
    segments: Array,
    arrays: dict[str, Array],
    domain: Domain,
    thickness: Thickness | None,
) -> Tessellation:
    lengths = simplex_sizes(points, segments)
    if not lengths.all():
        raise ValueError("a segment has no length; leave weld=False out, so that its ends merge")
    normals, midpoints = chords(points, segments)
    rim = np.bincount(segments.ravel()) == 1
    last, side = np.nonzero(rim[segments])
    tips = segments[last, side]
    outward = normals[last] * (2.0 * side - 1)[:, None]
    thickness = thickness or Thickness(np.ones(segments.shape), np.zeros(len(points)))
    halves = thickness.of_halves * lengths[:, None] / 2
    return Tessellation(
        points=points,
        volumes=np.bincount(segments.ravel(), halves.ravel()) + thickness.balls,
        dim=1,
        pairs=segments,
        areas=thickness.in_series,
        distances=lengths,
        normals=normals,
        midpoints=midpoints,
        cell_of=np.arange(len(points)),
        rim=rim,
        period=np.zeros(points.shape[1]),
        arrays=arrays,
        _tangents=_tangents(segments, normals),
        _domain=domain,
        _centroid_offsets=np.zeros_like(midpoints),
        _walls=Walls(tips, thickness.ends[last, side], np.zeros(len(tips)), outward, points[tips]),
    )


def _tangents(segments: Array, directions: Array) -> Array:
    """The mean line of the segments at each vertex. At a junction, that is a convention."""
    ambient = directions.shape[1]
    moments = np.zeros((segments.max() + 1, ambient, ambient))
    for side in segments.T:
        np.add.at(moments, side, directions[:, :, None] * directions[:, None, :])
    return np.ascontiguousarray(np.linalg.eigh(moments)[1][:, None, :, -1])
