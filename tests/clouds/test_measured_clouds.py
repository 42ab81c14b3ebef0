"""Clouds that are sparse, folded, clumped or thick."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import spearmanr
from sklearn.datasets import make_s_curve, make_swiss_roll

import manifoldfp as mfp

from ..problems import laplace_eigenvalues, on_sphere, quietly


def noise(size, count, ambient=3):
    return size * np.random.default_rng(2).normal(size=(count, ambient))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("make", "length"), [(make_swiss_roll, 89.37), (make_s_curve, 3 * np.pi)])
def test_folded_sheets(make, length, seed):
    points, place = make(1000, random_state=seed)
    first = mfp.DiffusionMap(2, alpha=1).fit_transform(points)[:, 0]
    assert abs(spearmanr(first, place)[0]) > 0.99
    gap = laplace_eigenvalues(quietly(mfp.tessellate_points, points), 1)[0]
    assert gap == pytest.approx((np.pi / length) ** 2, rel=0.1)


def test_the_rates_of_a_map():
    found = mfp.DiffusionMap(3, alpha=1).fit(on_sphere(4000))
    assert_allclose(found.rates_, 2, rtol=0.05)
    assert_allclose((1 - found.eigenvalues_) / found.bandwidth_, found.rates_)


def test_repeated_measurements():
    points = np.repeat(on_sphere(1000), 8, axis=0) + noise(0.015, 8000)
    cells = quietly(mfp.tessellate_points, points)
    assert cells.volumes.sum() == pytest.approx(4 * np.pi, rel=0.03)


def test_a_thick_shell_is_doubted_and_a_strip_is_not():
    with pytest.warns(mfp.ManifoldWarning, match="dim"):
        mfp.tessellate_points(on_sphere(5000) + noise(0.1, 5000))
    strip = np.random.default_rng(0).random((3000, 2)) * [30, 1]
    assert mfp.tessellate_points(strip).dim == 2


def test_no_face_bridges_a_fork():
    rng = np.random.default_rng(0)
    points, ages = rng.normal(size=(3000, 2)) * 0.1, rng.random(3000) * 4.4
    for step in range(int(ages.max() / 0.005)):
        x, y = points[moving := step * 0.005 < ages].T
        drift = np.c_[np.full(len(x), 0.5), 2 * x * y * (1 - y * y) + 0.05]
        points[moving] += drift * 0.005 + np.sqrt(2e-4) * rng.normal(size=(len(x), 2))
    cells = quietly(mfp.tessellate_points, points)
    first, second = cells.points[cells.pairs.T]
    assert not np.any((first[:, 1] * second[:, 1] < 0) & (first[:, 0] > 2))


def test_noise_in_fifty_dimensions():
    turn = np.linalg.qr(np.random.default_rng(3).normal(size=(50, 3)))[0]
    points = on_sphere(3000) @ turn.T + noise(0.03, 3000, 50)
    cells = quietly(mfp.tessellate_points, points, dim=2)
    assert cells.volumes.sum() == pytest.approx(4 * np.pi, rel=0.06)
