"""How much of a signal's correlation is lost between two lags, with jackknife errors.

Every covariance is between a set of starting frames and what follows them. That is a sum of the
process's exponentials from any start, so runs need not be at equilibrium.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.types import Array
from ..samples import places_in_runs

BLOCKS = 64  # of the jackknife
_FEWEST_STARTS = 20
_SPANS = 20  # the longest lag must fit so often into all frames, for its error to be known
_SIGNIFICANT = 4.0  # standard errors, for a covariance to be divided by
_STILL_STRONG = 0.3  # of the first covariance; a rare event makes even that uncertain


class Windows(NamedTuple):
    """Pairs of lags, in frames, each beginning where the last ended.

    The signal is first averaged over `widths` frames, which removes noise and leaves the rate of
    each exponential as it is.
    """

    widths: Array
    starts: Array
    ends: Array
    losses: Array  # (windows, 1 + BLOCKS): 1 − C(end)/C(start); then without each block in turn
    correlations: Array  # C(start)/C(0)


def starts_for(lengths: Array, lag: int) -> Array:
    """The frames, counted through all runs, whose run goes on for `lag` more."""
    left = np.repeat(np.cumsum(lengths), lengths) - np.arange(lengths.sum())
    return np.flatnonzero(left > lag)


def longest_lag_of(lengths: Array) -> int:
    """The longest at which there are enough starts to tell anything."""
    ranked = np.sort(lengths)[::-1]
    enough = (np.cumsum(ranked) - _FEWEST_STARTS) // np.arange(1, len(ranked) + 1)
    return int(max(min(enough.max(), lengths.sum() // _SPANS), 0))


def jackknife_error(values: Array) -> Array:
    """From the estimate and those without each block, along the last axis."""
    return np.asarray(values[..., 1:].std(axis=-1) * np.sqrt(BLOCKS - 1))


def windows_of(signal: Array, lengths: Array) -> Windows:
    """For as long as the correlation stands out of its noise. `signal` may be complex."""
    blocks = np.arange(len(signal)) * BLOCKS // len(signal)
    signal = signal - signal.mean()
    variance, longest = np.vdot(signal, signal).real / len(signal), longest_lag_of(lengths)
    rows: list[tuple[int, int, int, Array, float]] = []
    width, lag = 1, 1
    while 2 * lag * width <= longest and len(starts := starts_for(lengths, 2 * lag)):
        early, late = (_covariance(signal, starts, k * lag, blocks) for k in (1, 2))
        strong = early[0] > _STILL_STRONG * variance * (rows[0][4] if rows else 1.0)
        if early.min() <= 0 or not (strong or early[0] > _SIGNIFICANT * jackknife_error(early)):
            break
        rows.append((width, lag * width, 2 * lag * width, 1 - late / early, early[0] / variance))
        if lag == 2:
            signal, blocks, lengths = _halved(signal, blocks, lengths)
            width *= 2
        lag = 2
    return Windows(*(np.array([row[k] for row in rows]) for k in range(len(Windows._fields))))


def without_ringing(signal: Array, lengths: Array, lag: int) -> tuple[Array, Array] | None:
    """If the correlation swings below 0 near this lag: a complex signal that only turns and fades.

    Its modulus is the envelope of the ringing. Also gives the lengths of its runs.
    """
    blocks, step = np.arange(len(signal)) * BLOCKS // len(signal), max(lag // 3, 1)
    if np.iscomplexobj(signal) or 6 * step > longest_lag_of(lengths):
        return None
    starts = starts_for(lengths, 6 * step)
    covariances = np.array([_covariance(signal, starts, k * step, blocks) for k in range(1, 7)])
    values = covariances[:, 0]
    if not np.any(values < -_SIGNIFICANT * jackknife_error(covariances)):
        return None
    # Prony's method: a damped wave obeys a recurrence of second order.
    last, before = np.linalg.lstsq(np.column_stack([values[1:-1], values[:-2]]), values[2:])[0]
    if not (root := np.roots([1, -last, -before])[0]).imag:
        return None
    starts = starts_for(lengths, step)
    return signal[starts + step] - root * signal[starts], lengths[lengths > step] - step


def _covariance(signal: Array, starts: Array, lag: int, blocks: Array) -> Array:
    """Of all starts, and then without each block. For a rotating signal, its modulus."""
    edges = np.searchsorted(blocks[starts], np.arange(BLOCKS + 1))

    def totals(terms: Array) -> Array:
        sums = np.r_[0, np.cumsum(terms)][edges]
        return np.asarray(sums[-1] - np.r_[0, np.diff(sums)])

    before, after = signal[starts].conj(), signal[starts + lag]
    count = np.maximum(len(starts) - np.r_[0, np.diff(edges)], 1)
    found = totals(before * after) / count - totals(before) * totals(after) / count**2
    return np.asarray(np.abs(found) if np.iscomplexobj(signal) else found)


def _halved(signal: Array, blocks: Array, lengths: Array) -> tuple[Array, Array, Array]:
    """Each two frames of a run, averaged into one."""
    places = places_in_runs(lengths)
    firsts = starts_for(lengths, 1)
    firsts = firsts[places[firsts] % 2 == 0]
    return (signal[firsts] + signal[firsts + 1]) / 2, blocks[firsts], lengths // 2
