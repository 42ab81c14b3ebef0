"""Volume meshes from Gmsh, Abaqus, Nastran and VTK."""

import sys

import numpy as np
import pytest
import pyvista
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull, Voronoi

import manifoldfp as mfp

from ..problems import ROOT, quietly

MESHES = ROOT / "tests" / "io" / "volumes"
ASSEMBLY = """*Heading
** A brick, and the same turned about z and moved
*Part, name=Brick
*Node
10, 0., 0., 0.
20, 2., , 0.
30, 2., 1., 0.
40, 0., 1.
50, 0., 0., 1.
60, 2., 0., 1.
70, 2., 1., 1.
80, 0., 1., 1.
*Element, TYPE=DC3D8,
  elset=Bulk
7, 10, 20, 30, 40,
50, 60, 70, 80
*End Part
*Assembly, name=All
*Instance, name=One, part=Brick
*End Instance
*Instance, name=Two, part=brick
5., 0., 0.
5., 0., 0., 5., 0., 1., 90.
*End Instance
*Elset, elset=_top, internal, instance=Two, generate
7, 7, 1
*Surface, type=ELEMENT, name=Lid
_TOP, S2
*Nset, nset=corner
Two.30
*End Assembly
"""
BULK_DATA = """BEGIN BULK
$ small, free and large fields; the last node is in cylindrical coordinates
GRID    1               0.      0.      0.
GRID,2,,2.,0.,0.
GRID*   3                               0.              300.-2          *A
*A      0.
GRID    4       9       1.      180.    6.
CORD2C  9               1.      0.      0.      1.      0.      1.
        2.      0.      0.
CTETRA  1       5       1       2       3       4
CTRIA3  2       7       1       2       3       30.     0.5
ENDDATA
"""


def solid(source, note=None):
    if note is None:
        return mfp.tessellate_mesh(source, solid=True)
    with pytest.warns(mfp.ManifoldWarning, match=note):
        return mfp.tessellate_mesh(source, solid=True)


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize(
    ("name", "volume", "groups", "note"),
    [
        ("gmsh22_overlapping_groups.msh", 2, {"all": 2, "left": 1}, None),
        ("gmsh40.msh", 2, {"right": 1}, None),
        ("gmsh41_unnamed_groups.msh", 2, {"volume_1": 1, "volume_2": 1}, None),
        ("gmsh41_periodic.msh", 2, {}, "periodic boundaries"),
        ("gmsh_order2.inp", 1, {"Volume1": 1}, None),
        ("abaqus_dc3d8.inp", 1, {}, None),
        ("abaqus_two_instances.inp", 2, {"A-2": 1}, "welded 9"),
        ("vtu_polyhedron_L.vtu", 3, {}, None),
        ("vtu_hex_and_polyhedra_warped.vtu", 64, {}, None),
        ("tetrahedra_as_polygons.vtk", 1, {}, None),
    ],
)
def test_cases(name, volume, groups, note):
    cells = solid(MESHES / name, note)
    assert_allclose(cells.volumes.sum(), volume)
    assert cells.components.max() == 0
    for group, size in groups.items():
        assert_allclose(cells.integrate(group), size, rtol=0.01)


def test_surfaces():
    for name in ("msh_parametric22.msh", "vtk_no_lookup.vtk"):
        assert_allclose((cells := mfp.tessellate_mesh(MESHES / name)).volumes.sum(), 1)
    assert_allclose(cells.arrays["h"], [1, 2, 3, 4])
    with pytest.warns(mfp.ManifoldWarning, match="look like tetrahedra"):
        mfp.tessellate_mesh(MESHES / "tetrahedra_as_polygons.vtk")


def test_an_unnamed_surface_is_a_wall():
    q = mfp.assemble(solid(MESHES / "gmsh41_unnamed_groups.msh"), check=False)
    assert_allclose(mfp.mean_first_passage_time(q, mfp.wall("surface_11")).max(), 2, rtol=0.02)


def test_abaqus_instances_sets_and_surfaces(tmp_path):
    cells = solid(written(tmp_path, "a.inp", ASSEMBLY))
    assert_allclose([cells.integrate(name) for name in ("Bulk", "Two", "_top")], [4, 2, 2])
    assert_allclose(cells.points[cells.arrays["corner"] > 0], [[4, 2, 0]], atol=1e-12)
    lid = cells.points[cells.arrays["Lid"] > 0]
    assert_allclose([lid.min(axis=0), lid.max(axis=0)], [[4, 0, 1], [5, 2, 1]], atol=1e-12)
    head, _, rest = ASSEMBLY.partition("*Assembly")
    written(tmp_path, "part.inp", head)
    path = written(tmp_path, "b.inp", f"*INCLUDE, INPUT=part.inp\n*Assembly{rest}*Tie, name=t\n")
    assert_allclose(solid(path, r"constraints \(\*TIE\)").volumes.sum(), 4)


def test_nastran(tmp_path):
    cells = solid(written(tmp_path, "a.bdf", BULK_DATA))
    assert_allclose(cells.points, np.diag([0, 2, 3, 6])[:, 1:], atol=1e-12)
    assert_allclose(cells.arrays["nastran:ref_7"], [1, 1, 1, 0])
    as_gmsh = BULK_DATA.replace("BEGIN BULK", "$ Created by Gmsh")
    assert_allclose(solid(written(tmp_path, "b.bdf", as_gmsh)).volumes.sum(), 6)
    with pytest.raises(ValueError, match="truncated or damaged"):
        solid(written(tmp_path, "c.bdf", as_gmsh.replace("ENDDATA", "")))


@pytest.mark.parametrize(
    ("name", "text", "named"),
    [
        ("a.inp", ASSEMBLY.replace("DC3D8", "U1001"), "U1001"),
        ("a.inp", ASSEMBLY + "*Ngen\n1, 5\n", "NGEN"),
        ("a.bdf", BULK_DATA.replace("CORD2C", "CORD1C"), "coordinate system 9"),
        ("a.msh", "$MeshFormat\n3 0 8\n$EndMeshFormat\n", "version 3"),
        ("a.mesh", "MeshVersionFormatted 2\nTrianglesP2\n0\nEnd\n", "TrianglesP2"),
        ("a.su2", "NDIME= 2\nNELEM= 1\n22 0 1 2 3 4 5 0\nNPOIN= 0\n", "meshio"),
    ],
)
def test_what_is_not_supported_is_named(name, text, named, tmp_path):
    with pytest.raises(ValueError, match=named) as caught:
        solid(written(tmp_path, name, text))
    assert "damaged" not in str(caught.value)


def test_xdmf_without_h5py(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    item = '<DataItem DataType="Float" Dimensions="4 3" Format="HDF">a.h5:/x</DataItem>'
    grid = f'<Grid><Geometry GeometryType="XYZ">{item}</Geometry></Grid>'
    with pytest.raises(ImportError, match="pip install h5py"):
        solid(written(tmp_path, "a.xdmf", f'<Xdmf Version="3.0"><Domain>{grid}</Domain></Xdmf>'))


def polyhedra(points, solids):
    rows = [[len(faces), *(k for face in faces for k in (len(face), *face))] for faces in solids]
    cells = np.concatenate([[len(row), *row] for row in rows])
    return pyvista.UnstructuredGrid(cells, [pyvista.CellType.POLYHEDRON] * len(rows), points * 1.0)


def prism(outline):
    count, ring = len(outline), list(range(len(outline)))
    points = np.array([(*corner, z) for z in (0, 1) for corner in outline])
    sides = [[k, (k + 1) % count, (k + 1) % count + count, k + count] for k in ring]
    return polyhedra(points, [[ring, [k + count for k in ring], *sides]])


def test_voronoi_polyhedra_whose_faces_are_in_any_order():
    diagram = Voronoi(np.random.default_rng(0).random((150, 3)))
    inner = np.r_[(np.abs(diagram.vertices - 0.5) < 0.5).all(axis=1), False]
    sites = [k for k, at in enumerate(diagram.point_region) if inner[diagram.regions[at]].all()]
    faces = [
        [
            f
            for f, pair in zip(diagram.ridge_vertices, diagram.ridge_points, strict=True)
            if k in pair
        ]
        for k in sites
    ]
    hulls = (ConvexHull(diagram.vertices[diagram.regions[diagram.point_region[k]]]) for k in sites)
    cells = quietly(solid, polyhedra(diagram.vertices, faces))
    assert_allclose(cells.volumes.sum(), sum(hull.volume for hull in hulls))


@pytest.mark.parametrize("start", range(7))
def test_a_concave_polyhedron_with_a_hanging_node(start):
    outline = [(0, 0), (3, 0), (6, 0), (6, 1), (1, 1), (1, 4), (0, 4)]
    grid = prism(np.roll(outline, start, axis=0))
    grid.point_data["x"] = grid.points[:, 0]
    cells = solid(grid)
    assert_allclose(cells.volumes.sum(), 9)
    assert_allclose(cells.arrays["x"][:14], grid.points[:, 0])


def test_a_polyhedron_that_no_point_sees_whole():
    with pytest.raises(ValueError, match="not star-shaped"):
        solid(prism([(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]))
