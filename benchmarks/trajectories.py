"""Fitting trajectories, and diffusion maps."""

import numpy as np
from harness import Case
from inputs import sphere_points
from scipy.signal import lfilter

RELAXATION, LAG, STATES = 200.0, 40, 1000


def frames(count):
    """An Ornstein–Uhlenbeck process, exactly, whose first coordinate is the slower."""
    rng, result = np.random.default_rng(0), np.empty((count, 2))
    for axis, time in enumerate((RELAXATION, RELAXATION / 3)):
        kept = np.exp(-1 / time)
        result[:, axis] = lfilter(
            [np.sqrt(time * (1 - kept**2))], [1, -kept], rng.normal(size=count)
        )
    return result


def our_fit(count):
    import manifoldfp as mfp

    run = frames(count)

    def work():
        sites = min(STATES, count // 100)
        model = mfp.md.fit(mfp.md.Samples([run]), sites=sites, lag=LAG, diffusion="auto")
        return mfp.spectrum(model.generator, 2).timescales[1]

    return work


def deeptime_fit(count):
    """Centres from 100,000 frames, as is usual; then all frames are assigned and counted."""
    from deeptime.clustering import KMeans
    from deeptime.markov import TransitionCountEstimator
    from deeptime.markov.msm import MaximumLikelihoodMSM

    run = frames(count)

    def work():
        means = KMeans(
            min(STATES, count // 100), max_iter=10, init_strategy="uniform", fixed_seed=1
        )
        states = means.fit_fetch(run[:: 1 + count // 100_000].copy()).transform(run)
        counts = TransitionCountEstimator(LAG, "sliding").fit_fetch(states).submodel_largest()
        return MaximumLikelihoodMSM(maxerr=1e-6).fit_fetch(counts).timescales(1)[0]

    return work


def our_map(count):
    import manifoldfp as mfp

    points = sphere_points(count)
    return lambda: mfp.DiffusionMap(3, alpha=1).fit_transform(points)


def pydiffmap_map(count):
    """With the neighbours and bandwidth that ours chooses, which spares it its own search."""
    from pydiffmap.diffusion_map import DiffusionMap

    points = sphere_points(count)
    options = {"n_evecs": 3, "alpha": 1, "k": 65, "epsilon": 18.5 / count}
    return lambda: DiffusionMap.from_sklearn(
        **options, neighbor_params={"n_jobs": -1}
    ).fit_transform(points)


def unexplained(embedding, ours, count):
    """The first three harmonics of a sphere are its coordinates."""
    points, design = sphere_points(count), np.c_[embedding, np.ones(count)]
    return np.linalg.norm(points - design @ np.linalg.lstsq(design, points)[0]) / np.sqrt(count)


CASES = {
    "fit": Case(
        "a model of ten million 2D frames, with 1,000 states", 10_000_000, 20_000,
        {"manifoldfp": our_fit, "deeptime": deeptime_fit}, {"deeptime": 5},
        lambda time, ours, size: abs(time / RELAXATION - 1), "timescale error", memory_target=2,
    ),
    "diffusion-map": Case(
        "a diffusion map of 50,000 points on a sphere", 50_000, 4000,
        {"manifoldfp": our_map, "pyDiffMap": pydiffmap_map}, {"pyDiffMap": 3},
        unexplained, "error",
    ),
}  # fmt: skip
