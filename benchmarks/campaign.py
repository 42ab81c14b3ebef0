"""A hunt for answers that are wrong in silence, for hangs, and for foreign exceptions.

    python benchmarks/campaign.py chains [--seeds FIRST LAST]
    python benchmarks/campaign.py paths [--seeds FIRST LAST]

`chains` asks every question of random problems with every solver, and judges the answer by the
chain's exact one. Under scheme="high", which is no chain, it judges signs, mass and the solvers'
agreement. `paths` judges the equation's answer by simulated paths.
"""

import argparse
import signal
import traceback
import warnings
from collections import Counter
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from exact_chains import ExactChain
from noisy_flows import MODELS
from random_problems import random_problem

import manifoldfp as mfp

FAULTS = "silently wrong", "hung", "foreign exception"
SOLVERS = ["auto", "multigrid"] + ["petsc"] * (find_spec("petsc4py") is not None)
_PATIENCE = 120  # seconds, for one call
_TOLERANCE = 1e-6  # beside the chain's own answer
_SOLVERS_AGREE = 1e-4  # under scheme="high"
_FAR_OFF = 0.2  # beside the paths' answer; the warnings aim at a tenth
_LOST_RATE = 1e-7  # of the fastest, below which LAPACK is no judge
_PACKAGE = Path(mfp.__file__).parent


def _give_up(*_):
    raise TimeoutError


def attempt(call):
    """What it returns or None, its outcome so far, and any message."""
    signal.signal(signal.SIGALRM, _give_up)
    signal.alarm(_PATIENCE)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("always", mfp.ManifoldWarning)
            return call(), "warned" if caught else "quiet", str(caught[0].message if caught else "")
    except TimeoutError:
        return None, "hung", ""
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        is_own = _PACKAGE in Path(frames[-1].filename).parents and frames[-1].line.startswith(
            "raise"
        )
        if is_own and isinstance(error, ValueError | mfp.ConvergenceError):
            return None, "refused", str(error)
        last = next(x for x in [*frames[::-1], frames[-1]] if _PACKAGE in Path(x.filename).parents)
        return None, "foreign exception", f"{error!r} in {Path(last.filename).name}:{last.lineno}"
    finally:
        signal.alarm(0)


def verdict(outcome, error, tolerance):
    if outcome not in ("quiet", "warned"):
        return outcome
    if error is None:
        return "not judged"
    if error <= tolerance:
        return "right"
    return "wrong, with a warning" if outcome == "warned" else "silently wrong"


def in_each(ours, exact):
    """The largest relative error, of the values that are in range."""
    ours, exact = np.atleast_1d(ours, exact)
    with np.errstate(all="ignore"):
        errors = np.abs(ours - exact) / np.maximum(
            np.abs(exact), 1e-250 * np.abs(exact[np.isfinite(exact)]).max(initial=1e-50)
        )
    return float(np.where(ours == exact, 0.0, np.nan_to_num(errors, nan=np.inf)).max())


def in_norm(ours, exact):
    is_finite = np.isfinite(exact)
    if not np.array_equal(ours[~is_finite], exact[~is_finite]):
        return np.inf
    size = np.abs(exact[is_finite]).sum() + 1e-300
    return float(np.nan_to_num(np.abs(ours[is_finite] - exact[is_finite]).sum() / size, nan=np.inf))


def questions(problem, rng):
    """For each: its name, a function of the solver, one that gives the truth, and the error."""
    q = problem.q
    volumes = q.cells.volumes
    chain = ExactChain(q.Q)
    source, target = (np.isin(np.arange(len(q)), x) for x in (problem.source, problem.target))
    everywhere = np.ones(len(q), bool)
    fastest = chain.jumps.sum(axis=1).max() or 1.0
    time = 10 ** rng.uniform(-1, 7) / fastest
    start = source / volumes[source].sum()
    propagator = cache(lambda: chain.propagator(time))

    def rates(free, chosen):
        found = chain.rates(free)
        least = 1e-200 if chain.is_small else _LOST_RATE
        return None if found is None or found[chosen].min() < least * fastest else found[chosen]

    def reaction_rate():
        if (masses := chain.stationary) is None:
            return None
        flux = masses[source] @ chain.jumps[source] @ chain.committor(source, target)
        last_in_source = chain.solve(
            ~source & ~target, masses[source] @ chain.jumps[source], 0, True
        )
        return flux / (masses[source].sum() + last_in_source.sum()) if flux > 1e-250 else None

    def survival():
        absorbing = ExactChain(q.Q * ~target[:, None])
        return (start * volumes) @ absorbing.propagator(time)

    return [
        (
            "stationary",
            lambda s: mfp.stationary(q, solver=s) * volumes,
            lambda: chain.stationary,
            in_each,
        ),
        (
            "committor",
            lambda s: mfp.committor(q, source, target, solver=s),
            lambda: chain.committor(source, target),
            in_each,
        ),
        (
            "passage time",
            lambda s: mfp.mean_first_passage_time(q, target, solver=s),
            lambda: chain.passage_times(target),
            in_each,
        ),
        (
            "escape rate",
            lambda s: mfp.quasi_stationary(q, target, solver=s).rate,
            lambda: rates(~target, [0]),
            in_each,
        ),
        (
            "spectrum",
            lambda s: -mfp.spectrum(q, 3, solver=s).eigenvalues.real[1:],
            lambda: rates(everywhere, [1, 2]),
            in_each,
        ),
        (
            "reaction rate",
            lambda s: mfp.transition_paths(q, source, target, solver=s).rate,
            reaction_rate,
            in_each,
        ),
        (
            "steady state",
            lambda s: mfp.steady_state(q, source=start, decay=1 / time, solver=s) * volumes,
            lambda: chain.solve(everywhere, start * volumes, 1 / time, True),
            in_norm,
        ),
        (
            "evolve",
            lambda s: mfp.evolve(q, start, [time], solver=s)[0] * volumes,
            lambda: (start * volumes) @ propagator(),
            in_norm,
        ),
        (
            "expectation",
            lambda s: 1 + mfp.expectation(q, 1.0 * target, [time], solver=s)[0],
            lambda: 1 + propagator() @ target,
            in_norm,
        ),
        (
            "survival",
            lambda s: 1 + mfp.survival(q, target, start, [time], solver=s),
            lambda: 1 + survival()[~target].sum(keepdims=True),
            in_norm,
        ),
    ]


def on_a_chain(seed):
    """Each call's description, verdict and message."""
    rng = np.random.default_rng([seed, 1])
    count = int(rng.integers(8, 14) if seed % 4 else rng.integers(330, 480))
    problem, outcome, message = attempt(lambda: random_problem(seed, count, check=seed % 10 == 1))
    if problem is None:
        yield f"seed {seed}, assembling", outcome, message
        return
    is_high = " high" in problem.name
    for name, ask, truth, measure in questions(problem, rng):
        with np.errstate(all="ignore"):
            exact = None if is_high else truth()
        # The second stage round an iteration takes minutes here, and is left to the small ones.
        for solver in SOLVERS[:1] if is_high and not seed % 4 else SOLVERS:
            found, outcome, message = attempt(lambda: np.atleast_1d(ask(solver)))  # noqa: B023
            error = None
            if found is not None and not (found >= 0).all():
                error = np.inf
            elif found is not None and exact is not None:
                error = (in_norm if is_high or solver == "petsc" else measure)(
                    found, np.atleast_1d(exact)
                )
            if is_high and exact is None:
                exact = found
            result = verdict(outcome, error, _SOLVERS_AGREE if is_high else _TOLERANCE)
            yield f"seed {seed}, {problem.name}: {name} by {solver}", result, f"{error} {message}"


@cache
def _simulated(name):
    """The mean passage time; and a time, with the survival and the mean place then."""
    model = MODELS[name]
    times = model.passage_times(3000)
    time = min(np.median(times), 300 * model.step)
    places = model.moved(np.tile(np.array(model.start, float), (3000, 1)), time)[:, 0]
    return times.mean(), time, (times > time).mean(), places.mean()


def by_paths(seed):
    rng = np.random.default_rng(seed)
    name = list(MODELS)[seed % len(MODELS)]
    model = MODELS[name]
    size = int(rng.integers(24, 70))
    scheme = rng.choice(["sg", "upwind", "high", "high"])
    mean_time, time, survival, place = _simulated(name)
    q, outcome, message = attempt(lambda: model.generator(size, scheme))
    if q is None:
        yield f"{name} on {size}², {scheme}: assembling", outcome, message
        return
    cells = q.cells
    start = cells.point_mass(model.start)
    half_range = np.ptp(model.box[0]) / 2

    def passage_error():
        times = mfp.mean_first_passage_time(q, model.target)
        return in_each(cells.interpolate(times, model.start), mean_time)

    def survival_error():
        return in_each(mfp.survival(q, model.target, start, [time], tolerance=1e-4), survival)

    def place_error():
        density = mfp.evolve(q, start, [time], tolerance=1e-4)[0]
        return abs(cells.integrate(density * cells.points[:, 0]) - place) / half_range

    for ask in (passage_error, survival_error, place_error):
        error, outcome, message = attempt(ask)
        call = f"{name} on {size}², {scheme}: {ask.__name__}"
        yield call, verdict(outcome, error, _FAR_OFF), f"{error} {message}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("judge", choices=["chains", "paths"])
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 200])
    parser.add_argument("--show", nargs="*", default=FAULTS, help="the verdicts to list")
    arguments = parser.parse_args()
    tally = Counter()
    for seed in range(*arguments.seeds):
        for call, result, message in (on_a_chain if arguments.judge == "chains" else by_paths)(
            seed
        ):
            tally[result] += 1
            if result in arguments.show:
                print(f"{result}: {call}: {message}", flush=True)
    print(f"{tally.total():,} calls:", ", ".join(f"{n:,} {x}" for x, n in tally.most_common()))


if __name__ == "__main__":
    main()
