import struct

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import manifoldfp as mfp
from manifoldfp._io.clouds.sources import load_cloud

from ..problems import SHARED, normalised, on_sphere, quietly

POINTS = on_sphere(300).round(5)


def rows(separator, points=POINTS, decimal=".", prefix=""):
    lines = (separator.join(f"{x:.5f}".replace(".", decimal) for x in row) for row in points)
    return "".join(f"{prefix.format(k)}{line}\n" for k, line in enumerate(lines))


def read(tmp_path, name, content, encoding="utf-8", **options):
    (tmp_path / name).write_bytes(
        content if isinstance(content, bytes) else content.encode(encoding)
    )
    return load_cloud(tmp_path / name, **options)


TABLES = {
    "plain.csv": rows(","),
    "header.csv": "x,y,z\r\n" + rows(", ").replace("\n", "\r\n"),
    "german.csv": "Messung vom 3. März\n\nX (m);Y (m);Z (m)\n" + rows(";", decimal=",") + ";;\n",
    "quoted.csv": '"x","y","z"\n' + rows('","', decimal=",", prefix='"').replace("\n", '"\n'),
    "excel.csv": "sep=;\na;b;c;\n" + rows(";").replace("\n", ";\n"),
    "pandas.csv": ",0,1,2\n" + rows(",", prefix="{},"),
    "labelled.tsv": "name\tid\tx\ty\tz\n\t\tmm\tmm\tmm\n" + rows("\t", prefix="point {0}\t{0}\t"),
    "comments.txt": "# made by 1 script\n\n" + rows("  ").replace("\n", " # note\n\n# more\n", 3),
    "commas.txt": rows(" ", decimal=",").replace("-", "−"),
    "fortran.dat": rows(" ").replace("\n", "D+00\n"),
    "normals.xyz": rows(" ", np.c_[POINTS, POINTS]),
    "atoms.xyz": "300\nframe 1 of 1\n" + rows(" ", prefix="C "),
    "counted.pts": "300\n" + rows(" ", np.c_[POINTS, np.ones((300, 4))]),
}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_tables_as_people_save_them(tmp_path, name, encoding):
    assert_array_equal(read(tmp_path, name, TABLES[name], encoding).points, POINTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1.5,2\n\n3.5,oops\n4,5\n6,7\n", "line 4 has 'oops'"),
        ("x,y\n1.5,2\n3.5,inf\n4,5\n6,7\n", "line 3 has an infinite value"),
        ("x,y\n#DIV/0!,2\n3.5,1\n4,5\n6,7\n", "line 2 has '#DIV/0!'"),
        ("1.5,oops,1\n3.5,1,2\n4,5,3\n6,7,4\n", "line 1 has 'oops'"),
        ("1.5 2 3\n3.5 1 2\n4 5 3\n6 7\n", "line 4 has 2 fields"),
        ("1.5 2\n3.5 1 2\n4 5 3\n6 7 4\n", "line 1 has 2 fields"),
        ("1.5 2\n3.5 1\n4 5\nTotal 9\n", "line 4 has 'Total'"),
        ("1,234\t5,678\n2,345\t6,789\n", "line 1 is ambiguous"),
        ("1,05,2,5\n3,25,4,75\n", "line 1 .* is ambiguous"),
        ("x,y\n1,5,2,5\n3,25,4,75\n", "line 3 .* is ambiguous"),
        ("only words\nand more\n", "line 2 has no numbers"),
        ("# nothing\n", "no rows"),
    ],
)
def test_doubtful_tables_name_the_line(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, "a.csv", text)


def test_columns_and_arrays(tmp_path):
    text = "t,a,b,c,U\n" + rows(",", np.c_[POINTS, 2 * POINTS[:, 2]], prefix="{},")
    for columns in (["a", "b", "c"], [1, 2, 3], "a,2,-2"):
        shape = read(tmp_path, "a.csv", text, columns=columns)
        assert_array_equal(shape.points, POINTS)
        assert (shape.axes, list(shape.point_arrays)) == (("a", "b", "c"), ["t", "U"])
    with pytest.raises(ValueError, match="no column 'd'; choose from t, a"):
        read(tmp_path, "a.csv", text, columns=["a", "d"])
    assert "counts the rows" in read(tmp_path, "a.csv", text).notes[0]


def pcd(storage, points=POINTS):
    values = np.c_[points, np.arange(len(points))].astype("<f4")
    header = (
        "# .PCD v0.7\nVERSION 0.7\nFIELDS x y z intensity\nSIZE 4 4 4 4\nTYPE F F F F\n"
        f"COUNT 1 1 1 1\nWIDTH {len(values)}\nHEIGHT 1\nPOINTS {len(values)}\nDATA {storage}\n"
    ).encode()
    if storage != "binary_compressed":
        return header + (values.tobytes() if storage == "binary" else rows(" ", values).encode())
    raw = values.T.tobytes()[: -4 * len(values)] + bytes(4)
    packed = b"".join(bytes([3]) + raw[k : k + 4] for k in range(0, len(raw), 4))
    packed += bytes([2 << 5, 3]) * (len(values) - 4) + bytes([7 << 5, 3, 0])  # repeat the zeros
    return header + struct.pack("<II", len(packed), values.nbytes) + packed


@pytest.mark.parametrize("storage", ["ascii", "binary", "binary_compressed"])
def test_pcd(tmp_path, storage):
    read(tmp_path, "a.pcd", pcd(storage, np.r_[[[np.nan] * 3], POINTS]))
    with pytest.warns(mfp.ManifoldWarning, match="dropped 1 of the points"):
        cells = mfp.tessellate_points(tmp_path / "a.pcd")
    assert_allclose(cells.points, POINTS, atol=1e-7)
    assert_array_equal(cells.cell_of, np.arange(-1, 300))
    assert cells.arrays["intensity"][-1] == (0 if "compressed" in storage else 300)
    for length in range(1, len(pcd(storage)) - 30, 97):
        with pytest.raises(ValueError, match=r"a\.pcd"):
            read(tmp_path, "a.pcd", pcd(storage)[:length])


def test_numpy_and_ply(tmp_path):
    np.save(tmp_path / "a.npy", POINTS)
    np.savez(tmp_path / "a.npz", points=POINTS, normals=POINTS, U=POINTS[:, 0])
    np.savez(tmp_path / "b.npz", x=POINTS[:, 0], y=POINTS[:, 1], z=POINTS[:, 2], U=POINTS[:, 0])
    trimesh.PointCloud(POINTS).export(tmp_path / "a.ply")
    for name in ("a.npy", "a.npz", "b.npz", "a.ply"):
        cells = mfp.tessellate_points(tmp_path / name)
        assert_allclose(cells.points, POINTS, atol=1e-7)
        assert ("U" in cells.arrays) == name.endswith("npz")


def test_the_command_takes_clouds(command, tmp_path):
    (tmp_path / "a.csv").write_text("U;a;b;c\n" + rows(";", np.c_[POINTS[:, 2], POINTS], ","))
    code, out, _ = command("info", "a.csv", "--columns", "a,b,c")
    assert code == 0
    assert all(word in out for word in ("dimension 2", "1 component", "0 rim cells", "mismatch"))
    assert command("solve", "a.csv", "--columns=1,2,3", "--potential=U+a", "--out=a.npz")[0] == 0
    cells = mfp.load("a.npz").cells
    assert_allclose(cells.arrays["density"], normalised(cells, np.exp(-POINTS @ [1, 0, 1])))
    options = "--period=2*pi", "--diffusion=1,.5,.5,1", "--metric=1,-.5,-.5,1", "--dim=2"
    code, out, errors = command("solve", "a.csv", "--columns=a,b", *options)
    assert (code, errors) == (0, [])
    assert "area 39.47842" in out


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("name", "rows"), [("oni.xyz", 1435), ("points_agisoft.xyz", 100), ("lamppost.pcd", 1771)]
)
def test_real_clouds(name, rows):
    cells = quietly(mfp.tessellate_points, SHARED / "clouds" / name)
    assert (len(cells.cell_of), cells.points.shape[1]) == (rows, 3)
    assert len(cells.largest_component()) > 0.9 * rows
    assert_allclose(quietly(mfp.stationary, mfp.assemble(cells)), 1 / cells.volumes.sum())
