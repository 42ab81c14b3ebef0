import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import spatial

import manifoldfp as mfp
from manifoldfp._geometry.calculus import shortest_image

from ..problems import icosphere, on_sphere, quietly, random_cells, sheet, slope


def scattered(count, dim=2, seed=0):
    return np.random.default_rng(seed).random((count, dim))


FLAT = {
    "grid": lambda n: mfp.tessellate_grid([(0, 1)] * 2, (n, n + 3)),
    "periodic grid": lambda n: mfp.tessellate_grid([(0, 1)] * 2, n, periodic=True),
    "mesh": lambda n: mfp.tessellate_mesh(*sheet(n, 2 * n)),
    "cloud": lambda n: mfp.tessellate_points(scattered(n * n), bounds=[(0, 1)] * 2),
    "periodic cloud": lambda n: mfp.tessellate_points(scattered(n * n), period=1),
    "metric": lambda n: mfp.tessellate_points(scattered(n * n), period=1, metric=[[2, 1], [1, 1]]),
}
CURVED = {
    "sphere": lambda n: icosphere(int(np.log2(n)) - 1),
    "curved cloud": lambda n: mfp.tessellate_points(on_sphere(3 * n * n)),
    "coarse cells": lambda n: mfp.tessellate_mesh(*mfp.shapes.sphere(5), sites=n * n // 4),
}


@pytest.mark.parametrize("kind", FLAT | CURVED)
def test_interpolation_is_of_second_order(kind):
    def wave(p):
        return (
            np.sin(2 * np.pi * p[:, 0]) * np.cos(2 * np.pi * p[:, 1])
            if kind in FLAT
            else np.exp(p[:, 0])
        )

    places, errors = scattered(500, seed=1) if kind in FLAT else on_sphere(500, seed=1), []
    for side in (16, 32, 64):
        cells = (FLAT | CURVED)[kind](side)
        errors.append(np.abs(cells.interpolate(wave(cells.points), places) - wave(places)).mean())
    assert slope([4, 2, 1], errors) > 1.8


@pytest.mark.parametrize("kind", FLAT)
def test_the_cell_is_that_of_the_nearest_site_and_a_point_mass_has_its_mean(kind):
    cells, places = FLAT[kind](12), scattered(300, seed=2)
    metric = np.array([[2, 1], [1, 1]]) if kind == "metric" else np.eye(2)
    arms = shortest_image(places[:, None] - cells.points, cells.period)
    assert_array_equal(
        cells.locate(places), np.einsum("kna,ab,knb->kn", arms, metric, arms).argmin(1)
    )
    for place in 0.15 + 0.7 * places[:20] if not cells.period.any() else places[:20]:
        masses = cells.point_mass(place) * cells.volumes
        assert masses.min() >= 0
        assert masses.sum() == pytest.approx(1)
        assert_allclose(masses @ shortest_image(cells.points - place, cells.period), 0, atol=1e-9)
        assert np.count_nonzero(masses) <= 4


@given(st.integers(0, 10**6))
def test_sites_find_their_own_cells_and_values(seed):
    cells = random_cells(seed)
    values = np.random.default_rng(seed).random((len(cells), 2))
    assert_array_equal(cells.locate(cells.points), np.arange(len(cells)))
    assert_allclose(cells.interpolate(values, cells.points), values, atol=1e-9)
    assert (cells.point_mass(cells.points[5]) * cells.volumes)[5] == pytest.approx(1)


def test_a_thin_sheet_is_not_taken_for_the_one_behind_it():
    coarse, fine = sheet(2, 2), sheet(20, 20)
    vertices = np.vstack([np.c_[coarse[0], np.zeros(4)], np.c_[fine[0], np.full(400, 0.01)]])
    cells = quietly(mfp.tessellate_mesh, vertices, np.vstack([coarse[1], fine[1] + 4]))
    assert cells.locate([0.33, 0.66, 0]) < 4


def test_shapes():
    cells = mfp.tessellate_grid([(0, 1), (0, 2)], (4, 5))
    x = cells.points[:, 0]
    assert cells.locate([0.9, 1.9]) == 19
    assert cells.interpolate(x, [0, 0.3]) == pytest.approx(0, abs=1e-15)
    assert cells.interpolate(x.reshape(4, 5), np.full((2, 3, 2), 0.4)).shape == (2, 3)
    assert_allclose(cells.interpolate(cells.points, [[0.3, 0.7]]), [[0.3, 0.7]])
    assert_allclose(cells.interpolate([x, 2 * x, 3 * x], [0.3, 0.7]), [0.3, 0.6, 0.9])
    assert cells.interpolate(np.where(x > 0.5, np.inf, 1), cells.points[5]) == 1
    points = scattered(50)
    planar = mfp.tessellate_mesh(np.c_[points, np.zeros(50)], spatial.Delaunay(points).simplices)
    assert planar.locate(points[7]) == 7


def test_positions_that_are_not_in_the_domain():
    for cells in (FLAT["grid"](8), FLAT["mesh"](8), FLAT["cloud"](8)):
        with pytest.raises(ValueError, match=r"\(0.5, 2\) is outside the domain"):
            cells.locate([[0.5, 0.5], [0.5, 2]])
    with pytest.raises(ValueError, match="outside the domain"):
        icosphere(3).point_mass([0, 0, 0])
    with pytest.raises(ValueError, match="give 3 coordinates"):
        icosphere(1).locate([0, 1])
    with pytest.warns(mfp.ManifoldWarning, match="nearer to the wall than the sites"):
        FLAT["grid"](8).point_mass([0, 0.5])
