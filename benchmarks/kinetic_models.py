"""The accuracy of `md.fit(diffusion="auto")` beside deeptime's Markov model, against known truth.

An error is the mean relative one of a well's population and of the two slowest timescales.
Exits with 1 if a target is missed.
"""

import argparse
import sys
import warnings

import numpy as np
from tqdm import tqdm
from triple_wells import WELLS, systems

import manifoldfp as mfp

MARGIN, COVERAGE = 3.0, 0.85
FRAMES_FOR_STATES, LAG = {20_000: 100, 200_000: 200}, 10  # deeptime's


def share_by_state(labels, inside, count):
    """Of each state's frames, those that truly lie in the first well."""
    return np.bincount(labels, inside, count) / np.maximum(np.bincount(labels, minlength=count), 1)


def deeptime_answer(samples, inside, driven):
    from deeptime.clustering import KMeans
    from deeptime.markov import TransitionCountEstimator
    from deeptime.markov.msm import MaximumLikelihoodMSM

    runs, states = samples.runs, FRAMES_FOR_STATES[len(samples)]
    if samples.period.any():
        angles = [2 * np.pi * run / samples.period for run in runs]
        runs = [np.hstack([np.cos(angle), np.sin(angle)]) for angle in angles]
    means = KMeans(states, max_iter=30, fixed_seed=1).fit_fetch(np.concatenate(runs)[::4].copy())
    labels = [means.transform(run) for run in runs]
    counts = TransitionCountEstimator(LAG, "sliding").fit_fetch(labels).submodel_largest()
    model = MaximumLikelihoodMSM(reversible=not driven).fit_fetch(counts)
    shares = share_by_state(np.concatenate(labels), inside, states)[counts.state_symbols]
    return np.r_[model.stationary_distribution @ shares, model.timescales(2) * samples.dt]


def our_statistic(model, inside):
    labels, count = model.assign(model.samples.frames), len(model.cells)
    shares, known = share_by_state(labels, inside, count), model.visits > 0

    def statistic(fitted):
        masses = (fitted.density * fitted.cells.volumes)[known]
        times = mfp.spectrum(fitted.generator, 3).timescales[1:]
        return np.r_[masses @ shares[known] / masses.sum(), times]

    return statistic


def trial(system, frames, seed, truth, repeats):
    """Our error, deeptime's, the share of intervals that cover, and entropy production's error."""
    samples = system.simulate(frames, seed)
    inside = system.in_first_well(samples.frames)
    samples = system.observe(samples) if system.observe else samples
    model = mfp.md.fit(samples, diffusion="auto", current=system.torus)
    statistic, covered, produced = our_statistic(model, inside), np.nan, np.nan
    if repeats:
        interval = mfp.md.bootstrap(model, statistic, repeats=repeats)
        covered = np.mean((interval.low <= truth[:3]) & (truth[:3] <= interval.high))
    if system.torus:
        produced = mfp.entropy_production(model.generator) / truth[3] - 1
    answers = statistic(model), deeptime_answer(samples, inside, system.torus)
    return *(100 * np.abs(answer / truth[:3] - 1).mean() for answer in answers), covered, produced


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="default: all")
    parser.add_argument("--potential", choices=WELLS, default="report")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--repeats", type=int, default=30, help="of the bootstrap; 0 for none")
    arguments, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", UserWarning)  # ours, and deeptime's about k-means
    print(f"{'case':14}{'frames':>8}{'ours %':>8}{'deeptime %':>12}{'covered':>9}")
    for name, system in systems(arguments.potential).items():
        if arguments.cases and name not in arguments.cases:
            continue
        truth = system.truth()
        for frames in FRAMES_FOR_STATES:
            seeds = tqdm(range(arguments.seeds), name, leave=False, disable=None)
            row = np.mean([trial(system, frames, k, truth, arguments.repeats) for k in seeds], 0)
            entropy = f"  entropy production {row[3]:+.0%}" if system.torus else ""
            print(
                f"{name:14}{frames:8}{row[0]:8.1f}{row[1]:12.1f}{row[2]:9.0%}{entropy}", flush=True
            )
            rows.append(row[:3])
    ours, theirs, covered = np.mean(rows, axis=0)
    print(f"{'all':22}{ours:8.1f}{theirs:12.1f}{covered:9.0%}")
    behind = any(row[0] > row[1] + MARGIN for row in rows)
    return int(behind or ours >= theirs or covered < COVERAGE)


if __name__ == "__main__":
    sys.exit(main())
