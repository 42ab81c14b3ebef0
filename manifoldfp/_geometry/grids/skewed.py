"""A grid for a full diffusion tensor, with the jumps that its walls cut off.

D is a sum of w·eeᵀ over steps e of the lattice. A jump that would leave the domain becomes a piece
of wall, with the share w(e·n)²/(n·Dn) of its area. Where the wall reflects, n·D∇ρ = 0 ties the
slope along e to that along the wall, so what the jump would have carried goes to the faces along
the wall. Without both, rates are only of first order, and far off where steps are long.
"""

from dataclasses import replace

import numpy as np

from ..._runtime.types import Array
from ..cells import walls_of
from ..functions import PositionFunction
from ..metrics import Metric
from ..regions.crossings import bisect
from ..tessellation import Tessellation
from ..walls import Walls, joined_walls, no_walls
from .lattice import Lattice
from .lattice_faces import LatticeGraph, with_faces_for
from .staircase import smooth_normals

_ALONG = 0.99  # the squared cosine at which a step of the lattice runs along a wall


def skewed_grid(
    cells: Tessellation, lattice: Lattice, metric: Metric, inside: PositionFunction | None
) -> Tessellation:
    diffusion = metric.diffusion
    parts = [no_walls(cells.dim)]

    def make_up(graph: LatticeGraph, steps: Array, weights: Array) -> None:
        cut = [
            (step, rows, weights[k, rows])
            for k, both_ways in enumerate(steps)
            for step in (both_ways, -both_ways)
            if len(rows := _cut_off(graph, step, weights[k]))
        ]
        crossings = [_crossings(graph, step, rows) for step, rows, _ in cut]
        every = smooth_normals(
            cells, lattice, joined_walls([*parts, *(faces for faces, _ in crossings)])
        )
        for (step, rows, rates), (faces, shares) in zip(cut, crossings, strict=True):
            jump, normals, every = step * graph.widths, every[: len(rows)], every[len(rows) :]
            grazing = normals @ jump < 0.2 * faces.normals @ jump
            normals = np.where(grazing[:, None], faces.normals, normals)
            if inside is not None:
                _move_to_the_wall(graph, step, faces, shares, inside)
            pushed = np.einsum("wab,wb->wa", diffusion[rows], normals)
            depths, across = normals @ jump, np.einsum("wa,wa->w", normals, pushed)
            areas = cells.volumes[rows] * rates * depths / across
            parts.append(Walls(rows, areas, shares * depths, normals, faces.centroids))
            along = (jump - pushed * (depths / across)[:, None]) / graph.widths
            weights[:, rows] += rates * shares * _as_steps(along, steps)

    skewed = with_faces_for(
        LatticeGraph(cells, lattice), diffusion, make_up, is_smooth=metric.function is not None
    )
    walls, plain = joined_walls(parts), walls_of(cells)
    # Near a corner, one side catches jumps that are the other's. Each gets its true area back.
    for axis, bound in np.ndindex(cells.dim, 2):
        end, normal = lattice.bounds[axis, bound], 2 * bound - 1
        own, true = (
            (w.centroids[:, axis] == end) & (w.normals[:, axis] == normal) for w in (walls, plain)
        )
        if own.any():
            factor = plain.areas[true].sum() / walls.areas[own].sum()
            walls.areas[own] *= factor
            walls.distances[own] *= factor  # so that an absorbing wall takes the same
    return replace(skewed, _walls=walls, rim=np.bincount(walls.cells, minlength=len(cells)) > 0)


def _as_steps(vectors: Array, steps: Array) -> Array:
    """(steps, vectors): weights that stand for a jump by each. The first steps are the axes.

    Where no step runs along it, the axes do, though they then add some diffusion across it.
    """
    overlaps = steps @ vectors.T / (steps**2).sum(axis=1, keepdims=True)
    explained = overlaps**2 * (steps**2).sum(axis=1, keepdims=True)
    is_along = (explained == explained.max(axis=0)) & (
        explained > _ALONG * (vectors**2).sum(axis=1)
    )
    weights = overlaps**2 * is_along
    weights[: vectors.shape[1]] += vectors.T**2 * ~is_along.any(axis=0)
    return weights


def _cut_off(graph: LatticeGraph, step: Array, weights: Array) -> Array:
    rows = np.flatnonzero((graph.neighbors(tuple(step.tolist())) < 0) & (weights > 0))
    return rows[graph.cells_at(step, rows) != rows]  # or it comes round a periodic axis to itself


def _crossings(graph: LatticeGraph, step: Array, rows: Array) -> tuple[Walls, Array]:
    """The faces through which these jumps leave the boxes, and the share of the step up to them."""
    cells, lattice = graph.cells, graph.lattice
    passes = sorted(
        ((k + 0.5) / abs(n), axis) for axis, n in enumerate(step) for k in range(abs(n))
    )
    shares, axes, last = np.full(len(rows), 0.5), np.full(len(rows), passes[0][1]), rows.copy()
    place, going = np.zeros_like(step), np.ones(len(rows), bool)
    for share, axis in passes:
        place[axis] += np.sign(step[axis])
        ahead = graph.cells_at(place, rows)
        left = going & (ahead < 0)
        shares[left], axes[left] = share, axis
        going &= ~left
        last[going] = ahead[going]
    centroids = cells.points[rows] + shares[:, None] * step * graph.widths
    low, high = lattice.corners(last)
    each = np.arange(len(rows))
    centroids[each, axes] = np.where(step > 0, high, low)[each, axes]  # exactly, for x == 1
    normals = np.diag(np.sign(step) * 1.0)[axes]
    return Walls(last, np.ones(len(rows)), np.zeros(len(rows)), normals, centroids), shares


def _move_to_the_wall(
    graph: LatticeGraph, step: Array, faces: Walls, shares: Array, inside: PositionFunction
) -> None:
    """Where a jump ends outside the shape, but within the grid, find where it leaves the shape."""
    cells, jump = graph.cells, step * graph.widths
    (low, high), starts = graph.lattice.bounds.T, faces.centroids - shares[:, None] * jump
    within = (((starts + jump > low) & (starts + jump < high)) | (cells.period > 0)).all(axis=1)
    rows = np.flatnonzero(within)
    found = 1 - bisect(inside, starts[rows] + jump, np.tile(-jump, (len(rows), 1)), cells)
    rows, found = rows[found < 1 - 1e-9], found[found < 1 - 1e-9].clip(1e-3)
    shares[rows], faces.centroids[rows] = found, starts[rows] + found[:, None] * jump
