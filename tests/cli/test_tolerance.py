"""--rtol and --spacing."""

import json
import re

import numpy as np
import pytest
from scipy import integrate

import manifoldfp as mfp

SQUARE = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3 4\n"
WELL = "--grid", 8, "--bounds", "-2,2", "--potential", "4*(x^2-1)^2"


def value_and_error(before, out):
    return map(float, re.search(rf"{before} (\S+) ± ([^\s,]+)", out).groups())


def test_escape_prints_its_error_and_saves_the_refined_cells(command, tmp_path):
    (tmp_path / "square.obj").write_text(SQUARE)
    words = "escape", "square.obj", "--absorb", "wall", "--start", "0.5,0.5,0"
    code, out, err = command(*words, "--rtol", 3e-3, "--out", "fine.npz")
    value, error = value_and_error("passage time", out)
    assert (code, err) == (0, [])
    assert abs(value - 0.0736713533) < error < 3e-3 * value
    assert f"Tessellation: {len(mfp.load('fine.npz')):,} cells" in out
    assert "Add --rtol" in command(*words, "--spacing", 0.5)[2][0]


def test_rates(command):
    words = "rates", *WELL, "--source", "x < -1", "--target", "x > 1"
    assert "Add --rtol" in command(*words)[2][0]
    value, error = value_and_error("per unit time", command(*words, "--rtol", 1e-3)[1])
    mass = integrate.quad(lambda x: np.exp(-4 * (x * x - 1) ** 2), -2, 2)[0]
    resistance = integrate.quad(lambda x: np.exp(4 * (x * x - 1) ** 2), -1, 1)[0]
    assert abs(value - 1 / (mass * resistance)) < error < 1e-3 * value


def test_solve(command):
    words = "solve", "--grid", 8, "--bounds", "-7,7", "--potential", "x^2/2"
    found = json.loads(command(*words, "--rtol", 1e-3, "--json")[1])
    assert found["converged"]
    assert found["spread"] == pytest.approx(1, abs=1e-3)
    assert found["errors"]["spread"] < 1e-3
    out = command("solve", "--grid", 3, "--source", 1, "--absorb", "wall", "--rtol", 1e-3)[1]
    value, error = value_and_error("total", out)
    assert abs(value - 1 / 12) < error < 1e-4


def test_evolve(command):
    words = "evolve", "--grid", 4, "--initial", "1 + cos(pi*x)", "--times", "0.1"
    found = json.loads(command(*words, "--rtol", 1e-3, "--json")[1])
    exact = 2 / np.pi * np.exp(-(np.pi**2) / 10)
    assert abs(found["L1_from_stationary"][0] - exact) < found["errors"]["L1_from_stationary"][0]


def test_a_limit_on_the_cells(command):
    code, out, err = command(
        "escape", "--grid", 4, "--absorb", "wall", "--rtol", 1e-9, "--max-cells", 99
    )
    assert code == 0
    assert "±" in out
    assert "more than --max-cells 99" in err[0]


def test_spacing_on_a_grid_and_refusals(command):
    assert "16 cells" in command("info", "--grid", 2, "--spacing", 0.07)[1]
    command("solve", "--grid", 50, "--out", "model.npz")
    assert "leave out --rtol" in command("solve", "model.npz", "--rtol", 0.1)[2][0]
    assert "--rtol must be" in command("solve", "--grid", 5, "--rtol", -1)[2][0]
