import meshio
import numpy as np
import pytest
import pyvista
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import ConvexHull, Delaunay, KDTree

import manifoldfp as mfp
from manifoldfp._geometry.cells import walls_of

from ..problems import quietly, unchecked
from ..solids import ball, bricks, cube, with_slit


def solid(points, nodes, **options):
    return mfp.tessellate_mesh(points, nodes, solid=True, **options)


def slowest(cells, **options):
    return -mfp.spectrum(mfp.assemble(cells, **options), 2).eigenvalues[1].real


def test_the_ball_converges_at_second_order():
    errors = [abs(slowest(solid(*ball(layers))) / 4.33296 - 1) for layers in (4, 8)]
    assert errors[1] < 0.006
    assert np.log2(errors[0] / errors[1]) > 1.8


def test_cells_are_those_of_the_cloud_in_a_box():
    points, nodes = cube(6, jitter=0.2)
    ours, theirs = solid(points, nodes), mfp.tessellate_points(points, bounds=[(0, 1)] * 3)
    assert_allclose(ours.volumes, theirs.volumes, rtol=1e-7)
    assert abs(mfp.assemble(ours).Q - mfp.assemble(theirs).Q).max() < 1e-3
    assert_allclose(walls_of(ours).areas.sum(), 6, rtol=1e-6)


@given(st.integers(0, 1000), st.sampled_from([1, 1e-3]), st.sampled_from([0, 3]))
def test_any_slivers(seed, flatness, levels):
    points = np.random.default_rng(seed).random((60, 3))
    if levels:  # with many points on one sphere, and tetrahedra of no volume
        points = np.unique(np.round(points * levels), axis=0)
    nodes = Delaunay(points).simplices
    points = points * [1, 1, flatness]
    cells = quietly(solid, points, nodes)
    assert_allclose(cells.volumes.sum(), ConvexHull(points).volume, rtol=1e-9)
    assert min(cells.areas.min(), cells.distances.min(), cells.volumes.min()) > 0
    # Each cell is closed, and Gauss's theorem holds on it.
    walls, (i, j) = walls_of(cells), cells.pairs.T
    total = np.zeros(cells.points.shape)
    np.add.at(total, i, cells.normals * cells.areas[:, None])
    np.add.at(total, j, -cells.normals * cells.areas[:, None])
    np.add.at(total, walls.cells, walls.normals * walls.areas[:, None])
    assert np.abs(total).max() < 1e-5 * walls.areas.sum()


@pytest.mark.parametrize("width", [0, 1e-4])
@unchecked
def test_nothing_crosses_a_slit(width):
    cells = quietly(solid, *with_slit(8, width))
    assert ("lie against others" in "".join(cells.notes)) == (not width)
    present = np.ones((201, 200), bool)
    present[100, :150] = False
    flat = mfp.tessellate_grid([(0, 1)] * 2, inside=present)
    assert_allclose(slowest(cells), slowest(flat), rtol=0.15)
    assert slowest(cells) < 0.25 * np.pi**2


def test_fingers_are_joined_only_at_the_palm():
    points, nodes = bricks(np.array([[1] * 9, [1] + [0] * 8, [1] * 9], bool)[:, :, None])
    points[:, 0] = np.array([0, 1, 1.001, 2])[points[:, 0].astype(int)]
    points[:, 1] += 0.3 * (points[:, 0] > 1) * (points[:, 1] > 1)
    cells = solid(points, nodes)
    x, y = cells.points[cells.pairs].transpose(2, 0, 1)[:2]
    assert y[(x[:, 0] > 1) != (x[:, 1] > 1)].max() < 2.5


def test_separate_parts_are_welded():
    points, nodes = cube(4)
    points, nodes = np.r_[points, points + np.array([1, 0, 0])], np.r_[nodes, nodes + len(points)]
    with pytest.warns(mfp.ManifoldWarning, match="welded 25"):
        assert_allclose(slowest(solid(points, nodes)), np.pi**2 / 4, rtol=0.02)
    with pytest.warns(mfp.ManifoldWarning, match="lie against others"):
        assert solid(points, nodes, weld=False).components.max() == 1


def test_an_element_that_is_inside_out():
    points, nodes = ball(3)
    whole = ConvexHull(points).volume
    points[0] = 1.2 * points[1:4].mean(axis=0) / np.linalg.norm(points[1:4].mean(axis=0)) / 3
    with pytest.warns(mfp.ManifoldWarning, match="inside out"):
        assert_allclose(solid(points, nodes).volumes.sum(), whole, rtol=1e-9)


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e30, 0), (1, 1e6)])
def test_units_and_origin_do_not_matter(scale, offset):
    points, nodes = cube(4, jitter=0.2)
    moved = solid(points * scale + offset, nodes)
    assert_allclose(moved.volumes, solid(points, nodes).volumes * scale**3, rtol=1e-7)


def test_walls():
    q = mfp.assemble(solid(*ball(8)))
    times = mfp.mean_first_passage_time(q, mfp.wall())
    assert_allclose(times, (1 - (q.cells.points**2).sum(axis=1)) / 6, atol=2e-3)
    assert_allclose(mfp.mean_first_passage_time(q, mfp.wall(reactivity=1))[0], 0.5, rtol=0.01)
    q = mfp.assemble(solid(*cube(5, jitter=0.2)))
    ends = mfp.wall(lambda p: p[:, 0] == 0), mfp.wall(lambda p: p[:, 0] == 1)
    assert_allclose(mfp.committor(q, *ends), q.cells.points[:, 0], atol=1e-5)


def test_a_metric():
    diffusion = np.array([[1, 0.6, 0], [0.6, 1, 0.3], [0, 0.3, 0.5]])
    points, nodes = ball(7)
    cells = solid(points @ np.linalg.cholesky(diffusion).T, nodes, metric=np.linalg.inv(diffusion))
    assert_allclose(slowest(cells, diffusion=diffusion), slowest(solid(points, nodes)), rtol=1e-6)


def test_positions():
    cells, rng = solid(*cube(5, jitter=0.25)), np.random.default_rng(0)
    positions = np.r_[rng.random((300, 3)), [[0, 0.3, 1]]]
    assert_array_equal(cells.locate(positions), KDTree(cells.points).query(positions)[1])
    assert_allclose(cells.interpolate(cells.points @ [1, 2, 3], positions), positions @ [1, 2, 3])
    assert_allclose(cells.point_mass(positions[0]) * cells.volumes @ cells.points, positions[0])
    with pytest.raises(ValueError, match="outside the domain"):
        cells.locate([1.3, 0.5, 0.5])


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.mesh"])
def test_groups_name_regions_and_walls(name, tmp_path):
    points, nodes = cube(4)
    centres = points[nodes].mean(axis=1)
    quads = nodes[centres[:, 2] < 0.25, :4]
    key = {"a.msh": "gmsh:physical", "a.vtu": "part", "a.mesh": "medit:ref"}[name]
    tags = [np.full(len(quads), 7), np.where(centres[:, 2] > 0.75, 2, 1)]
    mesh = meshio.Mesh(
        points, [("quad", quads), ("hexahedron", nodes)],
        cell_data={key: tags, "gmsh:geometrical": tags},
        field_data={"floor": np.array([7, 2]), "top": np.array([2, 3])} if name == "a.msh" else {},
    )  # fmt: skip
    mesh.write(tmp_path / name, "gmsh22" if name == "a.msh" else None)
    floor, top = ("floor", "top") if name == "a.msh" else (f"{key}_7", f"{key}_2")
    mfp.save(tmp_path / "q.npz", mfp.assemble(solid(tmp_path / name, None)))
    q = mfp.load(tmp_path / "q.npz")
    z = q.cells.points[:, 2]
    assert_allclose(mfp.committor(q, floor, top), np.minimum(z / 0.75, 1), atol=1e-8)
    times = mfp.mean_first_passage_time(q, mfp.wall(floor, reactivity=2))
    assert_allclose(times, 0.5 + z - z * z / 2, rtol=1e-3)
    with pytest.raises(ValueError, match="no group named 'roof'"):
        mfp.mean_first_passage_time(q, mfp.wall("roof"))
    with pytest.warns(mfp.ManifoldWarning, match="solid=True"):
        assert_allclose(mfp.tessellate_mesh(tmp_path / name).volumes.sum(), 6)


@pytest.mark.parametrize("kind", ["TETRA", "WEDGE", "PYRAMID", "QUADRATIC_TETRA", "POLYHEDRON"])
def test_other_elements(kind):
    from vtkmodules.vtkFiltersSources import vtkCellTypeSource

    source = vtkCellTypeSource()
    source.SetCellType(getattr(pyvista.CellType, kind))
    source.SetBlocksDimensions(6, 5, 4)
    source.Update()
    cells = quietly(solid, pyvista.wrap(source.GetOutput()), None)
    assert_allclose(cells.volumes.sum(), 120, rtol=1e-9)
    assert_allclose(slowest(cells), np.pi**2 / 36, rtol=0.04)
    assert_allclose(mfp.to_pyvista(cells).volume, 120, rtol=1e-6)


def test_what_is_no_solid():
    with pytest.raises(ValueError, match="needs tetrahedra"):
        solid(*mfp.shapes.sphere(1))
    with pytest.raises(ValueError, match="no volume"):
        solid([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], [[0, 1, 2, 3]])
    with pytest.raises(ValueError, match="sites is for surfaces"):
        solid(*cube(2), sites=3)
