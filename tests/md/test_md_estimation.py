"""Populations from transitions, tensors, the choice of form, and what the checks say."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.signal import lfilter

import manifoldfp as mfp
from manifoldfp import md
from manifoldfp._geometry.grids.lattice_reduction import stencils
from manifoldfp._md.discretization.resolution import first_counts
from manifoldfp._md.estimation.estimate import Transitions
from manifoldfp._md.estimation.likelihood import Likelihood
from manifoldfp._md.estimation.parameters import Layout
from manifoldfp._md.estimation.propagator import WIDTH, Propagator

from ..problems import quietly
from ..simulations import in_two_wells, simulate

SHARE, SLOWEST = 0.205, 3.44  # of x > 0, and the timescale, in the tilted wells with D = 1


def tilted_force(x):
    return -12 * x * (x**2 - 1) - 0.75


def share_on_the_right(model):
    cells = model.cells
    return (model.density * cells.volumes) @ np.clip(0.5 + cells.points[:, 0] / cells.volumes, 0, 1)


def timescales(model, count=1):
    return mfp.spectrum(model.generator, count + 1).timescales[1:]


@pytest.fixture(scope="module")
def short_runs():
    start = np.linspace(-1.5, 1.5, 3000)[:, None]
    return simulate(tilted_force, start, 30, 0.02, 1.0, substeps=20, settle=False)


def test_short_runs_from_chosen_starts(short_runs):
    model = md.fit(short_runs)
    assert model.populations == "transitions"
    assert share_on_the_right(model) == pytest.approx(SHARE, abs=0.03)
    assert timescales(model) == pytest.approx(SLOWEST, rel=0.1)
    interval = md.bootstrap(model, share_on_the_right, repeats=15)
    assert SHARE - 0.07 < interval.low < SHARE < interval.high < SHARE + 0.07
    for check in (md.chapman_kolmogorov, md.implied_timescales, md.relaxation):
        assert check(model).verdict == "inconclusive"  # the runs end long before the timescale
    assert share_on_the_right(md.fit(short_runs, diffusion=1.0)) == pytest.approx(SHARE, abs=0.03)


def test_the_histogram_of_short_runs_is_warned_of_and_fails_its_check(short_runs):
    with pytest.warns(mfp.ManifoldWarning, match="populations='transitions'"):
        md.fit(short_runs, populations="histogram", diffusion="varying")
    test = md.chapman_kolmogorov(quietly(md.fit, short_runs, populations="histogram"))
    assert test.verdict == "failed"
    assert repr(test).splitlines()[-1].startswith("Verdict: failed")


@pytest.fixture(scope="module")
def turned():
    """Ornstein–Uhlenbeck, exactly, with the timescales 1 and 5 along the diagonals."""
    noise, kept = np.random.default_rng(0).normal(size=(2, 100_000)), np.exp([-0.05, -0.01])
    a, b = (lfilter([np.sqrt(1 - k**2)], [1, -k], x) for k, x in zip(kept, noise, strict=True))
    return md.Samples([np.column_stack([a + b, a - b]) / np.sqrt(2)], dt=0.05)


def test_a_full_tensor_in_any_units(turned):
    model = md.fit(turned, diffusion="auto")
    assert model.form == "tensor"
    assert_allclose(model.diffusion, [[0.6, 0.4], [0.4, 0.6]], rtol=0.06)
    assert timescales(model, 2) == pytest.approx([5, 2.5], rel=0.12)
    scaled = md.fit(turned.transformed(lambda y: y * [1, 1000]), diffusion="auto")
    assert_allclose(timescales(scaled, 2), timescales(model, 2), rtol=0.01)
    with pytest.warns(mfp.ManifoldWarning) as doubts:
        md.fit(turned)
    assert "tensor D predicts held-out frames" in str(doubts[0].message)


def test_a_tensors_model_answers_every_question(turned, tmp_path):
    model = md.fit(turned, diffusion="tensor", sites=400)
    q, slow = model.generator, model.cells.points @ [1, -1] / np.sqrt(2)
    paths = mfp.transition_paths(q, slow < -1, slow > 1)
    line = mfp.tessellate_grid([(-5, 5)], 500)
    exact = mfp.assemble(line, potential=line.points[:, 0] ** 2 / 2, diffusion=0.2)
    x = line.points[:, 0]
    assert paths.rate == pytest.approx(mfp.transition_paths(exact, x < -1, x > 1).rate, rel=0.2)
    along, across = model.cells.volumes @ paths.current @ [[1, 1], [-1, 1]] / np.sqrt(2)
    assert along == pytest.approx(2 * paths.flux, rel=0.25)
    assert abs(across) < 0.1 * along
    mfp.save(tmp_path / "model.npz", q)
    assert (mfp.load(tmp_path / "model.npz").Q != q.Q).nnz == 0
    given_d = md.fit(turned, diffusion=model.diffusion, sites=400)
    assert timescales(given_d) == pytest.approx(timescales(model), rel=1e-6)


def test_auto_keeps_a_scalar_where_one_is_enough():
    model = md.fit(in_two_wells(2, runs=50), diffusion="auto")
    assert (model.form, model.populations) == ("scalar", "histogram")


def test_no_entropy_is_produced_by_noise():
    """The drive's own share is 0.2² / 0.5 on this torus."""
    start, found = np.zeros((20, 2)), []
    for force in (0.0, 0.2):
        drift = np.array([force, 0.0])
        samples = simulate(lambda y, b=drift: b, start, 1000, 0.1, 0.5, 1, period=2 * np.pi)
        found.append(mfp.entropy_production(md.fit(samples, current=True).generator))
    assert found[0] < 0.008
    assert found[1] == pytest.approx(0.08, abs=0.035)  # twice the sampling error of the mean drift


def test_a_short_simulation_supports_no_rate(command):
    run = simulate(tilted_force, [[0.0]], 101, 0.02, 1.0, settle=False).runs[0]
    with pytest.warns(mfp.ManifoldWarning) as doubts:
        model = md.fit(md.Samples([run], dt=0.02), diffusion="auto")
    assert "too little to support" in str(doubts[-1].message)
    for check in (md.implied_timescales(model), md.chapman_kolmogorov(model)):
        assert check.verdict != "passed"
        assert not any(text in repr(check) for text in ("nan", "± 0.000"))
    np.save("run.npy", run)
    code, out, err = command("md", "run.npy", "--no-pictures", "--bootstrap", 0)
    assert code == 0
    assert "?" in out
    assert any("passage times marked" in line for line in err)


@pytest.mark.parametrize("drift", [1.0, 30.0])
def test_the_propagator_is_the_matrix_exponential(drift):
    rng, ring = np.random.default_rng(0), np.arange(30)
    pairs, jumps = np.array([ring, np.roll(ring, 1)]), rng.uniform(1, 9, (2, 30)) * [[drift], [1]]
    starts, Q = rng.dirichlet(np.ones(30), WIDTH).T[None], np.zeros((30, 30))
    Q[pairs, pairs[::-1]] = jumps
    outcome = Propagator().run(pairs, jumps, starts, starts, np.zeros(30))
    assert_allclose(outcome.chances[0], expm(Q - np.diag(Q.sum(axis=1))).T @ starts[0], atol=1e-10)


def test_the_likelihoods_gradient(turned):
    counts, rng = first_counts(turned, 150, 2), np.random.default_rng(0)
    layout = Layout(turned, counts.partition.cells)
    observations = Transitions(turned, layout, counts, 4).observations
    likelihood, tally, zeros = (
        Likelihood(layout, counts, observations),
        observations.tally(),
        layout.zeros(),
    )
    point = rng.normal(0, 0.2, len(zeros.flat()))
    gradient = likelihood.evaluate(zeros.like(point), tally, 100.0)[1].flat()
    for direction in rng.normal(size=(3, len(point))):
        more, less = (
            likelihood.evaluate(zeros.like(point + h * direction), tally, 100.0)[0]
            for h in (1e-6, -1e-6)
        )
        assert (more - less) / 2e-6 == pytest.approx(gradient @ direction, rel=1e-3)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(2, 4), st.integers(0, 10**6))
def test_a_tensor_is_a_positive_sum_of_lattice_steps(dim, seed):
    roots = np.random.default_rng(seed).normal(size=(5, dim, dim))
    matrices = roots @ roots.swapaxes(1, 2) + 0.05 * np.eye(dim)
    for stencil in stencils(matrices):
        steps = np.array(stencil.steps)
        assert stencil.weights.min() >= 0
        rebuilt = np.einsum("ns,sa,sb->nab", stencil.weights, steps, steps)
        assert_allclose(rebuilt, matrices[stencil.rows], atol=1e-9)


def test_umbrella_windows_give_their_own_diffusion(tmp_path):
    def diffusion(x):
        return 1 + 0.5 * np.sin(2 * x)

    centres = np.linspace(-1.5, 1.5, 13)[:, None]
    held = np.repeat(centres, 5, axis=0)

    def drift(x):
        return diffusion(x) * (tilted_force(x) - 40 * (x - held)) + np.cos(2 * x)

    runs = np.reshape(simulate(drift, held, 1500, 0.005, diffusion, 20).runs, (13, -1))
    for k, run in enumerate(runs):
        np.savetxt(
            tmp_path / f"w{k}", np.c_[np.tile(np.arange(1500), 5) * 0.005, run], header="time x"
        )
    (tmp_path / "list").write_text("".join(f"w{k} {c} 40\n" for k, c in enumerate(centres[:, 0])))
    model = md.fit(quietly(md.read_umbrella, tmp_path / "list", kT=1), diffusion="auto")
    inner = np.abs(x := model.cells.points[:, 0]) < 1.2
    assert_allclose(model.diffusion[inner], diffusion(x[inner]), rtol=0.08)
    line = mfp.tessellate_grid([(-2.2, 2.2)], 1000)
    x = line.points[:, 0]
    exact = mfp.assemble(line, potential=3 * (x**2 - 1) ** 2 + 0.75 * x, diffusion=diffusion(x))
    interval = md.bootstrap(model, lambda m: [share_on_the_right(m), *timescales(m)], repeats=12)
    truth = np.array([SHARE, mfp.spectrum(exact, 2).timescales[1]])
    assert np.all((interval.low < truth) & (truth < interval.high))
    assert np.all(interval.high < 2 * interval.low)


def test_short_runs_leave_no_trap_on_the_outskirts():
    """One run walks outwards and ends there, as if it had found a deep well."""
    start = np.random.default_rng(0).uniform(-1.5, 1.5, (400, 2))
    runs = simulate(lambda y: -4 * y, start, 20, 0.02, 1.0, settle=False).runs
    stray = np.linspace([1.2, 1.2], [2.2, 2.2], 8)
    stray = np.vstack([stray, np.random.default_rng(1).normal(2.2, 0.1, (12, 2))])
    model = quietly(md.fit, md.Samples([*runs, stray], dt=0.02), populations="transitions")
    assert timescales(model, 2) == pytest.approx([0.25, 0.25], rel=0.5)
