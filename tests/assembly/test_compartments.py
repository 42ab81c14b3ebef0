"""Piecewise fields, membranes and walls, against exact solutions."""

import json
import pickle

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.spatial import Delaunay

import manifoldfp as mfp

from ..analysis.test_one_answer import KINDS, make_cells
from ..problems import ROOT, disk, icosphere, quietly, sheet, slope

CELL = ROOT / "data" / "cell_with_nucleus.msh"
RIGHT_END = mfp.wall(lambda p: p[:, 0] > 0.9999)


def radius(p):
    return np.linalg.norm(p, axis=1)


def core(p):
    return radius(p) < 0.5


def left(p):
    return p[:, 0] < 0.5


def line(count):
    return mfp.tessellate_grid([(0, 1)], count)


def meshed_disk(count):
    points = disk(count)
    return mfp.tessellate_mesh(points, Delaunay(points).simplices)


def boxed_ball(count, dim=2):
    return mfp.tessellate_grid([(-1, 1)] * dim, count, inside=lambda p: radius(p) < 1)


STRIPS = {
    "on a face": lambda n: line(2 * n),
    "on a site": lambda n: line(2 * n + 1),
    "network": lambda n: mfp.tessellate_mesh([[0, 0], [1, 0]], [[0, 1]], spacing=0.5 / n),
    "grid": lambda n: mfp.tessellate_grid([(0, 1)] * 2, 2 * n + 1),
    "mesh": lambda n: mfp.tessellate_mesh(*sheet(2 * n + 1, 2 * n + 1)),
    "cloud": lambda n: mfp.tessellate_points(
        np.random.default_rng(0).random((4 * n * n, 2)), bounds=[(0, 1)] * 2
    ),
}


@pytest.mark.parametrize("kind", STRIPS)
@pytest.mark.parametrize("count", [10, 40])
def test_a_flat_membrane(kind, count):
    cells = STRIPS[kind](count)
    times = mfp.mean_first_passage_time(mfp.assemble(cells, membranes=[(left, 0.3)]), RIGHT_END)
    x = cells.points[:, 0]
    assert np.mean((times + x**2 / 2)[x < 0.2]) == pytest.approx(
        0.5 + 0.5 / 0.3, rel=0.5 / count**2
    )


@pytest.mark.parametrize("make", [boxed_ball, lambda n: meshed_disk(round(np.pi * n * n / 4))])
@pytest.mark.parametrize("count", [40, 80])
def test_a_slow_core_behind_a_membrane(make, count):
    cells = make(count)
    diffusion = mfp.piecewise([(core, 0.1)], 1)
    q = mfp.assemble(cells, diffusion=diffusion, membranes=[(core, 0.1)])
    time = cells.interpolate(mfp.mean_first_passage_time(q, mfp.wall()), [0, 0])
    assert time == pytest.approx(0.625 + 0.1875 + 2.5, rel=6 / count**2)


def test_a_membrane_round_a_cap():
    cells = icosphere(4)
    q = mfp.assemble(cells, membranes=[(lambda p: p[:, 2] > 0.3, 1e-3)])
    exchange = 1e-3 * np.sqrt(1 - 0.09) * (1 / 0.7 + 1 / 1.3)
    assert -mfp.spectrum(q, 2).eigenvalues[1] == pytest.approx(exchange, rel=0.005)


def test_a_named_nucleus(tmp_path):
    cells = mfp.tessellate_mesh(CELL, solid=True)
    mesh = meshio.read(CELL)
    corners = mesh.points[mesh.cells_dict["tetra"][mesh.cell_sets_dict["nucleus"]["tetra"]]]
    volume = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 6
    nucleus = mfp.piecewise([("nucleus", 1)], 0)
    assert cells.integrate(nucleus) == pytest.approx(volume, rel=1e-12)
    assert cells.refined().integrate(nucleus) == pytest.approx(volume, rel=1e-12)
    diffusion = mfp.piecewise([("nucleus", 0.1)], 1)
    for permeability in (np.inf, 1):
        q = mfp.assemble(
            cells, diffusion=diffusion, membranes=[("nucleus", permeability)], check=False
        )
        time = cells.interpolate(mfp.mean_first_passage_time(q, mfp.wall()), [0, 0, 0])
        assert time == pytest.approx(0.54167 + 1 / (6 * permeability), rel=0.02)
    mfp.save(tmp_path / "cell.npz", q)
    assert mfp.load(tmp_path / "cell.npz").cells.integrate(nucleus) == pytest.approx(volume)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2)
@given(st.floats(-0.3, 0.3))
def test_zero_is_a_fence_and_infinity_nothing(kind, place):
    cells = make_cells(kind)

    def assembled(permeability):
        return mfp.assemble(
            cells, membranes=[(lambda p: p[:, 0] < place, permeability)], check=False
        )

    assert (assembled(np.inf).Q != mfp.assemble(cells).Q).nnz == 0
    assert "2 closed classes" in repr(assembled(0))
    assert_allclose(mfp.stationary(assembled(0.1)), 1 / cells.volumes.sum())


def test_layers_in_series_are_of_second_order():
    diffusion = mfp.piecewise([(lambda p: p[:, 0] < 1 / 3, 0.1)], 1)

    def mismatch(k):
        slow = k / 0.1**0.5
        return 0.1**0.5 * np.sin(slow / 3) * np.cos(2 * k / 3) + np.cos(slow / 3) * np.sin(
            2 * k / 3
        )

    exact = brentq(mismatch, 0.5, 2.5) ** 2
    counts = np.array([20, 80, 320])
    gaps = [
        -mfp.spectrum(mfp.assemble(line(n), diffusion=diffusion), 2).eigenvalues[1] for n in counts
    ]
    assert slope(1 / counts, np.abs(np.array(gaps) - exact)) > 1.8


@pytest.mark.parametrize("height", [-2, 2, 12])
@pytest.mark.parametrize("permeability", [np.inf, 0.5])
def test_a_step_in_the_potential(height, permeability):
    edge = 0.403 if permeability == np.inf else 0.4

    def inside(p):
        return p[:, 0] < edge

    potential = mfp.piecewise([(inside, height)], 0)
    q = mfp.assemble(line(100), potential=potential, membranes=[(inside, permeability)])
    weight = edge * np.exp(-height)
    assert mfp.stationary(q)[-1] == pytest.approx(1 / (weight + 1 - edge))
    start = mfp.wall(lambda p: p[:, 0] < 0.1)
    resistance = edge * np.exp(height) + 1 / permeability + 1 - edge
    flux = mfp.transition_paths(q, start, RIGHT_END).flux
    assert flux == pytest.approx(1 / resistance / (weight + 1 - edge), rel=1e-6)


@pytest.mark.parametrize("scheme", ["sg", "high"])
def test_a_drift_through_a_membrane(scheme):
    ring = mfp.tessellate_grid([(0, 1)], 200, periodic=True)
    q = mfp.assemble(ring, drift=[2.0], membranes=[(left, 0.7)], scheme=scheme)
    # Between the two membranes ρ = J/2 + A exp(2x), and J = 0.7 A (e − 1).
    assert_allclose(mfp.current(q), 1 / (0.5 + 1 / 0.7), rtol=1e-3)


def test_converge_and_pickle():
    def time(cells):
        q = mfp.assemble(cells, membranes=[(core, 0.5)])
        assert len(pickle.loads(pickle.dumps(q))) == len(cells)
        return cells.interpolate(mfp.mean_first_passage_time(q, mfp.wall()), [0, 0])

    found = mfp.converge(time, boxed_ball(16), rtol=3e-3)
    assert abs(found.value - 0.75) <= found.error


def test_coarse_cells_round_a_nucleus_warn():
    q = mfp.assemble(
        boxed_ball(7), diffusion=mfp.piecewise([(lambda p: radius(p) < 0.35, 0.01)], 1)
    )
    with pytest.warns(mfp.ManifoldWarning, match="too coarse"):
        mfp.spectrum(q, 3)


@pytest.mark.parametrize(("cells", "error"), [(boxed_ball(60), 1 / 30), (meshed_disk(3000), 0.002)])
def test_an_influx_and_a_varying_reactivity(cells, error):
    """c = 2 + x has the outward derivative x on the unit circle. A staircase is of first order."""
    q, exact = mfp.assemble(cells), 2 + cells.points[:, 0]
    found = mfp.steady_state(q, influx=[(mfp.wall(), lambda p: p[:, 0])])
    assert_allclose(found, exact - 2, atol=error)
    reactive = mfp.wall(reactivity=lambda p: 5 * (1 + p[:, 1]))
    influx = [(mfp.wall(), lambda p: p[:, 0] + 5 * (1 + p[:, 1]) * (2 + p[:, 0]))]
    assert_allclose(mfp.steady_state(q, fixed=[(reactive, 0)], influx=influx), exact, atol=error)


@pytest.mark.parametrize("scheme", ["sg", "high"])
def test_supplies_that_depend_on_time(scheme):
    q = mfp.assemble(line(50), scheme=scheme)
    times = np.array([0.3, 2.0])
    mode = np.cos(np.pi * q.cells.points[:, 0])
    found = mfp.evolve(q, 0, times, source=lambda p, t: np.cos(np.pi * p[:, 0]) * np.exp(-t))
    size = (np.exp(-times) - np.exp(-(np.pi**2) * times)) / (np.pi**2 - 1)
    assert_allclose(found, np.outer(size, mode), atol=5e-5)
    found = mfp.evolve(q, 0, times, influx=[(RIGHT_END, lambda p, t: 2 * t)])
    assert_allclose(q.cells.integrate(found), times**2, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"membranes": (left, 1)}, "list of"),
        ({"membranes": [(left, -1)]}, "from 0 to infinity"),
        ({"membranes": [(mfp.wall(), 1)]}, "is a wall"),
        ({"membranes": [(lambda p: p[:, 0] < 2, 1)]}, "no edge"),
        ({"diffusion": mfp.piecewise([(left, -1)], 1)}, "negative"),
        ({"diffusion": mfp.piecewise([("nucleus", 1)], 1)}, "no array named"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        quietly(mfp.assemble, line(10), **options)


def test_the_command(command):
    pieces = "--diffusion-in", "nucleus = 0.1", "--membrane", "nucleus = 1"
    out = command(
        "escape", CELL, "--solid", *pieces, "--absorb", "wall", "--start", "0,0,0", "--json"
    )[1]
    assert json.loads(out)["mean_first_passage_time"] == pytest.approx(0.708, rel=0.02)
    interval = "solve", "--grid", 100, "--bounds", "0,1", "--json"
    out = command(*interval, "--reset-to", 0.5, "--reset-on", "wall")[1]
    assert json.loads(out)["restart_rate"] == pytest.approx(8)
    walls = "--influx", "wall: x < 0.5 = 3", "--absorb", "wall: x > 0.5", "--reactivity", "2*x"
    out = command(*interval, *walls)[1]
    assert json.loads(out)["concentration"]["total"] == pytest.approx(3)


def test_a_pulse_into_an_empty_domain():
    found = mfp.evolve(mfp.assemble(line(5)), 0, [3], source=lambda p, t: 1.0 * (1 < t < 1.5))
    assert_allclose(found, 0.5, rtol=1e-5)


def test_a_diagonal_beside_a_number():
    cells = boxed_ball(10)
    first, second = (
        mfp.assemble(cells, diffusion=mfp.piecewise([(core, inner)], outer)).Q
        for inner, outer in (([1, 2], 3), (np.diag([1, 2]), 3 * np.eye(2)))
    )
    assert_allclose(first.toarray(), second.toarray())
