"""The slowest timescale of the frames themselves, beside the model's."""

from dataclasses import dataclass

import numpy as np

from ..._runtime.checks import require_type
from ..._runtime.notebook import notebook_html
from ..._runtime.types import Array
from ..estimation.agreement import TAILS, Verdict, agreement
from ..estimation.model import Model
from ..slow.correlations import jackknife_error


@dataclass(frozen=True, eq=False, repr=False)
class Relaxation:
    """The slowest timescale, in the samples' time unit. What the frames do not show is NaN.

    Attributes
    ----------
    model : float
        The model's.
    estimate, low, high : float
        The frames' own, and its 95% interval. `high` is infinite if they may not relax at all.
    verdict : {"passed", "failed", "inconclusive"}
        It is "passed" only if the whole interval lies within a factor of 1.4 of `model`.
    reason : str
        Why, and what to do.
    lags : (m,) array
        In frames.
    rates, errors : (m,) arrays
        How fast the slowest signal loses its correlation from each lag to twice that lag, and the
        standard errors. They level off at 1/`estimate`.
    """

    model: float
    estimate: float
    low: float
    high: float
    verdict: Verdict
    reason: str
    lags: Array
    rates: Array
    errors: Array
    time_unit: str

    _repr_html_ = notebook_html

    def __repr__(self) -> str:
        line = f"Slowest timescale ({self.time_unit}): model {self.model:.4g}"
        if self.high == np.inf:
            line += f", frames over {self.low:.4g}"
        elif len(self.lags):
            line += f", frames {self.estimate:.4g} (95%: {self.low:.4g} to {self.high:.4g})"
        return f"{line}\nVerdict: {self.verdict}: {self.reason}"


def relaxation(model: Model) -> Relaxation:
    """Ask the frames for their slowest timescale, and compare the model's with it.

    It is the rate at which the autocorrelation of their slowest function falls between long lags.
    Noise, inertia and fast hidden motions do not bias that, and neither does the model's lag. If
    the samples come from `tica`, `embed` or `Samples.transformed`, the original coordinates are
    asked too.

    Parameters
    ----------
    model : Model
        From `fit`.

    Returns
    -------
    Relaxation
        Print it for both timescales, an interval and the verdict.

    See Also
    --------
    chapman_kolmogorov : Tests passages between sets.
    bootstrap : The sampling error of any result.

    Examples
    --------
    A random walk on a ring with D = ½ relaxes in 2 time units:

    >>> steps = np.random.default_rng(0).normal(0, 0.1, 200_000)
    >>> model = mfp.md.fit(mfp.md.Samples([steps.cumsum()], dt=0.01, period=2 * np.pi))
    >>> found = mfp.md.relaxation(model)
    >>> bool(found.low < 2 < found.high), found.verdict
    (True, 'passed')
    """
    require_type(model, "model", Model, "md.fit")
    decay, verdict, reason, _ = agreement(model)
    dt, unit = model.samples.dt or 1.0, model.samples.time_unit
    if decay is None:
        nothing = np.empty(0)
        return Relaxation(
            model._slowest * dt, np.nan, np.nan, np.nan, verdict, reason, nothing, nothing, nothing,
            unit,
        )  # fmt: skip
    low, high = (decay.bound(tail) * dt for tail in TAILS)
    windows = decay.windows
    kept, spans = 1 - windows.losses[:, 0], (windows.ends - windows.starts) * dt
    kept = np.where(kept > 0, kept, np.nan)
    return Relaxation(
        model._slowest * dt, decay.timescale * dt, low, high, verdict, reason, windows.starts,
        -np.log(kept) / spans, jackknife_error(windows.losses) / (kept * spans), unit,
    )  # fmt: skip
