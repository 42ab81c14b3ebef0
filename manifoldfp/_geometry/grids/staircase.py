"""A shape made of a grid's boxes, and the smooth wall that their steps stand for."""

from dataclasses import replace

import numpy as np

from ..._io.images.image import in_pixels
from ..._io.images.masks import Mask
from ..._runtime.checks import real_array
from ..._runtime.floats import TINY
from ..._runtime.tasks import progress
from ..._runtime.types import Array
from ..calculus import shortest_image
from ..cells import Cells, walls_of
from ..functions import PositionFunction
from ..locating import Locator
from ..regions.crossings import bisect, verdicts
from ..tessellation import Tessellation
from ..walls import Walls
from .lattice import Lattice

_BATCH = 1 << 21  # boxes that a function is asked about at once
_PLANAR = 0.05  # the points' variance across a plane, beside the least along it
_ALIGNED = 0.9  # the cosine between its normal and the mean one
_SMOOTHING = 1.5  # boxes


def checked_mask(inside: object) -> Mask:
    image = np.asarray(inside)
    if image.dtype != bool:
        image = real_array(inside, "inside")
        if not np.isin(image, (0, 1)).all():
            raise ValueError("inside must be True or False; give a condition, such as image == 2")
    if not image.ndim or not image.size:
        raise ValueError("inside must be an image, a function of positions, or a file's name")
    return Mask(image.astype(bool, copy=False), in_pixels(image.shape))


def boxes_inside(lattice: Lattice, inside: PositionFunction) -> Array:
    count, kept = int(lattice.shape.prod()), []
    with progress("finding the inside", count) as bar:
        for start in range(0, count, _BATCH):
            boxes = np.arange(start, min(start + _BATCH, count))
            places = zip(lattice.centres, np.unravel_index(boxes, lattice.shape), strict=True)
            kept.append(
                boxes[verdicts(inside, np.column_stack([x[k] for x, k in places]), "inside")]
            )
            bar.update(len(boxes))
    return np.concatenate(kept)


def _on_the_steps(lattice: Lattice, period: Array, walls: Walls) -> Array:
    """The faces that are not on a side of the whole box."""
    axes, rows = np.abs(walls.normals).argmax(axis=1), np.arange(len(walls))
    at_an_end = walls.centroids[rows, axes, None] == lattice.bounds[axes]
    return np.flatnonzero(~at_an_end.any(axis=1) | (period[axes] > 0))


def with_true_walls(
    cells: Tessellation, lattice: Lattice, inside: PositionFunction
) -> Tessellation:
    """Each step is moved along its normal to where `inside` ends."""
    walls = walls_of(cells)
    steps = _on_the_steps(lattice, cells.period, walls)
    if not len(steps):
        return cells
    sites, normals = cells.points[walls.cells[steps]], walls.normals[steps]
    reach = 2 * walls.distances[steps, None] * normals
    shares = 1 - bisect(inside, sites + reach, -reach, cells).clip(max=1 - 1e-3)
    distances, centroids = walls.distances.copy(), walls.centroids.copy()
    distances[steps] *= 2 * shares
    centroids[steps] = sites + shares[:, None] * reach
    return replace(cells, _walls=replace(walls, distances=distances, centroids=centroids))


def smooth_normals(cells: Cells, lattice: Lattice, chosen: Walls, fitted: bool = False) -> Array:
    """For faces of the staircase, the mean normal of those nearby.

    That has a bias which no refinement removes. If their centroids lie on the true wall, take the
    normal of the plane that is `fitted` to them.
    """
    normals = chosen.normals.copy()
    if cells.dim == 1 or not len(rows := _on_the_steps(lattice, cells.period, chosen)):
        return normals
    walls = walls_of(cells)
    walls = walls.rows(_on_the_steps(lattice, cells.period, walls))

    def places(faces: Walls) -> Array:
        boxes = np.unravel_index(lattice.kept[faces.cells], lattice.shape)
        return np.column_stack(boxes) + faces.normals / 2

    locator = Locator(places(walls), lattice.shape * (cells.period > 0) * 1.0)
    count = min(len(walls), 13 if cells.dim == 2 else 80)
    for part in np.array_split(rows, 1 + len(rows) // 20_000):
        faces = chosen.rows(part)
        distances, near = locator.nearest(places(faces), count)
        weights = walls.areas[near] * np.exp(-((distances / _SMOOTHING) ** 2) / 2)
        weights *= np.einsum("wka,wa->wk", walls.normals[near], faces.normals) >= 0  # its own side
        mean = np.einsum("wk,wka->wa", weights, walls.normals[near]) + 1e-300 * faces.normals
        mean /= np.abs(mean).max(axis=1, keepdims=True)
        normals[part] = mean / np.linalg.norm(mean, axis=1, keepdims=True)
        if fitted:
            arms = shortest_image(walls.centroids[near] - faces.centroids[:, None], cells.period)
            normals[part] = _plane_normals(arms, weights, normals[part])
    return normals


def _plane_normals(arms: Array, weights: Array, rough: Array) -> Array:
    """Of the plane through each row of points; the `rough` one where they do not lie in a plane."""
    weights = weights / (weights.sum(axis=1, keepdims=True) + TINY)
    arms = arms - np.einsum("wk,wka->wa", weights, arms)[:, None]
    spreads, axes = np.linalg.eigh(np.einsum("wk,wka,wkb->wab", weights, arms, arms))
    normals = axes[:, :, 0]
    alignment = np.einsum("wa,wa->w", normals, rough)
    is_plane = (spreads[:, 0] < _PLANAR * spreads[:, 1]) & (np.abs(alignment) > _ALIGNED)
    return np.where(is_plane[:, None], normals * np.sign(alignment)[:, None], rough)
