"""The accuracy of `md.fit(diffusion="auto")` beside deeptime's Markov model, against known truth.

In the triple wells, an error is the mean relative one of a well's population and of the two slowest
timescales. With hidden motions it is that of the slowest, and the verdicts are judged too.
Exits with 1 if a target is missed.
"""

import argparse
import sys
import warnings

import hidden_motions
import numpy as np
from tqdm import tqdm
from triple_wells import WELLS, systems

import manifoldfp as mfp

MARGIN, COVERAGE = 3.0, 0.85
FRAMES_FOR_STATES, LAG = {20_000: 100, 200_000: 200}, 10  # deeptime's
DURATIONS = 500, 1000  # slowest timescales, for 200 crossings or more
WITHIN, SILENT, FALSE_ALARMS = 0.9, 0.02, 0.1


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


def triple_well_table(arguments):
    """Whether a target is missed."""
    chosen = {k: v for k, v in systems(arguments.potential).items() if k in arguments.cases}
    print(f"{'case':14}{'frames':>8}{'ours %':>8}{'deeptime %':>12}{'covered':>9}")
    rows = []
    for name, system in chosen.items():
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
    behind = any(row[0] > row[1] + MARGIN or row[2] < COVERAGE for row in rows)
    return behind or ours >= theirs


def deeptime_timescales(frames, embedded):
    """The slowest, in frames, of a Markov model at each of the lags 1, 2, 4, … 512."""
    from deeptime.clustering import KMeans
    from deeptime.decomposition import TICA
    from deeptime.markov import TransitionCountEstimator
    from deeptime.markov.msm import MaximumLikelihoodMSM

    if embedded:
        frames = TICA(LAG, dim=2).fit_fetch(frames).transform(frames)
    means = KMeans(60, max_iter=30, fixed_seed=1).fit_fetch(
        frames[:: 1 + len(frames) // 20_000].copy()
    )
    labels, times = means.transform(frames), []
    for lag in 2 ** np.arange(10):
        counts = TransitionCountEstimator(lag, "sliding").fit_fetch(labels).submodel_largest()
        times.append(MaximumLikelihoodMSM(maxerr=1e-6).fit_fetch(counts).timescales(1)[0])
    return np.array(times)


def hidden_trial(system, truth, seed):
    """Our error; whether all passed in silence, any failed, and the interval covers; theirs."""
    frames, _ = system.simulate(truth * DURATIONS[seed % 2], seed)
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        samples = mfp.md.Samples([frames], dt=system.dt)
        model = mfp.md.fit(
            mfp.md.embed(samples, 2) if system.embedded else samples, diffusion="auto"
        )
    found = mfp.md.relaxation(model)
    checks = found, mfp.md.implied_timescales(model, k=1), mfp.md.chapman_kolmogorov(model)
    verdicts = {check.verdict for check in checks}
    theirs = deeptime_timescales(frames, system.embedded) * system.dt
    return np.r_[
        abs(found.model / truth - 1), verdicts == {"passed"} and not doubts, "failed" in verdicts,
        found.low < truth < found.high, np.abs(theirs / truth - 1),
    ]  # fmt: skip


def hidden_motion_table(arguments):
    """Whether a target is missed. deeptime gets the lag that is best for each system."""
    systems = hidden_motions.systems(arguments.potential)
    print(
        f"{'case':14}{'ours %':>8}{'deeptime %':>12}{'within 20%':>12}{'covered':>9}{'failed':>8}"
    )
    rows = []

    def show(name, trials):
        error, _, failed, covered, theirs = np.mean(trials, axis=0)
        within = np.mean(trials[:, 0] < 0.2)
        shares = f"{within:12.0%}{covered:9.0%}{failed:8.0%}"
        print(f"{name:14}{100 * error:8.1f}{100 * theirs:12.1f}{shares}", flush=True)
        return within < WITHIN or error >= theirs

    for name in (name for name in systems if name in arguments.cases):
        truth, seeds = systems[name].slowest(), range(2 * arguments.seeds)
        seeds = tqdm(seeds, name, leave=False, disable=None)
        trials = np.array([hidden_trial(systems[name], truth, seed) for seed in seeds])
        best_lag = 4 + trials[:, 4:].mean(axis=0).argmin()
        rows.append(trials[:, [0, 1, 2, 3, best_lag]])
        show(name, rows[-1])
    trials = np.vstack(rows)
    behind, (errors, passed, failed) = show("all", trials), trials[:, :3].T
    silent, alarms = np.mean((errors > 0.3) * passed), np.mean(failed[errors < 0.1])
    print(f"over 30% wrong, yet passed with no warning: {silent:.0%} of {len(trials)} fits")
    print(f"within 10%, yet failed: {alarms:.0%} of {np.sum(errors < 0.1)}")
    return behind or silent >= SILENT or alarms >= FALSE_ALARMS


def main():
    tables = {
        triple_well_table: systems("report"),
        hidden_motion_table: hidden_motions.systems("report"),
    }
    names = [name for cases in tables.values() for name in cases]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=names, help=f"of {', '.join(names)}")
    parser.add_argument("--potential", choices=WELLS, default="report")
    parser.add_argument("--seeds", type=int, default=5, help="for each length of the data")
    parser.add_argument("--repeats", type=int, default=30, help="of the bootstrap; 0 for none")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # ours, and deeptime's about k-means
    missed = [table(arguments) for table, cases in tables.items() if cases.keys() & arguments.cases]
    return int(any(missed))


if __name__ == "__main__":
    sys.exit(main())
