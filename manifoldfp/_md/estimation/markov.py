"""A Markov model of the counts alone, as a second opinion on the fitted diffusion."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from ..._runtime.errors import warn
from ..._runtime.types import Array
from ..discretization.counting import Counts
from .model import Model

_DISAGREEMENT = 1.6
USUAL_MODES = 7  # enough for the checks and the report, which then need no search of their own


def counted_timescales(counts: Counts, lag: int, k: int) -> Array:
    """The `k` slowest, in frames, from symmetrised counts; NaN for one that is lost in noise."""
    seen = counts.transitions(lag)
    seen = seen + seen.T
    scale = sparse.diags_array(1 / np.sqrt(np.maximum(seen.sum(axis=1), 1)))
    symmetric = scale @ seen @ scale
    if symmetric.shape[0] < 5 * k + 20:
        values = np.linalg.eigvalsh(symmetric.toarray())
    else:
        start = np.random.default_rng(0).random(symmetric.shape[0])
        values = np.sort(eigsh(symmetric, k + 1, which="LA", v0=start, tol=1e-8)[0])
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(lag / np.abs(np.log(values[-2 : -2 - k : -1])))


def compare_with_counts(model: Model, lag: int) -> None:
    """Warn if the transitions themselves give another slowest timescale."""
    samples, counts = model.samples, model._counts
    dt = samples.dt or 1.0
    fitted = model._spectrum(min(USUAL_MODES, len(model.cells))).timescales[1] / dt
    # Counts fall short at a short lag, and are mostly noise at a long one.
    lag = int(max(lag, min(fitted / 4, max(map(len, samples.runs)) / 10)))
    counted = counted_timescales(counts, lag, 1)[0]
    slow, fast = max(fitted, counted), min(fitted, counted)
    if slow > max(3 * lag, _DISAGREEMENT * fast):
        warn(
            f"the model's slowest timescale is {fitted * dt:.3g} {samples.time_unit}, but counting "
            f"transitions gives {counted * dt:.3g}; do not trust its rates. Try "
            "diffusion='varying', a longer lag, or other coordinates"
        )
