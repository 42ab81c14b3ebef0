"""Implied timescales: whether the slow timescales depend on the lag (Swope and others, 2004)."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.checks import whole_number
from ..._runtime.errors import ConvergenceError
from ..._runtime.notebook import notebook_html
from ..._runtime.types import Array
from ..estimation.agreement import Verdict
from ..estimation.markov import counted_timescales, passages
from ..estimation.model import Model
from .refitting import checked_lags, refitted_at, table_row

_LEVEL = 1.25  # the factor within which timescales agree, beyond their noise


@dataclass(frozen=True, eq=False, repr=False)
class ImpliedTimescales:
    """The slowest timescales at each lag, as (lags, k) arrays in the samples' time unit.

    `model` is from the diffusion refitted at that lag, and `counted` from a Markov model of the
    counts alone. Trust a lag from which both are level, and agree: the `verdict` is "passed" if the
    model's own lag is one, "failed" if not, and otherwise "inconclusive". What the data does not
    determine is NaN, and is printed as a dash.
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
        In frames; by default 1 to 10 times the model's.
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
    >>> check = mfp.md.implied_timescales(model, [2, 5], k=1)
    >>> check.model.round().ravel(), check.verdict
    (array([27., 27.]), 'passed')
    """
    lags, dt = checked_lags(model, lags, (1, 2, 5, 10)), model.samples.dt or 1.0
    own = model._spectrum(whole_number(k, "k") + 1).timescales[1:]
    fitted, counted = np.full((2, len(lags), k), np.nan)
    for row, lag in enumerate(lags.tolist()):
        with suppress(ConvergenceError):  # frames that far apart say nothing of D
            refit = model if lag == model.lag else refitted_at(model, lag)
            fitted[row] = refit._spectrum(k + 1).timescales[1:]
        if model.samples._windows is None:
            counted[row] = counted_timescales(model._counts, lag, k, model._balanced) * dt
    counted[counted == 0] = np.nan
    return _judged(ImpliedTimescales(lags, fitted, counted, model.samples.time_unit), own, model)


def _judged(found: ImpliedTimescales, own: Array, model: Model) -> ImpliedTimescales:
    """Each of the model's `own` timescales, against those at the longest lag that resolves it."""
    dt, frames, result = model.samples.dt or 1.0, len(model.samples), found
    events = passages(model, len(own))
    for mode, time in enumerate(own):
        for source, times in (("refitting", found.model), ("counting", found.counted)):
            others = times[:, mode]
            rows = (found.lags > model.lag) & (np.maximum(others, time) > 2 * found.lags * dt)
            if not rows.any():
                continue
            row = np.argmax(found.lags * rows)
            # An unbiased run tells of a timescale each time that it passes; a window, at each lag.
            seen = frames / found.lags[row] if model.samples._windows else 2 * events[mode]
            noise = np.sqrt(min(others[row] / time, 1) / max(seen, 1e-9))
            if not 1 / (_LEVEL + 2 * noise) < others[row] / time < _LEVEL + 2 * noise:
                reason = (
                    f"timescale {mode + 1} is {time:.3g}, but {source} at a lag of "
                    f"{found.lags[row]} gives {others[row]:.3g}; try diffusion='auto', a longer "
                    "lag, or more coordinates"
                )
                return replace(found, verdict="failed", _reason=reason)
            if noise < 0.3:
                result = replace(found, verdict="passed", _reason="longer lags agree")
    return result
