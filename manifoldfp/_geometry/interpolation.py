"""From positions to cells: which cell holds a point, and how its neighbours share in it."""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import linprog

from .._runtime.checks import finite_array
from .._runtime.errors import warn
from .._runtime.tasks import run_chunks
from .._runtime.types import Array
from .calculus import cell_widths, frames_at, shortest_image, steps_across
from .drawing import Lattice, Network, Solid, Surface
from .locating import Locator
from .simplices import closest_to_origin
from .tessellation import Tessellation

_NEAR = 12  # sites, and as many simplices, among which the nearest simplex is sought
_CHUNK = 5000
_MOST_HOPS = 60


def checked_positions(cells: Tessellation, positions: ArrayLike) -> tuple[Array, tuple[int, ...]]:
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


def _require_near(positions: Array, far: Array) -> None:
    if far.any():
        place = ", ".join(f"{x:.6g}" for x in positions[far.argmax(), :6])
        raise ValueError(f"the position ({place}) is outside the domain; give one in it, or on it")


class GridFinder:
    """Multilinear interpolation, which goes on straight in the half cell next to a wall."""

    def __init__(self, cells: Tessellation, lattice: Lattice) -> None:
        self._cells, self._lattice = cells, lattice
        self._numbers = np.full(lattice.shape.prod(), -1, np.int32)
        self._numbers[lattice.kept] = np.arange(len(cells))

    def _scaled(self, positions: Array) -> Array:
        """In units of cells, from the low corner."""
        (low, high), shape = self._lattice.bounds.T, self._lattice.shape
        scaled, wraps = (positions - low) / (high - low) * shape, self._cells.period > 0
        outside = ((scaled < -1e-9 * shape) | (scaled > (1 + 1e-9) * shape)) & ~wraps
        _require_near(positions, outside.any(axis=1))
        scaled = np.where(wraps, scaled % shape, scaled)
        for axis, edges in enumerate(self._lattice.edges if len(self._lattice.ticks) else ()):
            evenly = (edges - edges[0]) / (edges[-1] - edges[0]) * shape[axis]
            scaled[:, axis] = np.interp(scaled[:, axis], evenly, np.arange(len(edges)))
        return scaled

    def _cells_at(self, boxes: Array) -> Array:
        return self._numbers[np.ravel_multi_index(tuple(boxes.T), self._lattice.shape, "wrap")]

    def locate(self, positions: Array) -> Array:
        boxes = np.clip(self._scaled(positions).astype(np.int64), 0, self._lattice.shape - 1)
        found = self._cells_at(boxes).astype(np.int64)
        if len(lost := np.flatnonzero(found < 0)):  # the shape reaches a little beyond its steps
            lattice, wraps = self._lattice, self._cells.period > 0
            rim = np.flatnonzero(self._cells.rim)
            places = np.column_stack(np.unravel_index(lattice.kept[rim], lattice.shape)) + 0.5
            locator = Locator(places, lattice.shape * wraps * 1.0)
            distances, nearest = locator.nearest(self._scaled(positions[lost]))
            _require_near(positions[lost], distances[:, 0] > 0.5 + len(wraps) ** 0.5 / 2)
            found[lost] = rim[nearest[:, 0]]
        return found

    def weights(self, positions: Array, positive: bool) -> sparse.csr_array:
        shape, own = self._lattice.shape, self.locate(positions)
        scaled = self._scaled(positions) - 0.5
        lower = np.floor(scaled).astype(np.int64)
        lower = np.where(self._cells.period > 0, lower, np.clip(lower, 0, np.maximum(shape - 2, 0)))
        shares = (scaled - lower) * (shape > 1)
        for axis, widths in enumerate(self._lattice.widths if len(self._lattice.ticks) else ()):
            near, far = (widths[(lower[:, axis] + k) % shape[axis]] for k in (0, 1))
            past = shares[:, axis] - 0.5  # the face between them
            shares[:, axis] = (near + 2 * past * np.where(past > 0, far, near)) / (near + far)
        shares = np.where(np.abs(shares - np.round(shares)) < 1e-10, np.round(shares), shares)
        shares = np.clip(shares, 0, 1) if positive else shares
        corners = np.array(list(product((0, 1), repeat=len(shape))))
        data = np.where(corners[:, None], shares, 1 - shares).prod(axis=2)
        columns = np.array([self._cells_at(lower + corner) for corner in corners])
        beside_a_hole = ((columns < 0) & (data != 0)).any(axis=0)
        weights = _rows_of(data.T, np.where(columns < 0, own, columns).T, len(self._cells))
        if positive or not beside_a_hole.any():
            return weights
        rows = np.flatnonzero(beside_a_hole)
        fitted = SiteFinder(self._cells).fitted_planes(positions[rows], own[rows])
        numbers = np.arange(len(own))
        numbers[rows] = len(own) + np.arange(len(rows))
        return sparse.vstack([weights, fitted], "csr")[numbers]


class SiteFinder:
    """For any cells: the nearest site, and the plane that best fits its neighbours' values."""

    def __init__(self, cells: Tessellation) -> None:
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
        _require_near(positions, distances > 1.5 * reach)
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
        return _rows_of(best[None] / best.sum(), near[None], len(cells))


class _InSimplices(NamedTuple):
    corners: Array  # cells
    shares: Array  # barycentric


class MeshFinder(SiteFinder):
    """Linear interpolation on the nearest segment, triangle or tetrahedron."""

    def __init__(self, cells: Tessellation, simplices: Array) -> None:
        super().__init__(cells)
        self._simplices = simplices
        self._around = sparse.csr_array(_rows_of(np.ones(simplices.shape), simplices, len(cells)).T)
        self._centres = Locator(cells.points[simplices].mean(axis=1), cells.period)

    def _nearest(self, positions: Array, widening: int = 1) -> _InSimplices:
        count, simplices = len(positions), self._simplices
        sites = self._locator.nearest(positions, min(widening * _NEAR // 2, len(self._cells)))[1]
        centres = self._centres.nearest(positions, min(widening * _NEAR, len(simplices)))[1]
        tried = _rows_of(np.ones(sites.shape), sites, len(self._cells)) @ self._around
        rows, faces = (tried + _rows_of(np.ones(centres.shape), centres, tried.shape[1])).nonzero()
        corners = self._cells.points[simplices[faces]] - positions[rows, None]
        shares, squares = closest_to_origin(corners, rows)
        order = np.lexsort((squares, rows))
        best = order[np.searchsorted(rows[order], np.arange(count))]
        found = _InSimplices(simplices[faces[best]].astype(np.int64), shares[best])
        sides = ((corners[best] - np.roll(corners[best], 1, axis=1)) ** 2).sum(axis=2).max(axis=1)
        if self._cells.dim == 3 and widening == 1 and (missed := squares[best] > 0).any():
            # A long sliver has neither a vertex nor its centre nearby.
            found.corners[missed], found.shares[missed] = self._nearest(positions[missed], 6)
            return found
        _require_near(positions, squares[best] > sides * (0.1 if self._cells.dim == 3 else 1))
        return found

    def _in_simplices(self, positions: Array) -> _InSimplices:
        size = _CHUNK // 10 if self._cells.dim == 3 else _CHUNK
        parts = run_chunks(
            lambda i, j: self._nearest(positions[i:j]), len(positions), size, "locating"
        )
        return _InSimplices(*map(np.concatenate, zip(*parts, strict=True)))

    def locate(self, positions: Array) -> Array:
        corners, shares = self._in_simplices(positions)
        found = corners[np.arange(len(corners)), shares.argmax(axis=1)]
        if self._cells.dim == 1:
            return found
        return self._walk(np.einsum("kc,kca->ka", shares, self._cells.points[corners]), found)

    def weights(self, positions: Array, positive: bool) -> sparse.csr_array:
        corners, shares = self._in_simplices(positions)
        return _rows_of(np.where(shares < 1e-12, 0.0, shares), corners, len(self._cells))


def _rows_of(data: Array, columns: Array, width: int) -> sparse.csr_array:
    rows = np.repeat(np.arange(len(data)), data.shape[1])
    return sparse.csr_array((data.ravel(), (rows, columns.ravel())), shape=(len(data), width))


Finder = GridFinder | SiteFinder


def make_finder(cells: Tessellation) -> Finder:
    if not cells.dim:
        raise ValueError("these states have no positions, since they come from a bare matrix")
    if isinstance(cells._drawing, Lattice):
        return GridFinder(cells, cells._drawing)
    if isinstance(cells._drawing, Surface) and len(cells._drawing.vertices) == len(cells):
        return MeshFinder(cells, cells._drawing.triangles)
    if isinstance(cells._drawing, Solid):
        return MeshFinder(cells, cells._drawing.tetrahedra)
    if isinstance(cells._drawing, Network):
        return MeshFinder(cells, cells.pairs)
    return SiteFinder(cells)


def point_masses(cells: Tessellation, position: Array) -> Array:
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
