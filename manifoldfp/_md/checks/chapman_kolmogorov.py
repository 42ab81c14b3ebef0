"""The Chapman–Kolmogorov test: whether the model predicts longer lags (Prinz and others, 2011)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._analysis.evolution import evolve
from ..._analysis.metastable import sets_of_modes
from ..._runtime.checks import whole_number
from ..._runtime.notebook import notebook_html
from ..._runtime.types import Array
from ..estimation.agreement import Verdict
from ..estimation.model import Model
from .refitting import checked_lags, table_row

# A chance may be off by this share of itself, and this much besides, beyond three standard errors.
_RELATIVE, _ABSOLUTE = 0.2, 0.005


@dataclass(frozen=True, eq=False, repr=False)
class ChapmanKolmogorov:
    """The chance of going from one metastable set to another, as (lags, k, k) arrays.

    `errors` are rough standard errors of what was `observed`. The `verdict` is "passed", "failed",
    or "inconclusive" where too few passages were seen for the test to tell.
    """

    lags: Array
    predicted: Array
    observed: Array
    errors: Array

    @property
    def worst(self) -> float:
        """The largest difference between a predicted and an observed probability."""
        return float(np.nanmax(np.abs(self.predicted - self.observed)))

    @property
    def verdict(self) -> Verdict:
        return self._judgement()[0]

    def _judgement(self) -> tuple[Verdict, str]:
        rarer = np.minimum(self.predicted, 1 - self.predicted)
        allowed = 3 * self.errors + _RELATIVE * rarer + _ABSOLUTE
        excess = np.nan_to_num(np.abs(self.predicted - self.observed) / allowed)
        lag, start, end = worst = np.unravel_index(excess.argmax(), excess.shape)
        if excess[worst] > 1:
            return "failed", (
                f"from set {start} to set {end} in {self.lags[lag]} frames, the model gives "
                f"{self.predicted[worst]:.3g} and the data {self.observed[worst]:.3g}; try "
                "diffusion='auto', a longer lag, or more coordinates"
            )
        telling = (3 * self.errors < rarer).any(axis=(0, 2))
        if len(self.lags) < 2 or not telling.any():
            return "inconclusive", "too few passages were seen at longer lags; simulate for longer"
        return "passed", f"the model predicts the data up to {self.lags.max()} frames"

    _repr_html_ = notebook_html

    def __repr__(self) -> str:
        noise = self.errors.flat[np.nanargmax(np.abs(self.predicted - self.observed))]
        lines = [
            f"Chapman–Kolmogorov test: worst difference {self.worst:.2g} ± {_rounded(noise)}",
            "The chance of staying in each set:",
            table_row("lag/frames", "set", "model", "data", "error"),
        ]
        for k in range(self.predicted.shape[1]):
            parts = self.predicted[:, k, k], self.observed[:, k, k], self.errors[:, k, k]
            lines += [table_row(lag, k, *row) for lag, *row in zip(self.lags, *parts, strict=True)]
        return "\n".join([*lines, "Verdict: " + ": ".join(self._judgement())])


def _rounded(error: float) -> str:
    return f"{error:.2g}" if error >= 1e-3 else f"{error:.1e}"


def chapman_kolmogorov(
    model: Model, k: int = 2, *, lags: ArrayLike | None = None
) -> ChapmanKolmogorov:
    """Compare the model's predictions with the data, at longer lags than it was fitted at.

    Parameters
    ----------
    model : Model
        From `fit`.
    k : int
        The number of metastable sets between which passages are compared.
    lags : sequence of int, optional
        In frames; by default 1 to 40 times the model's.

    Returns
    -------
    ChapmanKolmogorov
        Print it for a table and the verdict.

    See Also
    --------
    implied_timescales : Whether the lag is long enough.
    bootstrap : The sampling error.

    References
    ----------
    - J.-H. Prinz and others, "Markov models of molecular kinetics: generation and validation", J.
      Chem. Phys. 134 (2011) 174105.

    Examples
    --------
    >>> model = mfp.md.fit(mfp.md.read_dihedrals(*mfp.md.example_files()), lag=2)
    >>> mfp.md.chapman_kolmogorov(model).verdict
    'passed'
    """
    lags, q = checked_lags(model, lags, (1, 2, 5, 10, 20, 40)), model.generator
    labels = sets_of_modes(model._spectrum(whole_number(k, "k", 2))).labels
    member = np.eye(k)[labels]
    if not member.any(axis=0).all():
        raise ValueError(f"the model has fewer than k={k} distinct sets; ask for fewer")
    if model.samples._windows is not None:
        raise ValueError(
            "restraints keep umbrella windows from passing between the sets, so there is nothing "
            "to compare; check this model with implied_timescales"
        )
    seen, predicted = np.zeros((2, len(lags), k, k))
    for row, lag in enumerate(lags.tolist()):
        counted = model._counts.transitions(lag)
        seen[row] = member.T @ (counted @ member)
        # From where the frames started, which for short runs is not the stationary density.
        starts = (counted.sum(axis=1) + 1e-9 * model._masses) / q.cells.volumes
        for start in range(k):
            time = [lag * (model.samples.dt or 1.0)]
            moved = evolve(q, starts * member[:, start], time, tolerance=1e-6)[0]
            predicted[row, start] = moved * q.cells.volumes @ member
    predicted /= predicted.sum(axis=2, keepdims=True)
    starts = seen.sum(axis=2, keepdims=True)
    observed = seen / np.where(starts > 0, starts, np.nan)
    # Overlapping transitions are not independent, but each run's first is.
    trials = starts / lags[:, None, None]
    trials *= 1 + lags[:, None, None] * len(model.samples.runs) / starts.sum(axis=1, keepdims=True)
    likely = (trials * (np.nan_to_num(observed) + predicted) / 2 + 1) / (trials + 2)
    errors = np.sqrt(likely * (1 - likely) / (trials + 1))
    return ChapmanKolmogorov(lags, predicted, observed, errors)
