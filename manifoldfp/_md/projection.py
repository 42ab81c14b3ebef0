"""Slow linear coordinates by TICA (Pérez-Hernández and others, 2013), through deeptime."""

import numpy as np

from .._runtime.checks import require_type, whole_number
from .._runtime.types import Array
from .samples import Samples

_DECAYED = 0.85  # the slowest autocorrelation at the default lag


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
    manifoldfp.DiffusionMap : Curved coordinates.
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
    while True:
        model = TICA(trial, dim=dim, scaling=None).fit_fetch([r for r in runs if len(r) > trial])
        if lag is not None or model.singular_values[0] < _DECAYED or 20 * trial > longest:
            break
        trial *= 4
    if model.output_dimension < dim:
        raise ValueError(
            f"the frames vary in only {model.output_dimension} directions; ask for no more"
        )
    names = [f"tic{k + 1}" for k in range(dim)]
    return samples.transformed(lambda frames: model.transform(features(frames)), names=names)
