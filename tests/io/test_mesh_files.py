import struct

import meshio
import numpy as np
import pytest
import pyvista
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import manifoldfp as mfp

from ..problems import ROOT, icosphere, quietly

VERTICES, FACES = mfp.shapes.sphere(1)


def with_trimesh(**options):
    return lambda path: trimesh.Trimesh(VERTICES, FACES, process=False).export(path, **options)


def with_pyvista(binary):
    def write(path):
        mesh = pyvista.PolyData.from_regular_faces(VERTICES, FACES)
        (mesh.cast_to_unstructured_grid() if path.suffix == ".vtu" else mesh).save(
            path, binary=binary
        )

    return write


def with_gmsh(version, binary):
    mesh = meshio.Mesh(VERTICES, [("triangle", FACES)])
    return lambda path: meshio.gmsh.write(path, mesh, version, binary)


WRITERS = {
    "a.obj": with_trimesh(),
    "a.off": with_trimesh(),
    "a.glb": with_trimesh(),
    "binary.ply": with_trimesh(),
    "ascii.ply": with_trimesh(encoding="ascii"),
    "binary.STL": with_trimesh(file_type="stl"),
    "ascii.stl": with_trimesh(file_type="stl_ascii"),
    **{f"{b}.{x}": with_pyvista(b) for b in (True, False) for x in ("vtk", "vtp", "vtu")},
    **{f"{v}{b}.msh": with_gmsh(v, b) for b in (True, False) for v in ("2.2", "4.1")},
}
del WRITERS["2.2False.msh"], WRITERS["4.1False.msh"]  # written by hand below


@pytest.mark.parametrize("name", WRITERS)
def test_formats(name, tmp_path):
    WRITERS[name](tmp_path / name)
    cells = quietly(mfp.tessellate_mesh, tmp_path / name)
    order = (
        cells.cell_of[FACES.ravel().argsort()[np.cumsum(np.bincount(FACES.ravel())) - 1]]
        if "stl" in name.lower()
        else np.arange(42)
    )
    assert_allclose(cells.points[order], VERTICES, atol=1e-6)
    assert_allclose(cells.volumes[order], icosphere(1).volumes, rtol=1e-5)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "a.obj"])
def test_truncated_files_are_refused(name, tmp_path, capfd):
    path = tmp_path / name
    WRITERS[name](path)
    whole = path.read_bytes()
    capfd.readouterr()
    for share in np.linspace(0, 0.98, 25):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(ValueError, match=name):
            quietly(mfp.tessellate_mesh, path)
    assert capfd.readouterr().err == ""


def test_ascii_gmsh(tmp_path):
    (tmp_path / "old.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 2 0 0\n3 2 1 0\n7 0 1 0\n"
        "$EndNodes\n$Elements\n2\n1 1 2 5 1 1 2\n2 3 2 9 1 1 2 3 7\n$EndElements\n"
    )
    (tmp_path / "new.msh").write_text(
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 4 1 4\n2 1 0 4\n1\n2\n3\n4\n0 0 0\n2 0 0\n"
        "2 1 0\n0 1 0\n$EndNodes\n$Elements\n1 1 1 1\n2 1 3 1\n1 1 2 3 4\n$EndElements\n"
    )
    assert_allclose(mfp.tessellate_mesh(tmp_path / "new.msh").volumes, [0.5] * 4)
    assert_array_equal(mfp.tessellate_mesh(tmp_path / "old.msh").arrays["gmsh:physical"], [9] * 4)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_obj_keeps_its_vertex_order_across_seams(tmp_path, encoding):
    text = (
        "# größe\r\nmtllib gone.mtl\r\nv 0 0 0 1 0 0\r\nv 2 0 0\r\nv 2 1 0\r\nvt 0 0\r\nvt 1 1\r\n"
        "f -3/1 -2/1 -1/1\r\nusemtl other\r\n  v 0 1 0 # last\r\nf 1/2/1 3/2/1 \\\r\n 4/2/1\r\n"
    )
    (tmp_path / "a.obj").write_bytes(text.encode(encoding))
    cells = mfp.tessellate_mesh(tmp_path / "a.obj")
    assert_array_equal(cells.points[:, :2], [[0, 0], [2, 0], [2, 1], [0, 1]])
    assert_allclose(cells.volumes, 0.5)


def test_big_endian_ply_with_mixed_polygons_and_properties(tmp_path):
    header = (
        "ply\nformat binary_big_endian 1.0\nelement vertex 5\nproperty float x\nproperty float y\n"
        "property float z\nproperty short energy\nelement face 2\n"
        "property list uchar int vertex_indices\nproperty uchar part\nend_header\n"
    )
    rows = [(0, 0, 0, -1), (1, 0, 0, 2), (1, 1, 0, 3), (0, 1, 0, 4), (2, 0, 0, 5)]
    body = b"".join(struct.pack(">3fh", *row) for row in rows)
    body += struct.pack(">B4iB", 4, 0, 1, 2, 3, 7) + struct.pack(">B3iB", 3, 1, 4, 2, 9)
    (tmp_path / "a.ply").write_bytes(header.encode() + body)
    cells = mfp.tessellate_mesh(tmp_path / "a.ply")
    assert_allclose(cells.volumes.sum(), 1.5)
    assert_array_equal(cells.arrays["energy"], [-1, 2, 3, 4, 5])
    assert_allclose(cells.arrays["part"], [7, 8, 7 + 2 / 3, 7, 9])


def test_scene_transforms_are_applied(tmp_path):
    scene, ball = trimesh.Scene(), trimesh.Trimesh(VERTICES, FACES)
    scene.add_geometry(ball)
    scene.add_geometry(ball, transform=trimesh.transformations.scale_and_translate(2, [9, 0, 0]))
    scene.export(tmp_path / "a.glb")
    for source in (scene, tmp_path / "a.glb"):
        cells = mfp.tessellate_mesh(source)
        assert_allclose(cells.volumes.sum(), 5 * ball.area, rtol=1e-6)
        assert_allclose(cells.points[:, 0].max(), 11, rtol=1e-6)


def test_pyvista_arrays_are_fields():
    mesh = pyvista.PolyData.from_regular_faces(VERTICES, FACES)
    mesh["U"], mesh["b"] = VERTICES[:, 2], np.cross(VERTICES, [0, 0, 1])
    cells = mfp.tessellate_mesh(mesh.cast_to_unstructured_grid())
    expected = mfp.assemble(icosphere(1), potential=mesh["U"], drift=mesh["b"]).Q
    assert abs(mfp.assemble(cells, potential="U", drift="b").Q - expected).max() < 1e-12
    assert_allclose(mfp.tessellate_mesh(mesh.strip()).volumes, cells.volumes)
    with pytest.raises(ValueError, match=r"no array named 'V'.*'U'"):
        mfp.assemble(cells, potential="V")


def test_a_solid_mesh_gives_its_surface_and_says_so():
    with pytest.warns(mfp.ManifoldWarning, match="outer surface"):
        cells = mfp.tessellate_mesh(pyvista.ImageData(dimensions=(3, 3, 3)).triangulate())
    assert_allclose(cells.volumes.sum(), 24)
    assert cells.cell_of[13] == -1


def test_the_shipped_shapes():
    assert_allclose(
        mfp.tessellate_mesh(ROOT / "data/sphere.obj").volumes.sum(), 4 * np.pi, rtol=0.01
    )
    assert_allclose(
        mfp.tessellate_mesh(ROOT / "data/torus.obj").volumes.sum(), 1.6 * np.pi**2, rtol=0.01
    )
    dumbbell = mfp.tessellate_mesh(ROOT / "data/dumbbell.obj")
    assert (dumbbell.rim.sum(), dumbbell.components.max()) == (0, 0)


TRIANGLE = "v 0 0 0\nv 1 0 0\nv 0 1 0\n"
LEGACY = "# vtk DataFile Version 3.0\nx\nASCII\nDATASET {}\nPOINTS {} float\n0 0 0 1 0 0 0 1 0\n"
PLY = "ply\nformat {} 1.0\nelement vertex {}\nproperty float x\nproperty float y\nend_header\n0 0\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.obj", TRIANGLE + "f 1 2 9\n", "index 9, which is out of range"),
        ("a.obj", TRIANGLE + "f 0 1 2\n", "index 0, which is out of range"),
        ("a.obj", TRIANGLE + "f 1 2 3\nf 1 2", "truncated"),
        ("a.obj", TRIANGLE + "v 1 inf 0\nf 1 2 3\n", "infinite"),
        ("a.obj", "v 0 0 0\nv 1 0", "truncated"),
        ("a.obj", "<html>404</html>", "no points"),
        ("a.off", "OFF\n3000000000 1 0\n0 0 0\n", "claims 3,000,000,000"),
        ("a.ply", PLY.format("ascii", 10**30), "claims"),
        ("a.ply", PLY.format("binary_little_endian", 10**10), "claims"),
        ("a.stl", "x" * 84, "claims"),
        ("a.vtk", LEGACY.format("POLYDATA", 3) + "POLYGONS 1 4\n3 0 1 99999\n", "out of range"),
        ("a.vtk", LEGACY.format("POLYDATA", 10**10), "claims"),
        (
            "a.vtk",
            LEGACY.format("UNSTRUCTURED_GRID", 3) + "CELLS 1 4\n3 0 1 2\nCELL_TYPES 1\n12\n",
            "damaged",
        ),
        ("a.doc", "text", "unknown format"),
    ],
)
def test_bad_files(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=message):
        mfp.tessellate_mesh(tmp_path / name)


def test_missing_file():
    with pytest.raises(FileNotFoundError, match=r"nowhere\.obj"):
        mfp.tessellate_mesh("nowhere.obj")


@pytest.mark.parametrize("binary", [False, True])
def test_legacy_vtk_cut_anywhere_gives_no_wrong_array(tmp_path, binary):
    path, vertices = tmp_path / "a.vtk", icosphere(0).points
    dataset = mfp.to_pyvista(icosphere(0), U=vertices[:, 2] + 2, b=vertices, c=7.0)
    dataset.save(path, binary=binary)
    whole, arrays = path.read_bytes(), mfp.tessellate_mesh(path).arrays
    assert set(arrays) == {"volume", "U", "b", "c"}
    for length in range(1, len(whole) - 30, 7):
        path.write_bytes(whole[:length])
        try:
            cut = mfp.tessellate_mesh(path)
        except (ValueError, mfp.ManifoldWarning):
            continue
        assert len(cut.pairs) == 30
        for name, values in cut.arrays.items():
            assert_array_equal(values, arrays[name])
