"""Frames as counts on cells, and what those say about which basins are joined."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._geometry.tessellation import Tessellation
from ..._runtime.errors import warn
from ..._runtime.floats import LEAST_LOG
from ..._runtime.types import Array
from ..samples import Samples, frame_weights, run_lengths, split_into_runs
from ..windows import Windows
from .grouping import grouped
from .partition import Partition

_FEWEST_IN_A_STATE = 10
_SEPARATE = 200  # frames; a longer run counts as several
_AVERAGINGS = 4
_BASIN = 0.01  # of the frames, or of their weight


@dataclass
class Counts:
    partition: Partition
    labels: list[Array]
    visits: Array
    masses: Array

    def visits_by_window(self, windows: Windows) -> Array:
        visits = np.zeros((len(windows.centres), len(self.visits)))
        for window, labels in zip(windows.of_run, self.labels, strict=True):
            visits[window] += np.bincount(labels, minlength=len(self.visits))
        return visits

    @cached_property
    def lumping(self) -> sparse.csr_array:
        """From cells to states, of which each has enough frames for a Markov model."""
        cells, thin = self.partition.cells, self.visits < _FEWEST_IN_A_STATE
        count = min(self.visits[thin].sum() // (3 * _FEWEST_IN_A_STATE) + 1, 300)
        states = np.cumsum(~thin) - 1
        states[thin] = (~thin).sum() + grouped(cells, thin, self.visits, int(count))
        return sparse.csr_array((np.ones(len(cells)), (np.arange(len(cells)), states)))

    @cached_property
    def support(self) -> Array:
        """How many separate runs pass through each cell, averaged over the cells near it."""
        size, pairs = len(self.visits), self.partition.cells.pairs.T
        lengths = [
            min(len(run) - at, _SEPARATE)
            for run in self.labels
            for at in range(0, len(run), _SEPARATE)
        ]
        runs = np.repeat(np.arange(len(lengths)), lengths)
        support = np.bincount(
            np.unique(runs * size + np.concatenate(self.labels)) % size, None, size
        )
        sides = np.bincount(pairs.ravel(), minlength=size)
        for _ in range(_AVERAGINGS):
            support = (support + np.bincount(pairs.ravel(), support[pairs[::-1].ravel()], size)) / (
                sides + 1
            )
        return np.asarray(support)

    def transitions(self, lag: int) -> sparse.csr_array:
        count = len(self.visits)
        ends = [
            np.concatenate([run[part] for run in self.labels])
            for part in (slice(-lag), slice(lag, None))
        ]
        keys = ends[0].astype(np.int64) * count + ends[1]
        if count**2 < len(keys):  # a tally is then smaller than the list, and quicker than sorting
            tally = np.bincount(keys)
            keys, times = np.flatnonzero(tally), tally[tally > 0]
        else:
            keys, times = np.unique(keys, return_counts=True)
        return sparse.csr_array((times.astype(float), np.divmod(keys, count)), shape=(count, count))


def count_frames(samples: Samples, partition: Partition) -> Counts:
    """Without empty cells, and with stray cells' frames given to the nearest basin."""
    weights = frame_weights(samples, LEAST_LOG)
    frames = samples.runs[0] if len(samples.runs) == 1 else samples.frames
    while True:
        labels, cells = partition.assign(frames), partition.cells
        visits = np.bincount(labels, minlength=len(cells))
        masses = visits + (0.0 if partition.pseudocounts is None else partition.pseudocounts)
        if weights is not None:
            masses *= _mean_weights(cells, np.bincount(labels, weights, len(cells)), visits)
        masses /= masses.sum()
        kept = _in_basins(cells.components, visits, masses) if masses.all() else masses > 0
        if kept.all():
            return Counts(partition, split_into_runs(labels, run_lengths(samples)), visits, masses)
        partition = partition.keeping(kept)


def _mean_weights(cells: Tessellation, totals: Array, visits: Array) -> Array:
    """A cell without frames takes the geometric mean of its neighbours' weights."""
    seen = visits > 0
    logs = np.log(np.where(seen, totals, 1.0) / np.maximum(visits, 1))
    here, there = cells.pairs.ravel(), cells.pairs[:, ::-1].ravel()
    occupied, sums = (np.bincount(here, values[there], len(cells)) for values in (seen, logs))
    return np.exp(np.where(seen, logs, sums / np.maximum(occupied, 1))) * (seen | (occupied > 0))


def _in_basins(groups: Array, visits: Array, masses: Array) -> Array:
    frames = np.bincount(groups, visits)
    large = (frames >= min(max(_BASIN * visits.sum(), 5), 50, frames.max())) | (
        np.bincount(groups, masses) > _BASIN
    )
    return large[groups]


def check_connections(counts: Counts, timed: bool) -> None:
    """Raise if the frames fall into basins that nothing joins."""
    cells, steps = counts.partition.cells, counts.transitions(1)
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
        warn(
            "some basins are connected one way only, so their populations, and the rates between "
            "them, are poorly known; add runs that cross the other way"
        )


def observed_jumps(
    samples: Samples, counts: Counts, masses: Array, reweighted: bool
) -> tuple[sparse.csr_array, Array]:
    """Rates, in detailed balance, for the passages that leap unvisited space between basins.

    Stray frames on the way are passed over, or each of their wavers would count as a passage.
    Also gives a factor on each basin's `masses`: if `reweighted`, that which balances the passages.
    """
    basins, size, passages = counts.partition.cells.components, len(counts.visits), []
    for run, labels in zip(samples.runs, counts.labels, strict=True):
        labels = labels[counts.partition.holds(run)]
        leaps = np.flatnonzero(np.diff(basins[labels]))
        passages.append([labels[leaps], labels[leaps + 1]])
    ends: Array = np.concatenate(passages, axis=1)
    shares, before = np.ones(basins.max() + 1), np.bincount(basins, masses)
    if reweighted:
        seen = np.zeros((len(shares),) * 2)
        np.add.at(seen, tuple(basins[ends]), 1.0)
        shares = balancing_weights(seen + 0.5 * (seen + seen.T > 0), before)
    duration = (len(samples) - len(samples.runs)) * (samples.dt or 1.0)
    flux = sparse.csr_array((shares[basins[ends[0]]] / (2 * duration), tuple(ends)), (size, size))
    warn(
        f"too few frames lie on the way between some basins, so the rates between them rest on the "
        f"{ends.shape[1]:,} passages observed; save frames more often, or use fewer sites"
    )
    rates = sparse.diags_array(1 / (masses * shares[basins])) @ (flux + flux.T)
    return sparse.csr_array(rates), shares


def balancing_weights(seen: Array, masses: Array) -> Array:
    """For a few states: weights, with mean 1, on whose counts as much enters each as leaves it."""
    system = (seen - np.diag(seen.sum(axis=1))).T
    system = np.vstack([system / max(np.abs(system).max(), 1e-300), masses])
    weights = np.linalg.lstsq(system, np.r_[np.zeros(len(masses)), 1.0])[0]
    return np.asarray(np.maximum(weights, 1e-9))
