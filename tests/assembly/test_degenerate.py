"""Diffusion that vanishes at a wall."""

import numpy as np
import pytest
from scipy import special, stats

import manifoldfp as mfp

from ..problems import sheet
from ..published import assert_as_published


def alleles(p):
    return (p[:, :, None] * np.eye(2) - p[:, :, None] * p[:, None, :]) / 2


def three_alleles_error(size):
    cells = mfp.tessellate_grid(
        [(0, 1)] * 2,
        size,
        inside=lambda p: p.sum(axis=1) < 1 - 1e-9,
        metric=lambda p: np.linalg.inv(alleles(p)),
    )
    q = mfp.assemble(cells, diffusion=alleles, convention="ito", check=False)
    time = cells.interpolate(mfp.mean_first_passage_time(q, mfp.wall()), [1 / 3, 1 / 3])
    return time / (2 * np.log(4 / 3)) - 1


def test_three_alleles():
    assert_as_published([three_alleles_error(size) for size in (25, 100)], "Wright–Fisher")


def cox_ingersoll_ross(a, count, form="ito", scheme="sg"):
    """dX = (a − X) dt + √(2X) dW, stated in several ways. Feller's condition is a ≥ 1."""
    cells = mfp.tessellate_grid([(0, 14)], count)
    x = cells.points
    fields = {
        "ito": {"drift": lambda p: a - p, "convention": "ito"},
        "stratonovich": {"drift": lambda p: a - 0.5 - p, "convention": "stratonovich"},
        "fick": {"drift": lambda p: a - 1 - p},
        "potential": {"potential": lambda p: (p + (1 - a) * np.log(p))[:, 0]},
        "arrays": {"drift": a - x, "diffusion": x[:, 0], "convention": "ito"},
    }
    return mfp.assemble(cells, **{"diffusion": lambda p: p[:, 0]} | fields[form], scheme=scheme)


def density_error(q, a):
    exact = np.diff(stats.gamma(a).cdf(np.linspace(0, 14, len(q) + 1)))
    return np.abs(mfp.stationary(q) * q.cells.volumes - exact).sum()


@pytest.mark.parametrize("form", ["ito", "stratonovich", "fick", "potential"])
@pytest.mark.parametrize("scheme", ["sg", "high"])
def test_an_infinite_density_has_its_mass(form, scheme):
    errors = [density_error(cox_ingersoll_ross(a, 100, form, scheme), a) for a in (0.1, 0.3, 0.7)]
    assert max(errors) < 0.02
    if form == "ito":
        assert_as_published(errors, "Cox–Ingersoll–Ross")


def test_the_wall_is_reached_only_where_fellers_condition_fails(tmp_path):
    low = mfp.wall(lambda p: p[:, 0] < 1)
    assert np.isinf(mfp.mean_first_passage_time(cox_ingersoll_ross(1.5, 100), low)).all()
    for a in (0.02, 0.3):
        q = cox_ingersoll_ross(a, 400)
        assert mfp.quasi_stationary(q, low).rate == pytest.approx(1 - a, rel=0.03)
    mfp.save(tmp_path / "q.npz", q)
    loaded = mfp.quasi_stationary(mfp.load(tmp_path / "q.npz"), low).rate
    assert loaded == pytest.approx(mfp.quasi_stationary(q, low).rate, rel=1e-10)


def test_mutation_between_two_alleles_at_both_loci():
    cells = mfp.tessellate_grid([(0, 1)] * 2, 60)
    rates = np.array([0.2, 0.6])
    q = mfp.assemble(
        cells,
        diffusion=lambda p: p * (1 - p),
        drift=lambda p: rates * (1 - 2 * p),
        convention="ito",
        check=False,
    )
    exact = np.outer(*(np.diff(special.betainc(a, a, np.linspace(0, 1, 61))) for a in rates))
    assert np.abs(mfp.stationary(q) * cells.volumes - exact.ravel()).sum() < 0.02


def test_an_array_and_sites_on_such_a_wall_warn():
    with pytest.warns(mfp.ManifoldWarning, match="vanishes at a wall.*as a function"):
        cox_ingersoll_ross(0.3, 100, "arrays")
    cells = mfp.tessellate_mesh(*sheet(8, 8))
    with pytest.warns(mfp.ManifoldWarning, match="vanishes at a wall.*tessellate_grid"):
        mfp.assemble(cells, diffusion=lambda p: p[:, 0], drift=[0.3, 0], convention="ito")
