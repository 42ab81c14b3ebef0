"""Inertia, hidden modes, noise and distractions: the frames' own timescale, and the verdicts."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import hidden_motions
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import manifoldfp as mfp
from manifoldfp import md
from manifoldfp._md.slow.decay import decay_of

from ..problems import SHARED, quietly
from ..simulations import simulate

WELL = hidden_motions.DoubleWell(3.0, 0.2, 0.05)
SLOWEST = WELL.slowest()


def samples_of(system, timescales=600, seed=1):
    frames, _ = system.simulate(timescales * system.slowest(), seed)
    return md.Samples([frames], dt=system.dt)


def slowest(model):
    return mfp.spectrum(model.generator, 2).timescales[1]


@pytest.fixture(scope="module")
def plain():
    return samples_of(WELL)


@pytest.fixture(scope="module")
def gated():
    system = replace(WELL, gate=(0.02, 0.03), dt=0.1)
    return samples_of(system, 800, 2), system.slowest()


def test_a_true_diffusion_passes_and_is_left_alone(plain):
    model = md.fit(plain, diffusion="auto")
    found = md.relaxation(model)
    assert (model.effective, model.noise.any(), model.form) == (False, False, "scalar")
    assert found.low < SLOWEST < found.high < 1.7 * found.low
    for check in (md.implied_timescales(model, k=1), md.chapman_kolmogorov(model)):
        assert found.verdict == check.verdict == "passed"
        assert check.lags.max() * plain.dt >= found.model
    assert md.chapman_kolmogorov(model, lags=[1, 2, 5]).verdict == "inconclusive"
    assert md.relaxation(pickle.loads(pickle.dumps(model))).estimate == found.estimate


def test_a_hidden_gate_gives_an_effective_diffusion(gated):
    samples, truth = gated
    with pytest.warns(mfp.ManifoldWarning, match="effective one"):
        model = md.fit(samples, diffusion="auto")
    assert slowest(model) == pytest.approx(truth, rel=0.25)
    assert "effective" in repr(model)
    assert md.chapman_kolmogorov(model).verdict != "failed"
    interval = md.bootstrap(model, slowest, repeats=8)
    assert interval.low < truth < interval.high
    given_d = md.fit(samples, diffusion=model.diffusion)
    assert slowest(given_d) == pytest.approx(slowest(model), rel=0.02)


@pytest.mark.parametrize("lag", [1, 60])
def test_no_lag_silences_a_failure(gated, lag):
    with pytest.warns(mfp.ManifoldWarning) as doubts:
        model = md.fit(gated[0], lag=lag)
    assert any("frames relax in" in str(doubt.message) for doubt in doubts)
    assert md.relaxation(model).verdict == md.implied_timescales(model, k=1).verdict == "failed"
    assert md.chapman_kolmogorov(model).verdict != "passed"


def test_a_plot_that_is_four_sigma_off_is_no_pass():
    predicted = np.tile([[0.7, 0.3], [0.3, 0.7]], (2, 1, 1))
    for shift, verdict in ((0.01, "passed"), (0.025, "inconclusive"), (0.1, "failed")):
        errors, observed = np.full((2, 2, 2), 0.005), predicted + np.array([shift, -shift])
        assert (
            md.ChapmanKolmogorov(np.array([1, 2]), predicted, observed, errors).verdict == verdict
        )


@pytest.mark.parametrize(
    "changes",
    [
        {"mass_friction": 8.0, "dt": 0.2},
        {"memory": (10.0, 5.0), "dt": 0.1},
        {"observe": hidden_motions.stretched(3.5)},
        {"observe": lambda path, dt, rng: np.round(6 * path)[:, None]},
        {"height": 6.0, "dt": 3.0},
    ],
    ids=["inertia", "memory", "stretched", "whole numbers", "far apart"],
)
def test_the_slowest_timescale_is_kept(changes):
    system = replace(WELL, **changes)
    model = quietly(md.fit, samples_of(system), diffusion="auto")
    assert slowest(model) == pytest.approx(system.slowest(), rel=0.15)
    assert md.relaxation(model).verdict != "failed"


def test_noise_in_a_well_is_measured():
    samples = samples_of(replace(WELL, dt=0.02, observe=hidden_motions.noisy(0.45)), 400)
    model = quietly(md.fit, samples, diffusion="auto")
    assert model.noise == pytest.approx([0.45], rel=0.05)
    assert slowest(model) == pytest.approx(SLOWEST, rel=0.2)


@pytest.mark.parametrize(("shape", "noise"), [((200, 100, 2), 0.05), ((1, 20_000, 1), 0.15)])
def test_particle_tracks_with_an_error_of_location(shape, noise):
    rng = np.random.default_rng(0)
    tracks = rng.normal(0, np.sqrt(2 * 0.1 * 0.05), shape).cumsum(axis=1)
    model = quietly(md.fit, md.Samples(list(rng.normal(tracks, noise)), dt=0.05), diffusion="auto")
    assert model.diffusion == pytest.approx(0.1, rel=0.06)
    assert_allclose(model.noise, noise, rtol=0.06)
    assert not model.effective


@settings(max_examples=8)
@given(st.floats(0.002, 0.05), st.floats(0.0, 1.5), st.integers(0, 1000))
def test_the_tail_of_a_noisy_telegraph_signal(chance, noise, seed):
    rng, count = np.random.default_rng(seed), int(1000 / chance)
    signal = rng.normal(np.cumsum(rng.random(count) < chance) % 2, noise / 2)
    decay = decay_of(signal, np.array([count]))
    assert decay.timescale == pytest.approx(-1 / np.log1p(-2 * chance), rel=0.2)


def test_a_state_that_is_never_left_has_no_upper_bound():
    signal = np.repeat([0.0, 1.0] * 5, 500) + np.random.default_rng(0).normal(0, 0.1, 5000)
    decay = decay_of(signal, np.full(10, 500))
    assert 500 < decay.bound(0.025) < 5000
    assert decay.bound(0.975) == np.inf


def test_a_spiral_beside_wide_fast_coordinates():
    samples = samples_of(replace(WELL, observe=hidden_motions.floppy([2.0] * 4, 0.2, turns=1)), 400)
    model = quietly(md.fit, md.embed(samples, 1), diffusion="auto")
    assert slowest(model) == pytest.approx(SLOWEST, rel=0.2)
    widest = np.linalg.svd(samples.frames - samples.frames.mean(axis=0), False)[2][:1].T
    with pytest.warns(mfp.ManifoldWarning, match="original coordinates relax in .* md.embed"):
        blind = md.fit(samples.transformed(lambda y: y @ widest), diffusion="auto")
    assert md.relaxation(blind).estimate == pytest.approx(SLOWEST, rel=0.3)


def test_frames_in_no_order_get_a_diffusion_map():
    angles = np.random.default_rng(0).uniform(0, np.pi, 1000)
    with pytest.warns(mfp.ManifoldWarning, match="unrelated to the last"):
        found = md.embed(md.Samples([np.column_stack([np.cos(angles), np.sin(angles)])]), 1)
    assert abs(np.corrcoef(found.frames[:, 0], np.cos(angles))[0, 1]) > 0.98


@pytest.mark.parametrize("regular", [True, False])
def test_joins_between_runs_are_split(regular):
    system, rng = replace(WELL, height=4.5, dt=0.02), np.random.default_rng(0)
    path = system.simulate(1500, 0)[0]
    cuts = np.arange(250, len(path), 250) if regular else rng.choice(len(path), 300, False)
    pieces = np.split(path, np.sort(cuts))
    joined = np.vstack([pieces[k] for k in rng.permutation(len(pieces))])
    with pytest.warns(mfp.ManifoldWarning, match="every 250 frames" if regular else "frames jump"):
        model = md.fit(md.Samples([joined], dt=0.02), diffusion="auto")
    assert slowest(model) == pytest.approx(system.slowest(), rel=0.25)
    assert model.frames_in(lambda y: y[:, 0] > 0)[:, 0].max() == 0  # the user's own numbering


def test_a_time_column_without_a_name(tmp_path):
    rows = np.c_[np.tile(np.arange(50) * 0.01, 8), np.random.default_rng(0).random(400)]
    np.savetxt(path := tmp_path / "shots.dat", rows)
    named, unnamed = (
        quietly(md.read_coordinates, path, **o) for o in ({"time": 0}, {"columns": [1]})
    )
    assert (len(named.runs), named.dt, len(unnamed.runs), unnamed.dt) == (8, 0.01, 8, None)
    with pytest.raises(ValueError, match="time=0"):
        md.read_coordinates(path)


def test_weights_for_each_run(plain, tmp_path):
    """Runs that start on the right are kept one time in four, with four times the weight."""
    runs = plain.frames[: len(plain) // 20 * 20].reshape(-1, 20, 1)
    right = runs[:, 0, 0] > 0
    kept = ~right | (np.random.default_rng(0).random(len(runs)) < 0.25)
    np.save(tmp_path / "runs.npy", runs[kept])
    np.savetxt(tmp_path / "weights", np.where(right, 4.0, 1.0)[kept])
    samples = md.read_coordinates(tmp_path / "runs.npy", dt=0.05, weights=tmp_path / "weights")
    model = md.fit(samples, populations="histogram")
    assert model.cells.integrate(model.density * (model.cells.points[:, 0] > 0)) == pytest.approx(
        np.mean(plain.frames > 0), abs=0.03
    )
    assert slowest(md.fit(samples, diffusion="auto")) == pytest.approx(SLOWEST, rel=0.15)
    with pytest.raises(ValueError, match="each of the 2 runs"):
        md.Samples(runs[:2], weights=[1.0])


def test_a_fit_on_a_known_mesh():
    rng, cells = np.random.default_rng(0), mfp.tessellate_mesh(*mfp.shapes.sphere(3))
    y, frames = cells.points[rng.integers(len(cells), size=100)], []
    for _ in range(600):
        y = y + np.sqrt(2 * 0.005) * rng.standard_normal(y.shape)
        frames.append(y := y / np.linalg.norm(y, axis=1, keepdims=True))
    samples = md.Samples(list(np.swapaxes(frames[::4], 0, 1)), dt=0.02)
    model = md.fit(samples, cells=cells)
    assert model.cells is cells
    assert (model.diffusion, slowest(model)) == pytest.approx((1, 0.5), rel=0.12)
    with pytest.raises(ValueError, match="same units"):
        md.fit(samples.transformed(lambda y: 10 * y), cells=cells)


def test_a_grid_that_the_frames_do_not_fill(plain):
    model = md.fit(plain, cells=mfp.tessellate_grid([(-4, 4)], 200), diffusion="auto")
    assert len(model.cells) == 200
    assert slowest(model) == pytest.approx(SLOWEST, rel=0.12)


def test_diffusion_from_a_short_run_in_each_basin():
    system = replace(WELL, height=12.0, tilt=0.0, dt=0.002)
    runs = simulate(lambda x: -48 * x * (x**2 - 1), [[-1.0], [1.0]], 3000, 0.002, 1.0)
    frames = np.random.default_rng(0).uniform(-1.5, 1.5, 20_000)
    biased = md.Samples([frames], dt=1.0, log_weights=[-system.energy(frames)])
    model = md.fit(biased, diffusion=runs)
    assert slowest(model) == pytest.approx(system.slowest(), rel=0.15)


def test_the_command_finds_eight_basins(command):
    wells = [replace(WELL, height=height, dt=0.1) for height in (3.0, 3.4, 3.8)]
    np.save("three.npy", np.hstack([w.simulate(2000, k)[0] for k, w in enumerate(wells)]))
    code, _, _ = command("md", "three.npy", "--lag", 2, "--no-pictures", "--bootstrap", 0)
    report = json.loads(Path("manifoldfp-md/report.json").read_text("utf-8"))
    assert (code, len(report["populations"]["value"])) == (0, 8)


def test_the_commands_tables_and_verdict(plain, command):
    np.save("x.npy", plain.frames)
    _, out, err = command("md", "x.npy", "--dt", 0.05, "--no-pictures", "--bootstrap", 8)
    report = json.loads(Path("manifoldfp-md/report.json").read_text("utf-8"))
    cells, frames = (
        np.genfromtxt(f"manifoldfp-md/{name}.csv", delimiter=",", names=True)
        for name in ("cells", "frames")
    )
    assert (report["verdict"], report["warnings"], err) == ("passed", [], [])
    assert "Overall verdict: passed" in out
    assert np.sum(report["rate_constants"]["value"]) == pytest.approx(
        1 / report["timescales"]["value"][0]
    )
    x = cells["column_0"]
    inner = np.abs(x) < 1.3
    errors = (cells["free_energy"] - WELL.energy(x))[inner]
    scores = (errors - np.median(errors)) / cells["free_energy_error"][inner]
    assert 0.5 < scores.std() < 2
    assert_allclose(cells["diffusion"], 1, rtol=0.05)
    assert np.interp([-1, 0, 1], x, cells["committor"]) == pytest.approx([0, 0.5, 1], abs=0.08)
    assert_allclose(frames["column_0"], plain.frames[:, 0])
    assert np.mean(frames["basin"] == (frames["column_0"] > 0)) > 0.99


def test_the_command_keeps_its_warnings_and_gives_new_advice(gated, command):
    np.save("x.npy", gated[0].frames)
    options = "--diffusion", "scalar", "--no-pictures", "--bootstrap", 0
    _, _, err = command("md", "x.npy", *options)
    report = json.loads(Path("manifoldfp-md/report.json").read_text("utf-8"))
    assert report["verdict"] == "failed"
    assert report["reason"].endswith("Use --diffusion auto")
    assert [f"manifoldfp: warning: {message}" for message in report["warnings"]] == err


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("name", "markov"), [("trypsin_distance.npz", 489), ("rnase_h_extension.npy", 81)]
)
def test_real_molecules_are_not_too_fast(name, markov):
    data = np.load(SHARED / "md" / name)
    runs = [data[key] for key in data] if name.endswith("npz") else [data]
    found = md.relaxation(quietly(md.fit, md.Samples(runs), diffusion="auto"))
    assert found.model > 0.75 * markov
    assert (found.verdict, found.high > 3 * found.low) == ("inconclusive", True)


@pytest.mark.parametrize("turn", [0.1, 0.3])
def test_a_ringing_signal_relaxes_with_its_envelope(turn):
    kicks = np.random.default_rng(0).normal(size=(2, 100_000))
    signal = lfilter([1], [1, -np.exp(-1 / 40 + 1j * turn)], kicks[0] + 1j * kicks[1]).real
    assert decay_of(signal, np.array([len(signal)])).timescale == pytest.approx(40, rel=0.2)


def test_a_long_first_step_is_no_swap(plain):
    runs = plain.frames[: len(plain) // 300 * 300].reshape(-1, 300, 1).copy()
    runs[:, 0] += 1.0
    assert len(quietly(md.fit, md.Samples(runs, dt=0.05))._paths.runs) <= 2 * len(runs)


def test_the_command_does_not_overwrite_the_cells_that_it_is_given(command):
    code, _, err = command("md", "x.npy", "--cells", "out/model.npz", "--out", "out")
    assert (code, "would overwrite the input" in err[0]) == (1, True)
