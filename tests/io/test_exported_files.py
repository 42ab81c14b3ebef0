"""Files as exporters really write them, and the formats that libraries read for us."""

import gzip
import sys

import meshio
import numpy as np
import pytest
import pyvista
import trimesh
from numpy.testing import assert_allclose

import manifoldfp as mfp

from ..problems import ROOT, quietly

CASES = ROOT / "tests" / "io" / "cases"
VERTICES, FACES = mfp.shapes.torus(8)
AREA = trimesh.Trimesh(VERTICES, FACES).area
PLANE = np.c_[np.indices((10, 10)).reshape(2, -1).T / 9, np.zeros(100)]


def tessellate(path):
    is_cloud = any(
        kind in path.suffixes for kind in (".xyz", ".csv", ".pts", ".pcd", ".las", ".laz")
    )
    return quietly(mfp.tessellate_points if is_cloud else mfp.tessellate_mesh, path)


def zipped(path, folder):
    (packed := folder / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
    return packed


@pytest.mark.parametrize(
    "name", sorted(p.name for p in CASES.iterdir() if "draco" not in p.name and p.suffix != ".txt")
)
def test_cases(name, tmp_path):
    area = {"gltf_fan_and_triangles.gltf": 2, "msh_order2.msh": 0.5**0.5}.get(name, 1)
    for path in (CASES / name, zipped(CASES / name, tmp_path)):
        cells = tessellate(path)
        assert (cells.dim, cells.components.max()) == (2, 0)
        assert_allclose(cells.volumes.sum(), area, rtol=1e-5)
    assert ("colours" in name or "rgb" in name) <= ("green" in cells.arrays)


def test_what_cannot_be_read_names_the_cause():
    with pytest.raises(ValueError, match="Draco"):
        mfp.tessellate_mesh(CASES / "gltf_draco_header_only.gltf")
    with pytest.warns(mfp.ManifoldWarning, match=r"columns=\[0, 1, 2\]"):
        mfp.tessellate_points(CASES / "txt_xyz_intensity.txt")


def write(path):
    import nibabel

    if path.suffix in (".3mf", ".glb", ".off", ".stl", ".ply"):
        trimesh.Trimesh(VERTICES, FACES).export(path)
    elif path.suffix == ".gii":
        arrays = (VERTICES.astype("f4"), "pointset"), (FACES.astype("i4"), "triangle")
        nibabel.GiftiImage(darrays=[nibabel.gifti.GiftiDataArray(*a) for a in arrays]).to_filename(
            path
        )
    elif path.suffix == ".pial":
        nibabel.freesurfer.write_geometry(path, VERTICES, FACES)
    elif path.suffix in (".vtp", ".vtk"):
        pyvista.PolyData.from_regular_faces(VERTICES, FACES).save(path)
    else:
        kind = "gmsh" if path.suffix == ".msh" else None
        meshio.write(path, meshio.Mesh(VERTICES, [("triangle", FACES)]), kind)


@pytest.mark.parametrize(
    "suffix",
    [
        "3mf",
        "glb",
        "off",
        "stl",
        "ply",
        "gii",
        "pial",
        "vtp",
        "vtk",
        "msh",
        "mesh",
        "meshb",
        "inp",
        "wkt",
        "avs",
        "mdpa",
        "vol",
        "dat",
    ],
)
def test_formats_whole_zipped_and_cut_short(suffix, tmp_path):
    write(path := tmp_path / f"a.{suffix}")
    for source in (path, zipped(path, tmp_path)):
        assert_allclose(tessellate(source).volumes.sum(), AREA, rtol=1e-5)
    for source in (path, zipped(path, tmp_path)):
        source.write_bytes(source.read_bytes()[: source.stat().st_size * 3 // 4])
        if suffix != "inp" or source != path:  # it has no count and no end
            with pytest.raises(ValueError, match=source.name):
                tessellate(source)


def write_scan(path):
    import laspy

    scan = laspy.create(point_format=3)
    scan.header.scales, scan.header.offsets = [1e-6] * 3, [4e5, 5e6, 0]
    scan.x, scan.y, scan.z = (PLANE + scan.header.offsets).T
    scan.intensity = np.arange(100)
    scan.write(path)


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
def test_laser_scans(name, tmp_path, monkeypatch):
    write_scan(path := tmp_path / name)
    cells = mfp.tessellate_points(path)
    assert_allclose(cells.volumes.sum(), 1, rtol=1e-5)
    assert_allclose(cells.arrays["intensity"], np.arange(100))
    monkeypatch.setitem(sys.modules, "laspy", None)
    with pytest.raises((ImportError, ValueError), match='pip install "laspy'):
        mfp.tessellate_points(path)


@pytest.mark.parametrize(
    "header",
    ["//X,Y,Z,Intensity", "Points:0,Points:1,Points:2,p", "Easting,Northing,Elevation,Code"],
)
def test_usual_names_of_coordinates(header, tmp_path):
    np.savetxt(
        tmp_path / "a.csv",
        np.c_[PLANE, np.arange(100) % 7],
        "%.8f",
        ",",
        header=header,
        comments="",
    )
    cells = mfp.tessellate_points(tmp_path / "a.csv")
    assert_allclose(cells.points, PLANE, atol=1e-8)
    assert len(cells.arrays) == 1


@pytest.mark.parametrize("suffix", ["ply", "vtp", "off", "msh", "npy", "csv"])
def test_points_that_are_nan(suffix, tmp_path):
    points, path = VERTICES.copy(), tmp_path / f"a.{suffix}"
    points[5, 1] = np.nan
    if suffix in ("npy", "csv"):
        np.save(path, points) if suffix == "npy" else np.savetxt(path, points, delimiter=",")
    elif suffix == "vtp":
        pyvista.PolyData.from_regular_faces(points, FACES).save(path)
    else:
        mesh = meshio.Mesh(points, [("triangle", FACES.astype("i4"))])
        mesh.write(path, "gmsh22" if suffix == "msh" else None)
    for read in [mfp.tessellate_points, mfp.tessellate_mesh][
        : 1 if suffix in ("npy", "csv") else 2
    ]:
        with pytest.warns(mfp.ManifoldWarning, match="dropped 1 of the points, which are NaN"):
            cells = read(path)
        assert cells.cell_of[5] == -1
        assert_allclose(cells.points[cells.cell_of[6:]], points[6:], atol=1e-6)


def test_an_archive_that_unpacks_beyond_memory(tmp_path, monkeypatch):
    (path := tmp_path / "a.obj.gz").write_bytes(gzip.compress(bytes(60_000_000), 1))
    monkeypatch.setattr("manifoldfp._runtime.memory.available_memory", lambda: 4e7)
    with pytest.raises(mfp.TooLargeError):
        mfp.tessellate_mesh(path)
