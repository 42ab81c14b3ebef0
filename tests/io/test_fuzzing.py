"""Whatever is in a file, its reader gives finite numbers or a ValueError of one line.

For a longer hunt, set MANIFOLDFP_FUZZ to the number of trials for each format.
"""

import gzip
import io
import os
import re
import struct
import zipfile

import meshio
import nibabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import manifoldfp as mfp
from manifoldfp._cli.expressions import Expression
from manifoldfp._io.clouds.sources import load_cloud
from manifoldfp._io.simulations.dcd import dcd_time_step

from ..md.test_md_programs import dcd_header
from ..problems import quietly
from .test_exported_files import CASES, write, write_scan
from .test_images import IMAGES
from .test_volume_files import ASSEMBLY, BULK_DATA, MESHES

TRIALS = int(os.environ.get("MANIFOLDFP_FUZZ", "150"))
POINTS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0.5]], "<f4")
ROWS = b"0 0 0\n1 0 0\n0 1 0\n1 1 0.5\n"
PCD = (
    b"VERSION .7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\n"
    b"WIDTH 4\nHEIGHT 1\nPOINTS 4\nDATA "
)
PLY = (
    b"ply\nformat %s 1.0\nelement vertex 4\nproperty float x\nproperty float y\nproperty float z\n"
    b"element face 2\nproperty list uchar int vertex_indices\nend_header\n"
)
PACKED = b"\x1f" + POINTS.T.tobytes()[:32] + b"\x0f" + POINTS.T.tobytes()[32:]
PERIOD = b"#! SET min_a -pi\n#! SET max_a pi\n"
FACES = struct.pack("<B3iB3i", 3, 0, 1, 2, 3, 1, 3, 2)
GRID = (
    b"#! SET nbins_a 2\n#! SET min_b 0\n#! SET max_b 1\n#! SET periodic_b false\n"
    b"-3.14159 0 1\n0 0 inf\n\n-3.14159 1 2\n0 1 3\n"
)
HILLS = b"#! FIELDS time d sigma_d height %s\n#! SET %s\n1 0.5 0.1 2 1\n2 1.2 0.1 1 1\n"
NUMBERS = b"0 -1 1 2 99999999999 1e999 -1e308 1e-320 nan inf 4294967296 1,5 pi 2*pi/0"
MARKS = b'# #! @ & ; , " / \\ ( ] \0 \xff\xfe \xff\xff\xff\x7f \xc2\xb2'
ODD_WORDS = [*NUMBERS.split(), *MARKS.split(), b"", b" ", b"\n", b"\r", b"\t", b"9" * 5000]


def cloud(path):
    points = load_cloud(path).points
    return points[~np.isnan(points).all(axis=1)]


def mesh(path):
    return mfp.tessellate_mesh(path).volumes


def frames(path):
    return mfp.md.read_coordinates(path, [1]).frames


def atoms(path):
    return mfp.md.read_coordinates(path).frames


def joined(path):
    path.with_name("other.xvg").write_bytes(SAMPLES["joined.xvg"][1])
    return mfp.md.read_coordinates(path, join=[path.with_name("other.xvg")]).frames


def grid(path):
    cells, potential = mfp.md.read_free_energy(path, 2.5)
    return np.r_[cells.volumes, potential]


def hills(path):
    cells, potential = mfp.md.read_hills(path, 2.5)
    return np.r_[cells.volumes, potential]


def windows(path):
    for name, rows in (("a.dat", "0 0.1 -9\n1 -0.1 -8\n"), ("b c.dat", "0 0.2 -9\n1 0.4 -7\n")):
        path.with_name(name).write_text(rows)
    try:
        return np.concatenate(mfp.md.read_umbrella(path, kT=2.5).log_weights)
    except (FileNotFoundError, mfp.ConvergenceError):  # it names another file, or centre
        return np.empty(0)


def step(path):
    return np.array([dcd_time_step(path) or 0.0])


def solid(path):
    return mfp.tessellate_mesh(path, solid=True).volumes


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


SAMPLES = {
    "a.csv": (cloud, b'Scan\n"x";"y";"z"\n0,5;1;2\n# note\n3;4,25;5\n\n6;7;8\n'),
    "a.xyz": (cloud, b"4\n" + ROWS),
    "a.npy": (cloud, npy(POINTS)),
    "text.pcd": (cloud, PCD + b"ascii\n" + ROWS),
    "binary.pcd": (cloud, PCD + b"binary\n" + POINTS.tobytes()),
    "packed.pcd": (cloud, PCD + b"binary_compressed\n" + struct.pack("<II", 50, 48) + PACKED),
    "text.ply": (mesh, PLY % b"ascii" + ROWS + b"3 0 1 2\n3 1 3 2\n"),
    "binary.ply": (mesh, PLY % b"binary_little_endian" + POINTS.tobytes() + FACES),
    "a.obj": (mesh, b"v 0 0 0\nv 1 0 0\nv 0 1 0\nv 1 1 0.5\nf 1/1 2/1 3/1\nf -3 -1 -2\n"),
    "a.off": (mesh, b"OFF\n4 2 0\n" + ROWS + b"3 0 1 2\n3 1 3 2\n"),
    "a.stl": (mesh, bytes(80) + struct.pack("<I", 1) + bytes(12) + POINTS[:3].tobytes() + bytes(2)),
    "a.swc": (mesh, b"# cell\n1 1 0 0 0 2 -1\n2 3 5 0 0 0.5 1\n3 3 5 4 0 0.4 2\n4 2 0 0 6 0 1\n"),
    "a.wkt": (mesh, b"TIN (((0 0 0, 1 0 0, 0 1 0, 0 0 0)), ((1 0 0, 1 1 5e-1, 0 1 0, 1 0 0)))"),
    "atoms.npy": (atoms, npy(np.arange(36.0).reshape(3, 4, 3) % 7)),
    "joined.xvg": (joined, b'@ xaxis label "Time (ps)"\n0 1\n1 2\n2 1\n3 4\n'),
    "COLVAR": (frames, (b"#! FIELDS time a b\n" + PERIOD + b"0 1 2\n1 2 3\n2 1 0\n") * 2),
    "a.xvg": (frames, b'@ xaxis label "Time (ps)"\n@ s0 legend "a"\n0 1\n1 2\n2 1\n&\n'),
    "rama.xvg": (frames, b'@ xaxis label "Phi"\n@ yaxis label "Psi"\n0 1 ALA-2\n1 2 GLY-3\n'),
    "fes.dat": (grid, b"#! FIELDS a b file.free\n" + PERIOD + GRID),
    "plain_fes.dat": (grid, b"0.00 0 1\n0.33 0 9999999\n0.67 0 2\n0.00 1 2\n0.67 1 3\n1.00 1 1\n"),
    "swapped_fes.csv": (grid, b",free,d\n0,1.5,0.1\n1,0.2,0.2\n2,2.5,0.3\n"),
    "quoted.csv": (cloud, b'x,y,note\n0,1,"a\nb"\n2,3,c\n4,5,"d ""e"""\n'),
    "rows.xyz": (cloud, b"[0, 0, 0.5],\n[1, 0, 0],\n[0, 1, 0],\n[1, 1, 0]\n"),
    "HILLS": (hills, HILLS % (b"biasf", b"lower_int 0\n#! SET upper_int 1")),
    "KERNELS": (hills, HILLS % (b"logweight", b"epsilon 1e-4\n#! SET kernel_cutoff 4")),
    "a.hills.traj": (hills, b"100 0.5 0.1 2\n200 0.7 0.1 2\n300 0.4 0.1 2\n"),
    "a.colvars.traj": (frames, b"# step d fa_d E_h\n0 1 2 3\n10 2 1 4\n20 1 0 2\n"),
    "list.csv": (windows, b'file,centre,spring,time,T\na.dat,0,30,1,300\n"b c.dat",0.3,30,1,300\n'),
    "a.dcd": (step, dcd_header(500, 0.04)),
    "a.inp": (solid, ASSEMBLY.encode()),
    "a.bdf": (solid, BULK_DATA.encode()),
}  # fmt: skip


def mutated(content, rng):
    for _ in range(rng.integers(1, 4)):
        pieces = re.split(rb"([\s;,()]+)", content)
        at, other = rng.integers(len(pieces), size=2)
        kind, cut = rng.integers(7), rng.integers(len(content) + 1)
        if kind < 3:
            pieces[at] = ODD_WORDS[rng.integers(len(ODD_WORDS))] if kind else pieces[other]
            content = b"".join(pieces)
        elif kind == 3:
            lines = content.split(b"\n")
            lines[at % len(lines)] = lines[other % len(lines)] * int(rng.integers(2))
            content = b"\n".join(lines)
        else:
            content = content[:cut] + (
                rng.bytes(1) + content[cut + kind - 4 :] if kind < 6 else b""
            )
    return content


def check(read, path, content):
    path.write_bytes(content)
    try:
        numbers = quietly(read, path)
    except ValueError as error:
        if "\n" in str(error) or len(str(error)) > 900:
            raise
    except Exception as error:
        error.add_note(f"from {content[:600]!r}")
        raise
    else:
        assert np.isfinite(numbers).all(), content


@pytest.mark.parametrize("name", SAMPLES)
def test_readers(name, tmp_path):
    (read, content), rng = SAMPLES[name], np.random.default_rng(0)
    (tmp_path / name).write_bytes(content)
    assert len(quietly(read, tmp_path / name))
    for _ in range(TRIALS):
        check(read, tmp_path / name, mutated(content, rng))


def masked(path):
    return mfp.tessellate_grid(inside=path).volumes


def written(name, path):
    """A valid file from another program, and what reads it."""
    if (CASES / name).exists():
        path.write_bytes((CASES / name).read_bytes())
        return cloud if path.suffix in (".pts", ".pcd", ".csv") else mesh
    for folder, read in (
        (IMAGES, masked),
        (MESHES, mesh if "22" in name or "lookup" in name else solid),
    ):
        if (folder / name).exists():
            path.write_bytes((folder / name).read_bytes())
            return read
    if name.startswith("solid"):
        tags = {"gmsh:physical": [[1]], "gmsh:geometrical": [[1]]}
        data = meshio.Mesh(POINTS.astype(float), [("tetra", [[0, 1, 2, 3]])], cell_data=tags)
        options = {"file_format": "gmsh22", "binary": "binary" in name} if "msh" in name else {}
        data.write(path, **options | ({"binary": False} if "vt" in name else {}))
        return solid
    if path.suffix in (".las", ".laz"):
        write_scan(path)
        return cloud
    if name.startswith("mask"):
        image = np.eye(4, dtype=np.uint8)
        if path.suffix == ".nii":
            nibabel.Nifti1Image(np.dstack([image] * 2), np.eye(4)).to_filename(path)
        else:
            Image.fromarray(image).save(path)
        return masked
    if name == "lines.obj":
        path.write_bytes(b"v 0 0 0\nv 1 0 0\nv 0 1 0\nv 1 1 1\nl 1 2 3\nl -1 2\n")
    elif path.suffix == ".gz":
        path.write_bytes(gzip.compress(SAMPLES["a.off"][1], mtime=0))
    else:
        write(path)
    return mesh


@pytest.mark.parametrize(
    "name",
    [
        "gltf_fan_and_triangles.gltf",
        "gltf_quantized.gltf",
        "msh_saveall41.msh",
        "msh_order2.msh",
        "msh_mixed_element_data.msh",
        "obj_colours.obj",
        "off_binary.off",
        "off_4d.off",
        "ply_tristrips.ply",
        "ply_extra_per_face.ply",
        "stl_name_vertex.stl",
        "vtk_count_on_one_line.vtk",
        "pts_two_scans.pts",
        "pcd_rgb.pcd",
        "csv_paraview.csv",
        "solid.msh",
        "solid_binary.msh",
        "solid.mesh",
        "solid.vtk",
        "solid.vtu",
        "lines.obj",
        "a.off.gz",
        "a.las",
        "a.laz",
        "a.glb",
        "a.gii",
        "a.pial",
        "a.3mf",
        "mask.png",
        "mask.tif",
        "mask.nii",
        "png_palette_white_first.png",
        "tiff_imagej_spacing.tif",
        "nifti_scl_labels.nii",
        "msh_parametric22.msh",
        "gmsh40.msh",
        "vtk_no_lookup.vtk",
        "tetrahedra_as_polygons.vtk",
        "vtu_polyhedron_L.vtu",
    ],
)
def test_files_of_other_programs(name, tmp_path):
    read, rng = written(name, path := tmp_path / name), np.random.default_rng(0)
    content = path.read_bytes()
    assert len(quietly(read, path))
    for _ in range(TRIALS // 3):
        check(read, path, mutated(content, rng))


def saved_density(path):
    q = mfp.load(path)
    return np.r_[mfp.stationary(q), len(repr(q.cells) + repr(q))]


@pytest.mark.parametrize("kind", ["surface", "lattice", "solid"])
def test_load(kind, tmp_path):
    path, rng = tmp_path / "model.npz", np.random.default_rng(0)
    elements = [[0, 1, 2, 3]] if kind == "solid" else [[0, 1, 2], [1, 3, 2]]
    cells = mfp.tessellate_mesh(POINTS, elements, solid=kind == "solid")
    cells = mfp.tessellate_grid([(0, 1), (0, 1, 3)], 2) if kind == "lattice" else cells
    mfp.save(path, mfp.assemble(cells), arrays={"u": 1.0})
    whole = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for trial in range(TRIALS):
        # Most damage goes inside a member, since the archive's checksums catch the rest.
        victim, buffer = rng.choice(list(members)), io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, content in members.items():
                archive.writestr(name, mutated(content, rng) if name == victim else content)
        check(saved_density, path, buffer.getvalue() if trial % 4 else mutated(whole, rng))


TOKENS = "x y pi 0 1e999 1j 9**9**9 - + * / ^ % ( ) [ ] , < == and not sin( where( max( . = : if"


@settings(max_examples=TRIALS)
@given(st.lists(st.sampled_from(TOKENS.split(" ")) | st.text(max_size=2), max_size=9))
def test_expressions(tokens):
    try:
        values = Expression(" ".join(tokens))({"x": np.ones(3), "y": np.zeros(3)}, 3)
    except ValueError:
        return
    assert (values.dtype, len(values)) == (float, 3)


@pytest.mark.parametrize(
    ("name", "old"),
    [
        ("binary.pcd", b"POINTS 4"),
        ("text.pcd", b"POINTS 4"),
        ("packed.pcd", b"POINTS 4"),
        ("binary.ply", b"vertex 4"),
        ("text.ply", b"face 2"),
        ("a.off", b"OFF\n4"),
        ("a.npy", b"(4"),
        ("fes.dat", b"nbins_a 2"),
    ],
)
def test_a_header_that_claims_too_much(name, old, tmp_path):
    read, content = SAMPLES[name]
    content = content.replace(old, old + b"0" * 11).replace(b"}" + b" " * 11, b"}")
    (tmp_path / name).write_bytes(content.replace(b"WIDTH 4", b"WIDTH 4" + b"0" * 11))
    with pytest.raises(ValueError, match="truncated or damaged"):
        read(tmp_path / name)


def test_volumes_beyond_the_range_of_floats_are_damage(tmp_path):
    mfp.save(path := tmp_path / "model.npz", mfp.assemble(mfp.tessellate_grid([(0, 1)], 2)))
    np.savez(path, **dict(np.load(path)) | {"volumes": np.array([1e-300, 1e200])})
    with pytest.raises(ValueError, match="volumes is out of range"):
        mfp.load(path)


def test_a_very_long_word_of_digits(tmp_path):
    """A pattern that backtracks would take hours."""
    (path := tmp_path / "a.csv").write_text("x,y\n1,2\n" + "9" * 10**5 + "x,3\n4,5\n")
    with pytest.raises(ValueError, match="line 3"):
        load_cloud(path)
