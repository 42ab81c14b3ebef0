"""A model's slowest timescale against the frames' own, and the pace that makes them agree."""

from typing import NamedTuple

import numpy as np

from ..._runtime.types import Array
from ..discretization.counting import Counts
from ..samples import Samples, run_lengths
from ..slow.decay import Decay, decay_of, slowest_combination
from ..slow.functions import plain_features, slow_functions

_MOST_FRAMES = 1_000_000  # more tell the timescale no better than anyone needs
_MOST_STARTS = 8000  # that find the slow functions of the original coordinates
_MOST_AXES = 8  # that join the model's modes as candidates
_SEEN = 0.2  # of a timescale: lags that reach so far have seen it begin to decay
_FARTHEST = 10.0  # times the longest lag, for a timescale that D may be set by
# The model keeps its own pace if it lies between these quantiles, or this near to the median.
_CONSISTENT, _NEGLIGIBLE = 0.12, 1.05


class SlowMotion(NamedTuple):
    signal: Array  # on the cells
    decay: Decay


def slow_motion(counts: Counts, modes: Array) -> SlowMotion | None:
    """The slowest combination of a model's `modes` and its coordinates, as the frames move."""
    cells, rotating = counts.partition.cells, bool(np.iscomplexobj(modes) and modes.imag.any())
    parts = [modes.real, modes.imag] if rotating else [modes.real]
    if len(cells.period) <= _MOST_AXES:
        parts.append(plain_features(cells.points, cells.period))
    table = np.nan_to_num(np.hstack(parts)) * (counts.visits > 0)[:, None]
    table -= counts.visits @ table / counts.visits.sum()
    table /= np.maximum(np.sqrt(counts.visits @ table**2), 1e-150)
    labels, lengths, stride = _thinned_labels(counts)
    if (found := slowest_combination(table[labels], lengths, rotating)) is None:
        return None
    return SlowMotion(table @ found[0], found[1].in_steps_of(stride))


def decay_on(counts: Counts, signal: Array) -> Decay | None:
    """That of a known signal, in other frames on the same cells."""
    labels, lengths, stride = _thinned_labels(counts)
    decay = decay_of(signal[labels], lengths)
    return decay and decay.in_steps_of(stride)


def _thinned_labels(counts: Counts) -> tuple[Array, Array, int]:
    """Every so many frames, or if runs are too short for that, every so many runs."""
    excess = 1 + (int(counts.visits.sum()) - 1) // _MOST_FRAMES
    stride = min(excess, 1 + max(map(len, counts.labels)) // 1000)
    runs = [run[::stride] for run in counts.labels[:: -(-excess // stride)]]
    return np.concatenate(runs), np.array([len(run) for run in runs]), stride


def original_decay(samples: Samples) -> Decay | None:
    """The slowest in the coordinates that these were made from, if there are any."""
    if (original := samples._original) is None:
        return None
    stride = 1 + len(original) // _MOST_FRAMES
    original = original._pieces([(k, slice(None, None, stride)) for k in range(len(original.runs))])
    if (functions := slow_functions(original, 3, None, _MOST_STARTS)) is None:
        return None
    found = slowest_combination(functions, run_lengths(original))
    return found and found[1].in_steps_of(stride)


def has_seen(decay: Decay, slowest: float) -> bool:
    """Whether the lags are long enough to speak of this timescale, or of their own."""
    return decay.reach > _SEEN * min(slowest, decay.timescale)


def pace_for(decay: Decay | None, slowest: float) -> float:
    """The factor on all rates that turns the `slowest` timescale, in frames, into the frames'."""
    if decay is None or not has_seen(decay, slowest) or decay.timescale > _FARTHEST * decay.reach:
        return 1.0
    low = min(decay.bound(_CONSISTENT), decay.timescale / _NEGLIGIBLE)
    high = max(decay.bound(1 - _CONSISTENT), decay.timescale * _NEGLIGIBLE)
    return 1.0 if low < slowest < high else slowest / decay.timescale
