"""A region's edge as a surface of its own, which the faces of the cells follow only in steps."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._runtime.floats import TINY
from ..._runtime.types import Array
from ..calculus import frames_at, steps_across
from ..cells import Cells, ElementGroup
from ..functions import PositionFunction
from ..regions.crossings import bisect
from ..regions.edges import ON_THE_EDGE, Edge, find_edge, sag_of
from ..regions.masks import Region

_PROBE = 1e-2  # of a step: far above the distance of a site that is on the edge, and yet local
_SMOOTHING_ROUNDS = 8  # each reaches one cell further along the steps of a mask
_LEAST_AGREEMENT = 0.3  # below it the faces look all ways, as round a region one cell thick


@dataclass(frozen=True, eq=False)
class Interface:
    """The arrays have a row for each of the edge's faces. A site on the edge counts as inside."""

    edge: Edge
    fractions: Array  # of the step from the outer site, up to the edge
    face_normals: Array  # out of the region
    normals: Array  # of the true edge
    slivers: Array  # the volume by which the region reaches beyond the face; negative if short
    group: ElementGroup | None

    @property
    def cosines(self) -> Array:
        """The area of the true edge that each face stands for, over its own."""
        return np.asarray(np.einsum("fa,fa->f", self.face_normals, self.normals))

    @property
    def sites_on_it(self) -> Array:
        if self.group is not None:
            others = self.group.simplices[~self.group.members]
            return np.intersect1d(others, np.flatnonzero(self.edge.inside))
        return np.unique(self.edge.inner[self.fractions > 1 - ON_THE_EDGE])


def find_interface(cells: Cells, region: Region, name: str) -> Interface:
    edge = find_edge(cells, region, name, if_lost="It is left out")
    if len(edge.walls):
        raise ValueError(f"{name} is a wall, and has no inside; give a region of the domain")
    group = cells._domain.element_group(cells, region) if isinstance(region, str) else None
    is_from_inner = cells.pairs[edge.faces, 0] == edge.inner
    face_normals = cells.normals[edge.faces] * np.where(is_from_inner, 1.0, -1.0)[:, None]
    fractions = edge.fractions
    if group is None and not edge.sharp:  # whole cells end at their faces
        places = np.broadcast_to(cells._domain.face_places(cells), len(cells.pairs))[edge.faces]
        fractions = np.where(is_from_inner, 1 - places, places)

    function = edge.function
    if cells.dim < 2 or not len(edge.faces):
        normals = face_normals
    elif group is not None:
        normals = _unit(_facet_normals(cells.points, group)[edge.inner], face_normals)
    elif function is not None:
        normals = _probed_normals(cells, edge, function)
    else:
        normals = _smoothed_normals(cells, edge, face_normals)

    slivers = np.zeros(len(edge.faces))
    if function is not None:
        arms = (0.5 - fractions)[:, None] * steps_across(cells, edge.faces, edge.inner)
        if cells._centroid_offsets is not None:
            arms -= cells._centroid_offsets[edge.faces]
        heights = np.einsum("fa,fa->f", arms, normals)
        slivers = cells.areas[edge.faces] * np.einsum("fa,fa->f", face_normals, normals) * heights
    return Interface(edge, fractions, face_normals, normals, slivers, group)


def _unit(vectors: Array, fallback: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > 0, vectors / (lengths + TINY), fallback)


def _probed_normals(cells: Cells, edge: Edge, function: PositionFunction) -> Array:
    """From where small arcs round each crossing enter the region."""
    steps = steps_across(cells, edge.faces, edge.outer)
    places = edge.fractions[:, None]
    sag = sag_of(cells, edge.outer, edge.inner, steps)
    centres = cells.points[edge.outer] + places * (steps + (1 - places) * sag)
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    frames = frames_at(cells, edge.outer)
    along = np.einsum("fda,fa->fd", frames, steps)
    sideways = np.linalg.svd(along[:, None, :])[2][:, 1:] @ frames
    normals = -steps / lengths
    for side in sideways.swapaxes(0, 1):
        bulge = 4 * _PROBE * lengths * side
        share = bisect(function, centres - _PROBE * steps, 2 * _PROBE * steps, cells, bulge)
        cotangents = (1 - 2 * share) / (4 * share * (1 - share) + ON_THE_EDGE)
        normals = normals - cotangents[:, None] * side
    return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))


def _facet_normals(points: Array, group: ElementGroup) -> Array:
    """At each vertex, the sum of the area vectors of the facets between the group and the rest."""
    simplices, sizes, members = group
    corners = simplices.shape[1]
    is_shared = np.zeros(len(points), bool)
    is_shared[np.intersect1d(simplices[members], simplices[~members])] = True
    without = np.array([np.delete(np.arange(corners), k) for k in range(corners)])
    rows, opposite = np.nonzero(is_shared[simplices][:, without].all(axis=2))
    facets = np.sort(simplices[rows[:, None], without[opposite]], axis=1)
    numbers = np.unique(facets, axis=0, return_inverse=True)[1].ravel()
    chosen = members[rows] & (np.bincount(numbers, ~members[rows]) > 0)[numbers]
    facets, rows, opposite = facets[chosen], rows[chosen], opposite[chosen]
    # The gradient of the opposite corner's hat function points inward, and is 1/height long.
    arms = points[facets] - points[simplices[rows, opposite]][:, None]
    vectors = np.linalg.pinv(arms).sum(axis=2) * sizes[rows, None]
    sums = np.zeros(points.shape)
    np.add.at(sums, facets, vectors[:, None])
    return sums


def _smoothed_normals(cells: Cells, edge: Edge, face_normals: Array) -> Array:
    """The mean over nearby faces, since a staircase is longer than its slope however fine it is."""
    touching, ends = np.unique(np.r_[edge.outer, edge.inner], return_inverse=True)
    links = sparse.csr_array((np.ones(len(cells.pairs)), tuple(cells.pairs.T)), (len(cells),) * 2)
    links = links[touching][:, touching]
    links = links + links.T + sparse.eye_array(len(touching))
    faces = np.tile(np.arange(len(edge.faces)), 2)
    summing = sparse.csr_array((cells.areas[edge.faces][faces], (ends, faces)))
    sums = summing @ np.column_stack([face_normals, np.ones(len(face_normals))])
    for _ in range(_SMOOTHING_ROUNDS):
        sums = links @ (sums / links.sum(axis=1)[:, None])
    sums = summing.T @ sums
    agree = np.linalg.norm(sums[:, :-1], axis=1) > _LEAST_AGREEMENT * sums[:, -1]
    agree &= np.einsum("fa,fa->f", sums[:, :-1], face_normals) > 0
    return _unit(sums[:, :-1] * agree[:, None], face_normals)
