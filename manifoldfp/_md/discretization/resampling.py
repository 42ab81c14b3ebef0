"""The counts of a resample, on the cells of the original."""

import numpy as np
from scipy.special import logsumexp

from ..._runtime.floats import LEAST_LOG
from ..._runtime.types import Array
from ..samples import Samples, frame_weights, run_lengths, split_into_runs
from ..windows import Block, Windows, weighed
from .counting import Counts


def recount(samples: Samples, counts: Counts, pieces: list[tuple[int, slice]]) -> Counts:
    """For pieces of the runs.

    Repeats leave holes in a barrier, as fresh data would not, so sparse cells change as a group.
    """
    cells, size = counts.partition.cells, len(counts.visits)
    labels = [counts.labels[run][part] for run, part in pieces]
    visits = np.bincount(drawn := np.concatenate(labels), minlength=size)
    here, there = cells.pairs.ravel(), cells.pairs[:, ::-1].ravel()

    def pooled(frames: Array) -> Array:
        shared = frames * np.minimum(3 / np.maximum(counts.visits, 1), 1) / (3 * cells.dim)
        return frames + np.bincount(here, shared[there], size) + 0.1

    masses = counts.masses * pooled(visits) / pooled(counts.visits)
    result = Counts(counts.partition, labels, visits, masses)
    if (windows := samples._windows) is not None:  # the windows' own free energies change too
        again = samples._pieces(pieces)._windows
        assert again is not None
        old = _log_sampling(windows, counts, counts.masses)
        masses *= np.exp(old - _log_sampling(again, result, counts.masses))
    elif (weights := frame_weights(samples, LEAST_LOG)) is not None:
        by_run = split_into_runs(weights, run_lengths(samples))
        before = np.bincount(np.concatenate(counts.labels), weights, size)
        after = np.bincount(drawn, np.concatenate([by_run[k][part] for k, part in pieces]), size)
        seen = visits > 0
        masses[seen] *= after[seen] / before[seen] * counts.visits[seen] / visits[seen]
    masses /= masses.sum()
    return result


def _log_sampling(windows: Windows, counts: Counts, guess: Array) -> Array:
    """The frames that each cell expects for a unit of mass, by WHAM (Kumar and others, 1992)."""
    cells, sizes = counts.partition.cells, counts.visits_by_window(windows).sum(axis=1)
    bias = windows.energies(cells.points, cells.period)
    start = np.log(sizes) - logsumexp(np.log(guess) - bias, axis=1)
    blocks = [Block(cells.points, counts.visits)]
    return weighed(windows, cells.period, sizes, blocks, start).log_sampling
