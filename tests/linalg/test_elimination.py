import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse, spatial

import manifoldfp as mfp
from manifoldfp._linalg.chains.chain import Chain
from manifoldfp._linalg.chains.pattern import Pattern
from manifoldfp._linalg.direct import metis
from manifoldfp._linalg.direct.plan import likely_work, make_plan
from manifoldfp._linalg.direct.solver import DirectSolver

from ..problems import (
    double_well,
    driven_double_well,
    icosphere,
    normalised,
    quietly,
    random_rates,
    tilted_drift,
    unchecked,
)


def dense_state_reduction(Q):
    """Grassmann–Taksar–Heyman, as in the textbook."""
    rates, count = np.array(Q), len(Q)
    for k in range(count - 1, 0, -1):
        rates[:k, k] /= rates[k, :k].sum()
        rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
    masses = np.ones(count)
    for k in range(1, count):
        masses[k] = masses[:k] @ rates[:k, k]
    return masses / masses.sum()


@given(st.integers(2, 250), st.integers(0, 10**6))
def test_against_dense_state_reduction(count, seed):
    Q = random_rates(count, seed, decades=12)
    assert_allclose(mfp.stationary(mfp.Generator(Q)), dense_state_reduction(Q), rtol=1e-12)


@given(st.integers(3, 250), st.integers(0, 10**6), st.sampled_from([None, 1, 3, 9]), st.booleans())
def test_shifted_and_absorbing_solves_with_any_coordinates(count, seed, axes, transposed):
    rng, Q = np.random.default_rng(seed), random_rates(count, seed)
    coordinates = axes and rng.integers(0, 4, (count, axes)).astype(float)
    solver = DirectSolver(Chain(sparse.csr_array(Q), coordinates))
    absorbing = (rng.random(count) < 0.1) | (np.arange(count) == 0)
    b, free = rng.random((count, 3)), ~absorbing
    for shift in (0.3, 0.0):
        matrix = (shift * np.eye(count) - Q)[free][:, free]
        expected = np.zeros_like(b)
        expected[free] = np.linalg.solve(matrix.T if transposed else matrix, b[free])
        factor = solver.factor(shift, absorbing)
        for part in (np.s_[:], np.s_[:, :2], np.s_[:, 0]):
            assert_allclose(factor.solve(b[part], transposed), expected[part], rtol=1e-8)
            once = solver.solve(b[part], shift, absorbing, transposed)
            assert_allclose(once, expected[part], rtol=1e-8)
    logs = solver.log_factor(absorbing).solve(np.log(b[:, 0]), transposed)
    assert_allclose(np.exp(logs), expected[:, 0], rtol=1e-8)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_factor_large_enough_for_threads(transposed):
    q = mfp.assemble(icosphere(6), drift=tilted_drift)
    solver = DirectSolver(q._process.chain)
    assert len(solver.plan.schedule.top) > 2
    b = np.random.default_rng(0).normal(size=(len(q), 2))
    x = solver.factor(5.0).solve(b, transposed)
    assert_allclose(5 * x - (q.Q.T if transposed else q.Q) @ x, b, atol=1e-11)
    assert_array_equal(x, solver.factor(5.0).solve(b, transposed))
    once = solver.solve(b, 5.0, transposed=transposed)
    assert_allclose(once, x, atol=1e-15)
    assert_array_equal(once, solver.solve(b, 5.0, transposed=transposed))


def assert_boltzmann(q, potential, rtol):
    expected = normalised(q.cells, np.exp(potential.min() - potential))
    assert_allclose(mfp.stationary(q), expected, rtol=rtol, atol=1e-290)


@pytest.mark.parametrize("shape", [20_000, (200, 100)])
@pytest.mark.parametrize("barrier", [200, 2000])
def test_boltzmann_density_in_every_cell(barrier, shape):
    cells, potential = double_well(barrier, shape)
    assert_boltzmann(mfp.assemble(cells, potential=potential), potential, 1e-12)


@pytest.mark.parametrize("barrier", [200, 2000])
@unchecked
def test_boltzmann_density_on_a_mesh(barrier):
    cells = icosphere(5)
    potential = barrier * (1 - cells.points[:, 2] ** 2) + cells.points[:, 2]
    q = mfp.assemble(cells, potential=potential, diffusion=lambda y: 2 + y[:, 0])
    assert_boltzmann(q, potential, 1e-12)


@pytest.mark.parametrize(("barrier", "rtol"), [(200, 1e-12), (2000, 1e-9)])
@unchecked
def test_irreversible_wells_get_their_true_share(barrier, rtol):
    assert_boltzmann(*driven_double_well(barrier, (120, 12)), rtol)


@pytest.mark.parametrize("side", [-1, 1])
@unchecked
def test_a_shallow_well_beside_a_very_deep_one(side):
    cells = mfp.tessellate_grid([(-1.4, 1.4), (0, 1)], (120, 5), periodic=[False, True])
    x = side * cells.points[:, 0]
    potential = 50 * np.cos(5 * x) - 1500 * np.exp(-20 * (x - 1) ** 2)
    assert_boltzmann(mfp.assemble(cells, potential=potential, drift=[0, 1]), potential, 1e-12)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("drift", [0, 1])
@pytest.mark.parametrize("barrier", [735, 800])
@unchecked
def test_a_trap_whose_inflow_underflows(side, drift, barrier):
    cells = mfp.tessellate_grid([(-2, 2), (0, 1)], (200, 3), periodic=[False, True])
    potential = np.interp(side * cells.points[:, 0], [-2, 0, 2], [460, barrier, 0])
    assert_boltzmann(mfp.assemble(cells, potential=potential, drift=[0, drift]), potential, 1e-9)


def test_the_callers_rounding_is_left_as_it_was():
    tiny = float(np.finfo(float).tiny)
    mfp.stationary(mfp.Generator(random_rates(30, 0)))
    assert (tiny / 4) * 4 == tiny


def test_components_keep_their_share_of_a_uniform_start():
    vertices, faces = mfp.shapes.sphere(1)
    cells = mfp.tessellate_mesh(np.r_[vertices, 2 * vertices + 9], np.r_[faces, faces + 42])
    with pytest.warns(mfp.ManifoldWarning, match="2 components"):
        density = mfp.stationary(mfp.assemble(cells, potential=lambda y: y[:, 0]))
    assert_allclose(np.bincount(cells.components, density * cells.volumes), [0.2, 0.8])


@given(st.integers(1, 40), st.integers(0, 10**6))
def test_reducible_chains_reach_the_limit_of_the_matrix_exponential(count, seed):
    rates = (np.random.default_rng(seed).random((count, count)) < 1.3 / count) * (1 - np.eye(count))
    q = mfp.Generator(rates)
    expected = linalg.expm(1e4 * q.Q.toarray()).mean(axis=0)
    assert_allclose(quietly(mfp.stationary, q), expected, atol=1e-9)


def test_metis_orders_alike_in_another_process(monkeypatch):
    Q = mfp.assemble(icosphere(3)).Q
    here = metis.order_graph(Q.indptr, Q.indices)
    monkeypatch.setattr(metis, "_APART_ABOVE", 0)
    with monkeypatch.context() as patch:
        patch.delattr("pymetis.nested_dissection")
        assert_array_equal(metis.order_graph(Q.indptr, Q.indices)[0], here[0])
    monkeypatch.setattr(metis, "_ORDER_STDIN", "raise MemoryError")
    assert_array_equal(metis.order_graph(Q.indptr, Q.indices)[0], here[0])


def test_a_grid_costs_the_same_whatever_its_spacings():
    def work(bounds):
        cells = mfp.tessellate_grid(bounds, 16)
        return make_plan(Pattern(mfp.assemble(cells).Q), cells.points).work

    assert work([(0, 1), (0, 3), (0, 0.2)]) == pytest.approx(work([(0, 1)] * 3), rel=0.05)


def test_states_without_any_rates_can_be_ordered():
    points = np.random.default_rng(0).random((50, 2))
    assert sorted(make_plan(Pattern(sparse.csr_array((50, 50))), points).order) == list(range(50))


def test_a_thin_plate_is_judged_by_its_best_order():
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    rim = np.c_[3 * np.cos(angles), np.sin(angles)]
    points = np.vstack([np.c_[rim, np.full(40, height)] for height in (0, 0.02)])
    cells = mfp.tessellate_mesh(points, spatial.ConvexHull(points).simplices)
    while len(cells) < 30_000:
        cells = cells.refined()
    direct = mfp.assemble(cells)._process.solvers.direct
    pattern = direct.chain.pattern
    best = make_plan(pattern, None).work
    assert direct.quick_plan.work > 3 * best
    assert best / 2 < likely_work(pattern, direct.quick_plan, 2) < 2 * best
