import numpy as np
import pytest
from deeptime.markov import pcca
from deeptime.markov.msm import MarkovStateModel
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm
from trimesh.creation import revolve

import manifoldfp as mfp

from ..problems import double_well, icosphere, normalised, random_rates, slope, unchecked


def closed_forms(q):
    """For a birth–death chain: both committors between its ends, and the time to the last."""
    up, down = q.Q.diagonal(1), q.Q.diagonal(-1)
    masses = np.r_[1, np.cumprod(up / down)]
    resistance = 1 / (masses[:-1] * up)
    ahead, behind = np.r_[0, resistance.cumsum()], np.r_[resistance[::-1].cumsum()[::-1], 0]
    times = np.r_[(masses.cumsum()[:-1] * resistance)[::-1].cumsum()[::-1], 0]
    return ahead / ahead[-1], behind / ahead[-1], times


@pytest.mark.parametrize("rows", [1, 30])
@pytest.mark.parametrize("barrier", [60, 400])
@unchecked
def test_across_a_high_barrier(rows, barrier):
    line, potential = double_well(barrier, 200)
    forward, backward, times = (
        x.repeat(rows) for x in closed_forms(mfp.assemble(line, potential=potential))
    )
    cells, potential = double_well(barrier, (200, rows))
    q = mfp.assemble(cells, potential=potential + 9 * cells.points[:, 1] ** 2)
    first, last = np.arange(rows), len(cells) - 1 - np.arange(rows)
    assert_allclose(mfp.committor(q, first, last), forward, rtol=1e-10)
    assert_allclose(mfp.committor(q, first, last, backward=True), backward, rtol=1e-10)
    assert_allclose(mfp.mean_first_passage_time(q, last), times, rtol=1e-10)


def test_tiny_committors_and_a_barrier_beyond_the_range_of_floats():
    cells = mfp.tessellate_grid([(-1, 1)], 201)
    x = cells.points[:, 0]
    q = mfp.assemble(cells, potential=-60 * x**2)
    assert closed_forms(q)[0][1] < 1e-25
    assert_allclose(mfp.committor(q, [0], [200]), closed_forms(q)[0], rtol=1e-10)
    trap = mfp.assemble(cells, potential=2000 * x**2)
    assert_allclose(mfp.committor(trap, [0], [200])[100], 0.5, rtol=1e-10)
    with pytest.warns(mfp.ManifoldWarning, match="above 1e308"):
        assert mfp.mean_first_passage_time(trap, [0])[100] == np.inf


@pytest.mark.parametrize("side", [-1, 1])
def test_the_committor_of_a_trap_whose_way_out_underflows(side):
    cells = mfp.tessellate_grid([(0, 3)], 301)
    potential = np.interp(cells.points[::side, 0], [0, 1, 3], [340, 0, 800])
    q = mfp.assemble(cells, potential=potential)
    resistance = (potential[:-1] - np.log(q.Q.diagonal(1)))[::side]
    logs = np.logaddexp.accumulate(resistance)
    source, target = [[0], [300]][::side]
    found = mfp.committor(q, source, target)[::side]
    assert_allclose(found[1:], np.exp(logs - logs[-1]), rtol=1e-9)


def test_passage_to_a_polar_cap():
    errors, aligned = [], []
    for level in (3, 4, 5):
        cells = icosphere(level)
        z = cells.points[:, 2]
        times = mfp.mean_first_passage_time(mfp.assemble(cells), z > 0.8)
        errors.append(abs(times[z.argmin()] / np.log(2 / 0.2) - 1))
        # On rings of latitude, the cap has no staircase.
        angles = np.linspace(0, np.pi, 3 * 2**level + 1)
        profile = np.c_[np.sin(angles).round(15), -np.cos(angles)]
        cells = mfp.tessellate_mesh(revolve(profile, sections=6 * 2**level))
        z = cells.points[:, 2]
        times = mfp.mean_first_passage_time(mfp.assemble(cells), z > 0.5 - 1e-9)
        aligned.append(np.abs(times - np.log(2 - 2 * np.minimum(z, 0.5))).max())
    assert slope([4, 2, 1], errors) > 0.8
    assert errors[-1] < 0.02
    assert slope([4, 2, 1], aligned) > 1.7
    assert aligned[-1] < 1e-3


@given(st.integers(0, 999), st.integers(5, 30))
def test_against_deeptime(seed, count):
    Q = random_rates(count, seed, decades=2)
    q, fastest, (source, target) = mfp.Generator(Q), np.abs(Q).max(), ([0, 1], [count - 1])
    model = MarkovStateModel(np.eye(count) + Q / fastest)
    theirs, ours = model.reactive_flux(source, target), mfp.transition_paths(q, source, target)
    close = {"rtol": 1e-8, "atol": 1e-12}
    assert_allclose(mfp.committor(q, source, target), theirs.forward_committor, **close)
    assert_allclose(
        mfp.committor(q, source, target, backward=True), theirs.backward_committor, **close
    )
    assert_allclose(
        [ours.rate, ours.flux], np.array([theirs.rate, theirs.total_flux]) * fastest, **close
    )
    assert_allclose(ours.net_flux.toarray(), theirs.net_flux * fastest, **close)
    assert_allclose(
        mfp.mean_first_passage_time(q, target)[2] * fastest, model.mfpt([2], target), **close
    )
    if count < 9:  # deeptime's decomposition is slow
        assert_allclose(
            ours.pathways(1)[1][0] * theirs.total_flux, max(theirs.pathways()[1]), **close
        )
    lagged = MarkovStateModel(mfp.transition_matrix(q, 0.7))
    assert_allclose(lagged.stationary_distribution, mfp.stationary(q), **close)
    assert_allclose(
        abs(lagged.eigenvalues()[1]), np.exp(-0.7 / mfp.spectrum(q, 2).timescales[1]), rtol=1e-8
    )


def test_memberships_against_deeptime():
    cells = mfp.tessellate_grid([(0, 3)], 45)
    q = mfp.assemble(cells, potential=lambda y: 4 * np.cos(2 * np.pi * y[:, 0]) + y[:, 0])
    theirs = pcca(
        mfp.step_matrix(q, 1.0).toarray(), 3, mfp.stationary(q) * cells.volumes
    ).memberships
    assert_allclose(
        mfp.metastable_sets(q, 3).memberships, theirs[:, theirs.argmax(axis=0).argsort()], atol=5e-3
    )


def test_the_reactive_current_and_two_channels():
    cells = mfp.tessellate_grid([(0, 2), (0, 1)], (40, 10))
    x = cells.points[:, 0]
    paths = mfp.transition_paths(mfp.assemble(cells, diffusion=3), x < 0.05, x > 1.95)
    assert_allclose(paths.current, np.tile([3 / 2 / 1.95, 0], (400, 1)), atol=1e-10)
    assert_allclose(paths.duration, 1.95**2 / 18, rtol=1e-3)
    assert_allclose(paths.density @ cells.volumes, 1)
    ring = mfp.assemble(mfp.tessellate_grid([(0, 1)], 8, periodic=True))
    routes, shares = mfp.transition_paths(ring, [0], [2]).pathways()
    assert [route.tolist() for route in routes] == [[0, 1, 2], [0, 7, 6, 5, 4, 3, 2]]
    assert_allclose(shares, [0.75, 0.25])


@given(st.integers(0, 999), st.integers(4, 60))
def test_absorption_against_dense_matrices(seed, count):
    Q = random_rates(count, seed, decades=1)
    q, start, times = mfp.Generator(Q), np.full(count, 1 / count), [0, 0.5, 7, 2]
    exact = [(start[1:] @ expm(t * Q[1:, 1:])).sum() for t in times]
    assert_allclose(mfp.survival(q, [0], start, times), exact, atol=1e-9)
    density, rate = mfp.quasi_stationary(q, [0])
    assert_allclose(rate, -np.linalg.eigvals(Q[1:, 1:]).real.max(), rtol=1e-8)
    assert_allclose((density @ Q)[1:], -rate * density[1:], atol=1e-10)


def test_escape_over_a_high_barrier():
    cells, potential = double_well(60, 200)
    q, x = mfp.assemble(cells, potential=potential), cells.points[:, 0]
    density, rate = mfp.quasi_stationary(q, x > 0.8)
    assert_allclose(rate * mfp.mean_first_passage_time(q, x > 0.8)[30], 1, rtol=1e-10)
    assert_allclose(density[:80], normalised(cells, np.exp(-potential) * (x < 0))[:80], rtol=1e-4)
    assert_allclose(
        mfp.survival(q, x > 0.8, density, np.array([1, 3]) / rate), np.exp([-1, -3]), rtol=1e-8
    )


def test_regions_that_make_no_sense():
    q = mfp.Generator(
        [[0, 1, 0, 0, 0], [1, 0, 0, 0, 0], [0, 1, 0, 1, 0], [0, 0, 0, 0, 1], [0, 0, 0, 1, 0]]
    )
    assert mfp.mean_first_passage_time(q, [0]).tolist() == [0, 1, np.inf, np.inf, np.inf]
    assert mfp.mean_first_passage_time(q, [0, 4]).tolist() == [0, 1, 1.5, 1, 0]
    with pytest.warns(mfp.ManifoldWarning, match="neither region"):
        assert mfp.committor(q, [0], [1]).tolist() == [0, 1, 0.5, 0, 0]
    for source, target, message in (
        ([], [1], "empty"),
        ([0, 1], [1], "overlap"),
        ([0], [4], "unreachable"),
        ([0], [5], "out of range"),
    ):
        for function in (mfp.committor, mfp.transition_paths):
            with pytest.raises(ValueError, match=message):
                function(q, source, target)
    with pytest.raises(ValueError, match="unreachable"):
        mfp.quasi_stationary(q, [0])
