import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

import manifoldfp as mfp
from manifoldfp._assembly import self_balancing
from manifoldfp._assembly.occupation import eras
from manifoldfp._linalg import corrected

from .. import flows
from ..flows import gap, magnet, magnet_gap, north, random_sphere, second_moment, south
from ..problems import (
    icosphere,
    l1,
    normalised,
    quietly,
    random_cells,
    rotation,
    slope,
    tilted_error,
    unchecked,
)
from ..published import assert_as_published


def test_the_oscillator_and_van_der_pol():
    assert_as_published(second_moment(flows.oscillator(100)) - 1, "noisy oscillator")
    assert second_moment(flows.van_der_pol(100)) == pytest.approx(2.43237, rel=3e-4)


def test_the_kramers_gap():
    assert gap(flows.kramers(100)) == pytest.approx(flows.KRAMERS_GAP, rel=0.05)


@unchecked
def test_double_precision_takes_over_where_single_does_not_help(monkeypatch):
    """As it does not on 400² cells, whose exit rates are 1e7 times the gap."""
    expected, solve, precisions = gap(flows.kramers(60)), corrected._WholeLU.__call__, set()

    def useless_in_single(lu, b, transposed):
        precisions.add(lu.precision)
        return solve(lu, b, transposed) * (lu.precision is np.float64)

    monkeypatch.setattr(corrected, "_SMALL_LU", 0)
    monkeypatch.setattr(corrected._WholeLU, "__call__", useless_in_single)
    assert gap(flows.kramers(60)) == pytest.approx(expected, rel=1e-6)
    assert precisions == {np.float32, np.float64}


@pytest.mark.parametrize("kind", ["icosphere", "mesh", "cloud"])
@unchecked
def test_the_magnet(kind):
    cells = icosphere(5) if kind == "icosphere" else random_sphere(10_000, 7, kind)
    q = magnet(cells, 10, 0.01)
    paths = mfp.transition_paths(q, south, north)
    row = {"icosphere": "magnet, 10 kT", "mesh": "the same | 10,000", "cloud": "the same | as a"}
    assert_as_published(np.array([gap(q), 2 * paths.rate]) / magnet_gap(10) - 1, row[kind])
    time = mfp.mean_first_passage_time(q, north)[south(cells.points)].mean()
    assert 2 / time == pytest.approx(magnet_gap(10), rel=0.05)
    assert 2 * mfp.quasi_stationary(q, north).rate == pytest.approx(2 / time, rel=0.01)
    below = cells.points[:, 2] < 0.1
    net = paths.net_flux - paths.net_flux.T
    assert net[below][:, ~below].sum() == pytest.approx(paths.flux, rel=1e-5)
    assert_allclose(paths.forward + paths.backward, 1, atol=0.1)


@pytest.mark.parametrize(
    ("barrier", "level", "error"),
    [pytest.param(40, 6, 0.002, marks=pytest.mark.slow), (80, 5, 0.5)],
)
@unchecked
def test_a_rate_far_below_rounding(barrier, level, error):
    q = magnet(icosphere(level), barrier, 0.1 if barrier == 40 else 1)
    rate = 2 * mfp.transition_paths(q, south, north).rate
    assert rate / magnet_gap(barrier) == pytest.approx(1, abs=error)
    assert gap(q) / rate == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("kind", ["icosphere", "mesh", "balanced"])
@unchecked
def test_the_spinning_sphere_keeps_its_wave_for_a_turn(kind):
    cells = random_sphere(10_000, 7, "mesh") if kind == "mesh" else icosphere(5)
    options = {"diffusion": 1e-3, "drift": rotation, "scheme": "high"}
    q = (
        mfp.assemble_balanced(cells, 1, **options)
        if kind == "balanced"
        else mfp.assemble(cells, **options)
    )
    decay, phase = flows.decay_in_a_turn(q)
    assert decay == pytest.approx(2e-3, rel=0.1 if kind == "mesh" else 0.02)
    if kind == "icosphere":
        assert_as_published(decay / 2e-3 - 1, "spinning sphere")
    assert abs(phase) < 5e-3


@pytest.mark.parametrize("seed", range(3))
def test_no_ripple_grows_on_uneven_cells(seed):
    q = mfp.assemble_balanced(
        random_sphere(600, seed, "mesh"), 1, diffusion=1e-6, drift=rotation, scheme="high"
    )
    assert np.linalg.eigvals((q.Q + q._process.correction.matrix()).toarray()).real.max() < 1e-9


@unchecked
def test_rotating_modes_and_their_left_vectors():
    q = flows.oscillator(40)
    modes = mfp.spectrum(q, 3)
    assert_allclose(modes.eigenvalues[1].real, -0.05, rtol=0.05)
    assert_allclose(modes.eigenvalues[1].imag, np.sqrt(1 - 0.05**2), rtol=0.01)
    pairing = modes.left.T @ (q.cells.volumes[:, None] * modes.right)
    assert_allclose(pairing, np.eye(3), atol=1e-7)


def test_second_order_where_sg_has_first():
    def error(count, scheme):
        ring = mfp.tessellate_grid([(0, 2 * np.pi)], count, periodic=True)
        speed = lambda p: 2 + np.sin(p)  # noqa: E731
        q = mfp.assemble(ring, diffusion=0, drift=speed, scheme=scheme)
        return l1(ring, quietly(mfp.stationary, q), normalised(ring, 1 / speed(ring.points[:, 0])))

    counts = np.array([40, 80, 160])
    assert slope(1 / counts, [error(n, "high") for n in counts]) > 1.9
    assert slope(1 / counts, [error(n, "sg") for n in counts]) < 1.1


@pytest.mark.parametrize("kind", ["mesh", "cloud"])
def test_second_order_on_uneven_cells_and_no_worse_than_sg_in_a_gentle_flow(kind):
    counts = np.array([1000, 4000, 16000])
    errors = [tilted_error(random_sphere(n, 1, kind), "high") for n in counts]
    assert slope(counts**-0.5, errors) > 1.8
    assert errors[1] < 1.5 * tilted_error(random_sphere(4000, 1, kind))


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("velocity", [[1.0], [1.0, 0.6]])
def test_a_pulse_drifts_without_spreading(periodic, velocity):
    """In a box, π is a layer at the wall and underflows everywhere else."""
    dim = len(velocity)
    cells = mfp.tessellate_grid([(0, 4)] * dim, 400 if dim == 1 else 100, periodic=periodic)
    width, D = (0.01, 5e-4) if dim == 1 else (0.06, 2e-3)

    def pulse(time):
        mean, variance = 1 + time * np.array(velocity), width + 2 * D * time
        return stats.multivariate_normal(mean, variance).pdf(cells.points)

    q = mfp.assemble(cells, diffusion=D, drift=velocity, scheme="high")
    end = mfp.evolve(q, pulse(0), [1.5], tolerance=1e-6)[0]
    assert l1(cells, end, pulse(1.5)) < 0.06
    assert end.min() >= 0
    assert end @ cells.volumes == pytest.approx(pulse(0) @ cells.volumes, rel=1e-12)
    with pytest.warns(mfp.ManifoldWarning, match="scheme='high'"):
        plain = mfp.evolve(mfp.assemble(cells, diffusion=D, drift=velocity), pulse(0), [1.5])[0]
    assert l1(cells, plain, pulse(1.5)) > 0.3


def test_a_start_far_in_the_tail_follows_the_exact_gaussian():
    q = flows.oscillator(80, friction=0.2)
    flow = linalg.expm(3 * np.array([[0, 1], [-1, -0.2]]))
    start = stats.multivariate_normal([3.5, 0], 0.25).pdf(q.cells.points)
    spread = np.eye(2) - 0.75 * flow @ flow.T
    exact = stats.multivariate_normal(flow @ [3.5, 0], spread).pdf(q.cells.points)
    assert l1(q.cells, mfp.evolve(q, start, [3], tolerance=1e-6)[0], exact) < 0.06
    means = mfp.expectation(q, lambda p: p[:, 0], [3], tolerance=1e-6)[0]
    inner = np.linalg.norm(q.cells.points, axis=1) < 3
    assert_allclose(means[inner], (q.cells.points @ flow[0])[inner], atol=0.03)


def test_three_dimensions_with_noise_in_one():
    A, cells = (
        np.array([[0, 1, 0], [-1, 0, 1], [0, -1, -1.0]]),
        mfp.tessellate_grid([(-5, 5)] * 3, 20),
    )
    q = mfp.assemble(cells, diffusion=[0, 0, 1], drift=lambda p: p @ A.T, scheme="high")
    masses = mfp.stationary(q) * cells.volumes
    assert_allclose(cells.points.T @ (masses[:, None] * cells.points), np.eye(3), atol=5e-3)


@unchecked
def test_coarse_cells_and_a_drift_given_at_the_sites():
    cells = mfp.tessellate_mesh(*mfp.shapes.sphere(6), sites=3000)
    turning = flows.precession(4, 0.1)
    for drift in (turning, turning(cells.points)):
        q = mfp.assemble(cells, potential=lambda p: -4 * p[:, 2] ** 2, drift=drift, scheme="high")
        assert gap(q) == pytest.approx(magnet_gap(4), rel=0.03)


@pytest.mark.parametrize("flow", ["drift", "current", "stream", "stream at sites"])
def test_a_prescribed_density(flow):
    cells = random_sphere(4000, 1, "mesh")
    density = lambda p: np.exp(5 * p[:, 2] ** 2) / 215.8  # noqa: E731
    turning = flows.precession(5, 0.05)
    options = {
        "drift": lambda p: turning(p) + 10 * p[:, 2:] * [0, 0, 1],
        "current": lambda p: turning(p) * density(p)[:, None],
        "stream": lambda p: 20 * density(p),
        "stream at sites": 20 * density(cells.points),
    }
    q = mfp.assemble_balanced(cells, density, scheme="high", **{flow.split()[0]: options[flow]})
    assert_allclose(mfp.stationary(q), normalised(cells, density(cells.points)), rtol=1e-9)
    assert gap(q) == pytest.approx(magnet_gap(5), rel=0.04)


def test_without_a_flow_the_rates_and_the_modes_are_those_of_sg():
    cells, potential = icosphere(4), lambda p: 10 * p[:, 2] ** 2
    q, plain = (mfp.assemble(cells, potential=potential, scheme=s) for s in ("high", "sg"))
    assert_array_equal(q.Q.toarray(), plain.Q.toarray())
    assert_array_equal(mfp.spectrum(q, 3).eigenvalues, mfp.spectrum(plain, 3).eigenvalues)


@pytest.mark.parametrize(("kind", "barrier"), [("icosphere", 150), ("mesh", 60), ("cloud", 60)])
def test_the_second_stage_keeps_a_deep_well_of_a_potential(kind, barrier):
    cells = icosphere(4) if kind == "icosphere" else random_sphere(3000, 1, kind)
    q = mfp.assemble(cells, potential=lambda p: -barrier * p[:, 2] ** 2, scheme="high")
    plain = mfp.assemble(cells, potential=lambda p: -barrier * p[:, 2] ** 2)
    reactive = [quietly(mfp.transition_paths, x, south, north).rate for x in (q, plain)]
    assert reactive[0] == pytest.approx(reactive[1], rel=1e-9)  # it lives on π, which has no flow
    rates = [
        quietly(mfp.quasi_stationary, q, north).rate,
        1 / quietly(mfp.mean_first_passage_time, q, north)[south(cells.points)].mean(),
    ]
    assert_allclose(rates, magnet_gap(barrier) / 2, rtol=0.1)


def test_it_settles_where_the_flow_runs_into_walls():
    assert second_moment(flows.oscillator(70, friction=0.003)) == pytest.approx(1, rel=5e-3)
    cells = mfp.tessellate_points(np.random.default_rng(0).uniform(-6, 6, (3000, 2)))
    q = mfp.assemble(cells, diffusion=0.05, drift=lambda p: rotation(p) - 0.05 * p, scheme="high")
    assert second_moment(q) == pytest.approx(1, rel=5e-3)


def test_a_density_that_underflows():
    cells = mfp.tessellate_grid([(-6, 60), (-6, 6)], (330, 60))

    def drift(p):
        return -p + 5 * rotation(p) * np.exp(-(p**2).sum(axis=1, keepdims=True) / 8)

    density = mfp.stationary(mfp.assemble(cells, drift=drift, scheme="high"))
    assert density.min() == 0
    assert l1(cells, density, stats.multivariate_normal([0, 0]).pdf(cells.points)) < 5e-3


@unchecked
def test_no_diffusion_and_a_sink():
    cells = mfp.tessellate_grid([(-1, 1)] * 2, 41)
    q = mfp.assemble(cells, diffusion=0, drift=lambda p: -p, scheme="high")
    assert mfp.stationary(q)[len(cells) // 2] * cells.volumes[0] == pytest.approx(1)
    start = stats.multivariate_normal([0.3, 0], 0.04).pdf(cells.points)
    masses = mfp.evolve(q, start, [0.5], tolerance=1e-6)[0] * cells.volumes
    assert masses @ cells.points[:, 1] ** 2 == pytest.approx(0.04 / np.e, rel=0.03)


def test_each_component_is_sharpened_on_its_own():
    vertices, faces = mfp.shapes.sphere(4)
    pair = (
        np.vstack([vertices, vertices + np.array([5, 0, 0])]),
        np.vstack([faces, faces + len(vertices)]),
    )
    cells = quietly(mfp.tessellate_mesh, *pair)
    q = mfp.assemble(
        cells, potential=lambda p: -4 * p[:, 2] ** 2, scheme="high",
        drift=lambda p: flows.precession(4, 0.05)(p - (p[:, :1] > 2.5) * [5, 0, 0]),
    )  # fmt: skip
    with pytest.warns(mfp.ManifoldWarning, match="2 components"):
        density = mfp.stationary(q)
    assert l1(cells, density, normalised(cells, np.exp(4 * cells.points[:, 2] ** 2))) < 5e-3
    assert_allclose(mfp.spectrum(q, 4).eigenvalues.real[2:], -magnet_gap(4), rtol=0.02)


def test_iterations_that_do_not_settle_raise(monkeypatch):
    q = flows.oscillator(30)
    monkeypatch.setattr(corrected, "_MOST_STEPS", 2)
    with pytest.raises(mfp.ConvergenceError, match=r"second stage.*finer cells"):
        mfp.mean_first_passage_time(q, lambda p: p[:, 0] > 2)
    monkeypatch.setattr(self_balancing, "_MOST_STEPS", 2)
    with pytest.raises(mfp.ConvergenceError, match=r"did not settle.*finer cells"):
        flows.oscillator(30)


def test_what_is_too_narrow_for_the_cells_warns():
    with pytest.warns(mfp.ManifoldWarning, match="too coarse.*the stationary density"):
        mfp.stationary(flows.van_der_pol(24))
    ring = mfp.tessellate_grid([(0, 1)], 100, periodic=True)
    q = mfp.assemble(ring, diffusion=1e-5, drift=[1.0], scheme="high")
    with pytest.warns(mfp.ManifoldWarning, match="ripples|too coarse"):
        mfp.evolve(q, np.arange(100) == 5, [0.2])


@given(st.integers(0, 10**6))
@unchecked
def test_invariants_of_any_smooth_flow(seed):
    rng, cells = np.random.default_rng(seed), random_cells(seed)
    waves = rng.normal(size=(2, cells.points.shape[1]))
    q = mfp.assemble(
        cells, diffusion=rng.uniform(0.2, 1), scheme="high",
        drift=lambda p: 2 * waves[0] + waves[1] * np.sin(2 * np.pi * p[:, ::-1]),
    )  # fmt: skip
    mfp.Generator(q.Q, cells)  # a true rate matrix
    masses, values = quietly(mfp.stationary, q) * cells.volumes, rng.random(len(q))
    correction, scale = q._process.correction, -q.Q.diagonal().min()
    assert_allclose(correction.matrix().T @ masses, 0, atol=1e-8 * scale)
    assert_allclose(correction.matrix() @ np.ones(len(q)), 0, atol=1e-11 * scale)
    exact = values * cells.volumes
    for era in eras(q._process):
        whole = era.process.solver("auto").matrix().toarray()
        exact = exact @ linalg.expm(max(min(era.end, 0.3) - era.start, 0) * whole)
    exact = np.maximum(exact, 0)
    end = quietly(mfp.evolve, q, values, [0.3])[0] * cells.volumes
    assert_allclose(end, exact * (values @ cells.volumes / exact.sum()), atol=1e-8)
    chances = quietly(mfp.committor, q, [0], [1])
    assert 0 <= chances.min() <= chances.max() <= 1


@unchecked
def test_the_backward_committor_mirrors_the_forward_one_far_into_the_tails():
    q = flows.kramers(100)
    wells = [lambda p, x=x: np.hypot(p[:, 0] - x, p[:, 1]) < 0.2 for x in (-1, 1)]
    forward, backward = (mfp.committor(q, *wells, backward=b).reshape(100, 100) for b in (0, 1))
    assert np.quantile(np.abs(forward + backward[:, ::-1] - 1), 0.95) < 0.05
