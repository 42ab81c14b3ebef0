"""The Chapman–Kolmogorov test: whether the model predicts longer lags (Prinz and others, 2011)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._analysis.evolution import evolve
from ..._analysis.metastable import sets_of_modes
from ..._runtime.checks import require_type, whole_number
from ..._runtime.notebook import notebook_html
from ..._runtime.types import Array
from ..estimation.agreement import Verdict, advice, agreement
from ..estimation.model import Model
from ..samples import run_lengths
from ..slow.correlations import starts_for
from .refitting import checked_lags, short_of, table_row

# A chance may be off by this share of itself, and this much besides, beyond three standard errors.
_RELATIVE, _ABSOLUTE = 0.2, 0.005
_SHORT_TIMES = 0.05  # of the slowest timescale
_VISIBLE = 4.0  # standard errors; a difference that shows in the plot is no pass, however small


@dataclass(frozen=True, eq=False, repr=False)
class ChapmanKolmogorov:
    """The chance of going from one metastable set to another, as (lags, k, k) arrays.

    `errors` are rough standard errors of what was `observed`. The `verdict` is "passed", "failed",
    or "inconclusive": too few passages were seen, the lags end before the slowest timescale, or a
    difference is significant but small.
    """

    lags: Array
    predicted: Array
    observed: Array
    errors: Array
    _slowest: float = 0.0  # the model's timescale, in frames
    _advice: str = "try other coordinates"
    _contradicted: bool = False  # by the frames' slowest timescale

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
                f"{self.predicted[worst]:.3g} and the data {self.observed[worst]:.3g}; "
                f"{self._advice}"
            )
        if (sigmas := np.nanmax(np.abs(self.predicted - self.observed) / self.errors)) > _VISIBLE:
            return "inconclusive", (
                f"the model is {sigmas:.1f} standard errors off the data, though within "
                f"{_RELATIVE:.0%} of each probability"
            )
        if self._contradicted:
            return (
                "inconclusive",
                "these lags are too noisy to show the error that relaxation finds",
            )
        if reason := short_of(self._slowest, self.lags):
            return "inconclusive", reason
        telling = (3 * self.errors < rarer)[self.lags > self._slowest / 4]
        if len(self.lags) < 2 or not telling.any():
            return "inconclusive", "too few passages were seen at longer lags; simulate for longer"
        reason = f"the model predicts the data up to {self.lags.max()} frames"
        if len(rare := np.flatnonzero(~telling.any(axis=(0, 2)))):
            reason += (
                f", but too few passages start in set {' or '.join(map(str, rare))} to test those"
            )
        return "passed", reason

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

    A model with an effective D claims nothing of short times. It is started from where the frames
    are once their memory has faded, and tested from there on.

    Parameters
    ----------
    model : Model
        From `fit`.
    k : int
        The number of metastable sets between which passages are compared.
    lags : sequence of int, optional
        In frames; by default from the model's to twice its slowest timescale.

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
    require_type(model, "model", Model, "md.fit")
    memory = 0
    if model.effective and model._motion is not None:
        memory = max(model._motion.decay.onset, int(_SHORT_TIMES * model._slowest))
    lags, q = checked_lags(model, lags, 2.0, memory), model.generator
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
    places, lengths = np.concatenate(model._counts.labels), run_lengths(model._paths)
    sets = labels[places]
    for row, lag in enumerate(lags.tolist()):
        frames, delay = starts_for(lengths, lag), min(memory, lag // 2)
        time = [(lag - delay) * (model.samples.dt or 1.0)]
        for start in range(k):
            chosen = frames[sets[frames] == start]
            seen[row, start] = np.bincount(sets[chosen + lag], minlength=k)
            # From where the frames were, which for short runs is not the stationary density.
            there = np.bincount(places[chosen + delay], minlength=len(q))
            masses = there + 1e-9 * model._masses * member[:, start]
            moved = evolve(q, masses / q.cells.volumes, time, tolerance=1e-6)[0]
            predicted[row, start] = moved * q.cells.volumes @ member
    predicted /= predicted.sum(axis=2, keepdims=True)
    starts = seen.sum(axis=2, keepdims=True)
    observed = seen / np.where(starts > 0, starts, np.nan)
    # Overlapping transitions are not independent, but each run's first is.
    trials = starts / lags[:, None, None]
    trials *= 1 + lags[:, None, None] * len(lengths) / starts.sum(axis=1, keepdims=True)
    likely = (trials * (np.nan_to_num(observed) + predicted) / 2 + 1) / (trials + 2)
    errors = np.sqrt(likely * (1 - likely) / (trials + 1))
    context = model._slowest, advice(model), agreement(model).verdict == "failed"
    return ChapmanKolmogorov(lags, predicted, observed, errors, *context)
