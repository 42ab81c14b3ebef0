"""Frames as counts on cells, and what those say about which basins are joined."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._geometry.tessellation import Tessellation
from .._runtime.checks import Array
from .._runtime.errors import warn
from .partition import Partition
from .samples import Samples

_BASIN = 0.01  # of the frames, or of their weight


@dataclass
class Counts:
    partition: Partition
    labels: list[Array]
    visits: Array
    masses: Array

    def transitions(self, lag: int) -> sparse.csr_array:
        count = len(self.visits)
        ends = [
            np.concatenate([run[part] for run in self.labels])
            for part in (slice(-lag), slice(lag, None))
        ]
        keys, times = np.unique(ends[0].astype(np.int64) * count + ends[1], return_counts=True)
        return sparse.csr_array((times.astype(float), np.divmod(keys, count)), shape=(count, count))


def count_frames(samples: Samples, partition: Partition) -> Counts:
    """Without empty cells, and with stray cells' frames given to the nearest basin."""
    weights = None
    if samples.log_weights is not None:
        weights = np.exp(
            np.maximum((logs := np.concatenate(samples.log_weights)) - logs.max(), -600)
        )
    starts = np.cumsum([len(run) for run in samples.runs])[:-1]
    frames = samples.runs[0] if len(samples.runs) == 1 else samples.frames
    while True:
        labels, cells = partition.assign(frames), partition.cells
        visits = np.bincount(labels, minlength=len(cells))
        masses = visits + (0.0 if partition.borrowed is None else partition.borrowed)
        if weights is not None:
            masses *= _mean_weights(cells, np.bincount(labels, weights, len(cells)), visits)
        masses /= masses.sum()
        kept = _in_basins(cells.components, visits, masses) if masses.all() else masses > 0
        if kept.all():
            return Counts(partition, np.split(labels, starts), visits, masses)
        partition = partition.keeping(kept)


def _mean_weights(cells: Tessellation, totals: Array, visits: Array) -> Array:
    """A cell without frames takes the geometric mean of its neighbours' weights."""
    seen = visits > 0
    logs = np.log(np.where(seen, totals, 1.0) / np.maximum(visits, 1))
    here, there = cells.pairs.ravel(), cells.pairs[:, ::-1].ravel()
    company, sums = (np.bincount(here, values[there], len(cells)) for values in (seen, logs))
    return np.exp(np.where(seen, logs, sums / np.maximum(company, 1))) * (seen | (company > 0))


def _in_basins(groups: Array, visits: Array, masses: Array) -> Array:
    frames = np.bincount(groups, visits)
    large = (frames >= min(max(_BASIN * visits.sum(), 5), 50, frames.max())) | (
        np.bincount(groups, masses) > _BASIN
    )
    return large[groups]


def check_connections(counts: Counts, steps: sparse.csr_array, timed: bool) -> None:
    """Raise if the frames fall into basins that nothing joins. `steps` join successive frames."""
    cells = counts.partition.cells
    faces = sparse.csr_array((np.ones(len(cells.pairs)), tuple(cells.pairs.T)), shape=steps.shape)
    groups = csgraph.connected_components(steps if timed else steps + faces, directed=False)[1]
    basins = np.unique(groups[_in_basins(groups, counts.visits, counts.masses)])
    if len(basins) > 1:
        peaks = [cells.points[(counts.visits * (groups == basin)).argmax()] for basin in basins[:4]]
        places = " and ".join("(" + ", ".join(f"{x:.3g}" for x in peak[:4]) + ")" for peak in peaks)
        raise ValueError(
            f"the data never connects its {len(basins)} basins, near {places}: no run passes from "
            "one to another, so their populations and the rates between them are unknown. Add "
            "runs that cross, or a biased run, or fit each basin alone"
        )
    groups = csgraph.connected_components(steps, connection="strong")[1]
    if timed and (np.bincount(groups, counts.masses) > 5 * _BASIN).sum() > 1:
        warn("some basins are connected one way only, so their populations are not at equilibrium")


def observed_jumps(counts: Counts, steps: sparse.csr_array, dt: float) -> sparse.csr_array:
    """Rates, in detailed balance, for the steps that leap unvisited space between basins."""
    labels, (rows, columns) = counts.partition.cells.components, steps.tocoo().coords
    leaps = steps.tocoo().data * (labels[rows] != labels[columns])
    flux = sparse.csr_array((leaps / (2 * dt * steps.sum()), (rows, columns)), shape=steps.shape)
    if leaps.any():
        warn(
            f"no frame lies on the way between some basins, so the rates between them rest on the "
            f"{leaps.sum():,.0f} jumps observed; save frames more often, or use fewer sites"
        )
    return sparse.csr_array(sparse.diags_array(1 / counts.masses) @ (flux + flux.T))
