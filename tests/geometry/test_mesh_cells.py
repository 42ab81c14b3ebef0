import pickle

import numpy as np
import pytest
import trimesh
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial import Delaunay

import manifoldfp as mfp

from ..problems import SHARED, conductances, laplace_eigenvalues, quietly, sheet


def rough_sphere(seed, subdivisions=2):
    vertices, faces = mfp.shapes.sphere(subdivisions)
    noise = np.random.default_rng(seed).normal(0, 0.08, vertices.shape)
    return (vertices + noise) * [6, 1, 0.3], faces


def area(vertices, faces):
    return trimesh.Trimesh(vertices, faces, process=False).area


def assert_same_weights(cells, other, tolerance=1e-9):
    assert abs(conductances(cells) - other).max() <= tolerance * abs(other).max()


def libigl_weights(vertices, faces):
    igl = pytest.importorskip("igl")
    matrix = igl.intrinsic_delaunay_cotmatrix(np.array(vertices), np.array(faces, np.int64))[0]
    return sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))


@given(st.integers(0, 10**6))
def test_weights_are_libigls_and_volumes_fill_the_surface(seed):
    vertices, faces = rough_sphere(seed)
    cells = mfp.tessellate_mesh(vertices, faces)
    assert_same_weights(cells, libigl_weights(vertices, faces))
    assert_allclose(cells.volumes.sum(), area(vertices, faces), rtol=1e-12)
    assert cells.areas.min() > 0
    assert_allclose(np.linalg.norm(cells.normals, axis=1), 1)


@given(st.integers(0, 10**6))
def test_orientation_does_not_matter(seed):
    vertices, faces = rough_sphere(seed)
    mixed = np.where(
        np.random.default_rng(seed).random((len(faces), 1)) < 0.5, faces, faces[:, ::-1]
    )
    expected = conductances(mfp.tessellate_mesh(vertices, faces))
    assert_same_weights(mfp.tessellate_mesh(vertices, mixed), expected)


def test_planar_cells_are_the_voronoi_cells_whatever_the_triangles():
    rng = np.random.default_rng(0)
    points = np.r_[[[0, 0], [1, 0], [1, 1], [0, 1]], rng.random((40, 2))]
    slivers = Delaunay(points * [30, 1]).simplices
    cells = mfp.tessellate_mesh(points, slivers)
    pixels = mfp.tessellate_grid([(0, 1), (0, 1)], 500).points
    nearest = np.linalg.norm(pixels[:, None] - points, axis=2).argmin(axis=1)
    assert_allclose(cells.volumes, np.bincount(nearest) / len(pixels), atol=1e-4)
    assert_array_equal(np.flatnonzero(cells.rim), range(4))


@pytest.mark.parametrize(("scale", "offset"), [(1e-90, 0), (1e-9, 0), (1e90, 0), (1, 1e7)])
def test_scale_and_offset(scale, offset):
    vertices, faces = rough_sphere(1)
    cells = mfp.tessellate_mesh(vertices, faces)
    moved = mfp.tessellate_mesh(scale * vertices + offset, faces)
    assert_allclose(moved.volumes, scale**2 * cells.volumes, rtol=1e-5)
    assert_same_weights(moved, conductances(cells), 1e-5)


@pytest.mark.parametrize("crack", [0, 1e-8])
def test_soup_is_welded_and_rows_map_to_cells(crack):
    vertices, faces = mfp.shapes.sphere(2)
    soup = vertices[faces].reshape(-1, 3) + np.random.default_rng(0).normal(0, crack, (960, 3))
    with pytest.warns(mfp.ManifoldWarning, match="welded 798 duplicate"):
        cells = mfp.tessellate_mesh(soup, np.arange(960).reshape(-1, 3))
    assert (len(cells), cells.rim.sum()) == (162, 0)
    assert_allclose(cells.points[cells.cell_of], soup, atol=1e-7)
    per_row = mfp.assemble(cells, potential=soup[:, 2]).Q
    assert abs(per_row - mfp.assemble(cells, potential=lambda y: y[:, 2]).Q).max() < 1e-4
    apart = mfp.tessellate_mesh(soup, np.arange(960).reshape(-1, 3), weld=False)
    assert apart.components.max() + 1 == 320


def test_closed_parts_that_nearly_touch_stay_apart():
    vertices, faces = mfp.shapes.sphere(1)
    mirrored = vertices * [-1, 1, 1] + [2 * vertices[:, 0].max() + 1e-8, 0, 0]
    both = np.r_[vertices, mirrored], np.r_[faces, faces + len(vertices)]
    assert mfp.tessellate_mesh(*both).components.max() == 1
    assert quietly(mfp.tessellate_mesh, *both, weld=1e-6).components.max() == 0


def test_a_graded_mesh_keeps_its_finest_cells():
    points, quads = sheet(40, 3)
    points[:, 0] = np.geomspace(1e-10, 1, 40).repeat(3)
    assert len(mfp.tessellate_mesh(points, quads)) == 120


def test_junk_is_dropped_and_reported():
    vertices, faces = mfp.shapes.sphere(1)
    junk = np.r_[faces, faces[:2, ::-1], [[0, 0, 5]]] + 1
    with pytest.warns(mfp.ManifoldWarning, match="1 collapsed.*1 unreferenced.*2 repeated"):
        cells = mfp.tessellate_mesh(np.r_[[[9e9, 9, 9]], vertices], junk)
    assert_array_equal(cells.cell_of, np.arange(-1, len(vertices)))
    assert_same_weights(cells, conductances(mfp.tessellate_mesh(vertices, faces)))


def test_a_zero_area_face_closes_a_t_junction():
    points = [[0, 0], [2, 0], [1, 0], [1, 1], [1, -1]]
    with pytest.warns(mfp.ManifoldWarning, match="1 zero-area face"):
        cells = mfp.tessellate_mesh(points, [[0, 1, 3], [0, 2, 1], [0, 4, 2], [2, 4, 1]])
    assert_allclose(cells.volumes, [0.25, 0.25, 1, 0.25, 0.25], rtol=1e-5)


@given(st.integers(0, 10**6), st.integers(1, 40))
def test_any_heap_of_triangles_gives_valid_cells(seed, count):
    rng = np.random.default_rng(seed)
    vertices = np.r_[np.eye(3), rng.integers(0, 3, (9, 3))]
    faces = np.r_[[[0, 1, 2]], rng.integers(0, 12, (count, 3))]
    cells = quietly(mfp.tessellate_mesh, vertices, faces)
    distinct = np.unique(np.sort(cells.cell_of[faces], axis=1), axis=0)
    assert_allclose(
        cells.volumes.sum(), area(cells.points, distinct[distinct[:, 0] >= 0]), rtol=1e-4
    )
    assert cells.volumes.min() > 0
    assert np.isfinite(mfp.assemble(cells).Q.data).all()


def test_concave_polygons_keep_their_area():
    comb = [[0, 0], [5, 0], [5, 3], [4, 3], [4, 1], [3, 1], [3, 3], [2, 3], [2, 1], [0, 1]]
    for first in range(10):
        cells = mfp.tessellate_mesh(comb, [np.roll(range(10), first)])
        assert_allclose(cells.volumes.sum(), 9)


def test_three_sheets_on_one_edge():
    points, quads = sheet(21, 5)
    angles = 2 * np.pi * np.arange(3) / 3
    pages = [np.c_[points[:, :1] * [np.cos(a), np.sin(a)], 0.2 * points[:, 1]] for a in angles]
    book = quietly(
        mfp.tessellate_mesh, np.vstack(pages), np.vstack([quads + 105 * k for k in range(3)])
    )
    assert_allclose(laplace_eigenvalues(book, 3), np.pi**2 * np.array([0.25, 0.25, 1]), rtol=3e-3)


def test_moebius_strip():
    points, quads = sheet(121, 7)
    u, v = 2 * np.pi * points[:, 0], 0.2 * (points[:, 1] - 0.5)
    radius = 1 + v * np.cos(u / 2)
    strip = np.c_[radius * np.cos(u), radius * np.sin(u), v * np.sin(u / 2)]
    cells = quietly(mfp.tessellate_mesh, strip, quads)
    assert len(cells) == 120 * 7
    assert_allclose(laplace_eigenvalues(cells, 2), 1, rtol=0.01)


def test_largest_component_and_immutability():
    vertices, faces = mfp.shapes.sphere(1)
    cells = mfp.tessellate_mesh(np.r_[vertices, 2 * vertices + 9], np.r_[faces, faces + 42])
    large = pickle.loads(pickle.dumps(cells.largest_component()))
    assert_array_equal(large.cell_of, np.r_[np.full(42, -1), range(42)])
    assert_allclose(large.volumes, 4 * cells.volumes[:42])
    with pytest.raises(ValueError, match="read-only"):
        large.volumes[0] = 1
    assert vertices.flags.writeable


@pytest.mark.parametrize(
    ("vertices", "faces", "message"),
    [
        (np.eye(3), [[0, 1, 3]], "index 3, which is out of range"),
        (np.eye(3), [[0, 1, -1]], "index -1, which is out of range"),
        (np.eye(3), [[0, 1, 1.5]], "whole numbers"),
        (np.eye(3), [[0, 1], [0, 1, 2]], "three or more"),
        (np.eye(3), [0, 1, 2], "a row of vertex indices"),
        (np.eye(3), None, "tessellate_points"),
        (np.eye(3) * [1, np.nan, 1], [[0, 1, 2]], "NaN at point 0"),
        (np.eye(3) * 1j, [[0, 1, 2]], "real numbers"),
        (np.ones((3, 3)), [[0, 1, 2]], "no area"),
        ([[0, 0], [1, 0], [2, 0]], [[0, 1, 2]], "no area"),
        (np.empty((0, 3)), [], "no points"),
    ],
)
def test_bad_meshes(vertices, faces, message):
    with pytest.raises(ValueError, match=message):
        mfp.tessellate_mesh(vertices, faces)


# File: cells, components, area, gap × area by robust-laplacian, its tolerance, closed manifold.
REAL_MESHES = {
    "torus.obj": (2304, 1, 9.837049, 10.080, 0.01, True),
    "spot_uv.obj": (2930, 1, 5.709519, 9.088, 0.01, True),
    "spot_control_quads.obj": (188, 1, 8.25, 8.85, 0.04, True),
    "mountain.obj": (25600, 1, 1502.948, 10.036, 0.01, False),
    "featuretype.STL": (1722, 1, 53.82739, 15.164, 0.01, True),
    "multibody_ascii.stl": (20, 2, 0.3672390, None, None, True),
    "cycloidal.ply": (21384, 100, 48.84172, None, None, False),
    "owl_decimated.vtp": (12442, 1, 73735.69, 17.481, 0.01, False),
    "insulated_v22.msh": (67, 1, 27.85436, 10.406, 0.01, False),
    "bempp_sphere.msh": (117, 1, 12.22130, 24.394, 0.01, True),
}


@pytest.mark.realdata
@pytest.mark.parametrize("name", REAL_MESHES)
def test_real_meshes(name):
    count, components, total, gap, tolerance, closed = REAL_MESHES[name]
    cells = quietly(mfp.tessellate_mesh, SHARED / "meshes" / name)
    assert (len(cells), cells.components.max() + 1) == (count, components)
    # Quads that are not planar have no one area.
    assert_allclose(cells.volumes.sum(), total, rtol=5e-3 if "quads" in name else 1e-6)
    Q = mfp.assemble(cells, drift=[1, 2, 3], potential=lambda y: y[:, 0] / total**0.5).Q
    assert (Q - sparse.diags_array(Q.diagonal())).min() == 0
    assert (np.abs(Q.sum(axis=1)) <= 1e-14 * -Q.diagonal()).all()
    if gap:
        assert_allclose(laplace_eigenvalues(cells, 1) * cells.volumes.sum(), gap, rtol=tolerance)
    if closed:
        assert_same_weights(cells, libigl_weights(cells.points, cells._domain.triangles))
