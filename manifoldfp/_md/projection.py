"""Fewer coordinates that keep the slow motion: linear ones through deeptime, or curved ones."""

import numpy as np

from .._runtime.checks import require_type, whole_number
from .._runtime.errors import warn
from .._runtime.types import Array
from .samples import Samples, frame_weights, is_biased, run_lengths
from .slow.correlations import starts_for
from .slow.functions import slow_functions

_DECAYED = 0.85  # the slowest autocorrelation at the default lag
_ALTERNATING = -0.1  # a correlation from one frame to the next that is not chance
_MOST_STARTS = 32_000
_KNOTS = 40


def tica(samples: Samples, dim: int, *, lag: int | None = None) -> Samples:
    """The same runs, in the `dim` combinations of their coordinates that change most slowly.

    Parameters
    ----------
    samples : Samples
        A periodic coordinate enters by its cosine and sine.
    dim : int
        How many to keep.
    lag : int, optional
        In frames. By default the first of 1, 4, 16, … at which the slowest combination has lost
        15% of its correlation.

    Returns
    -------
    Samples
        In the coordinates tic1, tic2, …, the slowest first.

    See Also
    --------
    embed : Curved coordinates.
    fit : The next step.

    References
    ----------
    - G. Pérez-Hernández, F. Paul, T. Giorgino, G. De Fabritiis and F. Noé, "Identification of slow
      molecular order parameters for Markov model construction", J. Chem. Phys. 139 (2013) 015102.

    Examples
    --------
    It finds a slow signal beside a far larger noise:

    >>> rng = np.random.default_rng(0)
    >>> slow = np.sin(rng.normal(0, 0.1, 5000).cumsum())
    >>> frames = np.column_stack([slow, rng.normal(0, 10, 5000)]) @ [[1, 1], [1, -1]]
    >>> found = mfp.md.tica(mfp.md.Samples([frames]), 1).frames[:, 0]
    >>> abs(np.corrcoef(found, slow)[0, 1]).round(2)
    np.float64(1.0)
    """
    require_type(samples, "samples", Samples, "md.Samples or md.read_coordinates")
    try:
        from deeptime.decomposition import TICA
    except ImportError:
        raise ImportError("TICA needs deeptime: pip install deeptime") from None
    periodic, spreads = samples.period > 0, samples.frames.std(axis=0)

    def features(frames: Array) -> Array:
        # Of equal size, since deeptime drops directions with little variance.
        angles = 2 * np.pi * frames[:, periodic] / samples.period[periodic]
        plain = (frames / np.where(spreads > 0, spreads, 1))[:, ~periodic]
        return np.hstack([plain, np.cos(angles), np.sin(angles)])

    runs, longest = [features(run) for run in samples.runs], max(map(len, samples.runs))
    trial, dim = 1 if lag is None else whole_number(lag, "lag"), whole_number(dim, "dim")
    if trial >= longest:
        raise ValueError(f"no run is longer than the lag of {trial:,} frames; use a shorter lag")
    centre = sum(run.sum(axis=0) for run in runs) / len(samples)
    successive = sum((run[:-1] - centre).T @ (run[1:] - centre) for run in runs) / len(samples)
    while True:
        model = TICA(trial, scaling=None).fit_fetch([run for run in runs if len(run) > trial])
        weights, mean = model.instantaneous_coefficients, model.mean_0
        # What changes its sign in every frame is the quickest motion, whatever an even lag shows.
        alternates = ((successive @ weights) * weights).sum(axis=0) < _ALTERNATING
        correlations = np.where(alternates, -1.0, model.singular_values)
        if lag is not None or correlations.max() < _DECAYED or 20 * trial > longest:
            break
        trial *= 4
    if model.output_dimension < dim:
        raise ValueError(
            f"the frames vary in only {model.output_dimension} directions; ask for no more"
        )
    weights = weights[:, np.argsort(-correlations, kind="stable")[:dim]]
    names = [f"tic{k + 1}" for k in range(dim)]
    return samples.transformed(lambda frames: (features(frames) - mean) @ weights, names=names)


def embed(samples: Samples, dim: int, *, lag: int | None = None) -> Samples:
    """The same runs, in the `dim` curved coordinates that change most slowly.

    They are chosen by the order of the frames, so a wide but fast motion does not hide a narrow,
    slow one. Frames whose order tells nothing, or that are biased, get a plain diffusion map.

    Parameters
    ----------
    samples : Samples
        In any number of coordinates.
    dim : int
        How many to make. Between k basins there are k − 1 slow ones.
    lag : int, optional
        In frames. By default all of 1, 4, 16, … at which the frames are still correlated.

    Returns
    -------
    Samples
        In the coordinates dc1, dc2, …, the slowest first. Let D vary when you fit them.

    See Also
    --------
    tica : Linear coordinates.
    manifoldfp.DiffusionMap : The widest directions, for points in no order.
    relaxation : Whether the model has kept the slowest motion.

    Examples
    --------
    The radius is slow and the angle is fast, so no linear combination is slow:

    >>> rng = np.random.default_rng(0)
    >>> radius = 2 + np.sin(rng.normal(0, 0.1, 5000).cumsum())
    >>> angle = rng.uniform(0, 2 * np.pi, 5000)
    >>> frames = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    >>> found = mfp.md.embed(mfp.md.Samples([frames]), 1).frames[:, 0]
    >>> bool(abs(np.corrcoef(found, radius)[0, 1]) > 0.95)
    True
    """
    require_type(samples, "samples", Samples, "md.Samples or md.read_coordinates")
    names = [f"dc{k + 1}" for k in range(whole_number(dim, "dim"))]
    lengths = run_lengths(samples)
    if lag is not None and (lag := whole_number(lag, "lag")) >= lengths.max():
        raise ValueError(f"no run is longer than the lag of {lag:,} frames; use a shorter lag")
    if len(samples) < 20 * dim:
        raise ValueError(f"{len(samples)} frames are too few to embed; give many more")
    if not is_biased(samples):
        if (values := slow_functions(samples, dim, lag, _MOST_STARTS)) is not None:
            starts = starts_for(lengths, 1)
            even = np.column_stack([_with_even_steps(column, starts) for column in values.T])
            return samples.transformed(lambda _: even, names=names)
        warn(
            "each frame is unrelated to the last, so these are the widest coordinates and not the "
            "slowest; for rates, save frames more often"
        )
    from .._clouds.diffusion_map import DiffusionMap  # scikit-learn is slow to load

    embedding = DiffusionMap(dim, period=samples.period)
    embedding.fit(samples.frames, sample_weight=frame_weights(samples))
    return samples.transformed(embedding.transform, names=names)


def _with_even_steps(values: Array, starts: Array) -> Array:
    """A rising function of them, in which steps are about as long everywhere (Lamperti's).

    A slow eigenfunction is all but constant in each basin, which would then fill a single cell.
    """
    shares = np.linspace(0, 1, _KNOTS + 1)
    knots = (np.quantile(values, shares) + values.min() + shares * np.ptp(values)) / 2
    squares = (values[starts + 1] - values[starts]) ** 2
    bins = np.clip(np.searchsorted(knots, values[starts]) - 1, 0, _KNOTS - 1)
    totals, counts = (
        np.convolve(np.bincount(bins, weights, _KNOTS), [1, 2, 1], "same")
        for weights in (squares, None)
    )
    steps = np.sqrt((totals + 4 * squares.mean()) / (counts + 4))
    even = np.interp(values, knots, np.r_[0, np.cumsum(np.diff(knots) / steps)])
    return np.asarray((even - even.mean()) / even.std())
