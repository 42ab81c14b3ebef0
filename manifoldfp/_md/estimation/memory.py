"""The frames' own slowest motion: on a model's cells, and in the original coordinates."""

from typing import NamedTuple

import numpy as np

from ..._runtime.types import Array
from ..discretization.counting import Counts
from ..samples import Samples, run_lengths
from ..slow.correlations import longest_lag_of, starts_for
from ..slow.decay import Decay, decay_of, slowest_combination
from ..slow.functions import plain_features, slow_functions

_MOST_FRAMES = 1_000_000  # more tell the timescale no better than anyone needs
_MOST_STARTS = 8000  # that find the slow functions of the original coordinates
_MOST_AXES = 8  # that join the model's modes as candidates
_SEEN = 0.2  # of a timescale: lags that reach so far have seen it begin to decay


class SlowMotion(NamedTuple):
    signal: Array  # on the cells
    decay: Decay


def slow_motion(counts: Counts, modes: Array, balanced: bool) -> SlowMotion | None:
    """The slowest combination of a model's `modes` and its coordinates, as the frames move."""
    cells, rotating = counts.partition.cells, bool(np.iscomplexobj(modes) and modes.imag.any())
    parts = [modes.real, modes.imag] if rotating else [modes.real]
    if len(cells.period) <= _MOST_AXES:
        parts.append(plain_features(cells.points, cells.period))
    table = np.nan_to_num(np.hstack(parts))
    table -= counts.visits @ table / counts.visits.sum()
    sizes = np.sqrt(counts.visits @ table**2)
    table /= np.where(sizes > 0, sizes, np.inf)
    labels, lengths, stride = _thinned_labels(counts)
    if (found := slowest_combination(table[labels], lengths, balanced, rotating)) is None:
        return None
    return SlowMotion(table @ found[0], found[1].in_steps_of(stride))


def decay_on(counts: Counts, signal: Array) -> Decay | None:
    """That of a known signal, in other frames on the same cells."""
    labels, lengths, stride = _thinned_labels(counts)
    decay = decay_of(signal[labels], lengths)
    return decay and decay.in_steps_of(stride)


def fading_time(counts: Counts, signal: Array) -> float:
    """In frames, the lag at which this signal's correlation has fallen to 1/e."""
    labels, lengths, stride = _thinned_labels(counts)
    values, lag, last = signal[labels], 1, (0, 0.0)
    while lag <= longest_lag_of(lengths):
        starts = starts_for(lengths, lag)
        covariances = np.cov(values[starts], values[starts + lag])
        loss = -np.log(max(covariances[0, 1] / max(covariances[0, 0], 1e-300), 0.01))
        if loss > 1:
            return stride * float(np.interp(1, [last[1], loss], [last[0], lag]))
        lag, last = 2 * lag, (lag, loss)
    return stride * last[0] / max(last[1], 1e-9)


def _thinned_labels(counts: Counts) -> tuple[Array, Array, int]:
    """Every so many frames, or if runs are too short for that, every so many runs."""
    excess = 1 + (int(counts.visits.sum()) - 1) // _MOST_FRAMES
    stride = min(excess, 1 + max(map(len, counts.labels)) // 1000)
    runs = [run[::stride] for run in counts.labels[:: -(-excess // stride)]]
    return np.concatenate(runs), np.array([len(run) for run in runs]), stride


def original_decay(samples: Samples, balanced: bool) -> Decay | None:
    """The slowest in the coordinates that these were made from, if there are any."""
    if (original := samples._original) is None:
        return None
    stride = 1 + len(original) // _MOST_FRAMES
    original = original._pieces([(k, slice(None, None, stride)) for k in range(len(original.runs))])
    if (functions := slow_functions(original, 3, None, _MOST_STARTS)) is None:
        return None
    found = slowest_combination(functions, run_lengths(original), balanced)
    return found and found[1].in_steps_of(stride)


def has_seen(decay: Decay, slowest: float) -> bool:
    """Whether the lags are long enough to speak of this timescale, or of their own."""
    return decay.reach > _SEEN * min(slowest, decay.timescale)
