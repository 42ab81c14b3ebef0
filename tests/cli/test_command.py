import csv
import json
import subprocess
import sys

import numpy as np
import pytest
import pyvista
from matplotlib.image import imread
from numpy.testing import assert_allclose
from PIL import Image

import manifoldfp as mfp
from manifoldfp._cli.expressions import Expression

from ..problems import ROOT, icosphere, normalised, rotation, sheet

SPHERE = ROOT / "data" / "sphere.obj"


def test_solve_writes_what_the_library_computes(command):
    outputs = [f"--out=a.{suffix}" for suffix in ("csv", "npz", "vtk", "vtp", "vtu")]
    fields = ["--potential", "-2*x^2", "--drift", "-y,x,0", "--diffusion", "1+z^2/2"]
    code, out, errors = command("solve", SPHERE, *fields, "--scheme", "upwind", *outputs)
    assert (code, errors) == (0, [])
    assert "irreversible" in out
    q = mfp.assemble(
        mfp.tessellate_mesh(SPHERE),
        potential=lambda y: -2 * y[:, 0] ** 2,
        drift=rotation,
        diffusion=lambda y: 1 + y[:, 2] ** 2 / 2,
        scheme="upwind",
    )
    written = [pyvista.read(f"a.{suffix}") for suffix in ("vtk", "vtp", "vtu")]
    written += [np.genfromtxt("a.csv", delimiter=",", names=True), mfp.load("a.npz").cells.arrays]
    for arrays in written:
        assert_allclose(arrays["density"], mfp.stationary(q), rtol=1e-13)
    assert "Generator: 642 cells" in command("info", "a.npz")[1]


def test_fields_from_the_files_arrays(command):
    cells = icosphere(2)
    mfp.to_pyvista(cells, U=cells.points[:, 2], density=7.0).save("in.vtp")
    assert command("solve", "in.vtp", "--potential", "2*U + x", "--out", "a.vtu")[0] == 0
    result = pyvista.read("a.vtu")
    assert_allclose(result["density"], normalised(cells, np.exp(-cells.points @ [1, 0, 2])))
    assert_allclose(result["input_density"], 7)


def test_array_names_stay_text(command):
    names = ["=1+1", '@a,"b"', "-x;=y", 'a" b="<c>&amp;', "größe 100%"]
    mfp.save("in.npz", mfp.assemble(icosphere(0)), arrays=dict.fromkeys(names, 1.0))
    assert command("solve", "in.npz", "--out=a.csv", "--out=a.vtu", "--out=a.vtk")[0] == 0
    with open("a.csv", encoding="utf-8", newline="") as file:
        headings = next(csv.reader(file))
    assert headings[-5:] == [f"'{name}" for name in names[:3]] + names[3:]
    for path in ("a.vtu", "a.vtk"):
        assert set(names) <= set(mfp.tessellate_mesh(path).arrays)


def test_demo_in_a_fresh_process(tmp_path):
    words = [sys.executable, "-m", "manifoldfp", "demo"]
    run = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert [line for line in run.stderr.splitlines() if "apt install" not in line] == []
    assert imread(tmp_path / "manifoldfp-demo.png").std() > 0.1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["missing.obj"], "no such file"),
        ([SPHERE, "--diffusion", "-1"], "negative"),
        ([SPHERE, "--potential", "log(x)"], "NaN"),
        ([SPHERE, "--potential", "x,y"], "shape"),
        ([SPHERE, "--drift", "x,y"], "3 components"),
        ([SPHERE, "--potential", "energy"], "unknown name 'energy'"),
        ([SPHERE, "--scheme", "central"], "invalid choice"),
        ([SPHERE, "--out", "a.doc"], "unknown --out format"),
        ([SPHERE, "--plot", "no/such/a.png"], "no directory"),
    ],
)
def test_bad_input_is_one_line_and_no_output(command, tmp_path, words, message):
    code, _, errors = command("solve", *words, "--out", "a.csv")
    assert code != 0
    assert len(errors) == 1
    assert message in errors[0]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2^-1", -3.5),
        ("2*x**3^1", 16),
        ("max(x, 3) * cos(pi)", -3),
        ("1 < x <= 2 & not x > 5", 1),
        ("x < 0 | x > 3", 0),
        ("(x > 0) - (x > 1) + where(x > 1, 5, 6)", 5),
        ("9^9^9^9", np.inf),
    ],
)
def test_expressions(text, expected):
    assert Expression(text)({"x": np.array([2.0])}, 1) == [expected]


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "x.real", "x[0]", "lambda: 1", "open(x)", "sin(x, x)", "sin(x=1)", "1j",
     "[y for y in x]", "", "()", "2x", "-" * 3000 + "x", "9" * 400, "x # y", "x if x else 1"],
)  # fmt: skip
def test_expressions_are_only_arithmetic(text):
    with pytest.raises(ValueError, match="the expression"):
        Expression(text)({"x": np.ones(1)}, 1)


def test_evolve(command):
    words = "--initial", "1+z", "--time", "log(2)", "--frames=3", "--animate=a.gif", "--out=a.csv"
    assert command("evolve", SPHERE, *words)[0] == 0
    table = np.genfromtxt("a.csv", delimiter=",", names=True)
    assert_allclose(4 * np.pi * table["density"], 1 + table["z"] / 4, rtol=0.01)
    with Image.open("a.gif") as movie:
        assert movie.n_frames == 3
    assert "--time" in command("evolve", SPHERE)[2][0]


def test_rates(command):
    regions = "--source", "-z > 0.8", "--target", "z > 0.8"
    code, out, _ = command("rates", SPHERE, *regions, "--out=a.vtp", "--plot=a.png")
    assert code == 0
    printed = float(out.split("rate to target ")[1].split(",")[0])
    q = mfp.assemble(mfp.tessellate_mesh(SPHERE))
    caps = lambda p: p[:, 2] < -0.8, lambda p: p[:, 2] > 0.8
    assert_allclose(printed, mfp.transition_paths(q, *caps).rate, rtol=1e-5)
    assert_allclose(printed, 1 / np.log(9), rtol=0.01)
    result = pyvista.read("a.vtp")
    assert result["reactive_current"][:, 2].min() > -1e-9
    assert_allclose(result["committor"] + result["backward_committor"], 1)
    assert "overlap" in command("rates", SPHERE, "--source=z>0", "--target=x>0")[2][0]


@pytest.fixture
def square(tmp_path):
    vertices, quads = sheet(41, 41)
    lines = [f"v {x} {y} 0" for x, y in vertices] + ["f {} {} {} {}".format(*f) for f in quads + 1]
    (tmp_path / "square.obj").write_text("\n".join(lines) + "\n")
    return "square.obj"


def number_after(words, text):
    return float(text.split(words)[1].split()[0].rstrip(","))


def test_escape(command, square, tmp_path):
    code, out, errors = command(
        "escape", square, "--absorb", "wall: x <= 0", "--absorb", "x > 0.81", "--reactivity", "2",
        "--start", "0.3,0.5", "--plot-times", "t.png", "--out-times", "t.csv", "--plot", "m.png",
    )  # fmt: skip
    assert (code, errors) == (0, [])
    assert number_after("(x > 0.81): probability", out) == pytest.approx(0.8 / 1.31, rel=1e-5)
    slope = 0.81**2 / 2 / 1.31
    mean = number_after("mean first passage time", out)
    assert mean == pytest.approx(0.8 * slope - 0.3**2 / 2, rel=1e-3)
    table = np.genfromtxt(tmp_path / "t.csv", delimiter=",", names=True)
    gone = np.trapezoid(table["flux_0"] + table["flux_1"], table["time"])
    assert gone == pytest.approx(1 - table["survival"][-1], abs=2e-3)
    assert (tmp_path / "t.png").stat().st_size > 10_000


def test_open_systems(command, square):
    options = "--source", "1", "--decay", "4", "--fixed", "wall: abs(x - 0.5) >= 0.5 = 0"
    total = (1 - np.tanh(1)) / 4
    assert number_after("total", command("solve", square, *options)[1]) == pytest.approx(
        total, rel=2e-3
    )
    out = command("evolve", square, *options, "--times", "0,9")[1]
    assert [float(line.split()[-1]) for line in out.splitlines()[-2:]] == pytest.approx(
        [0, total], rel=2e-3
    )
    out = command("rates", square, "--source", "wall: x <= 0", "--target", "wall: x >= 1")[1]
    assert number_after("each way per unit time", out) == pytest.approx(1)
    assert number_after("mean first passage time", out) == pytest.approx(0.5)
    for words, message in (
        (("--source", "1"), "no steady state"),
        (("--fixed", "x < 0.1"), "a region, =, and a value"),
        (("--absorb", "x < 0.1", "--reactivity", "1"), "is for a wall"),
    ):
        code, _, (error,) = command("solve", square, *words)
        assert code == 1
        assert message in error


def test_the_table_of_times_never_replaces_the_input(command, square, tmp_path):
    before = (tmp_path / square).read_text()
    code, _, (error,) = command("escape", square, "--absorb", "wall", "--out-times", square)
    assert code == 1
    assert "would overwrite the input" in error
    assert (tmp_path / square).read_text() == before


@pytest.mark.parametrize(
    ("words", "key", "exact"),
    [
        ("info", "volume", 1),
        ("solve --potential x", "density.largest", 1.574),
        ("solve --source 2 --decay 1", "concentration.total", 2),
        ("evolve --start 0.5 --times 0,9", "largest_density.1", 1),
        ("escape --absorb wall --start 0.5 --time 1", "mean_first_passage_time", 0.125),
        ("rates --source x<0.25 --target x>0.75", "flux", 2),
        ("view --potential x --plot a.html", "cells", 100),
    ],
)
def test_json(command, words, key, exact):
    code, out, _ = command(*words.split(), "--grid", 100, "--json")
    value = json.loads(out)
    for part in key.split("."):
        value = value[int(part) if part.isdigit() else part]
    assert (code, value) == (0, pytest.approx(exact, rel=1e-3))


def test_messages_name_flags(command):
    code, out, (line,) = command("solve", "--grid", 9, "--clim", "1,0", "--plot", "a.png", "--json")
    assert (code, json.loads(out)["error"] in line, "--clim must" in line) == (1, True, True)
    (line,) = command("solve", "--grid", "9,9", "--diffusion", "1,.9,.9,1")[2]
    assert "with --metric set" in line
    for name in ("solve", "view", "md"):
        assert f"example:\n  manifoldfp {name}" in command(name, "--help")[1]


def test_picture_flags_and_pages(command):
    words = "--view", "-1,0,1", "--cmap", "gray", "--clim", "0,2", "--size", "300x200"
    assert command("solve", "--grid", "4,4,4", "--plot", "a.png", *words)[0] == 0
    pixels = imread("a.png")
    assert pixels.shape[:2] == (200, 300)
    assert np.ptp(pixels[..., :3], axis=2).max() < 0.1
    command("evolve", "--grid", 9, "--start", 0.5, "--times", "0,1,2", "--out", "m.npz")
    found = json.loads(command("view", "m.npz", "--plot", "a.html", "--json")[1])
    assert (found["times"], found["files"]) == ([0, 1, 2], ["a.html"])


def test_a_window_that_cannot_open_is_a_failure(command, monkeypatch):
    monkeypatch.setattr("manifoldfp._plotting.display.has_screen", lambda: False)
    for words in (("view",), ("solve", "--plot")):
        code, _, (line,) = command(words[0], "--grid", 9, *words[1:])
        assert (code, "--plot view.html" in line) == (1, True)
