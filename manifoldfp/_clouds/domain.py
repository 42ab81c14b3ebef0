"""The domain of a point cloud. It has no finer cells, but coarser ones show an error's size."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._geometry.boundary import by_nearest_faces
from .._geometry.cells import Boundary, Cells, walls_of
from .._geometry.locating import nearest_sites
from .._geometry.metrics import Metric
from .._geometry.sites import Sites
from .._geometry.tessellation import Tessellation
from .._geometry.transfer import Transfer
from .._runtime.types import Array

_EVEN_SPREAD = 0.25  # of the cells' volumes, beside their mean; random points have 0.4 or more
_FEWEST_POINTS = 12  # for each dimension


@dataclass(frozen=True, eq=False, kw_only=True)
class Cloud(Sites):
    """Points on a manifold. Those that sample a surface have `patches`."""

    tessellate: Callable[..., Tessellation]  # other points, with the options that these had
    metric: Metric | None

    def restricted(self, renumber: Array) -> Self:
        metric = self.metric and self.metric.of_rows(renumber >= 0)
        return replace(super().restricted(renumber), metric=metric)

    def why_not_refinable(self, cells: Cells) -> str | None:
        return "a cloud has only the points that it was given; sample more, or use a mesh"

    def without_metric(self, cells: Cells) -> Cells:
        plain = self.tessellate(cells.points, dim=cells.dim)
        if len(plain) < len(cells):
            plain = self.tessellate(cells.points, dim=cells.dim, clean=False)
        return replace(plain, arrays=cells.arrays, cell_of=cells.cell_of)

    def boundary(self, cells: Cells) -> Boundary:
        """The cloud of the wall's own centroids."""
        centroids = walls_of(cells).centroids
        wall = self.tessellate(centroids, dim=cells.dim - 1, bounds=None, neighbors=None)
        return by_nearest_faces(cells, replace(wall, cell_of=np.arange(len(wall))))

    def thinned(self, cells: Cells, seed: int) -> tuple[Cells, Transfer] | None:
        """A sample of the same kind as the cloud: random if that is, and otherwise even."""
        order = np.random.default_rng(seed).permutation(len(cells))
        inner = cells.volumes[~cells.rim]
        if len(inner) and inner.std() < _EVEN_SPREAD * inner.mean():
            rows = _independent_cells(cells, order + len(cells) * cells.rim)
        else:
            rows = np.sort(order[: len(cells) // 2**cells.dim])
        if len(rows) < _FEWEST_POINTS * cells.dim:
            return None
        metric = None if self.metric is None else np.linalg.inv(self.metric.diffusion[rows])
        new = self.tessellate(cells.points[rows], dim=cells.dim, metric=metric)
        rows = rows[np.unique(np.r_[new.cell_of, -1], return_index=True)[1][1:]]
        arrays = {name: values[rows] for name, values in cells.arrays.items()}
        new = replace(new, arrays=arrays, axes=cells.axes)
        return new, _Thinning(cells, new, rows)


@dataclass(frozen=True, eq=False)
class _Thinning(Transfer):
    old: Cells
    new: Cells
    rows: Array  # of the old cells, which the new ones are

    def carry(self, values: Array) -> Array:
        return values[self.rows]

    def carry_back(self, values: Array, known: Array) -> Array:
        """Only the difference is interpolated, since that is far smoother than the field."""
        with np.errstate(invalid="ignore"):
            change = np.where(values == known[self.rows], 0.0, values - known[self.rows])
        return known + change[self.successors]

    @property
    def parents(self) -> Array:
        return self.rows

    @cached_property
    def successors(self) -> Array:
        return nearest_sites(self.new.points, self.new.period, self.old.points)


def _independent_cells(cells: Cells, priorities: Array) -> Array:
    """As many cells as can be had with no two of them neighbours, by Luby's algorithm."""
    chosen = np.zeros(len(cells), bool)
    undecided = np.ones(len(cells), bool)
    while undecided.any():
        i, j = cells.pairs[undecided[cells.pairs].all(axis=1)].T
        wins = undecided.copy()
        wins[np.where(priorities[i] < priorities[j], i, j)] = False
        chosen |= wins
        undecided &= ~wins
        undecided[j[wins[i]]] = undecided[i[wins[j]]] = False
    return np.flatnonzero(chosen)
