"""Print the accuracy figures of docs/figures.md. Usage: python -m tests.figures [GROUP…]"""

import sys
import warnings

import numpy as np

import manifoldfp as mfp
from manifoldfp import md

from . import flows
from .analysis import test_open_systems as openings
from .analysis.test_passage import closed_forms
from .assembly import test_degenerate as degenerate
from .problems import (
    SHARED,
    disk,
    double_well,
    icosphere,
    laplace_eigenvalues,
    normalised,
    on_sphere,
    quietly,
    rotation,
    tilted_error,
)
from .simulations import driven_ring, in_two_wells, two_well_rate
from .solids import ball


def worst(found, exact):
    return np.max(np.abs(np.asarray(found) / exact - 1))


def convergence():
    for scheme in ("upwind", "sg"):
        yield f"icospheres, {scheme}", [tilted_error(icosphere(k), scheme) for k in (4, 5, 6)]
    clouds = (mfp.tessellate_points(on_sphere(2000 * 4**k)) for k in range(4))
    yield "clouds, sg", list(map(tilted_error, clouds))
    yield "icospheres, high", [tilted_error(icosphere(k), "high") for k in (4, 5, 6)]
    clouds = (mfp.tessellate_points(on_sphere(2000 * 4**k)) for k in range(3))
    yield "clouds, high", [tilted_error(cells, "high") for cells in clouds]


def eigenvalues():
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (10_000, 2))
    torus, sphere = np.c_[np.cos(angles), np.sin(angles)][:8000], on_sphere(8000)
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(50, 3)))[0].T
    harmonics = [2] * 3 + [6] * 5 + [12] * 7
    for name, points, volume, exact in (
        ("sphere", sphere, 4 * np.pi, harmonics),
        ("sphere in R50", sphere @ turn, 4 * np.pi, harmonics),
        ("flat torus", torus, 4 * np.pi**2, [1] * 4 + [2] * 4),
        ("S3", on_sphere(20_000, 4), 2 * np.pi**2, [3]),
        ("hemisphere", np.c_[sphere[:, :2], np.abs(sphere[:, 2])], 2 * np.pi, [2]),
    ):
        cells = mfp.tessellate_points(points)
        errors = (
            worst(laplace_eigenvalues(cells, len(exact)), exact),
            worst(cells.volumes.sum(), volume),
        )
        yield f"{name}: eigenvalues, volume", errors
    coarse = mfp.tessellate_mesh(*mfp.shapes.sphere(6), sites=500)
    yield "500 geodesic sites", worst(laplace_eigenvalues(coarse, 1), 2)
    balls = [mfp.tessellate_mesh(*ball(layers), solid=True) for layers in (4, 8, 16)]
    yield "solid balls: vertices", [len(cells) for cells in balls]
    yield "solid balls", [worst(laplace_eigenvalues(cells, 1), 4.33296) for cells in balls]
    D = np.array([[1, 0.8], [0.8, 1]])
    cells = mfp.tessellate_points(angles, period=2 * np.pi, metric=np.linalg.inv(D))
    yield "anisotropy", worst(laplace_eigenvalues(cells, 6, D), [0.4, 0.4, 1, 1, 1, 1])
    found = mfp.spectrum(mfp.assemble(icosphere(5), drift=lambda y: 2 * rotation(y)), 9).eigenvalues
    exact = np.array([-n * (n + 1) + 2j * m for n in (1, 2) for m in range(-n, n + 1)])
    yield "rotation", np.abs(found[:, None] / exact - 1).min(axis=0).max()


def strong_flow():
    def both(ask):
        return [quietly(ask, scheme) for scheme in ("sg", "high")]

    yield "oscillator", both(lambda s: flows.second_moment(flows.oscillator(100, s)) - 1)
    yield (
        "Van der Pol",
        both(lambda s: flows.second_moment(flows.van_der_pol(100, s)) / 2.43237 - 1),
    )
    yield "Kramers", both(lambda s: flows.gap(flows.kramers(100, s)) / flows.KRAMERS_GAP - 1)
    for name, cells, barrier, damping in (
        ("icosphere", icosphere(5), 10, 0.01),
        *((kind, flows.random_sphere(10_000, 7, kind), 10, 0.01) for kind in ("mesh", "cloud")),
        ("40 kT", icosphere(6), 40, 0.1),
    ):
        for scheme in ("sg", "high"):
            q = flows.magnet(cells, barrier, damping, scheme)
            paths = quietly(mfp.transition_paths, q, flows.south, flows.north)
            found = np.array([quietly(flows.gap, q), 2 * paths.rate])
            yield f"magnet, {name}, {scheme}: gap, rate", found / flows.magnet_gap(barrier) - 1
    for scheme in ("sg", "high"):
        q = mfp.assemble(icosphere(5), diffusion=1e-3, drift=rotation, scheme=scheme)
        yield f"spinning sphere, {scheme}", quietly(flows.decay_in_a_turn, q)[0] / 2e-3 - 1


def oscillators():
    for model, (level, start, right) in flows.PASSAGES.items():
        for size in (100, 200):
            q, target = model(size), lambda p, level=level: p[:, 0] > level
            with warnings.catch_warnings(record=True, action="always") as doubts:
                times = mfp.mean_first_passage_time(q, target)
            errors = [q.cells.interpolate(times, start) / right - 1]
            if model is flows.brusselator:
                errors.append(
                    quietly(mfp.quasi_stationary, q, target).rate / flows.BRUSSELATOR_RATE - 1
                )
            yield f"{model.__name__} on {size}²" + ", with a warning" * bool(doubts), errors


def open_systems():
    yield "cap: icospheres", [openings.cap_error(icosphere(k)) for k in (4, 5, 6)]
    yield "cap: cloud", openings.cap_error(mfp.tessellate_points(on_sphere(40_962)))
    yield "square", [openings.square_error(openings.square("grid", n)) for n in (50, 100)]
    yield "reactive wall", [openings.robin_error(n) for n in (50, 100)]
    yield "decision", [openings.decision_error(n) for n in (100, 200)]
    yield "window", openings.window_error(mfp.tessellate_points(disk(20_000)))
    yield "source and decay", [openings.cosh_error(n) for n in (50, 100)]
    yield "three alleles", [degenerate.three_alleles_error(n) for n in (25, 100)]
    for a in (0.1, 0.3, 0.7):
        q = degenerate.cox_ingersoll_ross(a, 100)
        yield f"Cox–Ingersoll–Ross, a = {a}", degenerate.density_error(q, a)


def barriers():
    cells, potential = double_well(200, (200, 100))
    density = mfp.stationary(mfp.assemble(cells, potential=potential))
    yield "density, 200 kT", worst(density, normalised(cells, np.exp(-potential)))
    cells, potential = double_well(60, 200)
    forward, _, times = closed_forms(q := mfp.assemble(cells, potential=potential))
    yield "committor, 60 kT", worst(mfp.committor(q, [0], [199])[1:], forward[1:])
    yield "passage time, 60 kT", worst(mfp.mean_first_passage_time(q, [199])[:-1], times[:-1])


def timescales(model):
    return mfp.spectrum(model.generator, 3).timescales[1:]


def simulations():
    for dim in (1, 2, 3):
        model = md.fit(in_two_wells(dim))
        errors = worst(model.diffusion, 0.5), worst(1 / timescales(model)[0], two_well_rate())
        yield f"two wells in {dim}D: D, rate", errors
    samples, exact = driven_ring(1.0)
    found = mfp.current(md.fit(samples, current=True).generator)
    yield "current on a ring", worst(found, mfp.current(exact).mean())


def third_party_data():
    for name in ("spot_uv.obj", "torus.obj", "mountain.obj"):
        mesh = quietly(mfp.tessellate_mesh, SHARED / "meshes" / name)
        both = [
            [laplace_eigenvalues(x, 1)[0], x.volumes.sum()]
            for x in (quietly(mfp.tessellate_points, mesh.points), mesh)
        ]
        yield f"vertices of {name}: eigenvalue, area", np.abs(np.divide(*both) - 1)
    folder = SHARED / "md" / "ala2_msmb_100runs"
    samples = md.read_dihedrals(files := folder / "*.xtc", folder / "native.pdb")
    for lag in (2, 5):
        yield f"alanine, lag {lag} (ps)", timescales(md.fit(samples, lag=lag))
    yield "alanine, auto (ps)", timescales(md.fit(samples, diffusion="auto"))
    fits = (quietly(md.fit, samples, lag=2, sites=count) for count in range(300, 1000, 100))
    yield "with 300 to 900 cells", [timescales(model)[0] for model in fits]
    yield "its 95% interval", [(x := md.bootstrap(md.fit(samples, lag=2))).low[0], x.high[0]]
    positions = md.read_positions(files, folder / "native.pdb")
    embedded = positions.transformed(mfp.DiffusionMap().fit_transform)
    for form in ("scalar", "varying"):
        yield f"in a diffusion map, {form} D", timescales(quietly(md.fit, embedded, diffusion=form))
    yield "in 30 dimensions", timescales(quietly(md.fit, positions))


def markov_timescale(runs, lag):
    """By deeptime, on 60 states."""
    from deeptime.clustering import KMeans
    from deeptime.markov import TransitionCountEstimator
    from deeptime.markov.msm import MaximumLikelihoodMSM

    means = KMeans(60, fixed_seed=1).fit_fetch(np.concatenate(runs))
    counts = TransitionCountEstimator(lag, "sliding").fit_fetch([means.transform(x) for x in runs])
    return MaximumLikelihoodMSM().fit_fetch(counts.submodel_largest()).timescales(1)[0]


def molecules_with_memory():
    for name, period, lag in (
        *((f"gb3_residue_{k}.npz", 2 * np.pi, 128) for k in (14, 33, 37)),
        ("trypsin_distance.npz", None, 20),
        ("rnase_h_extension.npy", None, 100),
    ):
        data = np.load(SHARED / "md" / name)
        runs = [data[key] for key in data] if name.endswith("npz") else [data]
        samples = md.Samples(runs, period=period)
        found = md.relaxation(quietly(md.fit, samples, diffusion="auto"))
        features = [np.c_[np.cos(x), np.sin(x)] if period else x for x in samples.runs]
        figures = markov_timescale(features, lag), found.model, found.low, found.high
        yield f"{name}, {found.verdict}: theirs, ours, 95%", figures


if __name__ == "__main__":
    for group in (
        convergence,
        eigenvalues,
        strong_flow,
        oscillators,
        open_systems,
        barriers,
        simulations,
        *[third_party_data, molecules_with_memory] * SHARED.is_dir(),
    ):
        if sys.argv[1:] and group.__name__ not in sys.argv:
            continue
        for name, figures in group():
            print(f"{name:48}", *(f"{x:.4g}" for x in np.ravel(figures)), flush=True)
