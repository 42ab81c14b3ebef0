"""What is fitted: smooth fields on the cells, and how freely each may vary.

Every field is free of the coordinates' units. Its prior is Gaussian, and penalises curvature.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations
from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy import sparse
from scipy.special import exprel, softmax

from ..._geometry.calculus import cell_widths
from ..._geometry.grids.domain import lattice_of
from ..._geometry.grids.lattice_faces import LatticeGraph
from ..._geometry.locating import Locator
from ..._geometry.tessellation import Tessellation
from ..._runtime.types import Array
from ..samples import Samples, axis_scales, thinned
from .rates import Links, face_links, lattice_links

Shape = Literal["scalar", "per_axis", "tensor"]
FormName = Literal[
    "auto", "scalar", "per_axis", "tensor", "varying", "varying_per_axis", "varying_tensor"
]
FORMS = get_args(FormName)
_MOST_DRIVEN_AXES = 4


class Form(NamedTuple):
    """A spread is the prior's standard deviation of a field; with 0 the field is constant."""

    shape: Shape = "scalar"
    size_spread: float = 0.0  # of log D
    shape_spread: float = 0.0  # of its traceless part
    reweighted: bool = False  # the stationary density is fitted too
    driven: bool = False
    force_spread: float = 0.0  # beyond a uniform push and a uniform rotation
    unfitted: bool = False  # the transitions tell only how often basins are left
    unsettled: bool = False  # the runs are not at equilibrium
    free: bool = False  # D is from the growth of the steps

    @property
    def name(self) -> str:
        if not (self.size_spread or self.shape_spread):
            return self.shape
        return "varying" if self.shape == "scalar" else f"varying_{self.shape}"


class Parameters(NamedTuple):
    log_tensor: Array  # (n, p): log D in `Layout.basis`, whose first matrix is the identity
    reweighting: Array  # (n, 1): the log of the stationary density over the histogram
    force: Array  # (n, axes)
    drive: Array  # (1, k): uniform pushes round the periodic axes, then uniform rotations

    def flat(self) -> Array:
        return np.concatenate([part.ravel() for part in self])

    def like(self, flat: Array) -> "Parameters":
        parts = np.split(flat, np.cumsum([part.size for part in self])[:-1])
        return Parameters(*(new.reshape(old.shape) for new, old in zip(parts, self, strict=True)))


class Layout:
    """What the parameters mean on these cells. Only an even lattice can have a tensor."""

    def __init__(self, samples: Samples, cells: Tessellation) -> None:
        self.cells, dim = cells, cells.dim
        lattice = lattice_of(cells)
        even = lattice is not None and np.ptp(cells.volumes) < 1e-6 * cells.volumes.max()
        self.graph = LatticeGraph(cells, lattice) if lattice and even else None
        scales, pool = axis_scales(samples), thinned(samples, 20_000)
        spreads = np.where(cells.period > 0, cells.period / 4, pool.std(axis=0))
        if self.graph is None:
            scales = np.sqrt([(scales**2).sum() / dim])
            self._widths = cell_widths(cells)[:, None]
            spreads = np.full(len(spreads), np.sqrt((spreads**2).sum() / dim))
        else:
            self._widths = self.graph.widths[None]
        self.scales = scales
        self._units = np.outer(scales, scales) / (2 * (samples.dt or 1.0))
        self.basis = _symmetric_basis(len(scales))
        self._force_axes = np.diag(1 / spreads)
        self._periodic = np.flatnonzero(cells.period)
        flat = np.flatnonzero(cells.period == 0)
        planes = self._force_axes[:, flat]
        if len(flat) > _MOST_DRIVEN_AXES:  # the widest directions
            centred = pool[:, flat] - pool[:, flat].mean(axis=0)
            planes = planes @ np.linalg.svd(centred, False)[2][:_MOST_DRIVEN_AXES].T
        self._force_axes = np.hstack([self._force_axes[:, self._periodic], planes])
        self._places = (cells.points - pool.mean(axis=0)) @ self._force_axes
        self._turns = list(combinations(range(len(self._periodic), self._places.shape[1]), 2))

    @cached_property
    def roughness(self) -> sparse.csr_array:
        return _roughness(self.cells)

    def from_coarser(self, coarse: "Layout", parameters: Parameters) -> Parameters:
        """Each field, averaged over the nearest few of the `coarse` cells."""
        if coarse is self:
            return parameters
        unit = np.median(coarse._widths, axis=0)
        locator = Locator(coarse.cells.points / unit, self.cells.period / unit)
        count = min(3**self.cells.dim, len(coarse.cells))
        distances, near = locator.nearest(self.cells.points / unit, count)
        weights = softmax(-1.5 * distances**2, axis=1)
        fields = [np.einsum("nk,nkc->nc", weights, field[near]) for field in parameters[:3]]
        return Parameters._make([*fields, parameters.drive])

    def zeros(self) -> Parameters:
        count, drives = len(self.cells), len(self._periodic) + len(self._turns)
        widths = len(self.basis), 1, self._places.shape[1]
        return Parameters._make([*(np.zeros((count, k)) for k in widths), np.zeros((1, drives))])

    def uniform(self, diagonal: Array) -> Parameters:
        """With this D along each axis, everywhere."""
        parameters = self.zeros()
        logs = np.log(diagonal / self._units.diagonal())
        parameters.log_tensor[:] = np.einsum("pdd,d->p", self.basis, logs) / len(logs)
        return parameters

    def free_entries(self, shape: Shape) -> int:
        """How many of the `basis` this shape has."""
        return {"scalar": 1, "per_axis": len(self.scales), "tensor": len(self.basis)}[shape]

    def tensors(self, log_tensor: Array) -> tuple[Array, Callable[[Array], Array]]:
        """D in each cell, and the map from a derivative by it to that by `log_tensor`."""
        values, vectors = np.linalg.eigh(np.tensordot(log_tensor, self.basis, 1))
        turned = vectors.swapaxes(1, 2)

        def pull_back(slopes: Array) -> Array:  # Daleckii and Krein's formula
            divided = np.exp(values)[:, None] * exprel(values[:, :, None] - values[:, None])
            slopes = vectors @ (turned @ (slopes * self._units) @ vectors * divided) @ turned
            return np.tensordot(slopes, self.basis, ((1, 2), (1, 2)))

        return vectors * np.exp(values)[:, None] @ turned * self._units, pull_back

    def log_tensor_of(self, diffusion: Array) -> Array:
        """The inverse of `tensors`."""
        values, vectors = np.linalg.eigh(diffusion / self._units)
        logs = vectors * np.log(values)[:, None] @ vectors.swapaxes(1, 2)
        return np.tensordot(logs, self.basis, ((1, 2), (1, 2))) / len(self.scales)

    def binned(self, diffusion: Array, time: float) -> tuple[Array, Array]:
        """D as it looks in cells after `time`, and the derivative of each entry.

        Rounding both ends of a step to cells adds h²/6 to its variance, or less if it is short.
        """
        axes, unit = np.arange(diffusion.shape[1]), self._widths**2 / (2 * time)
        reach = 20 * diffusion[:, axes, axes] / unit  # this fits the exact series to 5%
        share = np.sqrt(-np.expm1(-reach))
        seen, slopes = diffusion.copy(), np.ones(diffusion.shape)
        seen[:, axes, axes] += unit * share / 6
        slopes[:, axes, axes] += 20 * np.exp(-reach) / (12 * share)
        return seen, slopes

    def links(self, diffusion: Array) -> Links:
        if self.graph is None:
            return face_links(self.cells, diffusion)
        return lattice_links(self.graph, diffusion)

    def drives(self, links: Links) -> tuple[Array, Array]:
        """The work along each link of a unit force on each axis, and of each uniform drive."""
        steps, places = links.steps @ self._force_axes, self._places[links.pairs[0]]
        turns = [places[:, a] * steps[:, b] - places[:, b] * steps[:, a] for a, b in self._turns]
        return steps, np.column_stack([steps[:, : len(self._periodic)], *turns])

    def work(self, links: Links, parameters: Parameters) -> Array:
        steps, uniform = self.drives(links)
        force = parameters.force[links.pairs].mean(axis=0)
        return np.asarray((force * steps).sum(axis=1) + uniform @ parameters.drive[0])


def _symmetric_basis(dim: int) -> Array:
    """Orthogonal, and each as large as the identity: that, the diagonal ones, and the rest."""
    axes = np.eye(dim)
    diagonals = [np.ones(dim), *(axes[:k].sum(axis=0) - k * axes[k] for k in range(1, dim))]
    mixed = [np.outer(a, b) + np.outer(b, a) for a, b in combinations(axes, 2)]
    basis = np.array([*map(np.diag, diagonals), *mixed])
    return np.asarray(basis * np.sqrt(dim / (basis**2).sum(axis=(1, 2)))[:, None, None])


def _roughness(cells: Tessellation) -> sparse.csr_array:
    """The precision of a field with a spread of about 1, correlated over a sixth of the domain."""
    count, dim = len(cells), cells.dim
    links = sparse.csr_array((np.ones(len(cells.pairs)), tuple(cells.pairs.T)), (count, count))
    laplacian = sparse.csr_array(sparse.csgraph.laplacian(links + links.T))
    laplacian *= 2 * dim / max(np.quantile(laplacian.diagonal(), 0.75), 1)
    length = max(count ** (1 / dim) / 6, 1.0)
    weight = 0.5 ** (dim + 1) * length ** (4 - dim)
    return sparse.csr_array(weight * (laplacian @ laplacian + laplacian / length**2))
