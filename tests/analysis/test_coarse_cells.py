"""A question warns if its cells are too coarse, and only then."""

import re

import numpy as np
import pytest

import manifoldfp as mfp
from manifoldfp._analysis.asking import driver

from ..problems import icosphere, quietly

AXIS = np.array([0.3, 0.5, 0.81]) / np.linalg.norm([0.3, 0.5, 0.81])
too_coarse = {"expected_warning": mfp.ManifoldWarning, "match": "too coarse"}


def barrier(p):
    """With a narrow well beside it."""
    return 4 * np.exp(-(((p[:, 0] - 0.45) / 0.07) ** 2)) - 2 * np.exp(
        -(((p[:, 0] - 0.25) / 0.05) ** 2)
    )


def left(p):
    return p[:, 0] < 0.13


def right(p):
    return p[:, 0] > 0.87


def bump(p):
    return np.exp(-(((p[:, 0] - 0.3) / 0.05) ** 2))


QUESTIONS = {
    "stationary": mfp.stationary,
    "spectrum": lambda q: mfp.spectrum(q, 2),
    "time": lambda q: mfp.mean_first_passage_time(q, right),
    "committor": lambda q: mfp.committor(q, left, right),
    "rate": lambda q: mfp.transition_paths(q, left, right),
    "escape": lambda q: mfp.quasi_stationary(q, right),
    "evolve": lambda q: mfp.evolve(q, bump, [0.003]),
    "survival": lambda q: mfp.survival(q, right, bump, [3]),
    "steady state": lambda q: mfp.steady_state(q, source=bump, decay=3),
}


def strip(kind, count):
    if kind == "grid":
        return mfp.tessellate_grid([(0, 1), (0, 0.1)], (count, 2))
    x = np.linspace(0, 1, count + 1)
    k = np.arange(count)
    if kind == "network":
        return mfp.tessellate_mesh(np.c_[x, 0 * x], np.c_[k, k + 1])
    points = np.r_[np.c_[x, 0 * x], np.c_[x, 0 * x + 1 / count]]
    return mfp.tessellate_mesh(points, np.c_[k, k + 1, k + count + 2, k + count + 1])


@pytest.mark.parametrize("scheme", ["sg", "high"])
@pytest.mark.parametrize("kind", ["grid", "surface", "network"])
@pytest.mark.parametrize("name", QUESTIONS)
def test_every_question_warns_on_coarse_cells_and_not_on_fine_ones(name, kind, scheme):
    options = {"potential": barrier, "scheme": scheme}
    with pytest.warns(mfp.ManifoldWarning) as caught:
        QUESTIONS[name](mfp.assemble(strip(kind, 5), **options))
    assert any("too coarse" in str(warning.message) for warning in caught)
    QUESTIONS[name](mfp.assemble(strip(kind, 200), **options))


def test_the_warning_gives_the_size_of_the_error():
    with pytest.warns(**too_coarse) as caught:
        rate = mfp.quasi_stationary(mfp.assemble(mfp.tessellate_grid([(0, 1)] * 2, 3)), mfp.wall())
    percent = float(re.search(r"by about ([\d.]+)%", str(caught[0].message))[1])
    assert percent == pytest.approx(100 * (2 * np.pi**2 / rate.rate - 1), rel=0.25)


@pytest.mark.parametrize(
    ("name", "profile"),
    [
        ("potential", lambda z: np.where(abs(z) < 0.03, np.inf, 0)),
        ("potential", lambda z: 6 * np.exp(-((z / 0.05) ** 2))),
        ("diffusion", lambda z: np.where(abs(z) < 0.03, 0.01, 1)),
    ],
)
def test_what_is_thinner_than_a_cell_is_seen(name, profile):
    q = quietly(mfp.assemble, icosphere(4), **{name: lambda p: profile(p @ AXIS)})
    with pytest.warns(mfp.ManifoldWarning) as caught:
        mfp.mean_first_passage_time(q, lambda p: p @ AXIS < -0.8)
    assert any("too coarse" in str(warning.message) for warning in caught)


def test_a_tail_is_named():
    """Duffing's oscillator has its density within 2% on these cells."""
    q = mfp.assemble(
        mfp.tessellate_grid([(-4, 4), (-6, 6)], 200), diffusion=[0, 1],
        drift=lambda p: np.c_[p[:, 1], -p[:, 1] - p[:, 0] - p[:, 0] ** 3 / 2],
    )  # fmt: skip
    with pytest.warns(mfp.ManifoldWarning, match="the stationary tail of mass"):
        mfp.stationary(q)


def test_the_edge_of_a_mask_is_no_cause():
    cells = mfp.tessellate_grid([(0, 1)] * 2, 40)
    mfp.mean_first_passage_time(mfp.assemble(cells), np.hypot(*(cells.points - 0.5).T) < 0.1)


def test_a_bare_chain_and_check_false_are_not_looked_at(monkeypatch):
    monkeypatch.delattr(driver, "local_errors")
    q = mfp.assemble(strip("grid", 5), potential=barrier, check=False)
    for process in (q, mfp.Generator(q.Q, q.cells)):
        mfp.spectrum(process, 2)
    with pytest.raises(NameError):
        mfp.spectrum(mfp.assemble(q.cells, potential=barrier), 2)


def test_high_answers_as_sg_does_where_a_barrier_is_too_steep_for_its_second_stage():
    def rate(scheme):
        q = mfp.assemble(
            strip("grid", 5), scheme=scheme, check=False,
            potential=lambda p: 4 * np.exp(-(((p[:, 0] - 0.5) / 0.1) ** 2)),
        )  # fmt: skip
        return mfp.transition_paths(q, left, right).rate

    assert rate("high") == pytest.approx(rate("sg"), rel=1e-12)


@pytest.mark.parametrize("size", [12, 16])
def test_the_stated_error_is_true_beside_a_staircase(size):
    ball = mfp.tessellate_grid([(-1, 1)] * 3, size, inside=lambda p: (p**2).sum(axis=1) < 1)
    with pytest.warns(**too_coarse) as caught:
        times = mfp.mean_first_passage_time(mfp.assemble(ball), mfp.wall())
    exact = (1 - (ball.points**2).sum(axis=1)) / 6
    stated = float(re.search(r"([\d.]+)%", str(caught[0].message))[1]) / 100
    assert stated == pytest.approx(np.quantile(np.abs(times / exact - 1), 0.9), rel=0.25)
