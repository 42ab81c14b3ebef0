"""An effective D: the fitted one, scaled until the model has the frames' slowest timescale.

Memory may slow every motion alike, or only the passage over one barrier. The next slowest mode
tells which: all rates take the factor that it asks for, and the barrier takes the rest.
"""

from functools import cache

import numpy as np
from scipy.optimize import brentq

from ..._runtime.errors import muted
from ..._runtime.types import Array
from ..slow.decay import ONE_SIGMA_BELOW, Decay
from .assembling import model_of
from .memory import SlowMotion, fading_time, has_seen
from .model import Model
from .process import Pace

# A model keeps its own pace if it lies between these quantiles, or this near to the median.
_CONSISTENT, _NEGLIGIBLE = 0.025, 1.05
_NEGLIGIBLE_UNSEEN = 1.25  # the same, if runs end before faster motions have surely died out
_GROSS = 1.6  # a model that is off by this is mended on weaker evidence, since memory is common
_FARTHEST = 10.0  # times the longest lag, for a timescale that D may be set by
_SAME_MOTION = 0.5  # the squared correlation of two signals
_WORTH_A_FIELD = 1.25  # a smaller factor on the barrier goes to all rates, and D keeps its form


def at_pace(model: Model, pace: Pace) -> Model:
    with muted():  # the model has given its warnings
        paced = model_of(model._paths, model._counts, model._recipe._replace(pace=pace))
    paced._motion = model._motion
    return paced


def _is_determined(decay: Decay) -> bool:
    return decay.timescale < _FARTHEST * decay.reach


def wanted_timescale(decay: Decay) -> float:
    """In frames; a cautious one, if the runs are too short to tell more."""
    return decay.timescale if _is_determined(decay) else decay.bound(ONE_SIGMA_BELOW)


def discrepancy(model: Model) -> float:
    """The model's slowest timescale over the frames'; 1 unless they show a difference."""
    if (motion := model._motion) is None:
        return 1.0
    decay, slowest = motion.decay, model._slowest
    if not has_seen(decay, slowest):
        return 1.0
    if not _is_determined(decay):  # free tracks never relax, and are no slower for that
        too_fast = slowest < decay.bound(_CONSISTENT) and not model._recipe.form.free
        return slowest / wanted_timescale(decay) if too_fast else 1.0
    slack = _NEGLIGIBLE if 2 * decay.reach > slowest else _NEGLIGIBLE_UNSEEN
    low = min(decay.bound(_CONSISTENT), decay.timescale / slack)
    low = max(low, min(decay.bound(ONE_SIGMA_BELOW), decay.timescale / _GROSS))
    high = max(decay.bound(1 - _CONSISTENT), decay.timescale * slack)
    high = min(high, max(decay.bound(1 - ONE_SIGMA_BELOW), decay.timescale * _GROSS))
    if low < slowest < high:
        return 1.0
    if slowest > high and _overlaps(model, motion)[0] < _SAME_MOTION:
        return 1.0  # the frames do not have this mode at all, and no pace mends that
    return slowest / decay.timescale


def paced(model: Model) -> Model:
    """With the frames' slowest timescale. It is the same model if it had that already."""
    if (ratio := discrepancy(model)) == 1 or (motion := model._motion) is None:
        return model
    overall = float(np.clip(_ratio_of_next_mode(model, motion), ratio, 1.0))
    if overall < _WORTH_A_FIELD * ratio:
        return at_pace(model, Pace(ratio))
    levels, shares = _barrier(model, motion.signal)

    @cache
    def trial(log: float) -> Model:
        return at_pace(model, Pace(overall, np.exp(log), levels, shares))

    def excess(log: float) -> float:
        return float(np.log(trial(log)._slowest / wanted_timescale(motion.decay)))

    least = 3 * np.log(ratio / overall)  # a barrier that needs more is not what is slow
    if excess(least) < 0:
        return at_pace(model, Pace(ratio))
    return trial(brentq(excess, least, 0.0, xtol=0.005))


def _overlaps(model: Model, motion: SlowMotion) -> Array:
    """The squared correlation of the frames' slowest signal with each of the model's modes."""
    modes, weights = np.nan_to_num(model._usual_modes.right[:, 1:]), model.visits
    modes = modes - weights @ modes / weights.sum()
    products = np.abs((weights * motion.signal.conj()) @ modes) ** 2
    sizes = (weights @ np.abs(modes) ** 2) * (weights @ np.abs(motion.signal) ** 2)
    return np.asarray(products / np.maximum(sizes, 1e-300))


def _ratio_of_next_mode(model: Model, motion: SlowMotion) -> float:
    """Of the slowest mode that is another motion: its timescale over that in the frames."""
    others = 1 + np.flatnonzero(_overlaps(model, motion) < _SAME_MOTION)
    if not len(others):
        return 0.0
    modes, signal, weights = model._usual_modes, motion.signal, model.visits
    mode = np.nan_to_num(modes.right[:, others[0]].real)
    mode = mode - signal * (weights @ (mode * signal)) / (weights @ signal**2)
    time = fading_time(model._counts, mode)
    if time <= (model.lag or 1):
        return 1.0
    return float(modes.timescales[others[0]] / (model.samples.dt or 1.0) / time)


def _barrier(model: Model, signal: Array) -> tuple[Array, Array]:
    """The signal, from 0 to 1 between its plateaus; and from 0 to 1, where it changes.

    A signal without plateaus, as in a single well, changes alike everywhere.
    """
    weights = model.visits * signal**2
    low, high = (
        np.average(signal[side], weights=weights[side]) for side in (signal < 0, signal > 0)
    )
    levels, Q = np.clip((signal - low) / (high - low), 0, 1), model.generator.Q
    dissipation = np.maximum(Q @ levels**2 - 2 * levels * (Q @ levels), 0)
    return levels, dissipation / (dissipation + model._masses @ dissipation)
