"""The seven properties that Gao and Liu prove, on random cells, drifts and step sizes."""

from itertools import islice

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.special import xlogy

import manifoldfp as mfp

from ..problems import l1, normalised, quietly, random_cells, random_process, unchecked

seeds, schemes = st.integers(0, 9999), st.sampled_from(["upwind", "sg"])
steps = st.floats(-4, 6).map(lambda power: 10**power)


def marches(q, density, dt):
    explicit = [frame for _, frame in islice(mfp.iterate(q, density, dt), 4)]
    times = dt * np.arange(1, 5)
    return (
        explicit,
        mfp.evolve(q, density, times, method="implicit", dt=dt),
        mfp.evolve(q, density, times),
    )


@given(seeds, schemes, steps)
@unchecked
def test_positivity_mass_and_contraction(seed, scheme, dt):
    q, a, b = random_process(seed, scheme)
    for first, second in zip(marches(q, a, dt), marches(q, b, dt), strict=True):
        assert np.min(first) >= 0
        assert_allclose(first @ q.cells.volumes, 1, rtol=1e-13)
        gaps = [l1(q.cells, *pair) for pair in zip([a, *first], [b, *second], strict=True)]
        assert (np.diff(gaps) <= 1e-9).all()
        assert gaps[-1] < gaps[0]


@given(seeds, schemes, steps, st.sampled_from(["current", "drift"]))
@unchecked
def test_well_balance(seed, scheme, dt, flow):
    rng, cells = np.random.default_rng(seed), random_cells(seed)
    target = normalised(cells, np.exp(rng.normal(0, 2, len(cells))))
    field = {flow: rng.normal(size=cells.points.shape)}
    q = quietly(mfp.assemble_balanced, cells, 7 * target, scheme=scheme, **field)
    assert not mfp.is_reversible(q)
    assert_allclose(mfp.stationary(q), target, rtol=1e-12)
    assert_allclose(next(mfp.iterate(q, target, dt))[1], target, rtol=1e-12)


@given(seeds, schemes)
@unchecked
def test_decomposition(seed, scheme):
    q, density, _ = random_process(seed, scheme)
    parts, pi, volumes = mfp.decompose(q), mfp.stationary(q), q.cells.volumes
    alpha, flux, u = parts.alpha.toarray(), parts.flux.toarray(), density / pi
    close = {"atol": 1e-12 * abs(q.Q).max() * u.max()}
    moved = (density * volumes)[:, None] * q.Q.toarray()
    assert_allclose(
        moved - moved.T, (alpha * (u[:, None] - u) + flux * (u[:, None] + u)) / 2, **close
    )
    assert_allclose(flux.sum(axis=1), 0, **close)
    assert_allclose((parts.gradient.Q + parts.hamiltonian).toarray(), q.Q.toarray(), **close)
    assert_allclose((u * pi * volumes) @ (parts.hamiltonian @ u) / u.max(), 0, **close)
    assert mfp.is_reversible(parts.gradient)
    assert_allclose(mfp.stationary(parts.reversed), pi, rtol=1e-12)
    assert_allclose(mfp.decompose(parts.reversed).flux.toarray(), -flux, **close)


@given(seeds, schemes)
@unchecked
def test_dissipation_identity(seed, scheme):
    q, density, _ = random_process(seed, scheme)
    masses, u = density * q.cells.volumes, density / mfp.stationary(q)
    change = masses @ q.Q
    by_weights = (mfp.decompose(q).alpha.toarray() * (u[:, None] - u) ** 2).sum() / 2
    assert_allclose([mfp.dissipation(q, density, "chi2"), by_weights], -2 * u @ change, rtol=1e-9)
    assert_allclose(mfp.dissipation(q, density, "kl"), -np.log(u) @ change, rtol=1e-9)
    assert_allclose(mfp.dissipation(q, density, lambda x: x**3), -3 * u**2 @ change, rtol=1e-7)
    assert_allclose(mfp.divergence(q, density, "chi2"), masses @ u - 1, rtol=1e-9)
    for kind in ("kl", lambda x: xlogy(x, x)):
        assert_allclose(mfp.divergence(q, density, kind), masses @ np.log(u), rtol=1e-9)


@given(seeds, schemes, steps)
@unchecked
def test_ergodicity(seed, scheme, dt):
    q, density, _ = random_process(seed, scheme)
    pi, step = mfp.stationary(q), mfp.step_matrix(q, dt).toarray()
    gap = -np.sort(np.linalg.eigvals(q.Q.toarray()).real)[-2]
    assert l1(q.cells, mfp.evolve(q, density, [30 / gap])[0], pi) < 1e-8
    tick = next(mfp.iterate(q, density, dt))[0]
    late = density * q.cells.volumes @ np.linalg.matrix_power(step, int(60 / gap / tick))
    assert l1(q.cells, late / q.cells.volumes, pi) < 1e-7


@given(seeds, schemes, steps)
@unchecked
def test_evolve_and_expectation_match_the_dense_exponential(seed, scheme, time):
    q, density, observable = random_process(seed, scheme)
    times, volumes = min(time, 100) * np.array([1, 0, 0.01, 0.3]), q.cells.volumes
    exact = np.array([expm(t * q.Q.toarray()) for t in times])
    assert (
        l1(q.cells, mfp.evolve(q, density, times), density * volumes @ exact / volumes).max() < 1e-9
    )
    assert_allclose(
        mfp.expectation(q, observable, times), exact @ observable, atol=3e-9 * observable.max()
    )
    assert_allclose(mfp.transition_matrix(q, times[0]), exact[0], atol=1e-10)
