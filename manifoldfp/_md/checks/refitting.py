"""What the checks share: refitting a model, choosing lags, and printing a table and a verdict."""

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.checks import index_array, require_type
from ..._runtime.errors import ConvergenceError, muted
from ..._runtime.types import Array
from ..discretization.counting import check_connections
from ..discretization.resampling import recount
from ..estimation.assembling import model_of
from ..estimation.memory import decay_on
from ..estimation.model import Model
from ..estimation.pacing import wanted_timescale
from ..estimation.process import Pace
from ..samples import is_biased

_LAGS = 6


def table_row(*entries: str | float) -> str:
    """With a dash for a number that is not known."""
    texts = (x if isinstance(x, str) else f"{x:.4g}" if np.isfinite(x) else "-" for x in entries)
    return "".join(f"{text:>12}" for text in texts)


def refitted_at(model: Model, lag: int) -> Model:
    recipe = model._recipe
    assert recipe.estimate is not None
    with muted():  # the first fit has given the warnings
        estimate = recipe.estimate.again(model._paths, recipe.estimate.counts, lag)
        return model_of(
            model._paths, model._counts, recipe._replace(estimate=estimate, pace=Pace())
        )


def refitted_on(model: Model, pieces: list[tuple[int, slice]]) -> Model:
    """In the same form and on the same cells, to these pieces of its runs."""
    recipe, estimate = model._recipe, model._recipe.estimate
    samples, counts = model._paths._pieces(pieces), recount(model._paths, model._counts, pieces)
    with muted():
        check_connections(counts, model.lag is not None and not is_biased(samples))
        if estimate is not None:
            same = estimate.counts is model._counts
            coarse = counts if same else recount(model._paths, estimate.counts, pieces)
            recipe = recipe._replace(estimate=estimate.again(samples, coarse, estimate.lag))
        refit = model_of(samples, counts, recipe)
        if not model.effective or model._motion is None:
            return refit
        if (decay := decay_on(counts, model._motion.signal)) is None:
            raise ConvergenceError("these frames show no slow motion")
        overall = recipe.pace.overall * refit._slowest / wanted_timescale(decay)
        return model_of(
            samples, counts, recipe._replace(pace=recipe.pace._replace(overall=overall))
        )


def checked_lags(model: Model, lags: ArrayLike | None, spans: float, after: int = 0) -> Array:
    """By default from the model's own, or `after` a delay, to so many slowest timescales."""
    require_type(model, "model", Model, "md.fit")
    if model.lag is None:
        raise ValueError(
            "this model's D was given, so there are no transitions to check it against"
        )
    longest = max(map(len, model._paths.runs))
    if lags is None:
        reach = longest * (0.25 if len(model._paths.runs) < 20 else 0.85)
        slowest = max(model._slowest, model._motion.decay.timescale if model._motion else 0)
        first = max(model.lag, min(2 * after, int(reach)))
        last = max(min(np.ceil(max(spans * slowest, 4 * first)), int(reach)), first)
        if is_biased(model.samples):  # windows relax long before the molecule does
            last = min(last, 10 * first)
        return np.unique(np.geomspace(first, last, _LAGS).round().astype(int))
    lags = np.atleast_1d(index_array(lags, "lags"))
    if lags.ndim > 1 or not len(lags) or lags.min() < 1 or lags.max() >= longest:
        raise ValueError(f"lags must be numbers of frames from 1 to {longest - 1:,}")
    return lags


def short_of(slowest: float, lags: Array) -> str | None:
    """Why these lags cannot vouch for the `slowest` timescale, in frames, if they cannot."""
    if lags.max() >= slowest:
        return None
    return (
        f"the lags end at {lags.max():,} frames, before the slowest timescale of {slowest:,.0f}; "
        "only longer lags, and runs to match, can test that"
    )
