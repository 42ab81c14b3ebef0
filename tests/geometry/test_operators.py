"""The gradient, divergence, Laplacian, distances, normals and polygons, on every kind of cell."""

from functools import cache

import numpy as np
import pytest
import pyvista
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull

import manifoldfp as mfp

from ..analysis.test_one_answer import KINDS, make_cells
from ..problems import ROOT, icosphere, laplace_eigenvalues, on_sphere, sheet, slope


@cache
def sphere(kind):
    points = on_sphere(10_000)
    if kind == "cloud":
        return mfp.tessellate_points(points)
    return mfp.tessellate_mesh(points, ConvexHull(points).simplices)


@pytest.mark.parametrize("kind", ["mesh", "cloud"])
def test_on_a_sphere(kind):
    cells = sphere(kind)
    x, y, z = cells.points.T
    exact = np.c_[y, x, 2 * np.cos(2 * z)]
    exact -= cells.points * np.sum(exact * cells.points, axis=1, keepdims=True)
    found = cells.gradient(x * y + np.sin(2 * z))
    assert np.linalg.norm(found - exact) < 0.005 * np.linalg.norm(exact)
    angles = np.arccos(np.clip(cells.points @ cells.points[5], -1, 1))
    assert_allclose(cells.distance([5]), angles, atol=0.02)
    to_cap = np.maximum(np.arccos(z) - np.arccos(0.8), 0)
    assert_allclose(cells.distance(lambda p: p[:, 2] > 0.8), to_cap, atol=0.02)
    assert_allclose(cells.surface_normals, cells.points, atol=0.01)
    assert_allclose(cells.integrate(z * (cells.laplacian() @ z)), -8 * np.pi / 3, rtol=2e-3)
    assert_allclose(cells.integrate(z * cells.divergence([0, 0, 1])), -8 * np.pi / 3, rtol=5e-3)


@pytest.mark.parametrize("kind", ["grid", "graded", "masked", "solid"])
def test_linear_fields_in_flat_domains(kind):
    cells = make_cells(kind)
    matrix = np.random.default_rng(0).normal(size=(cells.dim, cells.dim))
    found = cells.gradient(cells.points @ matrix.T)
    assert_allclose(found, np.broadcast_to(matrix, found.shape), atol=1e-7)
    assert_allclose(cells.divergence(lambda p: p @ matrix.T), matrix.trace(), atol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_the_laplacian_is_plain_diffusion(kind):
    cells = make_cells(kind)
    assert_allclose(cells.laplacian().toarray(), mfp.assemble(cells).Q.toarray(), atol=1e-6)


@pytest.mark.parametrize("kind", ["surface", "cloud", "network"])
@settings(max_examples=3)
@given(st.integers(0, 10**6))
def test_nothing_leaves_a_closed_domain(kind, seed):
    cells = make_cells(kind)
    divergence = cells.divergence(np.random.default_rng(seed).normal(size=cells.points.shape))
    assert abs(cells.integrate(divergence)) < 1e-12 * cells.integrate(np.abs(divergence))


def test_the_laplacian_of_cells_in_a_metric():
    metric = np.linalg.inv([[1, 0.6], [0.6, 1]])
    cells = mfp.tessellate_grid([(0, 2 * np.pi)] * 2, 60, periodic=True, metric=metric)
    wave = np.sin(cells.points @ [1, 2])
    assert_allclose(cells.laplacian() @ wave, -5 * wave, atol=0.1)


def test_a_distance_goes_round_an_obstacle():
    cells = mfp.tessellate_grid([(-1, 1)] * 2, 80, inside=lambda p: (p < 0).any(axis=1))
    start, end = cells.locate([[0.8, -0.2], [-0.2, 0.8]])
    by_the_corner = np.linalg.norm(cells.points[[start, end]], axis=1).sum()
    assert cells.distance([start])[end] == pytest.approx(by_the_corner, rel=0.03)


def test_distances_to_walls_along_a_ring_and_to_nowhere():
    box = mfp.tessellate_grid([(0, 1)] * 3, 16)
    nearest = np.minimum(box.points, 1 - box.points).min(axis=1)
    assert_allclose(box.distance(mfp.wall()), nearest, atol=0.04)
    ring = mfp.tessellate_grid([(0, 6)], 6, periodic=True)
    assert_allclose(ring.distance([0]), [0, 1, 2, 3, 2, 1])
    split = mfp.tessellate_grid([(0, 1)] * 2, 10, inside=lambda p: abs(p[:, 0] - 0.5) > 0.1)
    assert np.array_equal(np.isinf(split.distance([0])), split.points[:, 0] > 0.5)


def test_what_only_some_cells_have():
    assert make_cells("masked").shape == (14, 14)
    assert not hasattr(icosphere(1), "shape")
    with pytest.raises(ValueError, match="only a surface"):
        _ = make_cells("grid").surface_normals


@pytest.mark.parametrize("scheme", ["sg", "high"])
def test_smoothing_coordinates_is_one_call(scheme):
    cells = icosphere(3)
    q = mfp.assemble(cells, scheme=scheme)
    for question in (mfp.evolve, mfp.expectation):
        found = question(q, cells.points, [0, 0.3])
        assert_allclose(found, [cells.points, np.exp(-0.6) * cells.points], atol=2e-3)


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_poisson_on_a_closed_surface(solver):
    q = mfp.assemble(icosphere(4))
    x, y, _ = q.cells.points.T
    assert_allclose(mfp.steady_state(q, source=6 * x * y, solver=solver), x * y, atol=2e-3)
    with pytest.raises(ValueError, match="does not sum to zero"):
        mfp.steady_state(q, source=x + 0.5)


def areas_of(polygons):
    return np.bincount(polygons["cell"], polygons.compute_cell_sizes()["Area"])


@pytest.mark.parametrize("kind", ["grid", "graded", "surface", "cloud"])
def test_polygons_have_the_cells_area(kind):
    cells = make_cells(kind)
    areas = areas_of(mfp.voronoi_polygons(cells))
    assert areas.sum() == pytest.approx(cells.volumes.sum(), rel=0.005)
    assert np.abs(areas - cells.volumes).sum() < 0.03 * areas.sum()


def test_polygons_from_the_command(command):
    words = "--sites", 40, "--relax", "--polygons", "--out", "cells.vtp"
    assert command("solve", ROOT / "data/sphere.obj", *words)[0] == 0
    areas = areas_of(pyvista.read("cells.vtp"))
    assert len(areas) == 40
    assert areas.sum() == pytest.approx(4 * np.pi, rel=0.01)


def test_relaxed_cells_are_even():
    plain, relaxed = (
        mfp.tessellate_mesh(*mfp.shapes.sphere(5), sites=100, relax=relax).volumes
        for relax in (False, True)
    )
    assert relaxed.std() < 0.6 * plain.std()
    assert relaxed.sum() == pytest.approx(plain.sum())


def test_coarse_cells_are_of_second_order():
    counts = np.array([50, 200, 800])
    square = sheet(121, 121)
    gaps = [laplace_eigenvalues(mfp.tessellate_mesh(*square, sites=n), 1)[0] for n in counts]
    assert slope(counts**-0.5, np.abs(np.array(gaps) / np.pi**2 - 1)) > 1.7
