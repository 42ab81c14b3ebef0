"""A Markov model of the counts alone, as a second opinion on the fitted diffusion."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, eigs, eigsh

from ..._runtime.errors import warn
from ..._runtime.types import Array
from ..discretization.counting import Counts
from .model import USUAL_MODES, Model

_SETTLED = 1.03  # the rise of a timescale when the lag doubles; about as much again is to come
_FEWEST_PASSAGES = 4


def counted_timescales(counts: Counts, lag: int, k: int, balanced: bool) -> Array:
    """The `k` slowest, in frames; 0 for one that is lost in noise.

    Counts are symmetrised only if they are `balanced`: from runs at equilibrium.
    """
    seen = counts.lumping.T @ counts.transitions(lag) @ counts.lumping
    # A cell that few runs were seen to leave would be a trap, so its arrivals count as departures.
    backward = np.ones(seen.shape[0]) if balanced else 0.002 + 3 / (3 + seen.sum(axis=1))
    seen = seen + sparse.diags_array(backward) @ seen.T
    scale = sparse.diags_array(1 / np.sqrt(np.maximum(seen.sum(axis=1), 1e-9)))
    matrix, start = scale @ seen @ scale, np.random.default_rng(0).random(seen.shape[0])
    try:
        if len(start) < 5 * k + 20:
            values = np.linalg.eigvals(matrix.toarray())
        elif balanced:
            values = eigsh(matrix, k + 1, which="LA", v0=start, tol=1e-8)[0]
        else:
            values = eigs(matrix, k + 2, which="LR", v0=start, tol=1e-8)[0]
    except ArpackNoConvergence as error:
        values = error.eigenvalues
    sizes = np.sort(np.r_[np.abs(values) * (values.real > 0), np.zeros(k + 1)])[-2 : -2 - k : -1]
    with np.errstate(divide="ignore"):
        return np.asarray(lag / np.abs(np.log(sizes)))


def longest_lag(counts: Counts) -> int:
    return max(max(map(len, counts.labels)) // 5, 1)


def settled_lag(counts: Counts, lag: int) -> int:
    """From `lag` up, the first at which the slow timescales have all but stopped rising.

    Noise in the coordinates, and what they leave out, make the shortest steps look too long.
    """
    times = counted_timescales(counts, lag, 2, False)
    while 2 * lag <= longest_lag(counts) and np.isfinite(times).all():
        later, slow = counted_timescales(counts, 2 * lag, 2, False), times > 10 * lag
        noise = np.sqrt(4 * lag / counts.visits.sum())
        if not (later > (_SETTLED + noise) * times)[slow].any():
            break
        lag, times = 2 * lag, later
    return lag


def passages(model: Model, k: int) -> Array:
    """How often the frames should show each of the `k` slowest processes.

    Between two states that is 2p(1 − p) for each timescale, and the mode's kurtosis gives p.
    """
    modes = model._spectrum(min(max(USUAL_MODES, k + 1), len(model.cells)))
    squares = np.abs(np.nan_to_num(modes.right[:, 1 : k + 1])) ** 2
    squares /= squares.max(axis=0)
    kurtosis = model._masses @ squares**2 / (model._masses @ squares) ** 2
    duration = len(model.samples) * (model.samples.dt or 1.0)
    return np.asarray(2 * duration / (modes.timescales[1 : k + 1] * (kurtosis + 3)))


def excess_over_counts(model: Model) -> float:
    """The factor by which a slow timescale is further from the counted one than noise explains."""
    fitted = model._usual_modes.timescales[1:3] / (model.samples.dt or 1.0)
    # Counts fall short at a short lag, and are mostly noise at a long one.
    lag = int(max(model.lag or 1, min(fitted[-1] / 4, longest_lag(model._counts))))
    counted = counted_timescales(model._counts, lag, len(fitted), model._balanced)
    slow, fast = np.maximum(fitted, counted), np.minimum(fitted, counted)
    allowed = 1.12 + np.sqrt(2 * fast / (slow * passages(model, 2) + 1e-9))
    return float(np.max(slow / np.maximum(allowed * fast, 3 * lag)))


def warn_if_unsupported(model: Model) -> None:
    """Without a bias, a slow process is known only from the times that it happened."""
    samples = model.samples
    duration = len(samples) * (samples.dt or 1.0)
    slowest = model._usual_modes.timescales[1]
    if passages(model, 1)[0] < _FEWEST_PASSAGES:
        warn(
            f"the slowest timescale is {slowest:.3g} {samples.time_unit}, and the frames cover "
            f"only {duration:.3g}: too little to support it, or the populations and passage "
            "times that depend on it. Simulate for longer"
        )
