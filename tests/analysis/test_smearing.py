"""The default scheme says so where it is far off, with the size; and is silent where it is not."""

import re

import numpy as np
import pytest
from scipy import stats

import manifoldfp as mfp
from manifoldfp._analysis import stationary
from manifoldfp._analysis.asking import driver

from .. import flows
from ..flows import gap, magnet, magnet_gap, north, south
from ..problems import icosphere, l1, normalised, rotation, tilted_drift


def warned(question, *arguments, **options):
    """The answer; and the size in the one warning, as a relative error."""
    with pytest.warns(mfp.ManifoldWarning, match="numerical diffusion.*scheme='high'") as caught:
        answer = question(*arguments, **options)
    (message,) = (str(warning.message) for warning in caught)
    number, percent = re.search(r"(?:about|at least) ([\d,]+(?:\.\d+)?)(%?)", message).groups()
    number = float(number.replace(",", ""))
    return answer, number / 100 if percent else number - 1


@pytest.mark.parametrize("scheme", ["sg", "upwind"])
@pytest.mark.parametrize("friction", [0.01, 0.1, 0.3])
def test_the_stationary_density(scheme, friction):
    q = flows.oscillator(100, scheme, friction)
    density, size = warned(mfp.stationary, q)
    error = l1(q.cells, density, stats.multivariate_normal([0, 0]).pdf(q.cells.points))
    assert size == pytest.approx(error, rel=0.3 if error < 1 else 0.5)


def test_a_large_problem_is_judged_without_another_solve(monkeypatch):
    monkeypatch.setattr(stationary, "_COSTLY_CELLS", 10)
    monkeypatch.delattr(driver, "unsmeared")
    q = flows.oscillator(100, "sg")
    density, size = warned(mfp.stationary, q)
    error = l1(q.cells, density, stats.multivariate_normal([0, 0]).pdf(q.cells.points))
    assert error / 2 < size < 1.2 * error


@pytest.mark.parametrize("damping", [0.3, 0.1, 0.01])
def test_rates(damping):
    q = magnet(icosphere(5), 10, damping, "sg")
    for question in (
        gap,
        lambda q: 2 * mfp.transition_paths(q, south, north).rate,
        lambda q: 2 / mfp.mean_first_passage_time(q, north).max(),
        lambda q: 2 * mfp.quasi_stationary(q, north).rate,
    ):
        rate, size = warned(question, q)
        assert 0.4 < size / (rate / magnet_gap(10) - 1) < 2


def test_the_kramers_rate_where_the_mean_peclet_number_is_mild():
    rate, size = warned(gap, flows.kramers(200, "sg"))
    assert 1 + size == pytest.approx(rate / flows.KRAMERS_GAP, rel=0.3)


def test_a_committor():
    warned(mfp.committor, magnet(icosphere(4), 10, 0.01, "sg"), south, north)


def test_evolution_in_all_its_forms():
    cells = icosphere(4)
    x, turn = cells.points[:, 0], [2 * np.pi]
    q = mfp.assemble(cells, diffusion=1e-3, drift=rotation)
    warned(mfp.evolve, q, 1 + x, turn)
    warned(mfp.expectation, q, x, turn)
    warned(mfp.evolve, lambda _: q, np.exp(4 * x), [2.0], tolerance=1e-3)
    warned(mfp.survival, q, lambda p: p[:, 2] > 0.3, np.exp(8 * x), [40.0])
    warned(mfp.evolve, mfp.assemble_balanced(cells, 1, diffusion=1e-3, drift=rotation), 1 + x, turn)


def test_a_saved_model_warns_too(tmp_path):
    mfp.save(tmp_path / "a.npz", flows.oscillator(50, "sg"))
    warned(mfp.stationary, mfp.load(tmp_path / "a.npz"))


def test_a_deep_well_that_only_the_smearing_empties():
    cells = mfp.tessellate_grid([(-2, 2), (-1, 1)], (120, 60))

    def potential(p):
        return 25 * (p[:, 0] ** 2 - 1) ** 2 + 50 * p[:, 1] ** 2

    def drift(p):
        force = np.c_[100 * p[:, 0] * (p[:, 0] ** 2 - 1), 100 * p[:, 1]]
        return 8 * rotation(force) * np.clip(25 - potential(p), 0, 1)[:, None] * (p[:, :1] > 0)

    q = mfp.assemble(cells, potential=potential, drift=drift)
    assert warned(mfp.stationary, q)[1] > 0.3


# Any warning fails these.


def test_silent_where_a_fast_flow_does_no_harm():
    ring = mfp.tessellate_grid([(0, 2 * np.pi)], 400, periodic=True)
    q = mfp.assemble(ring, diffusion=1e-4, drift=lambda p: 2 + np.sin(p))
    assert l1(ring, mfp.stationary(q), normalised(ring, 1 / (2 + np.sin(ring.points[:, 0])))) < 0.01
    q = mfp.assemble(mfp.tessellate_grid([(0, 1)], 200), diffusion=1e-4, drift=[1.0])
    assert mfp.mean_first_passage_time(q, [199])[0] == pytest.approx(0.995, rel=1e-3)
    spinning = mfp.assemble(icosphere(4), diffusion=1e-3, drift=rotation)
    assert l1(spinning.cells, mfp.stationary(spinning), 1 / (4 * np.pi)) < 0.01


def test_silent_on_a_rate_that_the_smearing_leaves_alone():
    """The oscillator's slowest modes are linear, and diffusion does not act on those."""
    modes = mfp.spectrum(flows.oscillator(100, "sg", friction=0.5), 3)
    assert modes.eigenvalues[1].real == pytest.approx(-0.25, rel=0.01)


def test_silent_in_a_steep_potential():
    cells = mfp.tessellate_grid([(-3, 3)], 200)
    q = mfp.assemble(cells, potential=lambda p: 10 * (p[:, 0] ** 2 - 1) ** 2)
    assert gap(q) < 1e-3
    mfp.evolve(q, lambda p: np.exp(-20 * (p[:, 0] - 1) ** 2), [0.01, 1, 1e4])


def test_a_weak_flow_costs_no_second_solve(monkeypatch):
    monkeypatch.delattr(driver, "unsmeared")
    cells = icosphere(5)
    density = mfp.stationary(mfp.assemble(cells, drift=lambda p: tilted_drift(p) / 10))
    assert density @ cells.volumes == pytest.approx(1)
