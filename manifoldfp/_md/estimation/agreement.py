"""Whether a model has the frames' slowest timescale, and what to do if it has not."""

from typing import Literal, NamedTuple

import numpy as np

from ..samples import is_biased
from ..slow.decay import Decay
from .memory import has_seen
from .model import Model

Verdict = Literal["passed", "failed", "inconclusive"]
TAILS = 0.025, 0.975
_BEYOND_INTERVAL, _WRONG = 1.05, 1.25  # a model fails if it is off by both of these factors
_PINNED = 1.4  # it passes if the whole interval is within this factor
_WRONG_UNSEEN = 1.6  # a decay that the lags have hardly seen is extrapolated


class Agreement(NamedTuple):
    decay: Decay | None
    verdict: Verdict
    reason: str
    lost: bool = False  # the slowest motion is in the original coordinates only


def agreement(model: Model) -> Agreement:
    if is_biased(model.samples):
        return Agreement(None, "inconclusive", "a bias changes how fast the frames relax")
    own, original = model._motion and model._motion.decay, model._original_decay
    slowest, dt, unit = model._slowest, model.samples.dt or 1.0, model.samples.time_unit
    lost = original is not None and (
        own is None or original.bound(TAILS[0]) > _WRONG * max(own.timescale, slowest)
    )
    if (decay := original if lost else own) is None:
        reason = "no correlation lasts for two frames; save frames more often, or longer runs"
        return Agreement(None, "inconclusive", reason)
    low, high = (decay.bound(tail) for tail in TAILS)
    seen, ratio = (
        has_seen(decay, slowest),
        max(decay.timescale / slowest, slowest / decay.timescale),
    )
    outside = not low / _BEYOND_INTERVAL < slowest < high * _BEYOND_INTERVAL
    if outside and (ratio > _WRONG if seen else ratio > _WRONG_UNSEEN and high < np.inf):
        found = f"{decay.timescale * dt:.3g}" if high < np.inf else f"over {low * dt:.3g}"
        reason = (
            f"the model's slowest timescale is {slowest * dt:.3g} {unit}, but the "
            f"{'original coordinates' if lost else 'frames'} relax in {found}; do not trust its "
            f"rates. {advice(model, lost).capitalize()}"
        )
        return Agreement(decay, "failed", reason, lost)
    if decay.reach < slowest / 2:
        reason = (
            f"the frames can be followed for only {decay.reach * dt:.3g} {unit}, so a slower "
            "motion could hide; make each run longer than the slowest timescale"
        )
    elif not slowest / _PINNED < low < high < slowest * _PINNED:
        upper = f"to {high * dt:.4g} {unit}" if high < np.inf else f"{unit} upwards"
        allowed = f"any slowest timescale from {low * dt:.4g} {upper}"
        reason = f"the frames allow {allowed}; simulate for longer"
    else:
        how = "D was set by it" if model.effective else "the model agrees"
        return Agreement(decay, "passed", f"the frames pin the slowest timescale, and {how}", lost)
    return Agreement(decay, "inconclusive", reason, lost)


def advice(model: Model, lost: bool = False) -> str:
    """What has not been tried yet."""
    if lost:
        return "these coordinates lose that motion: keep more of them, or make them with md.embed"
    if not model._recipe.automatic:
        return "use diffusion='auto'"
    if is_biased(model.samples):
        return "the windows have memory: restrain the slow coordinates that are missing too"
    if model._original_decay is not None:
        return "a slow motion is missing: keep more coordinates, or add others"
    return "no diffusion in these coordinates fits: add those that are missing"
