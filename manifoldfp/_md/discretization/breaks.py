"""Where a run is not one path: joins between runs, and swaps between replicas.

A long step proves nothing, since a molecule may well cross a barrier between two frames. Long steps
are breaks if they come at a fixed interval, or pass over ground that other frames cross slowly.
"""

from copy import copy

import numpy as np
from scipy.special import xlogy

from ..._geometry.calculus import shortest_image
from ..._geometry.locating import Locator
from ..._runtime.errors import counted, warn
from ..._runtime.types import Array
from ..samples import Samples, axis_scales, places_in_runs, run_lengths

_LONGEST = 8, 30, 120, 500, 2000  # so many of the longest steps are searched for an interval
_CERTAIN = 20.0  # the log-odds of an interval against chance
_SHORTEST_INTERVAL = 3
_LEAP = 5.0  # root-mean-square steps
_ISOLATED = 2.5  # times any of the steps just before and after
_AROUND = np.array([-3, -2, -1, 1, 2, 3])
_OVER_GROUND = 3.0  # times the steps of the frames on its way
_FEWEST_LEAPS = 4  # one or two such steps happen by chance
_WAYPOINTS, _NEIGHBOURS, _POOL = np.linspace(0.125, 0.875, 7), 16, 200_000


def unbroken(samples: Samples) -> Samples:
    """The same frames in the same order, as runs that are each one path. Warns of any split."""
    lengths = run_lengths(samples)
    if lengths.max() < 4 * len(_AROUND):
        return samples
    places = places_in_runs(lengths)
    for view in filter(None, (samples._original, samples)):
        scales = axis_scales(view)
        sizes = np.concatenate([_step_sizes(run, view.period, scales) for run in view.runs])
        if found := _regular_interval(sizes, places):
            cuts = np.flatnonzero((places % found[0] == found[1]) & (places > 0))
            how = f"every {found[0]:,} frames"
        else:
            cuts, how = _leaps(view, scales, sizes), "farther than the motion around them allows"
        if len(cuts):
            warn(
                f"the frames jump {how}, as at joins between runs or swaps between replicas; they "
                f"are split there, into {counted(len(cuts) + len(lengths), 'run')}"
            )
            return _split(samples, cuts)
    return samples


def _step_sizes(run: Array, period: Array, scales: Array) -> Array:
    """Of the step to each frame, in typical steps; 0 for the first."""
    steps = shortest_image(np.diff(run, axis=0, prepend=run[:1]), period) / scales
    return np.sqrt(np.einsum("ij,ij->i", steps, steps) / len(scales))


def _regular_interval(sizes: Array, places: Array) -> tuple[int, int] | None:
    """The interval and the offset at which the longest steps arrive, if they have one."""
    most = min(_LONGEST[-1], len(sizes) // 4)
    longest = np.argpartition(-sizes, most)[:most]
    longest = longest[np.argsort(-sizes[longest])]
    longest = places[longest[sizes[longest] > 1.5]]
    gaps = np.abs(longest[:24, None] - longest[:24]).ravel()
    divisors = np.unique(np.gcd.outer(*[np.unique(gaps)] * 2))
    divisors = divisors[(divisors >= _SHORTEST_INTERVAL) & (2 * divisors <= places.max())]
    best, odds = None, _CERTAIN
    for interval in divisors.tolist():
        for count in _LONGEST:
            # Many runs may each begin with a long step, and that counts once.
            offsets, hits = np.unique(np.unique(longest[:count]) % interval, return_counts=True)
            found = _log_odds(hits.max(), hits.sum(), 1 / interval) - 2 * np.log(interval)
            if found > odds and hits.max() > 2 * hits.sum() / interval:
                best, odds = (interval, int(offsets[hits.argmax()])), found
    return best


def _log_odds(hits: int, trials: int, chance: float) -> float:
    """Of the share that was seen, against `chance`."""
    share = hits / trials
    return float(xlogy(hits, share / chance) + xlogy(trials - hits, (1 - share) / (1 - chance)))


def _leaps(samples: Samples, scales: Array, sizes: Array) -> Array:
    """The frames that a lone step reaches, over ground that others cross in far shorter ones."""
    ends = np.flatnonzero(sizes > _LEAP)
    if not len(ends):
        return ends
    around = sizes[np.clip(ends[:, None] + _AROUND, 0, len(sizes) - 1)].max(axis=1)
    lone = ends[sizes[ends] > _ISOLATED * around]
    if 2 * len(lone) < len(ends):  # long steps are part of this motion
        return ends[:0]
    frames, period = samples.frames / scales, samples.period / scales
    pool = np.flatnonzero(sizes > 0)[:: 1 + len(sizes) // _POOL]
    steps = shortest_image(frames[lone] - frames[lone - 1], period)
    waypoints = frames[lone - 1, None] + _WAYPOINTS[:, None] * steps[:, None]
    distances, near = Locator(frames[pool - 1], period).nearest(
        waypoints.reshape(-1, len(scales)), min(_NEIGHBOURS, len(pool))
    )
    reach = distances[:, -1] / np.sqrt(len(scales))
    usual = np.sqrt((sizes[pool[near]] ** 2).mean(axis=1))
    ground = np.maximum(usual, 2 * reach).reshape(len(lone), -1).max(axis=1)
    odd = sizes[lone] > _OVER_GROUND * ground
    unmistakable = np.any(sizes[lone] > 2 * _OVER_GROUND * ground)
    if 2 * odd.sum() < len(lone) or (odd.sum() < _FEWEST_LEAPS and not unmistakable):
        return ends[:0]
    return np.union1d(lone, ends[sizes[ends] >= np.median(sizes[lone])])


def _split(samples: Samples, cuts: Array) -> Samples:
    """So that a run begins at each of these frames, counted through all runs."""
    firsts = np.cumsum(run_lengths(samples))[:-1]
    cuts, result = np.union1d(cuts, firsts), copy(samples)
    result.runs, result._source = np.split(samples.frames, cuts), None
    if samples.log_weights is not None:
        result.log_weights = np.split(np.concatenate(samples.log_weights), cuts)
    if (windows := samples._windows) is not None:
        of_run = windows.of_run[np.searchsorted(firsts, np.r_[0, cuts], "right")]
        result._windows = windows._replace(of_run=of_run)
    if samples._original is not None:
        result._original = _split(samples._original, cuts)
    return result
