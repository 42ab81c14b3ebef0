"""Confidence intervals by the block bootstrap.

SciPy's `bootstrap` cannot leave out the resamples whose fit fails.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, stdtrit

from ..._runtime.checks import real_array, require_type, whole_number
from ..._runtime.errors import ConvergenceError, muted, warn
from ..._runtime.notebook import notebook_html
from ..._runtime.tasks import progress
from ..._runtime.types import Array, Seed
from ..estimation.model import Model
from ..samples import Samples
from .refitting import refitted_on

_FEWEST_PIECES, _USUAL_PIECES = 10, 20


@dataclass(frozen=True, eq=False, repr=False)
class Interval:
    """An `estimate`, the bounds `low` and `high`, and the `replicates` that they come from."""

    estimate: Array
    low: Array
    high: Array
    replicates: Array
    confidence: float

    _repr_html_ = notebook_html

    def __repr__(self) -> str:
        rows = zip(*map(np.ravel, (self.estimate, self.low, self.high)), strict=True)
        return "\n".join(f"{x:.4g} ({self.confidence:.0%}: {a:.4g} to {b:.4g})" for x, a, b in rows)


def bootstrap(
    model: Model,
    statistic: Callable[[Model], ArrayLike] | None = None,
    *,
    repeats: int = 50,
    block: int | None = None,
    confidence: float = 0.95,
    seed: Seed = 0,
) -> Interval:
    """Refit on runs, or blocks of them, drawn with replacement.

    The interval is Student's, about the estimate: on the scale of logarithms for what is positive,
    and of log-odds for a probability. Umbrella windows are resampled each within itself.

    Parameters
    ----------
    model : Model
        From `fit`.
    statistic : function of a Model, optional
        By default the two slowest timescales. All refits have the cells of `model`.
    repeats : int
        How many refits.
    block : int, optional
        In frames; it should be several times the slowest timescale. By default whole runs if there
        are about ten or more, and otherwise a twentieth of all frames.
    confidence : float
        The share of such intervals that should hold the truth.
    seed : int
        For the draws.

    Returns
    -------
    Interval
        It covers sampling error only, and not that of the model.

    See Also
    --------
    implied_timescales, chapman_kolmogorov : Test the model itself.

    References
    ----------
    - H. R. Künsch, "The jackknife and the bootstrap for general stationary observations", Ann.
      Statist. 17 (1989) 1217–1241.

    Examples
    --------
    A random walk on a ring with D = ½:

    >>> steps = np.random.default_rng(0).normal(0, 0.1, 20_000)
    >>> model = mfp.md.fit(mfp.md.Samples([steps.cumsum()], dt=0.01, period=2 * np.pi))
    >>> found = mfp.md.bootstrap(model, lambda refit: refit.diffusion, repeats=10)
    >>> bool(0.45 < found.low < 0.5 < found.high < 0.55)
    True
    """
    require_type(model, "model", Model, "md.fit")
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must lie between 0 and 1, not {confidence!r}")
    samples, rng, found = model._paths, np.random.default_rng(seed), []
    statistic = statistic or (lambda fitted: fitted._spectrum(3).timescales[1:])
    strata = _pieces(samples, block)
    count = sum(len(pieces) - 1 for pieces in strata)
    if count < 2:
        raise ValueError(f"blocks of {block} frames leave only {count + 1}; use shorter ones")
    estimate, failures = real_array(statistic(model), "the statistic"), []
    with progress("resampling", whole_number(repeats, "repeats", 2)) as bar:
        for _ in range(repeats):
            drawn = [part[k] for part in strata for k in rng.integers(len(part), size=len(part))]
            try:
                with muted():
                    found.append(statistic(refitted_on(model, drawn)))
            except (ValueError, ConvergenceError) as error:
                failures.append(error)
            bar.update()
    if len(failures) > repeats / 2 or len(found) < 2:
        raise ValueError(
            f"most resamples could not be fitted, so the data is too thin: {failures[0]}"
        )
    if failures:
        warn(f"{len(failures)} resamples failed, so the interval is too narrow: {failures[0]}")
    # The spread is itself uncertain, from few pieces and from few repeats.
    factor = stdtrit(1 / (1 / count + 1 / (len(found) - 1)), (1 + confidence) / 2)
    factor *= np.sqrt(1 + len(strata) / count)
    replicates = np.array(found, float)
    return Interval(estimate, *_bounds(estimate, replicates, factor), replicates, confidence)


def _pieces(samples: Samples, block: int | None) -> list[list[tuple[int, slice]]]:
    """In strata that are resampled apart: the windows of umbrella sampling, or just one."""
    lengths = np.array([len(run) for run in samples.runs])
    strata = np.zeros(len(lengths), int) if samples._windows is None else samples._windows.of_run
    found = []
    for stratum in np.unique(strata):
        runs = np.flatnonzero(strata == stratum).tolist()
        total = int(lengths[runs].sum())
        whole_runs = lengths[runs].max() * _FEWEST_PIECES <= 1.5 * total
        usual = max(-(-total // (1 if whole_runs else _USUAL_PIECES)), 2)
        size = usual if block is None else whole_number(block, "block", 2)
        found.append([(k, slice(at, at + size)) for k in runs for at in range(0, lengths[k], size)])
    return found


def _bounds(estimate: Array, replicates: Array, factor: float) -> tuple[Array, Array]:
    """So many standard deviations either way, on a scale that has no ends."""
    values = np.concatenate([[estimate], replicates])
    positive, share = (values > 0).all(axis=0), ((values > 0) & (values < 1)).all(axis=0)
    with np.errstate(all="ignore"):
        scaled = np.where(share, logit(values), np.where(positive, np.log(values), values))
        reach = np.nan_to_num(factor * scaled[1:].std(axis=0, ddof=1), nan=np.inf, posinf=np.inf)
        ends = np.array([scaled[0] - reach, scaled[0] + reach])
        low, high = np.where(share, expit(ends), np.where(positive, np.exp(ends), ends))
    low = np.where((values >= 0).all(axis=0), np.fmax(low, 0.0), low)
    return np.fmin(low, estimate), np.fmax(high, estimate)
