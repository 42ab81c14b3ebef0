"""Rates between cells from D, the stationary density and a driving force, with derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._assembly.fluxes import face_density_ratios
from ..._geometry.calculus import steps_across
from ..._geometry.grids.lattice_faces import LatticeGraph, LatticeLinks
from ..._geometry.tessellation import Tessellation
from ..._runtime.floats import LEAST_LOG
from ..._runtime.types import Array

_BEND = np.array([1.0, -1.0, -1.0, 1.0]) / 12
_MOST_BEND = 0.5


class Links(NamedTuple):
    """The pairs of cells that exchange frames, and how readily."""

    rows: Array  # (4, m): the cell behind, the pair, and the cell ahead; −1 for none
    steps: Array
    flows: Array  # D times the area over the distance
    pull_back: Callable[[Array], Array]  # a derivative by `flows`, as one by each cell's D

    @property
    def pairs(self) -> Array:
        return self.rows[1:3]


def lattice_links(graph: LatticeGraph, diffusion: Array) -> Links:
    links, volume = LatticeLinks(graph, diffusion), graph.widths.prod()
    behind, ahead = (
        np.array([graph.neighbors(tuple(step)) for step in (sign * links.steps).tolist()])
        for sign in (-1, 1)
    )
    (i, j), kinds = links.pairs, links.kinds
    return Links(
        np.array([behind[kinds, i], i, j, ahead[kinds, j]]), links.steps[kinds] * graph.widths,
        links.rates * volume, lambda slopes: links.pull_back(slopes * volume),
    )  # fmt: skip


def face_links(cells: Tessellation, diffusion: Array) -> Links:
    """For a scalar D in each cell, as (n, 1, 1)."""
    pairs, none = cells.pairs.T, np.full((1, len(cells.pairs)), -1)
    sides = diffusion.ravel()[pairs]
    flows = 2 * sides.prod(axis=0) / sides.sum(axis=0) * cells.areas / cells.distances

    def pull_back(slopes: Array) -> Array:
        shares = slopes * flows * sides[::-1] / (sides * sides.sum(axis=0))
        return np.bincount(pairs.ravel(), shares.ravel(), len(cells))[:, None, None]

    steps = steps_across(cells, slice(None), pairs[0])
    return Links(np.vstack([none, pairs, none]), steps, flows, pull_back)


class Rates:
    """Scharfetter and Gummel's, along and against each pair of `rows`, as `values`.

    Bin averages of the density, joined by straight lines, fill a barrier and flatten a well by
    h²(log π)″/6. That is taken off, but less where `visits` are few and the curvature is noise.
    `work` is that of the driving force along each link, in kT.
    """

    def __init__(
        self, rows: Array, flows: Array, work: Array, logs: Array, volumes: Array, visits: Array
    ) -> None:
        self._rows, self._count = rows, len(logs)
        frames = visits[rows].min(axis=0) * (rows >= 0).all(axis=0)
        bend, fade = _BEND @ logs[rows], frames / (frames + 5)
        self._fade = fade * (np.abs(bend) < _MOST_BEND)
        self._peclet = np.clip(logs[rows[2]] - logs[rows[1]] + work, LEAST_LOG, -LEAST_LOG)
        factors = np.exp(-fade * np.clip(bend, -_MOST_BEND, _MOST_BEND))
        self._per_flow = factors * face_density_ratios(self._peclet, "sg") / volumes[rows[1:3]]
        self.values = self._per_flow * flows

    def pull_back(self, slopes: Array) -> tuple[Array, Array, Array]:
        """From the derivative by `values`, to those by `flows`, `work` and `logs`."""
        by_logarithm, small = slopes * self.values, np.abs(self._peclet) < 1e-4
        peclet = np.where(small, 1.0, self._peclet)
        forward = np.where(small, 0.5, 1 / peclet - 1 / np.expm1(peclet))  # d log B(−P) / dP
        by_work = by_logarithm[0] * forward + by_logarithm[1] * (forward - 1)
        by_row = np.outer(-_BEND, by_logarithm.sum(axis=0) * self._fade)
        by_row[1:3] += [-by_work, by_work]
        by_log = np.bincount(self._rows.ravel() % self._count, by_row.ravel(), self._count)
        return (slopes * self._per_flow).sum(axis=0), by_work, by_log
