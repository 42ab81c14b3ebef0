"""Confidence intervals by the block bootstrap.

SciPy's `bootstrap` cannot leave out the resamples whose fit fails.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.checks import real_array, require_type, whole_number
from ..._runtime.errors import ConvergenceError, warn
from ..._runtime.tasks import progress
from ..._runtime.types import Array, Seed
from ..discretization.counting import recount
from ..estimation.model import Model
from .refitting import refitted

_FEWEST_PIECES = 10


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
    statistic: Callable[[Model], ArrayLike] | None = None,
    *,
    repeats: int = 50,
    block: int | None = None,
    confidence: float = 0.95,
    seed: Seed = 0,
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
    statistic = statistic or (lambda fitted: fitted._spectrum(3).timescales[1:])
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
                found.append(statistic(refitted(model, samples._pieces(drawn), counts, model.lag)))
            except (ValueError, ConvergenceError) as error:
                failures.append(error)
            bar.update()
    if len(failures) > repeats / 2:
        raise ValueError(
            f"most resamples could not be fitted, so the data is too thin: {failures[0]}"
        )
    if failures:
        warn(f"{len(failures)} resamples failed, so the interval is too narrow: {failures[0]}")
    low, high = np.quantile(np.array(found), [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
    return Interval(estimate, low, high, np.array(found), confidence)
