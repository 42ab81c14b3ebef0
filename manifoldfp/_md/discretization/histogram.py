"""Cells for frames that fill their space: the visited bins of a lattice.

On a barrier a bin expects a frame or two, so by chance many get none. Taken for walls, those would
make crossing several times too slow. So each bin shares its first few frames with its neighbours,
and an empty bin among sparse ones is a cell too. Well-filled bins are all but unchanged.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import correlate1d

from ..._geometry.grids.tessellate import tessellate_grid
from ..._geometry.locating import wrap
from ..._geometry.tessellation import keep_cells
from ..._runtime.types import Array
from ..samples import Samples, axis_scales, last_digits, thinned
from .partition import BLOCK, Partition

_MOST_BINS = 3_000_000
_SHARED = 3.0  # frames
_SPARSE = 6.0  # frames a bin; beside fuller ones, an empty bin is no accident


def histogram_partition(samples: Samples, count: int) -> Partition:
    """On the finest lattice that gives at most `count` cells."""
    period, pool = samples.period, thinned(samples, 300_000)
    low, high = (
        np.array([end([end(run[:, k]) for run in samples.runs]) for k in range(len(period))])
        for end in (np.min, np.max)
    )
    if (low == high).any():
        raise ValueError(f"{samples.names[(low == high).argmax()]} never changes; leave it out")
    extent = np.where(period > 0, period, high - low)
    low = np.where(period > 0, np.where(low < 0, -period / 2, 0.0), low)

    quanta = last_digits(samples)
    values = np.round(extent / np.where(quanta > 0, quanta, extent)).astype(int) + (period == 0)
    low = low - quanta / 2

    def bins(frames: Array, shape: Array) -> Array:
        return _bins(frames, shape, period=period, low=low, extent=spanned(shape))

    def spanned(shape: Array) -> Array:
        """Each bin must hold equally many of a rounded coordinate's values."""
        widths = quanta * np.ceil(values / shape)
        return np.where((quanta > 0) & (period == 0), widths * shape, extent)

    def tally(runs: list[Array], shape: Array) -> Array:
        visits = np.zeros(shape.prod())
        for run in runs:
            for start in range(0, len(run), BLOCK):
                np.add.at(visits, bins(run[start : start + BLOCK], shape), 1.0)
        return visits.reshape(shape)

    def shape_at(resolution: float) -> Array:
        shape = np.maximum(np.round(resolution * lengths).astype(int), np.where(period > 0, 3, 1))
        for axis in np.flatnonzero(quanta):
            shape[axis] = _even_split(values[axis], shape[axis], period[axis] > 0)
        return shape

    # A step crosses as many bins along each axis, whatever its unit; but a fast one gets enough.
    lengths = extent / axis_scales(samples)
    lengths = np.maximum(np.round(lengths / lengths.max(), 6), 0.3)
    coarse, fine = 1.0, min(20.0 * count, (_MOST_BINS / lengths.prod()) ** (1 / len(period)))
    while fine > coarse * 1.002:
        middle = np.sqrt(coarse * fine)
        fits = _retained_bins(tally([pool], shape_at(middle)), period).sum() <= count
        coarse, fine = (middle, fine) if fits else (coarse, middle)
    while True:
        visits = tally(samples.runs, shape := shape_at(coarse))
        if (kept := _retained_bins(visits, period)).sum() <= count or coarse < 3:
            break
        coarse *= 0.995 * (count / kept.sum()) ** (1 / len(shape))
    shared, blur = np.minimum(visits, _SHARED), [0.25, 0.5, 0.25]
    pseudocounts = _pooled(shared, blur, period) - shared * _pooled(kept, blur, period)
    extent = spanned(shape)
    grid = tessellate_grid(np.column_stack([low, low + extent]), shape, periodic=period > 0)
    cells = keep_cells(replace(grid, axes=samples.names), kept.ravel())
    bin_of = partial(_bins, shape=shape, period=period, low=low, extent=extent)
    return Partition(cells, bin_of, pseudocounts[kept])


def _even_split(values: int, most: int, periodic: bool) -> int:
    """The most bins, up to `most`, that can have the same whole number of `values` each."""
    if not periodic:
        return -(-values // -(-values // most))
    counts = np.arange(1, most + 1)
    even = counts[values % counts == 0].max()
    return int(even if 2 * even > min(most, values) and even >= 3 else most)


def _bins(frames: Array, shape: Array, *, period: Array, low: Array, extent: Array) -> Array:
    """The flat index of each frame's bin."""
    places = (wrap(frames, period, low) - low) * (shape / extent)
    return np.asarray(np.ravel_multi_index(np.clip(places, 0, shape - 1).astype(np.int32).T, shape))


def _retained_bins(visits: Array, period: Array) -> Array:
    """Those with frames, and the empty ones among enough sparsely filled neighbours."""
    occupied, frames = (_pooled(values, [1, 1, 1], period) for values in (visits > 0, visits))
    return (visits > 0) | (
        (occupied >= max(3 ** (visits.ndim - 1), 2)) & (frames <= _SPARSE * occupied)
    )


def _pooled(values: Array, weights: list[float], period: Array) -> Array:
    for axis, length in enumerate(period):
        values = correlate1d(values, weights, axis, float, "wrap" if length else "constant")
    return values
