import numpy as np
import pytest
from numpy.testing import assert_allclose

import manifoldfp as mfp

from ..problems import conductances, icosphere, laplace_eigenvalues, on_sphere, sheet

D = np.array([[1, 0.8], [0.8, 1]])


def test_decay_rates_on_a_periodic_square():
    points = np.random.default_rng(0).uniform(0, 2 * np.pi, (10_000, 2))
    cells = mfp.tessellate_points(points, period=2 * np.pi, metric=np.linalg.inv(D))
    assert_allclose(cells.volumes.sum(), 4 * np.pi**2)
    assert_allclose(laplace_eigenvalues(cells, 6, D), [0.4, 0.4, 1, 1, 1, 1], rtol=0.005)


@pytest.mark.parametrize("kind", ["cloud", "mesh"])
def test_linear_functions_are_harmonic_and_have_the_right_energy(kind):
    points, quads = sheet(30, 30)
    inside = (np.abs(points - 0.5) < 0.49).all(axis=1)
    points[inside] += np.random.default_rng(0).uniform(-0.008, 0.008, (inside.sum(), 2))
    if kind == "mesh":
        cells = mfp.tessellate_mesh(points, quads, metric=np.linalg.inv(D))
    else:
        cells = mfp.tessellate_points(points, bounds=[(0, 1)] * 2, metric=np.linalg.inv(D))
    Q, f = mfp.assemble(cells, diffusion=D).Q, points @ [1, -2]
    assert_allclose(cells.volumes.sum(), 1)
    assert_allclose((Q @ f)[(np.abs(points - 0.5) < 0.4).all(axis=1)], 0, atol=1e-9)
    assert_allclose(-(cells.volumes * f) @ (Q @ f), [1, -2] @ D @ [1, -2], rtol=0.05)


def along_latitudes(y):
    """D = I + 3 v vᵀ for the rotation v, which adds 3m² to the decay rate l(l + 1)."""
    v = np.cross([0, 0, 1.0], y / np.linalg.norm(y, axis=1, keepdims=True))
    return np.eye(3) + 3 * v[:, :, None] * v[:, None, :]


@pytest.mark.parametrize("kind", ["cloud", "mesh"])
def test_a_varying_tensor_on_a_sphere(kind):
    def metric(y):
        return np.linalg.inv(along_latitudes(y))

    if kind == "mesh":
        cells = mfp.tessellate_mesh(*mfp.shapes.sphere(5), metric=metric)
    else:
        cells = mfp.tessellate_points(on_sphere(8000), metric=metric)
    for diffusion in (along_latitudes, along_latitudes(cells.points)):
        assert_allclose(laplace_eigenvalues(cells, 6, diffusion), [2, 5, 5, 6, 9, 9], rtol=0.01)


def test_coarse_cells_in_a_metric():
    fine, coarse = (
        mfp.tessellate_mesh(*sheet(80, 80), metric=np.linalg.inv(D), sites=n) for n in (None, 200)
    )
    assert_allclose(laplace_eigenvalues(coarse, 2, D), laplace_eigenvalues(fine, 2, D), rtol=0.05)


def test_a_round_metric_changes_nothing():
    cells = mfp.tessellate_mesh(*mfp.shapes.sphere(2), metric=7 * np.eye(3))
    assert abs(conductances(cells) - conductances(icosphere(2))).max() < 1e-10
    assert_allclose(cells.volumes, icosphere(2).volumes)
    assert (
        abs(mfp.assemble(cells, diffusion=2 * np.eye(3)).Q - 2 * mfp.assemble(cells).Q).max() < 1e-9
    )


def test_faces_that_do_not_suit_the_tensor():
    grid = mfp.tessellate_grid([(0, 2 * np.pi)] * 2, 60, periodic=True)
    assert_allclose(laplace_eigenvalues(grid, 3, np.diag([1, 3])), [1, 1, 3], rtol=0.002)
    skewed = mfp.tessellate_points(grid.points, period=2 * np.pi, metric=np.linalg.inv(D))
    assert_allclose(laplace_eigenvalues(skewed, 3, D), [0.4, 0.4, 1], rtol=0.01)
    for cells, diffusion in ((grid, D), (skewed, 1.0), (icosphere(2), along_latitudes)):
        with pytest.warns(mfp.ManifoldWarning, match="metric="):
            mfp.assemble(cells, diffusion=diffusion)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [([[1, 2], [2, 1]], "negative"), ([[1, 0.5], [0, 1]], "symmetric"), (np.eye(3), "shape")],
)
def test_bad_tensors(matrix, message):
    with pytest.raises(ValueError, match=message):
        mfp.assemble(mfp.tessellate_grid([(0, 1)] * 2, 4), diffusion=matrix)
