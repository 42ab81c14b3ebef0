"""The iterative route, against elimination."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import manifoldfp as mfp
from manifoldfp._linalg import solvers

from ..problems import normalised, unchecked


def solid_well(barrier, turning=1.0, size=14):
    """Two wells on the x axis, and a drift that breaks detailed balance and the symmetry."""
    cells = mfp.tessellate_grid([(-1.6, 1.6), (-1, 1), (-1, 1)], (2 * size, size, size))

    def potential(y):
        return barrier * (y[:, 0] ** 2 - 1) ** 2 + 0.5 * y[:, 0] + 2 * (y[:, 1:] ** 2).sum(axis=1)

    return mfp.assemble(
        cells, potential=potential, drift=lambda y: turning * np.cross([1, 0, 1], y)
    )


def left(y):
    return y[:, 0] < -0.9


def right(y):
    return y[:, 0] > 0.9


QUESTIONS = {
    "stationary": lambda q, solver: mfp.stationary(q, solver=solver),
    "committor": lambda q, solver: mfp.committor(q, left, right, solver=solver),
    "passage": lambda q, solver: mfp.mean_first_passage_time(q, right, solver=solver),
    "evolve": lambda q, solver: mfp.evolve(
        q, normalised(q.cells, 1.0 * left(q.cells.points)), [0.1, 3], solver=solver
    ),
    "spectrum": lambda q, solver: mfp.spectrum(q, 3, solver=solver).timescales[1:],
}


@pytest.fixture
def costly(monkeypatch):
    """As if the domain were large: "auto" starts with multigrid."""
    monkeypatch.setattr(solvers, "_AFFORDABLE", 0)
    monkeypatch.setattr(solvers, "_MULTIGRID_COST", 0)


@pytest.mark.parametrize("turning", [0, 1])
@pytest.mark.parametrize("name", QUESTIONS)
def test_agrees_with_elimination(name, turning):
    found, exact = (QUESTIONS[name](solid_well(2, turning), s) for s in ("multigrid", "direct"))
    assert_allclose(found, exact, rtol=0, atol=1e-7 * np.abs(exact).max())


def test_a_current_is_projected_by_multigrid_too(costly):
    cells = solid_well(1).cells
    density = normalised(cells, np.exp(-(cells.points**2).sum(axis=1)))
    with pytest.warns(mfp.ManifoldWarning, match="diverg"):
        q = mfp.assemble_balanced(cells, density, current=lambda y: 0.1 * np.cross([0, 0, 1], y))
    assert_allclose(mfp.stationary(q, solver="direct"), density, rtol=1e-10)


@pytest.mark.parametrize("barrier", [15, 40, 150])
@pytest.mark.parametrize("name", ["stationary", "committor", "passage", "spectrum"])
def test_every_cell_is_right_at_any_barrier(name, barrier):
    q = mfp.Generator(solid_well(barrier, size=10).Q, solid_well(0, size=10).cells)
    found, exact = (QUESTIONS[name](q, solver) for solver in ("multigrid", "direct"))
    assert_allclose(found, exact, rtol=1e-8, atol=1e-250)


def test_masses_beyond_the_range_of_floats():
    q = solid_well(900, size=12)
    start = np.ones(len(q)) / len(q)
    exact = q._process.solvers.direct.extended_log_limit(start)
    assert np.ptp(exact) > 1500
    assert_allclose(
        q._process.solvers.named("multigrid").log_limit(start).values, exact, rtol=0, atol=1e-8
    )


@pytest.mark.parametrize("one_way", [0.0, 0.5])
@pytest.mark.parametrize("seed", [*range(12), 4508, 4588])
def test_any_chain(seed, one_way):
    """Random links, rates over 20 decades, transient states and several closed classes.

    With the last two seeds, the cycles stall on a slow drift.
    """
    transposed = seed % 2 == 1
    rng, count = np.random.default_rng(seed), 400
    i = np.arange(3 * count) % count
    j = (i + rng.integers(1, 12, len(i))) % count
    rates = 10.0 ** rng.uniform(-20, 0, (2, len(i))) * (rng.random((2, len(i))) >= one_way)
    q = mfp.Generator(sparse.coo_array((rates.ravel(), (np.r_[i, j], np.r_[j, i])), (count, count)))
    ours, exact = (q._process.solvers.named(name) for name in ("multigrid", "direct"))
    start, b = np.ones(count) / count, rng.random(count) * (rng.random(count) < 0.02)
    assert_allclose(*(np.exp(s.log_limit(start).values) for s in (ours, exact)), rtol=1e-8)
    assert_allclose(*(s.solve(b, 1e-12, b > 0.9, transposed) for s in (ours, exact)), rtol=1e-8)


@unchecked
def test_open_systems_and_the_high_scheme():
    cells = solid_well(0, size=8).cells
    q = mfp.assemble(
        cells,
        potential=lambda y: 5 * (y[:, 0] ** 2 - 1) ** 2,
        drift=lambda y: 3 * np.cross([1, 0, 1], y),
        scheme="high",
    )
    for ask in (
        lambda s: mfp.mean_first_passage_time(q, right, solver=s),
        lambda s: mfp.steady_state(
            q, source=1.0, decay=0.1, fixed=[(mfp.wall(right), 2.0)], solver=s
        ),
    ):
        assert_allclose(ask("multigrid"), ask("direct"), rtol=1e-7)


def test_threads_change_nothing(monkeypatch):
    found = []
    for threads in (1, 3):
        monkeypatch.setattr("manifoldfp._linalg.iterative.levels.thread_count", lambda n=threads: n)
        found.append(mfp.stationary(mfp.Generator(solid_well(9, size=38).Q), solver="multigrid"))
    assert_allclose(*found, rtol=1e-9)


@pytest.mark.parametrize("name", ["stationary", "passage"])
def test_what_does_not_settle_is_refused_or_eliminated(name, costly, monkeypatch):
    monkeypatch.setattr("manifoldfp._linalg.iterative.multilevel._MOST_CYCLES", 2)
    with pytest.raises(mfp.ConvergenceError, match=r"did not settle.*solver='direct'"):
        QUESTIONS[name](solid_well(3), "multigrid")
    assert_array_equal(*(QUESTIONS[name](solid_well(3), s) for s in ("auto", "direct")))
