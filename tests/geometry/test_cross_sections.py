"""Networks with thickness, against the cable equation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import manifoldfp as mfp

LINE = [[0, 0], [1, 0]], [[0, 1]]


def slowest_rate(cells):
    return -mfp.spectrum(mfp.assemble(cells), 2).eigenvalues[1].real


def write_swc(path, rows):
    path.write_text("# a neuron\n" + "".join(" ".join(map(str, row)) + "\n" for row in rows))
    return path


def test_a_horn():
    """With the area exp(ax), the modes are those of a constant drift a."""
    horn = mfp.tessellate_mesh(*LINE, spacing=0.1, cross_section=lambda p: np.exp(4 * p[:, 0]))
    found = mfp.converge(slowest_rate, horn, rtol=1e-4)
    assert found.value == pytest.approx(np.pi**2 + 4, rel=1e-4)


def test_ralls_equivalent_cylinder():
    """Branches whose areas add up to the trunk's act as its continuation."""
    fork = [[0, 0], [1, 0], [1.6, 0.8], [1.6, -0.8]], [[0, 1], [1, 2], [1, 3]]
    cells = mfp.tessellate_mesh(*fork, spacing=0.02, cross_section=[5, 1, 4])
    assert cells.volumes.sum() == pytest.approx(10)
    along = cells.distance([0])
    found = mfp.steady_state(mfp.assemble(cells), decay=1, fixed=[([0], 1)])
    assert_allclose(found, np.cosh(2 - along) / np.cosh(2), rtol=1e-4)


def test_a_reactive_end_has_its_cross_section():
    cells = mfp.tessellate_mesh(*LINE, spacing=0.01, cross_section=lambda p: (1 + p[:, 0]) ** 2)
    end = mfp.wall(lambda p: p[:, 0] > 0.5, reactivity=2)
    time = mfp.mean_first_passage_time(mfp.assemble(cells), end)[0]
    assert time == pytest.approx(7 / 3 / (2 * 4) + 1 / 3, rel=1e-3)


def test_a_ball_and_a_stick(tmp_path, command):
    path = write_swc(tmp_path / "cell.swc", [(1, 1, 0, 0, 0, 2, -1), (2, 3, 30, 0, 0, 0.5, 1)])
    cells = mfp.tessellate_mesh(path, spacing=0.3)
    ball, area = 32 * np.pi / 3, np.pi / 4
    assert cells.volumes.sum() == pytest.approx(ball + 30 * area)
    wave = brentq(lambda k: area * np.tan(30 * k) + ball * k, 1.6 / 30, np.pi / 30)
    assert slowest_rate(cells) == pytest.approx(wave**2, rel=1e-3)
    mfp.save(tmp_path / "cell.npz", mfp.assemble(cells))
    loaded = mfp.load(tmp_path / "cell.npz").cells
    assert loaded.refined().volumes.sum() == pytest.approx(cells.volumes.sum())
    assert "volume 60\n" not in command("info", path)[1]
    assert "volume 60," in command("info", path, "--cross-section", "2")[1]


def test_a_cone_is_exact(tmp_path):
    path = write_swc(tmp_path / "cone.swc", [(1, 3, 0, 0, 0, 2, -1), (2, 3, 0, 6, 0, 1, 1)])
    cells = mfp.tessellate_mesh(path, spacing=2)
    assert cells.volumes.sum() == pytest.approx(14 * np.pi)
    radii = 2 - cells.points[:, 1] / 6
    assert_allclose(mfp.committor(mfp.assemble(cells), [0], [1]), 2 / radii - 1, atol=1e-12)


@pytest.mark.parametrize(
    ("row", "message"),
    [((2, 3, 1, 0, 0, 1, 7), "parent 7"), ((1, 3, 1, 0, 0, 1, 1), "same number")],
)
def test_bad_neurons(tmp_path, row, message):
    with pytest.raises(ValueError, match=message):
        mfp.tessellate_mesh(write_swc(tmp_path / "bad.swc", [(1, 1, 0, 0, 0, 2, -1), row]))


def test_a_surface_has_no_cross_section():
    with pytest.raises(ValueError, match="cross_section"):
        mfp.tessellate_mesh(*mfp.shapes.sphere(1), cross_section=2)
