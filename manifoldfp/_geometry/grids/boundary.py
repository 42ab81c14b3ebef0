"""The wall of a grid, as a mesh on the corners of its boxes (Gibson's surface nets, 1998)."""

from itertools import product

import numpy as np
from scipy import sparse

from ..._runtime.types import Array
from ..cells import Boundary, Cells, walls_of
from ..functions import PositionFunction
from ..networks.domain import network_of
from ..regions.crossings import bisect, into_period, verdicts
from ..sites import Sites
from ..surfaces.domain import surface_of
from ..tessellation import Tessellation
from ..walls import Walls
from .lattice import Lattice

_SMOOTHING_ROUNDS = 4  # for an image, whose true wall is unknown


def grid_boundary(cells: Cells, lattice: Lattice, inside: PositionFunction | None) -> Boundary:
    """`inside` is the function that gave its shape, if one did."""
    if cells.dim > 3:
        raise ValueError("the boundary of a grid of over three dimensions is not supported")
    walls = walls_of(cells)
    nodes, elements = _corners(lattice, walls)
    wraps = cells.period > 0
    is_fitted = cells._walls is not None
    glued = np.unique(np.where(wraps, nodes % lattice.shape, nodes), axis=0, return_inverse=True)[1]
    points = _on_the_true_wall(lattice, walls, nodes, elements, glued.ravel(), wraps, is_fitted)
    if inside is not None:  # a shape that grazes a side of the box has left some nodes out there
        sites = np.empty(points.shape)
        sites[elements] = cells.points[walls.cells, None]
        is_on_a_side = (((nodes == 0) | (nodes == lattice.shape)) & ~wraps).any(axis=1)
        stray = is_on_a_side & ~verdicts(inside, into_period(cells)(points), "inside")
        steps = (sites - points)[stray]
        points[stray] += bisect(inside, points[stray], steps, cells)[:, None] * steps
    if cells.dim == 2:
        mesh = network_of(points, elements)
    else:
        mesh = surface_of(points, elements[:, [0, 1, 3, 0, 3, 2]].reshape(-1, 3))
    if wraps.any():
        mesh = _glued(mesh, glued.ravel(), cells.period)
        elements = glued.ravel()[elements]

    # Each cell of the wall shares its area among the faces at its corner.
    faces = np.arange(len(walls)).repeat(elements.shape[1])
    owners = elements.ravel()
    sizes = (walls.areas * cells._domain.true_area_shares(cells, walls))[faces]
    sizes = np.maximum(sizes, np.finfo(float).eps * sizes.max())
    areas = sizes * (mesh.volumes / np.bincount(owners, sizes))[owners]
    return Boundary(mesh, owners, faces, areas)


def _corners(lattice: Lattice, walls: Walls) -> tuple[Array, Array]:
    """The lattice's nodes on the wall, by their places along each axis; and those of each face."""
    dim = len(lattice.shape)
    boxes = np.column_stack(np.unravel_index(lattice.kept[walls.cells], lattice.shape))
    along = np.sort(np.argsort(np.abs(walls.normals), axis=1)[:, :-1], axis=1)
    steps = np.array(list(product((0, 1), repeat=dim - 1))) @ np.eye(dim, dtype=np.int64)[along]
    corners = (boxes + (walls.normals > 0))[:, None] + steps
    nodes, numbers = np.unique(corners.reshape(-1, dim), axis=0, return_inverse=True)
    return nodes, numbers.reshape(len(walls), -1)


def _on_the_true_wall(
    lattice: Lattice,
    walls: Walls,
    nodes: Array,
    elements: Array,
    glued: Array,
    wraps: Array,
    is_fitted: bool,
) -> Array:
    """Each node of a staircase moves to the mean of its faces. None leaves a side of the box."""
    points = np.column_stack([x[k] for x, k in zip(lattice.edges, nodes.T, strict=True)])
    axes = np.abs(walls.normals).argmax(axis=1)
    is_side = (walls.centroids[np.arange(len(walls)), axes, None] == lattice.bounds[axes]).any(1)
    steps = np.flatnonzero(~is_side | wraps[axes])
    owners = glued[elements[steps]].ravel()
    shares = 1 / np.bincount(owners)[owners]
    averaging = sparse.csr_array(
        (shares, (owners, np.arange(len(owners)))), (glued.max() + 1, len(owners))
    )
    is_free = ((nodes > 0) & (nodes < lattice.shape)) | wraps
    centroids = walls.centroids[steps]
    for _ in range(1 if is_fitted else _SMOOTHING_ROUNDS):
        pulls = centroids[:, None] - points[elements[steps]]
        points = points + is_free * (averaging @ pulls.reshape(len(owners), len(wraps)))[glued]
        centroids = points[elements[steps]].mean(axis=1)
    return points


def _glued(mesh: Tessellation, numbers: Array, period: Array) -> Tessellation:
    """With the cells on the two sides of each periodic seam made one."""
    first = np.unique(numbers, return_index=True)[1]
    size = len(first)
    ends = numbers[mesh.pairs]
    # The halves of a face that lies in the seam become one, too.
    keys = ends.min(axis=1) * size + ends.max(axis=1)
    _, kept, merged = np.unique(keys, return_index=True, return_inverse=True)
    return Tessellation(
        points=mesh.points[first],
        volumes=np.bincount(numbers, mesh.volumes),
        dim=mesh.dim,
        pairs=ends[kept],
        areas=np.bincount(merged, mesh.areas),
        distances=mesh.distances[kept],
        normals=mesh.normals[kept],
        midpoints=mesh.midpoints[kept],
        cell_of=np.arange(size),
        rim=np.zeros(size, bool),
        period=period,
        _tangents=mesh._domain.tangent_frames(mesh)[first],
        _domain=Sites(),
        _centroid_offsets=np.zeros((len(kept), len(period))),
        _walls=walls_of(mesh).rows(np.empty(0, np.int64)),
    )
