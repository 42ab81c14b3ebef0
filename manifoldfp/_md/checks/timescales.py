"""Implied timescales: whether the slow timescales depend on the lag (Swope and others, 2004)."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from ..._runtime.checks import whole_number
from ..._runtime.errors import ConvergenceError
from ..._runtime.notebook import notebook_html
from ..._runtime.types import Array
from ..estimation.agreement import Verdict, advice, agreement
from ..estimation.markov import counted_timescales, passages
from ..estimation.model import Model
from .refitting import checked_lags, refitted_at, short_of, table_row

_LEVEL = 1.25  # the factor within which timescales agree, beyond their noise
_TELLING = 0.15  # the relative noise up to which a wrong timescale would have shown
_REFITTED = 10  # times the model's lag; fits to longer steps are slow, and add little to counts


@dataclass(frozen=True, eq=False, repr=False)
class ImpliedTimescales:
    """The slowest timescales at each lag, as (lags, k) arrays in the samples' time unit.

    `model` is from the diffusion refitted at that lag, and `counted` from a Markov model of the
    counts alone. Trust a lag from which both are level, and agree: the `verdict` is "passed" if the
    model's own lag is one and the lags reach its slowest timescale, "failed" if it is not one, and
    otherwise "inconclusive". What was not determined is NaN, and is printed as a dash.
    """

    lags: Array
    model: Array
    counted: Array
    time_unit: str
    verdict: Verdict = "inconclusive"
    _reason: str = (
        "no longer lag resolves a timescale; simulate for longer, or save frames more often"
    )

    _repr_html_ = notebook_html

    def __repr__(self) -> str:
        names = [
            f"{kind} {k + 1}" for k in range(self.model.shape[1]) for kind in ("model", "counted")
        ]
        both = np.stack([self.model, self.counted], axis=2).reshape(len(self.lags), -1)
        rows = [table_row(lag, *times) for lag, times in zip(self.lags, both, strict=True)]
        head = f"Implied timescales ({self.time_unit})", table_row("lag/frames", *names)
        return "\n".join([*head, *rows, f"Verdict: {self.verdict}: {self._reason}"])


def implied_timescales(
    model: Model, lags: ArrayLike | None = None, *, k: int = 2
) -> ImpliedTimescales:
    """The slowest timescales at several lags. Those of a good model do not depend on the lag.

    Parameters
    ----------
    model : Model
        From `fit`.
    lags : sequence of int, optional
        In frames; by default from the model's to its slowest timescale.
    k : int
        How many timescales.

    Returns
    -------
    ImpliedTimescales
        Print it for a table and the verdict.

    See Also
    --------
    chapman_kolmogorov : Tests predictions, and not only timescales.
    bootstrap : The sampling error.

    References
    ----------
    - W. C. Swope, J. W. Pitera and F. Suits, "Describing protein folding kinetics by molecular
      dynamics simulations. 1. Theory", J. Phys. Chem. B 108 (2004) 6571–6581.

    Examples
    --------
    >>> model = mfp.md.fit(mfp.md.read_dihedrals(*mfp.md.example_files()), lag=2)
    >>> check = mfp.md.implied_timescales(model, k=1)
    >>> check.model[:2].round().ravel(), check.verdict
    (array([27., 27.]), 'passed')
    """
    chosen, lags = lags is not None, checked_lags(model, lags, 1.0)
    dt = model.samples.dt or 1.0
    own = model._spectrum(whole_number(k, "k") + 1).timescales[1:]
    fitted, counted = np.full((2, len(lags), k), np.nan)
    for row, lag in enumerate(lags.tolist()):
        with suppress(ConvergenceError):  # frames that far apart say nothing of D
            if chosen or lag <= _REFITTED * lags[0]:
                refit = (
                    model if lag == model.lag and not model.effective else refitted_at(model, lag)
                )
                fitted[row] = refit._spectrum(k + 1).timescales[1:]
        if model.samples._windows is None:
            counted[row] = counted_timescales(model._counts, lag, k, model._balanced) * dt
    counted[counted == 0] = np.nan
    found = ImpliedTimescales(lags, fitted, counted, model.samples.time_unit)
    verdict, reason = _judged(found, own, model)
    return replace(found, verdict=verdict, _reason=reason)


def _judged(found: ImpliedTimescales, own: Array, model: Model) -> tuple[Verdict, str]:
    """Each of the model's `own` timescales, against those at the longest lag that resolves it."""
    dt, frames = model.samples.dt or 1.0, len(model.samples)
    if (tail := agreement(model)).verdict == "failed" and not tail.lost:
        return "failed", tail.reason  # whatever the lags are
    events, agreed, rising = passages(model, len(own)), False, False
    # An effective D is not that of any one lag, and counts approach its timescale from below.
    unfitted = model.effective or model._recipe.form.free
    # Short runs see few passages back, so their counts fall short.
    one_way = not model._balanced and found.lags.max() < model._slowest
    sources = [("refitting", found.model), ("counting", found.counted)][unfitted:]
    for (mode, time), (source, times) in product(enumerate(own), sources):
        others = times[:, mode]
        rows = (found.lags > model.lag) & (np.maximum(others, time) > 1.5 * found.lags * dt)
        if not rows.any():
            continue
        row = np.argmax(found.lags * rows)
        # An unbiased run tells of a timescale each time that it passes; a window, at each lag.
        ratio, spanned = others[row] / time, found.lags[row] * dt / max(time, others[row])
        seen = 2 * events[mode] / exprel(2 * spanned)  # a long lag misses a passage and its return
        seen = frames / found.lags[row] if model.samples._windows else seen
        noise = np.sqrt(min(ratio, 1) / max(seen, 1e-9))
        if 1 / (_LEVEL + 2 * noise) < ratio < _LEVEL + 2 * noise:
            agreed |= mode == 0 and noise < _TELLING
        elif model.effective and (ratio < 1 or mode > 0):
            rising = True
        elif ratio > 1 or source == "refitting" or not one_way:
            return "failed", (
                f"timescale {mode + 1} is {time:.3g}, but {source} at a lag of {found.lags[row]} "
                f"gives {others[row]:.3g}; {advice(model)}"
            )
    if rising:
        return "inconclusive", "the frames have memory, so the timescales change with the lag"
    if model.samples._windows is not None and agreed:
        return "inconclusive", "D is level in the lag, but no window shows the slowest timescale"
    if reason := short_of(model._slowest, found.lags):
        return "inconclusive", reason
    return ("passed", "longer lags agree") if agreed else (found.verdict, found._reason)
