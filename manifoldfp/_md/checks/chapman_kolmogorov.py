"""The Chapman–Kolmogorov test: whether the model predicts longer lags (Prinz and others, 2011)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._analysis.evolution import evolve
from ..._analysis.metastable import sets_of_modes
from ..._runtime.checks import whole_number
from ..._runtime.types import Array
from ..estimation.model import Model
from .refitting import checked_lags, table_row


@dataclass(frozen=True, eq=False, repr=False)
class ChapmanKolmogorov:
    """The chance of going from one metastable set to another, as (lags, k, k) arrays.

    `errors` are rough standard errors of what was `observed`.
    """

    lags: Array
    predicted: Array
    observed: Array
    errors: Array

    @property
    def worst(self) -> float:
        """The largest difference between a predicted and an observed probability."""
        return float(np.nanmax(np.abs(self.predicted - self.observed)))

    def __repr__(self) -> str:
        noise = self.errors.flat[np.nanargmax(np.abs(self.predicted - self.observed))]
        lines = [
            f"Chapman–Kolmogorov test: worst difference {self.worst:.3f} ± {noise:.3f}",
            "The chance of staying in each set:",
            table_row("lag/frames", "set", "model", "data", "error"),
        ]
        for k in range(self.predicted.shape[1]):
            parts = self.predicted[:, k, k], self.observed[:, k, k], self.errors[:, k, k]
            lines += [table_row(lag, k, *row) for lag, *row in zip(self.lags, *parts, strict=True)]
        return "\n".join(lines)


def chapman_kolmogorov(
    model: Model, k: int = 2, *, lags: ArrayLike | None = None
) -> ChapmanKolmogorov:
    """Compare the model with the data at longer lags, by default 1 to 40 times its own."""
    lags, q = checked_lags(model, lags, (1, 2, 5, 10, 20, 40)), model.generator
    labels = sets_of_modes(model._spectrum(whole_number(k, "k", 2))).labels
    member = np.eye(k)[labels]
    if not member.any(axis=0).all():
        raise ValueError(f"the model has fewer than k={k} distinct sets; ask for fewer")
    times = lags * (model.samples.dt or 1.0)
    moved = np.stack(
        [evolve(q, model.density * start, times, tolerance=1e-6) for start in member.T], 1
    )
    predicted = moved * q.cells.volumes @ member
    seen = np.array([member.T @ (model._counts.transitions(lag) @ member) for lag in lags.tolist()])
    with np.errstate(divide="ignore", invalid="ignore"):
        starts = seen.sum(axis=2, keepdims=True)
        observed = seen / starts
        errors = np.sqrt(observed * (1 - observed) * lags[:, None, None] / starts)
    return ChapmanKolmogorov(
        lags, predicted / predicted.sum(axis=2, keepdims=True), observed, errors
    )
