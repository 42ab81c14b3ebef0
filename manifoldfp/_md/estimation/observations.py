"""The transitions at a lag, counted by the group of cells that each starts in.

A group starts from the very cells that its frames did, so the likelihood of where they end is exact
on the cells, however many there are. It costs one propagation for each group, and not each cell.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime.types import Array
from ..discretization.counting import Counts
from ..discretization.grouping import grouped
from ..discretization.resolution import step_in_cells
from ..samples import Samples
from .propagator import WIDTH

PARTS = 24  # sets of interleaved blocks of frames, some of which can be held out
_FEWEST_BLOCKS, _MOST_BLOCKS = 2, {1: 4, 2: 8, 3: 6, 4: 6}  # of groups
_GROUPS_IN_A_WINDOW = 2 * WIDTH
_FEWEST_EXPECTED = 0.02  # frames, for a cell to belong to a window that never visited it


class States(NamedTuple):
    """The cells; or for umbrella sampling, each window's own copy of those that it reaches."""

    table: Array  # (windows, cells + 1): the state, or −1; as for the last column, "no cell"
    cells: Array
    bias: Array  # in kT
    groups: Array  # windows share their numbers, since nothing passes between them


def states_of(samples: Samples, counts: Counts, lag: int) -> States:
    cells, windows = counts.partition.cells, samples._windows
    visits, bias = counts.visits[None], np.zeros((1, len(cells)))
    # A group need be no smaller than a step, and long steps are also the costly ones.
    spanned = max(step_in_cells(samples, cells, lag), 1.0) ** cells.dim
    most = WIDTH * int(
        np.clip(len(cells) / spanned // WIDTH, _FEWEST_BLOCKS, _MOST_BLOCKS[cells.dim])
    )
    reached = np.ones(bias.shape, bool)
    if windows is not None:
        bias, most = windows.energies(cells.points, cells.period), _GROUPS_IN_A_WINDOW
        visits = counts.visits_by_window(windows)
        shares = counts.masses * np.exp(bias.min(axis=1, keepdims=True) - bias)
        expected = shares * (visits.sum(axis=1) / shares.sum(axis=1))[:, None]
        reached = (visits > 0) | (expected > _FEWEST_EXPECTED)
    table = np.full((len(bias), len(cells) + 1), -1)
    table[:, :-1][reached] = np.arange(reached.sum())
    groups = [
        grouped(cells, inside, seen, most) for inside, seen in zip(reached, visits, strict=True)
    ]
    return States(table, np.nonzero(reached)[1], bias[reached], np.concatenate(groups))


class Tally(NamedTuple):
    """Arrays are (blocks, states, WIDTH): a column for each group."""

    starts: Array  # each column sums to 1, or 0
    ends: Array  # over the lag, since that many overlapping transitions are worth one
    frames: Array  # (states,): the starts, counted likewise


class Observations:
    def __init__(self, samples: Samples, counts: Counts, states: States, lag: int) -> None:
        self.lag, self.time, self.states = lag, lag * (samples.dt or 1.0), states
        cells = counts.partition.cells
        labels, count = counts.labels, len(states.cells)
        if samples._windows is not None:
            labels = [
                states.table[k, run] for k, run in zip(samples._windows.of_run, labels, strict=True)
            ]
        first, last = (
            np.concatenate([run[part] for run in labels])
            for part in (slice(-lag), slice(lag, None))
        )
        if (basins := cells.components[states.cells]).any():
            # A leap over unvisited space is no diffusion.
            first, last = (end[basins[first] == basins[last]] for end in (first, last))
        self._shape = states.groups.max() // WIDTH + 1, count, WIDTH
        self._columns = states.groups // WIDTH * count * WIDTH + states.groups % WIDTH
        block = max(min(max(len(first) // (20 * PARTS), 10 * lag), len(first) // PARTS), 1)
        starts, ends = [], []
        for part in range(PARTS):
            pieces = [
                slice(at, at + block) for at in range(part * block, len(first), PARTS * block)
            ]
            i, j = (np.concatenate([end[:0]] + [end[p] for p in pieces]) for end in (first, last))
            starts.append(np.bincount(i, minlength=count))
            seen = np.bincount(
                self._columns[i] + j * np.int64(WIDTH), minlength=np.prod(self._shape)
            )
            ends.append(sparse.csr_array(seen[None]))
        self._starts, self._ends = np.array(starts) / lag, sparse.vstack(ends, "csr") / lag

    def tally(self, parts: slice = slice(None)) -> Tally:
        frames, groups = self._starts[parts].sum(axis=0), self.states.groups
        starts = np.zeros(self._shape)
        shares = frames / np.maximum(np.bincount(groups, frames), 1e-300)[groups]
        starts.flat[self._columns + np.arange(len(frames)) * WIDTH] = shares
        return Tally(starts, self._ends[parts].sum(axis=0).reshape(self._shape), frames)

    def scores(self, parts: slice, chances: Array) -> Array:
        """The log-likelihood of each of these parts."""
        return np.asarray(self._ends[parts] @ np.log(chances).ravel())
