"""Polylines, and the T-junctions of lines and surfaces."""

import numpy as np
import pytest
import pyvista
from numpy.testing import assert_allclose

import manifoldfp as mfp

from ..problems import quietly

STAR = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0.6, 0.8]]), [[0, 1], [0, 2], [0, 3]]


def rates(cells, count):
    return -mfp.spectrum(mfp.assemble(cells), count + 1).eigenvalues[1:].real


def test_a_star():
    exact = np.pi**2 * np.array([0.25, 0.25, 1])
    errors = [rates(mfp.tessellate_mesh(*STAR, spacing=h), 3) / exact - 1 for h in (0.1, 0.05)]
    assert np.abs(errors[1]).max() < 3e-3
    assert_allclose(errors[0] / errors[1], 4, rtol=0.02)


@pytest.mark.parametrize("name", ["a.obj", "a.vtk", "a.vtp", "a.vtu"])
def test_polylines_in_files(name, tmp_path):
    legs = (STAR[0][1:, None] * np.linspace(0, 1, 41)[:, None]).reshape(-1, 3)
    lines = np.arange(123).reshape(3, 41)
    if name == "a.obj":
        rows = [["v", *p] for p in legs] + [["l", *line] for line in lines + 1]
        (tmp_path / name).write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    else:
        data = pyvista.PolyData(legs, lines=np.insert(lines, 0, 41, axis=1).ravel())
        (data.cast_to_unstructured_grid() if name == "a.vtu" else data).save(tmp_path / name)
    with pytest.warns(mfp.ManifoldWarning, match="welded 2"):
        assert_allclose(rates(mfp.tessellate_mesh(tmp_path / name), 2), np.pi**2 / 4, rtol=1e-3)


def test_walls_positions_and_files(tmp_path):
    mfp.save(tmp_path / "q.npz", mfp.assemble(mfp.tessellate_mesh(*STAR, spacing=0.1)))
    q = mfp.load(tmp_path / "q.npz")
    radii = np.linalg.norm(q.cells.points, axis=1)
    times = mfp.mean_first_passage_time(q, mfp.wall(reactivity=2))
    assert_allclose(times, 0.5 + (1 - radii**2) / 2, rtol=1e-3)
    ends = mfp.wall(lambda p: p[:, 0] < 1), mfp.wall(lambda p: p[:, 0] == 1)
    assert_allclose(mfp.committor(q, *ends)[0], 1 / 3)
    assert_allclose(q.cells.interpolate(radii, [[0.33, 0, 0], [0, 0.03, 0.04]]), [0.33, 0.05])
    assert_allclose(mfp.to_pyvista(q.cells).compute_cell_sizes()["Length"].sum(), 3)


@pytest.mark.parametrize("scheme", ["sg", "high"])
def test_a_drift_along_the_legs(scheme):
    cells = mfp.tessellate_mesh(*STAR, spacing=0.02)
    density = mfp.stationary(mfp.assemble(cells, drift=lambda p: -2 * p, scheme=scheme))
    assert_allclose(density / density[0], np.exp(-(cells.points**2).sum(axis=1)), rtol=2e-3)


def test_a_line_that_ends_on_another():
    with pytest.warns(mfp.ManifoldWarning, match="1 T-junction"):
        cells = mfp.tessellate_mesh(
            [[-1, 0], [1, 0], [0, 0], [0, 1]], [[0, 1], [2, 3]], spacing=0.05
        )
    assert_allclose(rates(cells, 2), np.pi**2 / 4, rtol=1e-3)


def halves(left, right, gap=0.0):
    """The unit square, as two meshes with these numbers of rows."""
    points, quads = np.empty((0, 2)), []
    for rows, start in ((left, 0), (right, 0.5 + gap)):
        grid = np.indices((9, rows + 1)).reshape(2, -1).T / [16, rows] + [start, 0]
        first = np.arange(len(grid)).reshape(9, -1)[:-1, :-1].ravel() + len(points)
        points = np.r_[points, grid]
        quads.append(first[:, None] + [0, rows + 1, rows + 2, 1])
    return points, np.concatenate(quads)


@pytest.mark.parametrize("rows", [(8, 16), (7, 11), (6, 30)])
def test_seams_are_joined(rows):
    with pytest.warns(mfp.ManifoldWarning, match="T-junctions"):
        cells = mfp.tessellate_mesh(*halves(*rows))
    assert_allclose(cells.volumes.sum(), 1)
    assert_allclose(rates(cells, 2), np.pi**2, rtol=0.025)
    assert np.abs(cells.points[cells.rim] - 0.5).max(axis=1).min() == 0.5
    assert mfp.tessellate_mesh(*halves(*rows), weld=False).components.max() == 1


def test_a_curved_seam_is_joined():
    points, quads = halves(12, 24)
    x, angle = points[:, 0], 2 * points[:, 1]
    cells = quietly(mfp.tessellate_mesh, np.c_[x, np.cos(angle) / 2, np.sin(angle) / 2], quads)
    assert_allclose(rates(cells, 2), np.pi**2, rtol=0.015)


def test_a_gap_stays_and_a_narrow_one_is_told():
    assert mfp.tessellate_mesh(*halves(7, 11, gap=0.01)).components.max() == 1
    with pytest.warns(mfp.ManifoldWarning, match="almost on an open edge.*weld="):
        mfp.tessellate_mesh(*halves(7, 11, gap=1e-4))
    assert quietly(mfp.tessellate_mesh, *halves(7, 11, gap=1e-4), weld=2e-4).components.max() == 0
