"""The iterative route, against elimination."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import manifoldfp as mfp
from manifoldfp._linalg import solvers

from ..problems import l1, normalised, smeared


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


@pytest.mark.parametrize("name", ["stationary", "passage", "spectrum"])
@smeared
def test_forty_kT_is_refused(name):
    with pytest.raises(mfp.ConvergenceError, match=r"metastable.*solver='direct'"):
        QUESTIONS[name](solid_well(40), "multigrid")


def test_committors_too_small_to_resolve_are_not_passed_off():
    with pytest.warns(mfp.ManifoldWarning, match="does not resolve values below"):
        QUESTIONS["committor"](solid_well(40), "multigrid")


@pytest.mark.parametrize("name", ["stationary", "committor", "passage", "spectrum"])
@smeared
def test_forty_kT_falls_back(name, costly):
    found, exact = (QUESTIONS[name](solid_well(40), solver) for solver in ("auto", "direct"))
    assert_allclose(found, exact, rtol=1e-8)


@pytest.mark.parametrize("barrier", [6, 10, 14, 18, 22, 26, 30])
def test_no_barrier_gives_a_silently_wrong_density(barrier, costly):
    q = solid_well(barrier, size=10)
    assert l1(q.cells, mfp.stationary(q), mfp.stationary(q, solver="direct")) < 1e-6


def test_a_current_is_projected_by_multigrid_too(costly):
    cells = solid_well(1).cells
    density = normalised(cells, np.exp(-(cells.points**2).sum(axis=1)))
    with pytest.warns(mfp.ManifoldWarning, match="diverg"):
        q = mfp.assemble_balanced(cells, density, current=lambda y: 0.1 * np.cross([0, 0, 1], y))
    assert_allclose(mfp.stationary(q, solver="direct"), density, rtol=1e-10)
