"""Centroids and walls, by the divergence theorem: in each cell Σ |Γ| n = 0, Σ |Γ| n xᵀ = |C| I."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull

import manifoldfp as mfp
from manifoldfp._geometry.calculus import shortest_image
from manifoldfp._geometry.cells import walls_of
from manifoldfp._geometry.tessellation import keep_cells

from ..problems import on_sphere, quietly, sheet

METRIC = np.array([[3.0, 1.0], [1.0, 1.0]])


def scattered(count, dim):
    return np.random.default_rng(dim).random((count, dim))


def rough_square(**options):
    """Its triangles need flips, and some have an obtuse angle opposite the boundary."""
    vertices, quads = sheet(12, 12)
    inner = (vertices % 1 != 0).all(axis=1, keepdims=True)
    vertices = vertices + inner * np.random.default_rng(0).uniform(-0.035, 0.035, vertices.shape)
    vertices[17] = [0.02, 0.5]
    return mfp.tessellate_mesh(vertices, quads, **options)


def with_a_hole(cells):
    return keep_cells(cells, np.linalg.norm(cells.points - 0.5, axis=1) > 0.25)


FLAT = {
    "grid": lambda: mfp.tessellate_grid([(0, 1), (0, 2), (0, 1)], (4, 3, 1), periodic=[1, 0, 0]),
    "grid with a hole": lambda: with_a_hole(mfp.tessellate_grid([(0, 1)] * 2, 9)),
    "mesh": rough_square,
    "mesh in a metric": lambda: rough_square(metric=np.diag([1.0, 1.3])),
    "cloud with a hole": lambda: with_a_hole(FLAT["cloud 2"]()),
    "cloud in a metric": lambda: mfp.tessellate_points(
        scattered(200, 2), bounds=[(0, 1)] * 2, metric=METRIC
    ),
    "periodic cloud": lambda: mfp.tessellate_points(
        scattered(200, 2), period=[1, 0], bounds=[None, (0, 1)]
    ),
} | {
    f"cloud {dim}": lambda dim=dim: mfp.tessellate_points(
        scattered(150, dim), bounds=[(0, 1)] * dim
    )
    for dim in (1, 2, 3, 4)
}


def surface_integrals(cells):
    walls, (i, j) = walls_of(cells), cells.pairs.T
    owners = np.r_[i, j, walls.cells]
    vectors = np.r_[cells.normals, -cells.normals, walls.normals]
    vectors *= np.r_[cells.areas, cells.areas, walls.areas][:, None]
    centroids = np.r_[cells._centroids, cells._centroids, walls.centroids]
    arms = shortest_image(centroids - cells.points[owners], cells.period)
    closure, moments = np.zeros(cells.points.shape), np.zeros((len(cells), *[arms.shape[1]] * 2))
    np.add.at(closure, owners, vectors)
    np.add.at(moments, owners, vectors[:, :, None] * arms[:, None])
    return closure, moments / cells.volumes[:, None, None]


@pytest.mark.parametrize("name", FLAT)
def test_flat_cells_obey_the_divergence_theorem(name):
    cells = FLAT[name]()
    closure, moments = surface_integrals(cells)
    assert_allclose(closure, 0, atol=1e-9)
    assert_allclose(moments - np.eye(cells.dim), 0, atol=1e-6)
    walls = walls_of(cells)
    arms = walls.centroids - cells.points[walls.cells]
    assert_allclose((arms * walls.normals).sum(axis=1), walls.distances, atol=1e-12)


@pytest.mark.parametrize("kind", ["mesh", "cloud"])
def test_centroids_on_a_sphere_lie_between_the_voronoi_corners(kind):
    hull = ConvexHull(on_sphere(3000))
    cells = mfp.tessellate_points(hull.points, dim=2)
    if kind == "mesh":
        cells = mfp.tessellate_mesh(hull.points, hull.simplices)
    ends = {}
    for corner, (a, b, c) in zip(hull.equations[:, :3], np.sort(hull.simplices), strict=True):
        for edge in ((a, b), (b, c), (a, c)):
            ends[edge] = ends.get(edge, 0) + corner / 2
    found = [(k, ends[i, j]) for k, (i, j) in enumerate(cells.pairs) if (i, j) in ends]
    faces, exact = map(np.array, zip(*found, strict=True))
    errors = np.linalg.norm(np.cross(cells._centroids[faces], exact), axis=1)
    assert errors.mean() < 0.01 * np.linalg.norm(cells.midpoints[faces] - exact, axis=1).mean()
    assert not len(walls_of(cells))


def test_coarse_cells_of_a_square():
    cells = quietly(mfp.tessellate_mesh, *sheet(80, 80), sites=40)
    walls, (closure, moments) = walls_of(cells), surface_integrals(cells)
    assert walls.areas.sum() == pytest.approx(4)
    assert np.abs(closure).max() < 0.03 * cells.areas.mean() * 6
    assert np.abs(moments - np.eye(2)).mean() < 0.02
