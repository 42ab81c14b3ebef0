"""Whether a fitted model is to be believed."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._analysis.evolution import evolve
from .._analysis.metastable import metastable_sets
from .._analysis.spectrum import spectrum
from .._runtime.checks import Array, index_array, real_array, require_type, whole_number
from .._runtime.errors import ConvergenceError, ManifoldWarning, warn
from .._runtime.tasks import progress
from .counting import Counts, check_connections, recount
from .fitting import model_of
from .markov import counted_timescales
from .model import Model
from .samples import Samples

_FEWEST_PIECES = 10


def _row(*entries: Any) -> str:
    return "".join(f"{x:>12}" if isinstance(x, str) else f"{x:12.4g}" for x in entries)


def _refit(model: Model, samples: Samples, counts: Counts, lag: int | None) -> Model:
    with warnings.catch_warnings():  # the first fit has given them
        warnings.simplefilter("ignore", ManifoldWarning)
        check_connections(counts, lag is not None)
        return model_of(samples, counts, model._form, lag, model._current)


def _checked_lags(model: Model, lags: Any, multiples: tuple[int, ...]) -> Array:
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
        rows = [_row(lag, *times) for lag, times in zip(self.lags, both, strict=True)]
        return "\n".join(
            [f"Implied timescales ({self.time_unit})", _row("lag/frames", *names), *rows]
        )


def implied_timescales(model: Model, lags: Any = None, *, k: int = 2) -> ImpliedTimescales:
    """The `k` slowest timescales at lags in frames: by default 1 to 10 times the model's."""
    lags, fitted, counted = _checked_lags(model, lags, (1, 2, 5, 10)), [], []
    for lag in lags.tolist():
        try:
            refit = model if lag == model.lag else _refit(model, model.samples, model._counts, lag)
            fitted.append(spectrum(refit.generator, whole_number(k, "k") + 1).timescales[1:])
        except ConvergenceError as error:
            warn(f"no model at lag {lag}: {error}")
            fitted.append(np.full(k, np.nan))
        counted.append(counted_timescales(model._counts, lag, k) * (model.samples.dt or 1.0))
    return ImpliedTimescales(lags, np.array(fitted), np.array(counted), model.samples.time_unit)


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
            _row("lag/frames", "set", "model", "data", "error"),
        ]
        for k in range(self.predicted.shape[1]):
            parts = self.predicted[:, k, k], self.observed[:, k, k], self.errors[:, k, k]
            lines += [_row(lag, k, *row) for lag, *row in zip(self.lags, *parts, strict=True)]
        return "\n".join(lines)


def chapman_kolmogorov(model: Model, k: int = 2, *, lags: Any = None) -> ChapmanKolmogorov:
    """Compare the model with the data at longer lags, by default 1 to 40 times its own."""
    lags, q = _checked_lags(model, lags, (1, 2, 5, 10, 20, 40)), model.generator
    member = np.eye(k)[metastable_sets(q, k).labels]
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


@dataclass(frozen=True, eq=False, repr=False)
class Interval:
    """An `estimate`, the bounds `low` and `high`, and the `replicates` that they come from."""

    estimate: Array
    low: Array
    high: Array
    replicates: Array
    confidence: float

    def __repr__(self) -> str:
        rows = zip(*map(np.ravel, (self.estimate, self.low, self.high)), strict=True)
        return "\n".join(f"{x:.4g} ({self.confidence:.0%}: {a:.4g} to {b:.4g})" for x, a, b in rows)


def bootstrap(
    model: Model,
    statistic: Callable[[Model], Any] | None = None,
    *,
    repeats: int = 50,
    block: int | None = None,
    confidence: float = 0.95,
    seed: Any = 0,
) -> Interval:
    """Refit on runs, or blocks of them, drawn with replacement.

    Parameters
    ----------
    model : Model
    statistic : function of a Model, optional
        By default the two slowest timescales. All refits have the cells of `model`.
    repeats : int
    block : int, optional
        In frames; it should be several times the slowest timescale. By default whole runs if there
        are ten or more, and otherwise a twentieth of all frames.
    confidence : float
    seed : int
    """
    require_type(model, "model", Model, "md.fit")
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must lie between 0 and 1, not {confidence!r}")
    samples, rng, found = model.samples, np.random.default_rng(seed), []
    statistic = statistic or (lambda fitted: spectrum(fitted.generator, 3).timescales[1:])
    if block is None:
        block = len(samples) // (1 if len(samples.runs) >= _FEWEST_PIECES else 20)
    whole_number(block, "block", 2)
    pieces = [
        (k, slice(at, at + block))
        for k, run in enumerate(samples.runs)
        for at in range(0, len(run), block)
    ]
    if len(pieces) < 3:
        raise ValueError(f"blocks of {block:,} frames leave only {len(pieces)}; use shorter ones")
    estimate, failures = real_array(statistic(model), "the statistic"), []
    with progress("resampling", whole_number(repeats, "repeats", 2)) as bar:
        for _ in range(repeats):
            drawn = [pieces[k] for k in rng.integers(len(pieces), size=len(pieces))]
            counts = recount(samples, model._counts, drawn)
            try:
                found.append(statistic(_refit(model, samples._pieces(drawn), counts, model.lag)))
            except (ValueError, ConvergenceError) as error:
                failures.append(error)
            bar.update()
    if len(failures) > repeats / 2:
        raise ValueError(
            f"most resamples could not be fitted, so the data is too thin: {failures[0]}"
        )
    if failures:
        warn(f"{len(failures)} resamples failed, so the interval is too narrow: {failures[0]}")
    low, high = np.quantile(found, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
    return Interval(estimate, low, high, np.array(found), confidence)
