"""From positions to cells: which cell holds a point, and how its neighbours share in it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import linprog

from .._runtime.checks import finite_array
from .._runtime.errors import warn
from .._runtime.types import Array
from .calculus import cell_widths, frames_at, shortest_image, steps_across
from .cells import Cells, Domain, Finder
from .locating import Locator, nearest_sites
from .patches import Patches

_MOST_HOPS = 60


def checked_positions(cells: Cells, positions: ArrayLike) -> tuple[Array, tuple[int, ...]]:
    """As rows; and the shape that an answer should have, which is () for a single position."""
    points, ambient = finite_array(positions, "positions"), cells.points.shape[1]
    if ambient == 1 and (points.ndim < 2 or points.shape[-1] != 1):
        points = points[..., None]
    if ambient == 3 and points.shape[-1:] == (2,) and not np.ptp(cells.points[:, 2]):
        height = np.full((*points.shape[:-1], 1), cells.points[0, 2])  # files pad planar points
        points = np.concatenate([points, height], axis=-1)
    if points.shape[-1:] != (ambient,):
        raise ValueError(
            f"positions has shape {points.shape}; give {ambient} coordinates, or a row of so many "
            "for each position"
        )
    return points.reshape(-1, ambient), points.shape[:-1]


def require_near(cells: Cells, positions: Array, far: Array) -> None:
    if far.any():
        position = positions[far.argmax()]
        site = cells.points[nearest_sites(cells.points, cells.period, position[None])[0]]
        asked, nearest = (", ".join(f"{x:.6g}" for x in point[:6]) for point in (position, site))
        raise ValueError(
            f"the position ({asked}) is outside the domain; give one in it, or on it. The nearest "
            f"site is ({nearest})"
        )


class SiteFinder(Finder):
    """For any cells: the nearest site, and the plane that best fits its neighbours' values."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        ends = cells.pairs.ravel()
        halves = np.arange(len(ends))  # 2f is face f as i sees it, and 2f + 1 as j does
        self._halves = sparse.csr_array(
            (np.ones(len(ends)), (ends, halves)), (len(cells), len(ends))
        )

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._cells.points, self._cells.period)

    def _steps(self, chosen: Array) -> tuple[Array, Array, Array]:
        """For each face of each of the `chosen` cells: its row, its half, and the step across."""
        rows, halves = self._halves[chosen].nonzero()
        return rows, halves, steps_across(self._cells, halves // 2, chosen[rows])

    def locate(self, positions: Array) -> Array:
        distances, nearest = (part[:, 0] for part in self._locator.nearest(positions))
        rows, _, steps = self._steps(nearest)
        reach = cell_widths(self._cells)[nearest]
        np.maximum.at(reach, rows, np.linalg.norm(steps, axis=1))
        require_near(self._cells, positions, distances > 1.5 * reach)
        nearest = nearest.astype(np.int64)
        return self._walk(positions, nearest) if self._cells._skewed else nearest

    def _walk(self, positions: Array, found: Array) -> Array:
        """Cross the face that a position is furthest beyond, until there is none."""
        cells, moving = self._cells, np.arange(len(found))
        for _ in range(_MOST_HOPS):
            rows, halves, _ = self._steps(found[moving])
            faces = halves // 2
            arms = shortest_image(positions[moving[rows]] - cells.midpoints[faces], cells.period)
            beyond = np.einsum("ea,ea->e", arms, cells.normals[faces]) * (1 - 2 * (halves % 2))
            order = np.argsort(beyond)
            order = order[beyond[order] > 1e-9 * cells.distances[faces[order]]]
            if not len(order):
                break
            found[moving[rows[order]]] = cells.pairs.ravel()[halves[order] ^ 1]  # the last one wins
            moving = moving[np.unique(rows[order])]
        return found

    def weights(self, positions: Array, positive: bool) -> sparse.csr_array:
        own = self.locate(positions)
        if positive:
            frames, offsets = self._in_frames(positions, own)
            return self._simplex(own[0], frames[0], offsets[0])
        return self.fitted_planes(positions, own)

    def _in_frames(self, positions: Array, own: Array) -> tuple[Array, Array]:
        frames = frames_at(self._cells, own)
        offsets = shortest_image(positions - self._cells.points[own], self._cells.period)
        return frames, np.einsum("kda,ka->kd", frames, offsets)

    def fitted_planes(self, positions: Array, own: Array) -> sparse.csr_array:
        cells, (frames, offsets) = self._cells, self._in_frames(positions, own)
        rows, halves, steps = self._steps(own)
        steps = np.einsum("eda,ea->ed", frames[rows], steps)
        moments = np.zeros((len(own), cells.dim, cells.dim))
        np.add.at(moments, rows, steps[:, :, None] * steps[:, None, :])
        pulls = np.einsum("kde,ke->kd", np.linalg.pinv(moments, 1e-5, hermitian=True), offsets)
        shares = np.einsum("ed,ed->e", steps, pulls[rows])
        data = np.r_[shares, 1 - np.bincount(rows, shares, len(own))]
        places = np.r_[rows, np.arange(len(own))], np.r_[cells.pairs.ravel()[halves ^ 1], own]
        return sparse.csr_array((data, places), shape=(len(own), len(cells)))

    def _simplex(self, own: int, frame: Array, offset: Array) -> sparse.csr_array:
        """Of all positive weights with this mean, the least spread: the Delaunay simplex's."""
        cells, near = self._cells, np.array([own])
        for _ in range(3):
            near = np.union1d(near, cells.pairs.ravel()[self._steps(near)[1] ^ 1])
        arms = (
            shortest_image(cells.points[near] - cells.points[own], cells.period) @ frame.T - offset
        )
        arms /= np.abs(arms).max() or 1.0
        # Outside the sites' hull the mean must be missed, which is allowed at a high price.
        misses = np.hstack([np.eye(cells.dim), -np.eye(cells.dim)])
        equations = np.block([[arms.T, misses], [np.ones(len(near)), np.zeros(2 * cells.dim)]])
        costs = np.r_[(arms**2).sum(axis=1), np.full(2 * cells.dim, 1e3)]
        best = linprog(costs, A_eq=equations, b_eq=np.eye(cells.dim + 1)[-1]).x[: len(near)]
        best = np.maximum(best, 0.0)
        return sparse_rows(best[None] / best.sum(), near[None], len(cells))


def sparse_rows(data: Array, columns: Array, width: int) -> sparse.csr_array:
    """The matrix whose row k has `data[k]` in the `columns[k]`."""
    rows = np.repeat(np.arange(len(data)), data.shape[1])
    return sparse.csr_array((data.ravel(), (rows, columns.ravel())), shape=(len(data), width))


def point_masses(cells: Cells, position: Array) -> Array:
    """The mass of each cell, for one position as a row."""
    masses = cells._finder.weights(position, positive=True).toarray()[0]
    used = np.flatnonzero(masses)
    miss = masses[used] @ shortest_image(cells.points[used] - position, cells.period)
    if cells.rim[used].any():
        miss = np.linalg.norm(frames_at(cells, used[:1])[0] @ miss)
        if miss > 0.05 * cell_widths(cells)[used].max():
            warn(
                f"the position is nearer to the wall than the sites are, so the mass starts "
                f"{miss:.3g} away from it; that matters if the wall absorbs. Use finer cells"
            )
    return masses


@dataclass(frozen=True, eq=False)
class Sites(Domain):
    """Cells of which little is known but their sites and faces, and perhaps their outlines."""

    patches: Patches | None = None

    def finder(self, cells: Cells) -> Finder:
        if not cells.dim:
            raise ValueError("these states have no positions, since they come from a bare matrix")
        return SiteFinder(cells)

    def restricted(self, renumber: Array) -> Self:
        return replace(self, patches=self.patches and self.patches.restricted(renumber))


def fitted_interpolation(cells: Cells, positions: Array) -> sparse.csr_array:
    """From cell values to `positions`, by the plane at the nearest site, however far that is."""
    nearest = nearest_sites(cells.points, cells.period, positions)
    weights = SiteFinder(cells).fitted_planes(positions, nearest)
    weights.eliminate_zeros()
    return weights
