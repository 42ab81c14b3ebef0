import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import ConvexHull, Voronoi

import manifoldfp as mfp
from manifoldfp._clouds.kd_tree import tree_order
from manifoldfp._clouds.neighbors import own_neighbors
from manifoldfp._geometry.locating import Locator

from ..problems import SHARED, laplace_eigenvalues, on_sphere, quietly, tilted_error

SPHERE = np.repeat([2, 6, 12], [3, 5, 7])


def lattice(*counts):
    axes = np.meshgrid(*(np.linspace(0, 1, count) for count in counts), indexing="ij")
    return np.stack(axes, axis=-1).reshape(-1, len(counts))


def assert_shape(cells, volume, eigenvalues, tolerance):
    assert cells.components.max() == 0
    assert_allclose(cells.volumes.sum(), volume, rtol=tolerance)
    assert_allclose(laplace_eigenvalues(cells, np.size(eigenvalues)), eigenvalues, rtol=tolerance)


@pytest.mark.parametrize("ambient", [3, 50])
def test_sphere(ambient):
    rotation = np.linalg.qr(np.random.default_rng(1).normal(size=(ambient, 3)))[0].T
    points = on_sphere(8000) @ rotation
    cells = mfp.tessellate_points(points)
    assert (cells.dim, cells.rim.sum()) == (2, 0)
    assert_array_equal(cells.points, points)
    assert_shape(cells, 4 * np.pi, SPHERE, 0.005)


def test_flat_torus_in_four_dimensions():
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (8000, 2))
    cells = mfp.tessellate_points(np.c_[np.cos(angles), np.sin(angles)])
    assert_shape(cells, 4 * np.pi**2, [1] * 4 + [2] * 4, 0.003)


def test_a_curve_that_needs_every_coordinate():
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (3000, 1)) * np.arange(1, 41)
    weights = 1 / np.arange(1, 41)
    cells = mfp.tessellate_points(np.c_[np.cos(angles) * weights, np.sin(angles) * weights])
    assert cells.dim == 1
    assert_shape(cells, 2 * np.pi * np.sqrt(40), 1 / 40, 0.003)


@pytest.mark.parametrize(
    ("dim", "count", "volume", "tolerance"),
    [
        (1, 1000, 2 * np.pi, 1e-4),
        (3, 20_000, 2 * np.pi**2, 0.005),
        (4, 1500, 8 * np.pi**2 / 3, 0.1),
    ],
)
def test_spheres_of_other_dimensions(dim, count, volume, tolerance):
    cells = quietly(mfp.tessellate_points, on_sphere(count, dim + 1))
    assert cells.dim == dim
    assert_allclose(cells.volumes.sum(), volume, rtol=tolerance)
    coordinate = cells.points[:, 0]  # an exact eigenfunction, so its Rayleigh quotient will do
    decay = -(cells.volumes * coordinate) @ (mfp.assemble(cells).Q @ coordinate)
    assert_allclose(decay / (cells.volumes @ coordinate**2), dim, rtol=tolerance)


def test_hemisphere():
    points = on_sphere(8000)
    points[:, 2] = np.abs(points[:, 2])
    cells = mfp.tessellate_points(points)
    assert_shape(cells, 2 * np.pi, 2, 0.015)
    assert 100 < cells.rim.sum() == (cells.rim & (points[:, 2] < 0.1)).sum()


def test_stationary_error_keeps_falling():
    for count, bound in ((2000, 1.3e-3), (8000, 3.5e-4), (32_000, 1e-4), (128_000, 3e-5)):
        cells = mfp.tessellate_points(on_sphere(count))
        assert tilted_error(cells) < bound
        if count == 8000:
            assert_allclose(tilted_error(cells, "upwind"), 2.2e-2, rtol=0.1)


@given(st.integers(0, 999), st.integers(2, 3), st.integers(4, 40), st.booleans(), st.booleans())
def test_flat_cells_are_those_of_qhull(seed, dim, count, periodic, clumped):
    points = np.random.default_rng(seed).uniform(0.01, 1, (count, dim)) ** (3 if clumped else 1)
    options = {"period": 1} if periodic else {"bounds": [(0, 1)] * dim}
    cells = mfp.tessellate_points(points, dim=dim, **options)
    shifts = np.array(list(itertools.product((0, -1, 1), repeat=dim)))[:, None]
    copies = points + shifts if periodic else np.where(shifts, 1 + shifts - points, points)
    diagram = Voronoi(copies.reshape(-1, dim))
    corners = (diagram.vertices[diagram.regions[k]] for k in diagram.point_region[:count])
    assert_allclose(cells.volumes, [ConvexHull(cell).volume for cell in corners], rtol=1e-6)
    # The faces of a closed cell have normals that cancel.
    total, flux = np.zeros((count, dim)), cells.areas[:, None] * cells.normals
    np.add.at(total, cells.pairs[:, 0], flux)
    np.add.at(total, cells.pairs[:, 1], -flux)
    assert_allclose(total[~cells.rim], 0, atol=1e-9)
    assert cells.mismatch < 1e-9


def test_four_dimensional_cells_fill_their_box():
    points = np.random.default_rng(0).random((200, 4))
    cells = mfp.tessellate_points(points, period=[1, 1, 0, 0], bounds=[None, None, (0, 1), (0, 1)])
    assert_allclose(cells.volumes.sum(), 1, rtol=1e-10)
    assert cells.mismatch < 1e-9


@pytest.mark.parametrize("counts", [(50,), (30, 30), (300, 15), (9, 9, 9), (5, 5, 5, 5)])
@pytest.mark.parametrize("offset", [0, 1e6])
def test_lattices_and_scan_lines_end_at_their_outermost_points(counts, offset):
    points = lattice(*counts)
    cells = quietly(mfp.tessellate_points, points + offset)
    on_edge = (points == 0) | (points == 1)
    expected = 0.5 ** on_edge.sum(axis=1) / np.prod(np.subtract(counts, 1))
    assert_allclose(cells.volumes, expected, rtol=1e-5)
    assert_array_equal(cells.rim, on_edge.any(axis=1))


def test_scan_lines_on_a_cylinder():
    angle, z = lattice(400, 20).T * [[2 * np.pi], [3]]
    with pytest.warns(mfp.ManifoldWarning, match="merged 20 duplicate.*strands"):
        cells = mfp.tessellate_points(np.c_[np.cos(angle), np.sin(angle), z])
    assert_shape(cells, 6 * np.pi, 1, 1e-3)


def test_a_coil_is_a_curve():
    t = np.linspace(0, 20 * np.pi, 2000)
    cells = quietly(mfp.tessellate_points, np.c_[np.cos(t), np.sin(t), t / 6])
    assert_allclose(cells.volumes.sum(), 20 * np.pi * np.hypot(1, 1 / 6), rtol=1e-3)


def test_duplicates_across_a_seam():
    points = lattice(11, 11) * 2 * np.pi - np.pi
    with pytest.warns(mfp.ManifoldWarning, match="merged 21 duplicate"):
        cells = mfp.tessellate_points(points, period=2 * np.pi)
    assert_allclose(cells.volumes, (2 * np.pi / 10) ** 2)
    assert_allclose(np.cos(cells.points[cells.cell_of] - points), 1)
    assert np.abs(cells.midpoints).max() <= np.pi


@pytest.mark.parametrize("noise", [0.002, 0.01, 0.03])
def test_noise(noise):
    points = on_sphere(6000) + np.random.default_rng(1).normal(0, noise, (6000, 3))
    with pytest.warns(mfp.ManifoldWarning, match="smoothed noise"):
        cells = mfp.tessellate_points(points)
    assert_array_equal(cells.points, points)
    assert_shape(cells, 4 * np.pi, 2, 0.01)


def test_outliers():
    strays = np.r_[np.random.default_rng(1).uniform(-2, 2, (100, 3)), [[1e5, 0, 0]]]
    with pytest.warns(mfp.ManifoldWarning, match="outliers"):
        cells = mfp.tessellate_points(np.r_[on_sphere(6000), strays])
    assert_array_equal(cells.cell_of[:6000], np.arange(6000))
    assert_shape(cells, 4 * np.pi, 2, 0.01)
    assert len(quietly(mfp.tessellate_points, np.r_[on_sphere(600), strays], clean=False)) == 701


@pytest.mark.parametrize("jump", [False, True])
def test_uneven_density(jump):
    points = on_sphere(100_000)
    share = np.where(points[:, 2] > 0.8, 1, 0.03) if jump else 0.4 * np.exp(3 * (points[:, 2] - 1))
    points = points[np.random.default_rng(1).random(len(points)) < share]
    assert_shape(mfp.tessellate_points(points), 4 * np.pi, 2, 0.015)


def test_a_hole_stays_open():
    points = np.random.default_rng(0).uniform(-1, 1, (10_000, 2))
    radii = np.hypot(*points.T)
    cells = mfp.tessellate_points(points[(radii > 0.3) & (radii < 1)])
    assert_allclose(cells.volumes.sum(), 0.91 * np.pi, rtol=0.02)
    assert np.hypot(*cells.midpoints.T).min() > 0.28


def test_close_sheets_stay_apart():
    spacing = np.sqrt(4 * np.pi / 4000)
    cells = quietly(
        mfp.tessellate_points, np.r_[on_sphere(4000), on_sphere(4000, seed=1) * (1 + 1.6 * spacing)]
    )
    assert_array_equal(cells.components, np.repeat([0, 1], 4000))
    assert_allclose(cells.volumes[:4000].sum(), 4 * np.pi, rtol=0.005)


def test_creases_do_not_part_a_surface():
    points = lattice(20, 20, 20)
    cells = mfp.tessellate_points(points[((points == 0) | (points == 1)).any(axis=1)])
    assert cells.components.max() == 0
    assert_allclose(cells.volumes.sum(), 6, rtol=0.01)


def test_ten_points():
    angles = np.arange(10) * np.pi / 5
    ring = quietly(mfp.tessellate_points, np.c_[np.cos(angles), np.sin(angles)], dim=1)
    assert_allclose(ring.volumes, 2 * np.sin(np.pi / 10))
    for seed in range(10):
        with pytest.warns(mfp.ManifoldWarning, match="too few"):
            cells = mfp.tessellate_points(on_sphere(10, seed=seed))
        assert_allclose(mfp.stationary(mfp.assemble(cells)), 1 / cells.volumes.sum())


def test_no_manifold():
    rng = np.random.default_rng(0)
    crossing = rng.uniform(-1, 1, (3000, 3)) * np.repeat([[0, 1, 1], [1, 0, 1]], 1500, axis=0)
    for points, dim in (
        (rng.normal(size=(300, 10)), None),
        (rng.random((500, 3)), 2),
        (crossing, 2),
    ):
        with pytest.warns(mfp.ManifoldWarning, match="does not look like a manifold"):
            cells = mfp.tessellate_points(points, dim=dim)
        assert "mismatch" in repr(cells)


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        ([[0, 0], [1, np.nan]], {}, "NaN at point 1"),
        (np.ones((20, 3)), {}, "only one distinct point"),
        (np.empty((0, 3)), {}, "no points"),
        (on_sphere(20), {"dim": 4}, "dim is 4"),
        (on_sphere(20) * [1, 0, 0], {"dim": 2}, "span only 1 dimension"),
        (on_sphere(20), {"period": [1, 1]}, "one for each of 3 axes"),
        (on_sphere(20), {"period": True}, "period must be a length"),
        (on_sphere(20), {"bounds": [(0, 1)] * 3}, "outside the bounds"),
        (on_sphere(20), {"bounds": [(-1, 1)] * 2}, "each of 3 axes"),
        (on_sphere(20), {"bounds": [(-1, 1)] * 3, "dim": 2}, "bounds are for flat data"),
        (on_sphere(20), {"metric": -np.eye(3)}, "positive definite"),
    ],
)
def test_bad_clouds(points, options, message):
    with pytest.raises(ValueError, match=message):
        quietly(mfp.tessellate_points, points, **options)


@pytest.mark.realdata
@pytest.mark.parametrize("name", ["spot_uv.obj", "torus.obj", "mountain.obj"])
def test_the_vertices_of_real_meshes(name):
    mesh = quietly(mfp.tessellate_mesh, SHARED / "meshes" / name)
    cloud = mfp.tessellate_points(mesh.points)
    assert_shape(cloud, mesh.volumes.sum(), laplace_eigenvalues(mesh, 1), 0.01)


@pytest.mark.parametrize(
    ("dim", "make"),
    [
        (1, lambda rng: rng.random((22_500, 1))),
        (2, lambda rng: np.indices((150, 150), float).reshape(2, -1).T),
        (2, lambda rng: rng.random((225, 3)).repeat(100, 0) + 1e-6 * rng.random((22_500, 3))),
        (3, lambda rng: rng.standard_cauchy((22_500, 3))),
    ],
    ids=["line", "lattice", "clumps", "heavy tails"],
)
def test_searching_a_leaf_at_a_time_finds_the_neighbours_that_scipy_does(dim, make):
    points = make(np.random.default_rng(0))
    points = points[tree_order(points)]
    locator, asked = Locator(points, np.zeros(points.shape[1])), []
    expected, nearest = locator.nearest(points, 13)[0], locator.nearest
    locator.nearest = lambda some, count: asked.append(len(some)) or nearest(some, count)
    distances, near = own_neighbors(points, locator, dim, 13)
    assert sum(asked) < len(points) / 2
    assert_allclose(distances, expected, rtol=1e-14)
    actual = np.linalg.norm(points[near] - points[:, None], axis=2)
    assert_allclose(actual, expected, rtol=1e-14)
    assert np.diff(np.sort(near)).all()


@pytest.mark.parametrize(("gap", "noise"), [(1.5, 0.15), (3, 0.15), (3, 0.3)])
def test_noisy_sheets_stay_apart(gap, noise):
    spacing = np.sqrt(4 * np.pi / 2000)
    points = np.r_[on_sphere(2000) * (1 - gap * spacing), on_sphere(2000, seed=1)]
    points += noise * spacing * np.random.default_rng(2).normal(size=points.shape)
    cells = quietly(mfp.tessellate_points, points)
    kept = cells.cell_of >= 0
    assert kept.mean() > 0.99
    assert_array_equal(cells.components[cells.cell_of[kept]], np.repeat([0, 1], 2000)[kept])
    assert_shape(cells.largest_component(), 4 * np.pi, 2, 0.02)


@pytest.mark.parametrize(("counts", "noise"), [((200, 20), 3e-4), ((200, 40), 1e-3), ((100, 8), 0)])
def test_noisy_scan_lines_are_a_surface(counts, noise):
    points = np.pad(lattice(*counts), ((0, 0), (0, 1)))
    points += noise * np.random.default_rng(0).normal(size=points.shape)
    assert_shape(quietly(mfp.tessellate_points, points), 1, np.pi**2, 0.03)


@pytest.mark.parametrize(("radius", "count"), [(0.03, 1500), (0.05, 1500), (0.05, 5000)])
def test_a_thin_noisy_tube_is_a_surface(radius, count):
    rng = np.random.default_rng(0)
    angle, z = rng.random((2, count)) * [[2 * np.pi], [3]]
    points = np.c_[radius * np.cos(angle), radius * np.sin(angle), z]
    points += 0.1 * radius * rng.normal(size=points.shape)
    assert_shape(quietly(mfp.tessellate_points, points), 6 * np.pi * radius, np.pi**2 / 9, 0.05)
    rod = rng.random((count, 3)) * [2 * radius, 2 * radius, 3]
    assert quietly(mfp.tessellate_points, rod).dim != 2
