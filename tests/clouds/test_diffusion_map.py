import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.utils.estimator_checks import check_estimator

import manifoldfp as mfp

from ..problems import on_sphere, quietly


def explained(targets, coordinates):
    """The share of the targets' variance that is linear in the coordinates."""
    design = np.c_[coordinates, np.ones(len(coordinates))]
    rest = targets - design @ np.linalg.lstsq(design, targets)[0]
    return 1 - rest.var(axis=0).sum() / targets.var(axis=0).sum()


def test_scikit_learn_conventions():
    results = quietly(check_estimator, mfp.DiffusionMap(), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40


def test_harmonics_and_rates_of_the_sphere():
    points = on_sphere(6000)
    embedding = mfp.DiffusionMap(8, alpha=1).fit(points)
    assert explained(points, embedding.transform(points)[:, :3]) > 0.995
    rates = (1 - embedding.eigenvalues_) / embedding.bandwidth_
    assert_allclose(rates, [2] * 3 + [6] * 5, rtol=0.15)


def test_matches_a_dense_computation():
    points, weights = on_sphere(60), np.linspace(1, 3, 60)
    kernel = np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / (4 * 0.1))
    walk = (kernel - np.eye(60)) * weights / np.sqrt(kernel @ weights)
    values = np.sort(np.linalg.eigvals(walk / walk.sum(axis=1, keepdims=True)).real)[::-1]
    embedding = mfp.DiffusionMap(4, bandwidth=0.1).fit(points, sample_weight=weights)
    assert_allclose(embedding.eigenvalues_, values[1:5], rtol=1e-8)


def test_alpha_removes_the_sampling_density():
    even = np.linspace(0, 2 * np.pi, 1500, endpoint=False)
    angles = (even + 0.5 * np.sin(even))[:, None]
    circle = np.c_[np.cos(angles), np.sin(angles)]
    found = [
        explained(circle, mfp.DiffusionMap(alpha=alpha, period=2 * np.pi).fit_transform(angles))
        for alpha in (0, 1)
    ]
    assert 1 - found[1] < (1 - found[0]) / 10


def test_weights_undo_a_bias():
    """Reweighted to a Gaussian, the slowest mode is linear; on its own it is a sine."""
    x = np.linspace(-4, 4, 2000)[:, None]
    embedding = mfp.DiffusionMap(1).fit(x, sample_weight=np.exp(-(x[:, 0] ** 2) / 2))
    inner = x[np.abs(x[:, 0]) < 2.5]
    assert explained(inner, embedding.transform(inner)) > 0.9995
    assert (1 - embedding.eigenvalues_[0]) / embedding.bandwidth_ == pytest.approx(1, rel=0.15)


def test_landmarks_extend_to_new_points():
    embedding = mfp.DiffusionMap(3, n_landmarks=1500).fit(on_sphere(20_000))
    fresh = on_sphere(500, seed=1)
    assert explained(fresh, embedding.transform(fresh)) > 0.99


def test_a_disconnected_graph_is_diagnosed():
    with pytest.warns(mfp.ManifoldWarning, match=r"2 components \(of 300, 200 points\)"):
        first = mfp.DiffusionMap().fit_transform(np.r_[on_sphere(300), on_sphere(200) + 9])[:, 0]
    assert np.ptp(first[:300]) < 1e-9 < abs(first[0] - first[-1])
