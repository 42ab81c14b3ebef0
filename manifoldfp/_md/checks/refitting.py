"""What the checks share: refitting a model, choosing lags and printing a table."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.checks import index_array, require_type
from ..._runtime.errors import ManifoldWarning
from ..._runtime.types import Array
from ..discretization.counting import Counts, check_connections
from ..estimation.fitting import model_of
from ..estimation.model import Model
from ..samples import Samples


def table_row(*entries: str | float) -> str:
    return "".join(f"{x:>12}" if isinstance(x, str) else f"{x:12.4g}" for x in entries)


def refitted(model: Model, samples: Samples, counts: Counts, lag: int | None) -> Model:
    with warnings.catch_warnings():  # the first fit has given them
        warnings.simplefilter("ignore", ManifoldWarning)
        check_connections(counts, lag is not None)
        return model_of(samples, counts, model._form, lag, model._current)


def checked_lags(model: Model, lags: ArrayLike | None, multiples: tuple[int, ...]) -> Array:
    require_type(model, "model", Model, "md.fit")
    if model.lag is None:
        raise ValueError(
            "this model's D was given, so there are no transitions to check it against"
        )
    longest = max(map(len, model.samples.runs))
    if lags is None:
        return np.array([model.lag * k for k in multiples if k == 1 or 4 * model.lag * k < longest])
    lags = np.atleast_1d(index_array(lags, "lags"))
    if lags.ndim > 1 or not len(lags) or lags.min() < 1 or lags.max() >= longest:
        raise ValueError(f"lags must be numbers of frames from 1 to {longest - 1:,}")
    return lags
