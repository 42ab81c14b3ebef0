"""Correlations, spectra, transport, periodic driving and stirring."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import i0

import manifoldfp as mfp
from manifoldfp._analysis.stirring import StirredVariance

from ..assembly.test_states import ratchet
from ..problems import icosphere, on_sphere, quietly, random_process


def oscillator(scheme, count=64):
    plane = mfp.tessellate_grid([(-6, 6)] * 2, count)
    return mfp.assemble(
        plane, diffusion=[0, 0.5], drift=lambda p: [p[:, 1], -p[:, 0] - p[:, 1] / 2], scheme=scheme
    )


def position(p):
    return p[:, 0]


def test_a_damped_oscillator():
    q, omegas, times = oscillator("high"), np.linspace(0, 2.5, 11), np.array([-2, 0, 1, 5])
    exact = 1 / ((1 - omegas**2) ** 2 + omegas**2 / 4)
    assert_allclose(mfp.power_spectrum(q, position, omegas), exact, rtol=0.01)
    turning = np.sqrt(15) / 4
    exact = -np.exp(-np.abs(times) / 4) * np.sin(turning * times) / turning
    assert_allclose(mfp.correlation(q, position, times, lambda p: p[:, 1]), exact, atol=2e-3)
    for question in (mfp.power_spectrum, mfp.correlation):
        with pytest.warns(mfp.ManifoldWarning, match="numerical diffusion"):
            question(oscillator("sg", 40), position, [1.0, 5.0])


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_against_dense_matrices(seed):
    q, f, g = random_process(seed)
    Q, masses = q.Q.toarray(), quietly(mfp.stationary, q) * q.cells.volumes
    left = masses * (f - masses @ f)
    found = quietly(mfp.correlation, q, f, 0.1, g)
    assert found == pytest.approx(left @ expm(0.1 * Q) @ g, abs=1e-8 * f.max() * g.max())
    omegas = np.r_[0, np.geomspace(1e-3, 1e4, 8)]
    matrices = 1j * omegas[:, None, None] * np.eye(len(q)) - Q + masses
    exact = 2 * (np.linalg.solve(matrices, f - masses @ f) @ left).real
    assert_allclose(quietly(mfp.power_spectrum, q, f, omegas), exact, rtol=1e-5)


def test_a_spectrum_across_30_kT():
    line = mfp.tessellate_grid([(-2, 2)], 400)
    x = line.points[:, 0]
    q = mfp.assemble(line, potential=30 * (x**2 - 1) ** 2)
    rate = -mfp.spectrum(q, 2).eigenvalues[1]
    omegas = rate * np.array([0, 1, 100])
    assert_allclose(
        mfp.power_spectrum(q, np.sign(x), omegas), 2 * rate / (rate**2 + omegas**2), 1e-6
    )


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
@pytest.mark.parametrize(("height", "wells"), [(1, 1), (15, 1), (15, 2)])
def test_lifson_and_jackson(height, wells, solver):
    ring = mfp.tessellate_grid([(0, 2 * np.pi * wells)], 128 * wells, periodic=True)
    found = mfp.transport(
        mfp.assemble(ring, potential=lambda p: height * np.cos(p + 2)), solver=solver
    )
    assert found.diffusion[0, 0] == pytest.approx(i0(height) ** -2, rel=0.004, abs=0)
    assert found.velocity[0] == 0


@pytest.mark.parametrize("scheme", ["sg", "high"])
@pytest.mark.parametrize(("height", "tilt"), [(15, 0.5), (10, 10)])
def test_a_tilted_washboard(height, tilt, scheme):
    """By the integrals of Reimann and others, Phys. Rev. Lett. 87 (2001) 010602."""
    step = 2 * np.pi / 1000
    x = step * np.arange(1000)[:, None]
    y = x.T + step / 2
    behind = np.exp(height * (np.cos(x) - np.cos(x - y)) - tilt * y).sum(axis=1) * step
    ahead = np.exp(height * (np.cos(x + y) - np.cos(x)) - tilt * y).sum(axis=1) * step
    ring = mfp.tessellate_grid([(0, 2 * np.pi)], 256, periodic=True)
    q = mfp.assemble(ring, potential=lambda p: height * np.cos(p), drift=[tilt], scheme=scheme)
    velocity, diffusion = mfp.transport(q)
    assert_allclose(velocity, -np.expm1(-2 * np.pi * tilt) / behind.mean(), rtol=2e-3)
    assert_allclose(diffusion, np.mean(behind**2 * ahead) / behind.mean() ** 3, rtol=2e-3)


def test_taylor_dispersion_and_a_cellular_flow():
    channel = mfp.tessellate_grid([(0, 1)] * 2, (4, 64), periodic=[True, False])

    def poiseuille(scheme):
        return mfp.assemble(
            channel, drift=lambda p: [600 * p[:, 1] * (1 - p[:, 1]), 0], scheme=scheme
        )

    assert_allclose(mfp.transport(poiseuille("high")).diffusion, [[1 + 1e4 / 210, 0], [0, 0]], 1e-3)
    with pytest.warns(mfp.ManifoldWarning, match="numerical diffusion"):
        mfp.transport(poiseuille("sg"))
    torus = mfp.tessellate_grid([(0, 2 * np.pi)] * 2, 64, periodic=True)
    q = mfp.assemble_balanced(
        torus, 1, diffusion=0.01, stream=lambda p: np.sin(p).prod(1) / (4 * np.pi**2), scheme="high"
    )
    assert_allclose(mfp.transport(q).diffusion, 0.106935 * np.eye(2), atol=5e-4)


def test_transport_with_states_and_obstacles():
    ring = mfp.tessellate_grid([(0, 1)], 20, periodic=True)
    runs = [mfp.assemble(ring, diffusion=0.01, drift=[s], scheme="high") for s in (1, -1)]
    found = mfp.transport(mfp.couple(runs, {(0, 1): 2, (1, 0): 2}))
    assert found.diffusion[0, 0] == pytest.approx(0.01 + 1 / 4, rel=1e-3)
    q = ratchet(200)
    assert_allclose(mfp.transport(q).velocity, q.cells.integrate(mfp.current(q)))
    # Rayleigh's square array of disks, which cover the share 0.2.
    pores = mfp.tessellate_grid(
        [(-0.5, 0.5)] * 2, 128, periodic=True, inside=lambda p: np.sum(p**2, 1) > 0.2 / np.pi
    )
    assert_allclose(mfp.transport(mfp.assemble(pores)).diffusion, np.eye(2) / 1.2, atol=0.01)


def test_transport_needs_a_period():
    with pytest.raises(ValueError, match="periodic axis"):
        mfp.transport(mfp.assemble(icosphere(1)))
    with pytest.raises(ValueError, match="three cells"):
        mfp.transport(mfp.assemble(mfp.tessellate_grid([(0, 1)], 2, periodic=True)))


def rocked(count):
    ring = mfp.tessellate_grid([(0, 1)], count, periodic=True)
    return lambda t: mfp.assemble(
        ring,
        diffusion=0.1,
        drift=lambda p: np.cos(2 * np.pi * p) + np.cos(4 * np.pi * p) / 2 + np.sin(7 * t),
    )


def test_a_rocked_ratchet():
    q, times = rocked(128), np.arange(-4, 12) * np.pi / 56
    densities = mfp.periodic_state(q, 2 * np.pi / 7, times)
    currents = [mfp.current(q(t), rho).mean() for t, rho in zip(times, densities, strict=True)]
    assert np.mean(currents) == pytest.approx(-0.0042829, rel=0.005)
    with pytest.raises(ValueError, match="does not repeat"):
        mfp.periodic_state(q, 7, [0])


def test_a_million_periods_of_relaxation():
    """A square wave, whose period is a product of two matrices."""
    line = mfp.tessellate_grid([(-1.6, 1.6)], 60)
    x = line.points[:, 0]
    halves = [
        mfp.assemble(line, potential=16 * (x**2 - 1) ** 2 + s * x, check=False) for s in (2, -1)
    ]
    first, second = (mfp.transition_matrix(q, 0.05) for q in halves)
    jumps = first @ second
    exact = mfp.stationary(mfp.Generator(jumps - np.diag(jumps.diagonal()), line))
    found = mfp.periodic_state(lambda t: halves[int(t % 0.1 >= 0.05)], 0.1, [0, 0.05])
    assert_allclose(found, [exact, exact @ first], atol=1e-4)


def test_a_driven_evolution_and_its_adjoint():
    q = rocked(40)
    x = q(0).cells.points[:, 0]
    start, observable = 1 + np.sin(2 * np.pi * x), np.cos(2 * np.pi * x)
    exact = solve_ivp(
        lambda t, y: y @ q(t).Q, (0, 1), start, "LSODA", [0.4, 1], rtol=1e-8, atol=1e-9
    ).y.T
    found = quietly(mfp.evolve, q, start, [0.4, 1])
    assert_allclose(found, exact, atol=1e-5)
    means = quietly(mfp.expectation, q, observable, [0.4, 1])
    assert_allclose(means @ start, exact @ observable, atol=1e-4)


DOMAINS = {
    "grid": lambda: mfp.tessellate_grid([(-1, 1)] * 2, 24, inside=lambda p: np.hypot(*p.T) > 0.3),
    "mesh": lambda: icosphere(3),
    "cloud": lambda: mfp.tessellate_points(on_sphere(700)),
}


def two_wells(p):
    return np.exp(2 * p[:, 0] ** 2)


@pytest.mark.parametrize("kind", DOMAINS)
def test_the_gradient_of_the_variance(kind):
    cells, rng = DOMAINS[kind](), np.random.default_rng(0)
    variance = StirredVariance(
        mfp.assemble_balanced(cells, two_wells), cells.points, 4.0, damps=True
    )
    point, direction = rng.normal(size=(2, variance.size))
    ahead, behind = (variance.log_and_gradient(point + s * direction)[0] for s in (1e-4, -1e-4))
    slope = variance.log_and_gradient(point)[1] @ direction
    assert slope == pytest.approx((ahead - behind) / 2e-4, rel=1e-4)


@pytest.mark.parametrize("kind", DOMAINS)
def test_stirring_keeps_the_density_and_lowers_the_variance(kind):
    cells = DOMAINS[kind]()
    q = mfp.optimal_stirring(cells, two_wells, speed=4, observables=[position])
    density = two_wells(cells.points) / cells.integrate(two_wells)
    assert_allclose(mfp.stationary(q), density, rtol=1e-10)
    assert cells.integrate(np.sum(mfp.current(q) ** 2, 1) / density) == pytest.approx(16, rel=0.1)
    at_rest = mfp.power_spectrum(mfp.assemble_balanced(cells, two_wells), position, 0)
    assert mfp.power_spectrum(q, position, 0) < 0.5 * at_rest
    again = mfp.assemble_balanced(q.cells, two_wells, stream="stream", scheme="high")
    assert_allclose(again.Q.data, q.Q.data)


def test_what_cannot_be_stirred():
    with pytest.raises(ValueError, match="two dimensions"):
        mfp.optimal_stirring(mfp.tessellate_grid([(0, 1)] * 3, 4), 1, speed=1)
    with pytest.raises(ValueError, match="not constant"):
        mfp.optimal_stirring(icosphere(2), 1, speed=1, observables=[1.0])


def test_stirring_beats_a_single_roll():
    square = mfp.tessellate_grid([(0, 1)] * 2, 24)
    roll = 20 * 2**0.5 / np.pi * np.sin(np.pi * square.points).prod(axis=1)
    flows = (
        mfp.optimal_stirring(square, 1, speed=20),
        mfp.assemble_balanced(square, 1, stream=roll, scheme="high"),
    )
    modes = quietly(mfp.spectrum, mfp.assemble(square), 29).right[:, 1:]
    best, plain = (sum(quietly(mfp.power_spectrum, q, f, 0) for f in modes.T) for q in flows)
    assert best < plain
