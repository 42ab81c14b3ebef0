import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import manifoldfp as mfp

from ..problems import SHARED, conductances, icosphere, laplace_eigenvalues, quietly, sheet


def test_sphere():
    cells = mfp.tessellate_mesh(*mfp.shapes.sphere(6), sites=500)
    assert_allclose(cells.volumes.sum(), icosphere(6).volumes.sum(), rtol=1e-10)
    assert_allclose(laplace_eigenvalues(cells, 3), 2, rtol=0.02)
    assert cells.volumes.max() < 3 * cells.volumes.min()


def test_flat_cells_are_no_staircases():
    points, quads = sheet(61, 61)
    sites = np.random.default_rng(0).choice(len(points), 12, replace=False)
    cells = mfp.tessellate_mesh(points, quads, sites=sites)
    exact = mfp.tessellate_points(points[sites], bounds=[(0, 1), (0, 1)])
    assert_array_equal(cells.points, points[sites])
    assert_array_equal(cells.cell_of[sites], np.arange(12))
    assert_allclose(cells.volumes, exact.volumes, atol=2e-3)
    assert abs(conductances(cells) - conductances(exact)).sum() < 0.04 * conductances(exact).sum()


def test_distance_runs_over_the_surface():
    points, quads = sheet(200, 10)
    angle = 1.95 * np.pi * points[:, 0]  # a ribbon whose ends nearly meet
    ribbon = np.c_[np.cos(angle), np.sin(angle), 0.3 * points[:, 1]]
    cells = mfp.tessellate_mesh(ribbon, quads, sites=[5, 505])
    assert_allclose(cells.volumes / cells.volumes.sum(), [25 / 199, 174 / 199], rtol=0.02)
    assert_allclose(cells.distances, 1.95 * np.pi * 50 / 199, rtol=0.02)


def test_parts_without_a_site_are_dropped():
    vertices, faces = mfp.shapes.sphere(2)
    two = np.r_[vertices, vertices + 5], np.r_[faces, faces + len(vertices)]
    assert mfp.tessellate_mesh(*two, sites=2).components.tolist() == [0, 1]
    with pytest.warns(mfp.ManifoldWarning, match="162 vertices on parts with no site"):
        assert mfp.tessellate_mesh(*two, sites=[0, 7]).cell_of[-1] == -1


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        (0, "at least 1"),
        (99, "only 42"),
        ([1, 42], "out of range"),
        ([3, 3], "twice"),
        ([], "list"),
    ],
)
def test_bad_sites(sites, message):
    with pytest.raises(ValueError, match=message):
        mfp.tessellate_mesh(*mfp.shapes.sphere(1), sites=sites)


@pytest.mark.realdata
@pytest.mark.parametrize("name", ["spot_uv.obj", "owl_decimated.vtp", "featuretype.STL"])
def test_real_meshes(name):
    fine, coarse = (
        quietly(mfp.tessellate_mesh, SHARED / "meshes" / name, sites=n) for n in (None, 300)
    )
    assert_allclose(coarse.volumes.sum(), fine.volumes.sum(), rtol=1e-6)
    assert_allclose(laplace_eigenvalues(coarse, 1), laplace_eigenvalues(fine, 1), rtol=0.1)
