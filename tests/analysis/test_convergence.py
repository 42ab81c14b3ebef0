"""`converge` gives an error that holds the true one."""

import numpy as np
import pytest
from scipy import integrate

import manifoldfp as mfp

from ..problems import SHARED, on_sphere, quietly

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2, 3]]
L_SHAPE = (
    [[-1, -1], [0, -1], [1, -1], [-1, 0], [0, 0], [1, 0], [-1, 1], [0, 1]],
    [[0, 1, 4, 3], [1, 2, 5, 4], [3, 4, 7, 6]],
)
STAR = [[0, 0], [1, 0], [0, 1], [-1, 0]], [[0, 1], [0, 2], [0, 3]]


def escape_rate(cells):
    return mfp.quasi_stationary(mfp.assemble(cells), mfp.wall()).rate


def gap(cells, **process):
    return -mfp.spectrum(mfp.assemble(cells, **process), 2).eigenvalues[1].real


def assert_honest(found, truth, rtol):
    assert found.converged
    assert np.all(np.abs(found.value - truth) <= found.error)
    assert np.all(found.error <= rtol * np.abs(found.value))


@pytest.mark.parametrize(
    ("cells", "answer", "truth"),
    [
        (lambda: mfp.tessellate_mesh(*L_SHAPE), escape_rate, 9.6397238440),  # Trefethen and Betcke
        (lambda: mfp.tessellate_mesh(*STAR), gap, np.pi**2 / 4),
        (lambda: mfp.tessellate_grid([(0, 1)] * 3, 2), escape_rate, 3 * np.pi**2),
        (lambda: mfp.tessellate_grid([(0, 1)] * 2, 3, periodic=True), gap, 4 * np.pi**2),
    ],
)
def test_known_answers(cells, answer, truth):
    found = mfp.converge(answer, cells(), rtol=5e-3)
    assert_honest(found, truth, 5e-3)
    assert found.value == pytest.approx(answer(found.cells), rel=1e-9)
    assert found.history[-1].cells == len(found.cells)
    assert f"{len(found.cells):,}" in str(found.history)


def test_a_narrow_window_needs_few_cells():
    """Uniform refinement needs 600,000 for this."""
    window = mfp.wall(lambda p: (p[:, 1] < 1e-12) & (abs(p[:, 0] - 0.5) < 0.07))

    def mean_time(cells):
        return cells.integrate(mfp.mean_first_passage_time(mfp.assemble(cells), window))

    found = mfp.converge(mean_time, mfp.tessellate_mesh(*SQUARE))
    assert_honest(found, 0.8180, 1e-3)
    assert len(found.cells) < 60_000


@pytest.mark.parametrize("scheme", ["sg", "upwind", "high"])
def test_an_array_of_times_over_a_barrier_that_no_site_lies_on(scheme):
    def energy(x):
        return 5 * np.exp(-(((x - 0.5) / 0.03) ** 2))

    def times(cells):
        q = mfp.assemble(cells, potential=lambda p: energy(p[:, 0]), scheme=scheme)
        end = mfp.wall(lambda p: p[:, 0] == 1)
        return cells.interpolate(mfp.mean_first_passage_time(q, end), [0.1, 0.8])

    x = np.linspace(0, 1, 100_001)
    behind = integrate.cumulative_trapezoid(np.exp(-energy(x)), x, initial=0)
    so_far = integrate.cumulative_trapezoid(np.exp(energy(x)) * behind, x, initial=0)
    found = mfp.converge(times, mfp.tessellate_grid([(0, 1)], 4), rtol=1e-2)
    assert_honest(found, so_far[-1] - so_far[[10_000, 80_000]], 1e-2)


def test_widening_finds_a_heavy_tail():
    """dW = (1 − W) dt + W dB has the variance 1, of which a box to 20 holds four fifths."""

    def variance(cells):
        q = mfp.assemble(
            cells, diffusion=lambda p: p[:, 0] ** 2 / 2, drift=lambda p: 1 - p, convention="ito"
        )
        return cells.integrate(mfp.stationary(q) * (cells.points[:, 0] - 1) ** 2)

    cells = mfp.tessellate_grid([(0, 20)], 400)
    assert_honest(mfp.converge(variance, cells, rtol=1e-2, widen=[(False, True)]), 1, 1e-2)


def test_a_cloud_is_thinned():
    cells = mfp.tessellate_points(on_sphere(3000), dim=2)
    assert_honest(mfp.converge(gap, cells, rtol=0.05), 2, 0.05)
    with pytest.warns(mfp.ManifoldWarning, match="tolerance was not reached"):
        found = mfp.converge(gap, cells, rtol=1e-5)
    assert found.cells is cells
    assert not found.converged


def test_max_cells_ends_it_with_what_it_has():
    with pytest.warns(mfp.ManifoldWarning, match="max_cells=500"):
        found = mfp.converge(escape_rate, mfp.tessellate_mesh(*SQUARE), rtol=1e-6, max_cells=500)
    assert not found.converged
    assert len(found.cells) <= 500
    assert abs(found.value - 2 * np.pi**2) < found.error < 2


@pytest.mark.parametrize(
    ("answer", "options", "words"),
    [
        (lambda cells: cells.volumes, {}, "must not depend on the cells"),
        (mfp.assemble, {}, "must return a number"),
        (lambda cells: np.nan, {}, "NaN"),
        (3.0, {}, "must be a function"),
        (gap, {"rtol": 0}, "both 0"),
        (gap, {"widen": True}, "sides of a grid"),
    ],
)
def test_bad_input(answer, options, words):
    with pytest.raises(ValueError, match=words):
        mfp.converge(answer, mfp.tessellate_mesh(*SQUARE), **options)


@pytest.mark.realdata
def test_a_cad_file():
    cells = quietly(mfp.tessellate_mesh, SHARED / "meshes" / "cad_cylinder.stl")
    low, length = cells.points[:, 2].min(), np.ptp(cells.points[:, 2])

    def barrier(p):
        return 4 * np.exp(-((((p[:, 2] - low) / length - 0.5) / 0.15) ** 2))

    found = mfp.converge(lambda cells: gap(cells, potential=barrier), cells, rtol=3e-3)
    assert_honest(found, 0.010244, 3e-3)


def test_a_target_that_the_halved_cells_miss():
    def time(cells):
        times = mfp.mean_first_passage_time(mfp.assemble(cells), lambda p: abs(p[:, 0]) < 0.01)
        return cells.interpolate(times, 0.5)

    exact = 0.49 - (0.5**2 - 0.01**2) / 2
    assert_honest(mfp.converge(time, mfp.tessellate_grid([(-1, 1)], 7)), exact, 1e-3)


def test_an_answer_that_is_zero_by_symmetry_asks_for_atol():
    def mean(cells):
        density = mfp.stationary(mfp.assemble(cells, potential=lambda p: (p * p).sum(axis=1) / 2))
        return cells.integrate(density * cells.points[:, 0])

    def wavering(cells):  # as rounding does, but alike on every machine
        return 1e-16 * (-1) ** round(np.log2(len(cells)) / 2)

    cells = mfp.tessellate_grid([(-5, 5)] * 2, 8)
    assert mfp.converge(mean, cells, atol=1e-9).converged
    with pytest.warns(mfp.ManifoldWarning, match="cannot be told from 0.*atol"):
        assert len(mfp.converge(wavering, cells, max_cells=10**6).cells) < 20_000


def test_an_array_for_the_first_cells_gets_its_remedy():
    line = mfp.tessellate_grid([(0, 1)], 20)
    energy = line.points[:, 0]
    with pytest.raises(ValueError, match="as functions of position"):
        mfp.converge(lambda cells: mfp.stationary(mfp.assemble(cells, potential=energy))[0], line)
