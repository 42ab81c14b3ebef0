"""What the checks share: refitting a model, choosing lags, and printing a table and a verdict."""

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.checks import index_array, require_type
from ..._runtime.errors import ConvergenceError, muted
from ..._runtime.types import Array
from ..discretization.counting import check_connections
from ..discretization.resampling import recount
from ..estimation.assembling import at_pace, model_of
from ..estimation.memory import decay_on
from ..estimation.model import Model
from ..samples import is_biased


def number_text(value: float) -> str:
    """With a dash for a number that is not known."""
    return f"{value:.4g}" if np.isfinite(value) else "-"


def table_row(*entries: str | float) -> str:
    return "".join(f"{x if isinstance(x, str) else number_text(x):>12}" for x in entries)


def refitted_at(model: Model, lag: int) -> Model:
    recipe = model._recipe
    assert recipe.estimate is not None
    with muted():  # the first fit has given the warnings
        estimate = recipe.estimate.again(model._paths, recipe.estimate.counts, lag)
        return model_of(model._paths, model._counts, recipe._replace(estimate=estimate, pace=1.0))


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
        refit = model_of(samples, counts, recipe._replace(pace=1.0))
    if recipe.pace == 1 or model._motion is None:
        return refit
    if (decay := decay_on(counts, model._motion.signal)) is None:
        raise ConvergenceError("these frames show no slow motion")
    return at_pace(refit, refit._slowest / decay.timescale)


def checked_lags(model: Model, lags: ArrayLike | None, multiples: tuple[int, ...]) -> Array:
    require_type(model, "model", Model, "md.fit")
    if model.lag is None:
        raise ValueError(
            "this model's D was given, so there are no transitions to check it against"
        )
    longest = max(map(len, model._paths.runs))
    if lags is None:
        reach = longest * (0.25 if len(model._paths.runs) < 20 else 0.85)
        return np.array([model.lag * k for k in multiples if k == 1 or model.lag * k < reach])
    lags = np.atleast_1d(index_array(lags, "lags"))
    if lags.ndim > 1 or not len(lags) or lags.min() < 1 or lags.max() >= longest:
        raise ValueError(f"lags must be numbers of frames from 1 to {longest - 1:,}")
    return lags
