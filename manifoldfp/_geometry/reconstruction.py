"""Values on the faces, from values at the sites, to higher order than the mean of two cells.

Along the step between two sites the interpolant is the parabola through both values that has the
slope of one of the cells. On a grid that is Leonard's QUICK (Computer Methods in Applied Mechanics
and Engineering 19, 1979). On uneven cells the step misses the face's centroid, so the gradient
carries the value the rest of the way.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.types import Array
from .calculus import differences, steps_across, tangent_frames
from .cells import Cells

# On uneven cells the plain lean overstates the third derivative that it damps, and misses spikes.
_LEAN_BY_SLOPES, _LEAN_BY_SPIKES = 0.3, 0.4
_SWEEPS = 2
_NARROWEST = 0.02  # a direction in which a cell's faces see less than this share is left flat
_LEAST_LOSS = 0.25  # of what a cell loses by plain upwinding; on a grid it is 3/8
_RIDGE = 1e-9  # keeps a fit defined where a cell's weighted faces lie in a line
_GAUSS = 0.5 / np.sqrt(3)  # of a face's length, from its centroid to either Gauss point


class FaceValues(NamedTuple):
    """The last three are zero on a grid, and the last two on all but surfaces."""

    centered: Array  # at the centroid: the mean of what the two cells make of it
    lean: Array  # to add for a flow from i to j, and to take off for one the other way
    extra_rise: Array | float = 0.0  # of the rise from i to j, if the step ran through the centroid
    tilt: Array | float = 0.0  # half the difference between the face's two Gauss points
    bulge: Array | float = 0.0  # their mean, less the value at the centroid


class _Side(NamedTuple):
    """The faces as the cells on one side see them. Vectors are in those cells' tangent frames."""

    cells: Array
    summing: sparse.csc_array  # (n, m): adds a value on each face to its cell
    steps: Array  # from i to j
    offsets: Array | None  # from the midpoint to the centroid
    weights: Array  # what a unit rise across the face adds to the cell's gradient


class Reconstruction:
    """Gradients come from Gauss's theorem, corrected to be exact for linear functions.

    If `steadiest`, they come from plain least squares, which is less accurate on uneven cells but
    magnifies ripples least.
    """

    def __init__(self, cells: Cells, steadiest: bool = False, frames: Array | None = None) -> None:
        self.cells, self._steadiest = cells, steadiest
        flat = cells.dim == cells.points.shape[1] and cells._tangents is None
        self._frames = None if flat else tangent_frames(cells) if frames is None else frames
        steps = cells.normals * cells.distances[:, None]
        if cells._skewed:
            steps = steps_across(cells, slice(None), cells.pairs[:, 0])
        self._sides = self._weighted([self._side(ends, steps) for ends in cells.pairs.T])
        self._turn = None  # from the frame of j to that of i
        if self._frames is not None:
            self._turn = np.einsum("mda,mea->mde", *(self._frames[k] for k in cells.pairs.T))

    def _local(self, ends: Array, vectors: Array) -> Array:
        if self._frames is None:
            return vectors
        return np.einsum("mda,ma->md", self._frames[ends], vectors)

    def _side(self, ends: Array, steps: Array) -> _Side:
        cells, offsets = self.cells, self.cells._centroid_offsets
        parts = np.ones(len(ends)), ends, np.arange(len(ends) + 1)
        return _Side(
            np.ascontiguousarray(ends),
            sparse.csc_array(parts, shape=(len(cells), len(ends))),
            self._local(ends, steps),
            None if offsets is None else self._local(ends, offsets),
            self._local(ends, cells.normals * cells.areas[:, None]),
        )

    def _weighted(self, sides: list[_Side]) -> list[_Side]:
        """A cell whose neighbours lie nearly in a line gets a slope along that line only."""
        moments = self._moments(sides)
        if self.cells._centroid_offsets is None:  # a grid
            inverse = np.linalg.inv(moments)
        else:
            sizes = np.trace(moments, axis1=1, axis2=2)[:, None, None] / self.cells.dim
            narrow = np.abs(np.linalg.det(moments / sizes)) < 4 * _NARROWEST
            inverse = np.empty(moments.shape)
            inverse[narrow] = np.linalg.pinv(moments[narrow], _NARROWEST)
            if self._steadiest:
                sides = [
                    k._replace(weights=np.where(narrow[k.cells, None], k.weights, k.steps))
                    for k in sides
                ]
                moments = self._moments(sides)
            inverse[~narrow] = np.linalg.inv(moments[~narrow])
        return [side._replace(weights=_times(inverse[side.cells], side.weights)) for side in sides]

    def _moments(self, sides: list[_Side]) -> Array:
        moments = np.zeros((len(self.cells), self.cells.dim, self.cells.dim))
        for side in sides:
            for axis in range(self.cells.dim):
                moments[:, axis] += side.summing @ (side.weights[:, axis, None] * side.steps)
        diagonals = np.einsum("ndd->nd", moments)
        # Along an axis that no face looks along there is never a slope, so any size will do.
        diagonals += (diagonals == 0) * np.abs(moments).max(initial=1e-300)
        return moments

    def _fitted(self, rise: Array, quadratic: bool) -> tuple[Array, Array | None, list[Array]]:
        """Each cell's gradient and Hessian, and what that adds to each rise from either side."""
        slopes, curvature, bends = self._gradient([rise, rise]), None, []
        # Uneven neighbours mistake curvature for slope, so it is estimated and taken off.
        for _ in range(_SWEEPS * quadratic):
            curvature = self._hessians(slopes)
            bends = [_form(k.steps, curvature[k.cells], k.steps) / 2 for k in self._sides]
            slopes = self._gradient([rise - bends[0], rise + bends[1]])
        return slopes, curvature, bends

    def gradient(self, values: Array) -> Array:
        """(n, ambient)."""
        i, j = self._sides
        slopes = self._fitted(values[j.cells] - values[i.cells], quadratic=True)[0]
        return slopes if self._frames is None else np.einsum("nd,nda->na", slopes, self._frames)

    def along(self, vectors: Array) -> sparse.csr_array:
        """(m, m): takes all rises to the mean of each face's two gradients, times its vector."""
        i, j = self._sides
        local = [self._local(side.cells, vectors) / 2 for side in self._sides]
        products = (
            self._summed([part[:, axis] for part in local]).T
            @ self._summed([i.weights[:, axis], j.weights[:, axis]])
            for axis in range(self.cells.dim)
        )
        return sparse.csr_array(sum(products))

    def on_faces(self, values: Array, quadratic: bool = True) -> FaceValues:
        """If `quadratic`, it is nearly exact for quadratic functions on uneven cells too."""
        i, j = self._sides
        rise = values[j.cells] - values[i.cells]
        slopes, curvature, bends = self._fitted(rise, quadratic and i.offsets is not None)
        ends = [slopes[side.cells] for side in (i, j)]
        ahead, behind = _dot(ends[0], i.steps), _dot(ends[1], j.steps)
        centered = values[i.cells] + rise / 2 + (ahead - behind) / 8
        lean = (ahead + behind - 2 * rise) / 8
        if i.offsets is None or j.offsets is None:
            return FaceValues(centered, lean)
        aside = _dot(ends[0], i.offsets), _dot(ends[1], j.offsets)
        centered += (aside[0] + aside[1]) / 2
        if curvature is None:
            return FaceValues(centered, (lean + (aside[0] - aside[1]) / 2) / 2)
        # How far each value lies above what its neighbours make of it.
        spikes = i.summing @ (behind - rise - bends[1]) + j.summing @ (rise - ahead - bends[0])
        spikes /= np.maximum(np.bincount(self.cells.pairs.ravel(), minlength=len(values)), 1)
        lean = _LEAN_BY_SLOPES * lean + _LEAN_BY_SPIKES * (spikes[i.cells] - spikes[j.cells])
        slope = (ends[0] + self._from_j(ends[1])) / 2
        hessian = (curvature[i.cells] + self._from_j(curvature[j.cells])) / 2
        centered += _form(i.offsets, hessian, i.offsets) / 2
        extra_rise = _form(i.steps, hessian, i.offsets)
        if self.cells.dim != 2:
            return FaceValues(centered, lean, extra_rise)
        along = self._to_gauss_point()
        tilt = _dot(slope + _times(hessian, i.offsets), along)
        return FaceValues(centered, lean, extra_rise, tilt, _form(along, hessian, along) / 2)

    def third_differences(self, values: Array) -> Array:
        """Their size across each face, or its like: 3 beside a spike of 1, and 0 for a parabola."""
        return np.abs(self.on_faces(values).lean) * (16 if self._sides[0].offsets is None else 6)

    def gauss_offsets(self) -> Array | None:
        """From each centroid to the Gauss point that `tilt` refers to; None if there is no tilt."""
        if self.cells.dim != 2 or self._sides[0].offsets is None:
            return None
        along = self._to_gauss_point()
        if self._frames is None:
            return along
        # Square to the normal, so that it lies in neither cell's plane more than in the other's.
        ambient = np.einsum("md,mda->ma", along, self._frames[self._sides[0].cells])
        return ambient - self.cells.normals * _dot(ambient, self.cells.normals)[:, None]

    def _to_gauss_point(self) -> Array:
        normals = self._local(self._sides[0].cells, self.cells.normals)
        return (
            normals[:, ::-1]
            * [-_GAUSS, _GAUSS]
            * self.cells._domain.face_sizes(self.cells)[:, None]
        )

    def _gradient(self, rises: list[Array]) -> Array:
        i, j = self._sides
        return i.summing @ (i.weights * rises[0][:, None]) + j.summing @ (
            j.weights * rises[1][:, None]
        )

    def _hessians(self, slopes: Array) -> Array:
        i, j = self._sides
        here, there = slopes[i.cells], slopes[j.cells]
        carried = here if self._turn is None else np.einsum("mde,md->me", self._turn, here)
        rises = self._from_j(there) - here, there - carried
        axes = range(self.cells.dim)
        return np.stack([self._gradient([rise[:, k] for rise in rises]) for k in axes], axis=1)

    def _from_j(self, tensors: Array) -> Array:
        if self._turn is None:
            return tensors
        if tensors.ndim == 2:
            return _times(self._turn, tensors)
        return self._turn @ tensors @ self._turn.transpose(0, 2, 1)

    def differences(self) -> sparse.csr_array:
        return differences(self.cells)

    def upwind_excess(self, flows: Array) -> sparse.csr_array:
        """(m, m): takes all rises to each face's value, less the mean of its two cells.

        The face is seen from the cell that its flow, i to j, is from. A cell must lose more by its
        own value than it gains, or a ripple on it would grow. Round the uneven cells where that is
        in doubt, a face takes the mean slope of all the neighbours (Haider, Croisille and Courbet,
        Numerische Mathematik 113, 2009).
        """
        excess = self._excess(flows, np.zeros(len(flows), bool))
        if self.cells._centroid_offsets is None:
            return excess
        pairs = self.cells.pairs
        count = len(self.cells)
        upwind, downwind = np.where(flows > 0, pairs.T, pairs.T[::-1])
        sizes = np.abs(flows)
        by_value = excess @ self.differences()
        rows = np.arange(len(flows))
        losses = np.bincount(upwind, sizes * (0.5 + by_value[rows, upwind]), count)
        losses -= np.bincount(downwind, sizes * (0.5 + by_value[rows, downwind]), count)
        weak = losses < _LEAST_LOSS * np.bincount(pairs.ravel(), sizes.repeat(2), count) / 2
        return self._excess(flows, weak[upwind] | weak[downwind])

    def _excess(self, flows: Array, wide: Array) -> sparse.csr_array:
        i, j = self._sides
        is_from_i = (flows > 0)[:, None]
        upwind = np.where(flows > 0, i.cells, j.cells)
        parts = 1.0 * (flows != 0), upwind, np.arange(len(flows) + 1)
        picking = sparse.csr_array(parts, shape=(len(flows), len(self.cells)))
        # The parabola takes a quarter of the step by the rise itself, and a quarter by the slope.
        by_slope = 0.25 + 0.25 * wide
        excess = sparse.diags_array(-np.sign(flows) * by_slope, format="csr")
        reach = np.where(is_from_i, i.steps, -j.steps) * by_slope[:, None]
        if i.offsets is not None and j.offsets is not None:
            reach += np.where(is_from_i, i.offsets, j.offsets)
        donors = scaled_rows(picking, 1.0 * ~wide)  # of the slope
        if wide.any():
            rises = self.differences()
            around = (scaled_rows(picking, 1.0 * wide) @ (rises.T @ rises)).sign()
            donors += scaled_rows(abs(around), 1 / np.maximum(np.diff(around.indptr), 1))
        rows = np.repeat(np.arange(len(flows)), np.diff(donors.indptr))
        if self._frames is None:
            reach = reach[rows]
        else:
            ambient = np.einsum("md,mda->ma", reach, self._frames[upwind])
            reach = self._local(donors.indices, ambient[rows])
        for axis in range(self.cells.dim):
            parts = donors.data * reach[:, axis], donors.indices, donors.indptr
            along = sparse.csr_array(parts, donors.shape, copy=True)
            along.eliminate_zeros()
            excess += along @ self._summed([i.weights[:, axis], j.weights[:, axis]])
        return sparse.csr_array(excess)

    def fitted_form(self, weights: Array) -> sparse.csr_array:
        """(m, m): the part of Σ weights·rise² that a straight line through each cell explains.

        Each face gives half its weight to either cell, which fits its slope by least squares.
        """
        sides = [k._replace(weights=k.steps * weights[:, None] / 2) for k in self._sides]
        moments = self._moments(sides)
        # In units that give each a unit diagonal, since the weights may differ by any factor.
        units = np.einsum("ndd->nd", moments) ** -0.5
        scaled = moments * units[:, :, None] * units[:, None, :]
        roots = np.linalg.cholesky(scaled + _RIDGE * np.eye(self.cells.dim))
        whitening = np.linalg.inv(roots) * units[:, None, :]
        gains = [_times(whitening[k.cells], k.weights) for k in sides]
        axes = range(self.cells.dim)
        slopes = sparse.vstack([self._summed([gain[:, a] for gain in gains]) for a in axes], "csr")
        return sparse.csr_array(slopes.T @ slopes)

    def _summed(self, weights: list[Array]) -> sparse.csr_array:
        """(n, m): adds each face's value to its two cells, with a weight for either."""
        i, j = self._sides
        return sparse.csr_array(i.summing * weights[0] + j.summing * weights[1])


def scaled_rows(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    result = sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
    result.eliminate_zeros()
    return result


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("md,md->m", a, b)


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("mde,me->md", matrices, vectors)


def _form(left: Array, matrices: Array, right: Array) -> Array:
    return _dot(left, _times(matrices, right))
