"""Matrices that are far from normal, and modes that an iteration can lose."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import manifoldfp as mfp

from ..flows import gap
from ..problems import unchecked

pytestmark = unchecked


def downwind(count, diffusion):
    return mfp.assemble(mfp.tessellate_grid([(0, 1)], count), diffusion=diffusion, drift=[1])


def rates_on_a_line(Q):
    return linalg.eigvalsh_tridiagonal(-Q.diagonal(), np.sqrt(Q.diagonal(1) * Q.diagonal(-1)))


@pytest.mark.parametrize(("count", "diffusion"), [(50, 1e-4), (1000, 2e-3), (400, 2.5e-4)])
def test_a_drift_towards_a_wall(count, diffusion):
    q = downwind(count, diffusion)
    escape = mfp.quasi_stationary(q, [count - 1])
    assert escape.rate == pytest.approx(rates_on_a_line(q.Q[:-1, :-1])[0], rel=1e-9)
    masses = escape.density * q.cells.volumes
    assert_allclose((masses @ q.Q)[:-1], -escape.rate * masses[:-1], atol=1e-6 * escape.rate)
    assert gap(q) == pytest.approx(rates_on_a_line(q.Q)[1], rel=1e-9)


def test_the_same_with_a_flow_along_the_wall():
    cells = mfp.tessellate_grid([(0, 1)] * 2, (60, 6), periodic=[False, True])
    q = mfp.assemble(cells, diffusion=[0.005, 15], drift=[1, 3])
    line = downwind(60, 0.005).Q
    modes = mfp.spectrum(q, 2)
    assert -modes.eigenvalues[1] == pytest.approx(rates_on_a_line(line)[1], rel=1e-7)
    assert modes.left[:, 1] @ (cells.volumes * modes.right[:, 1]) == pytest.approx(1)
    rate = mfp.quasi_stationary(q, cells.points[:, 0] > 59 / 60).rate
    assert rate == pytest.approx(rates_on_a_line(line[:-1, :-1])[0], rel=1e-9)


def test_a_well_far_above_the_range_of_float64_has_its_mode():
    cells = mfp.tessellate_grid([(0, 1)], 600)
    x = cells.points[:, 0]
    q = mfp.assemble(cells, potential=3000 * x - 60 * np.exp(-(((x - 0.8) / 0.01) ** 2)))
    assert gap(q) == pytest.approx(rates_on_a_line(q.Q)[1], rel=1e-4)


def assert_solvers_agree(q):
    found, exact = (mfp.spectrum(q, 4, solver=x).eigenvalues for x in ("multigrid", "direct"))
    assert_allclose(found, exact, rtol=1e-7)


def test_multigrid_finds_each_copy_among_equal_wells():
    cells = mfp.tessellate_grid([(-1, 1)] * 2, 26)
    assert_solvers_agree(mfp.assemble(cells, potential=lambda p: 15 * np.cos(5.2 * p).sum(axis=1)))


@pytest.mark.filterwarnings("ignore:.*components")
def test_multigrid_with_a_deep_well_in_each_component():
    cells = mfp.tessellate_grid([(-1, 1)] * 2, 26, inside=lambda p: abs(p[:, 1] - 0.2) > 0.08)
    x, y = cells.points.T
    assert_solvers_agree(mfp.assemble(cells, potential=50 * (np.cos(5.2 * x) + y**2 / 2 + x / 10)))


def test_multigrid_settles_where_the_diffusion_varies_by_a_million():
    cells = mfp.tessellate_grid(
        [(-1, 1)] * 2, 30, inside=lambda p: (np.hypot(*p.T) < 1) & (np.hypot(*(p - 0.1).T) > 0.3)
    )
    q = mfp.assemble(cells, diffusion=lambda p: 1000 ** np.sin(np.pi * p[:, 0]), drift=[-4, 3])
    found, exact = (mfp.stationary(q, solver=x) for x in ("multigrid", "direct"))
    assert_allclose(found, exact, rtol=1e-7, atol=1e-250)
