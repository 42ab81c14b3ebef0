"""Implied timescales: whether the slow timescales depend on the lag (Swope and others, 2004)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.checks import whole_number
from ..._runtime.errors import ConvergenceError, warn
from ..._runtime.types import Array
from ..estimation.markov import counted_timescales
from ..estimation.model import Model
from .refitting import checked_lags, refitted, table_row


@dataclass(frozen=True, eq=False, repr=False)
class ImpliedTimescales:
    """The slowest timescales at each lag, as (lags, k) arrays in the samples' time unit.

    `model` is from the diffusion refitted at that lag, and `counted` from a Markov model of the
    counts alone. Trust a lag from which both are level, and agree.
    """

    lags: Array
    model: Array
    counted: Array
    time_unit: str

    def __repr__(self) -> str:
        names = [
            f"{kind} {k + 1}" for k in range(self.model.shape[1]) for kind in ("model", "counted")
        ]
        both = np.stack([self.model, self.counted], axis=2).reshape(len(self.lags), -1)
        rows = [table_row(lag, *times) for lag, times in zip(self.lags, both, strict=True)]
        return "\n".join(
            [f"Implied timescales ({self.time_unit})", table_row("lag/frames", *names), *rows]
        )


def implied_timescales(
    model: Model, lags: ArrayLike | None = None, *, k: int = 2
) -> ImpliedTimescales:
    """The `k` slowest timescales at lags in frames: by default 1 to 10 times the model's."""
    lags, fitted, counted = checked_lags(model, lags, (1, 2, 5, 10)), [], []
    for lag in lags.tolist():
        try:
            refit = (
                model if lag == model.lag else refitted(model, model.samples, model._counts, lag)
            )
            fitted.append(refit._spectrum(whole_number(k, "k") + 1).timescales[1:])
        except ConvergenceError as error:
            warn(f"no model at lag {lag}: {error}")
            fitted.append(np.full(k, np.nan))
        counted.append(counted_timescales(model._counts, lag, k) * (model.samples.dt or 1.0))
    return ImpliedTimescales(lags, np.array(fitted), np.array(counted), model.samples.time_unit)
