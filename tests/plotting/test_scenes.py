"""What can be seen in a 3D picture, with OpenGL and without."""

import numpy as np
import pytest
import trimesh
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.path import Path
from scipy import ndimage

import manifoldfp as mfp
from manifoldfp._plotting import canvases, display
from manifoldfp._plotting.kinetics import network_figure
from manifoldfp._plotting.layout import Layout
from manifoldfp._plotting.overlays import contour_lines
from manifoldfp._plotting.raster import fill_triangles

from ..problems import icosphere, rotation
from .test_plotting import assert_red_is_above_blue, picture

SCENE = np.s_[:255, 60:]  # above the bar, and beside the triad


@pytest.fixture(params=["opengl", "software"])
def renderer(request, monkeypatch):
    if request.param == "software":
        monkeypatch.setattr(canvases, "opengl_window", lambda: "")
    elif not display.opengl_window():
        pytest.skip("OpenGL is not available")


def changed_by(tmp_path, cells, values, overlay, **options):
    """The pixels that the options in `overlay` change plainly."""
    bare, drawn = (picture(tmp_path, cells, values, **options, **x)[SCENE] for x in ({}, overlay))
    return np.abs(drawn - bare).max(axis=2) > 0.15


@pytest.fixture(scope="module")
def rod():
    """As a CAD program exports it: each sliver runs from one end to the other."""
    mesh = trimesh.creation.cylinder(radius=1, height=4, sections=24)
    return mfp.tessellate_mesh(mesh)


@pytest.mark.usefixtures("renderer")
def test_contours_on_slivers_are_whole(tmp_path, rod):
    levels = {"contours": [-1.2, -0.4, 0.4, 1.2]}
    options = {"view": (0.2, -1, 0.4), "cmap": "autumn"}
    lines = changed_by(tmp_path, rod, rod.points[:, 2], levels, **options)
    pieces = ndimage.find_objects(ndimage.label(lines, np.ones((3, 3)))[0])
    widths = sorted(columns.stop - columns.start for _, columns in pieces)[::-1]
    assert min(widths[:4]) > 80
    assert sum(widths[4:]) < 10


def test_without_opengl_colours_are_those_of_the_bar(tmp_path, monkeypatch, rod):
    monkeypatch.setattr(canvases, "opengl_window", lambda: "")
    assert_red_is_above_blue(tmp_path, icosphere(2), icosphere(2).points[:, 2])
    mfp.plot(rod, screenshot=tmp_path / "a.pdf", outlines=True, arrows=rotation)  # with no warning
    column = picture(tmp_path, rod, rod.points[:, 2] + 2, view=(0, -1, 0))[:268, 200]
    column = column[column.min(axis=1) < 0.7]
    expected = colormaps["viridis"](np.linspace(1, 0, len(column)))[:, :3]
    assert np.abs(column - expected)[2:-2].max() < 0.03


def test_the_nearest_triangle_wins_each_pixel():
    corners = np.random.default_rng(0).uniform(-5, 35, (40, 3, 3))
    numbers = np.arange(40.0)[:, None].repeat(3, axis=1)
    image, depths = np.full((30, 32, 3), -1, np.float32), np.full((30, 32), -np.inf, np.float32)
    fill_triangles(corners, numbers, np.ones((40, 3)), numbers, True, np.ones(40), image, depths)
    rows, columns = np.indices(depths.shape).reshape(2, -1)
    systems = np.concatenate([corners[:, :, :2].mT, np.ones((40, 1, 3))], axis=1)
    weights = np.linalg.solve(systems, np.array([[columns, rows, np.ones(len(rows))]]))
    heights = np.where(weights.min(axis=1) >= 0, (weights * corners[:, :, 2:]).sum(axis=1), -np.inf)
    expected = np.where(np.isfinite(heights.max(axis=0)), heights.argmax(axis=0), -1)
    np.testing.assert_allclose(image[:, :, 0].ravel(), expected, atol=1e-4)


@pytest.mark.usefixtures("renderer")
def test_overlays_stand_clear_of_tubes(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    points = np.column_stack([np.cos(angles), np.sin(angles), 0.3 * np.sin(2 * angles)])
    ring = mfp.tessellate_mesh(points, np.c_[np.arange(60), np.roll(np.arange(60), 1)])
    for overlay in ({"arrows": rotation}, {"paths": np.arange(50)}):
        assert changed_by(tmp_path, ring, angles, overlay, view=(0, 0, 1)).sum() > 400


@pytest.mark.usefixtures("renderer")
def test_overlays_leave_a_solids_values_in_sight(tmp_path):
    cells = mfp.tessellate_grid([(-1, 1)] * 3, 16)
    values = np.exp(-(cells.points**2).sum(axis=1))
    for overlay in ({"arrows": rotation}, {"regions": lambda p: (p**2).sum(axis=1) < 0.5}):
        assert 200 < changed_by(tmp_path, cells, values, overlay).sum() < 4000


@pytest.mark.parametrize("overlay", ["arrows", "streamlines"])
def test_a_flow_is_seen_among_points(tmp_path, overlay):
    cells = mfp.tessellate_points(np.random.default_rng(0).random((400, 2)))
    assert changed_by(tmp_path, cells, 1.0, {overlay: [1, 0]}, style="points").sum() > 1000


def unrolled(points):
    radius = np.hypot(points[:, 0], points[:, 1])
    return np.c_[np.arctan2(points[:, 1], points[:, 0]), np.arctan2(points[:, 2], radius - 1)]


@pytest.mark.parametrize("as_array", [False, True])
@pytest.mark.parametrize("kind", ["smooth", "cells", "cloud"])
def test_nothing_streaks_across_a_seam(kind, as_array):
    around, across = np.random.default_rng(0).uniform(-np.pi, np.pi, (2, 3000))
    radius = 1 + 0.4 * np.cos(across)
    points = np.c_[radius * np.cos(around), radius * np.sin(around), 0.4 * np.sin(across)]
    cells = (
        mfp.tessellate_points(points)
        if kind == "cloud"
        else mfp.tessellate_mesh(*mfp.shapes.torus(16))
    )
    walk = mfp.sample_paths(mfp.assemble(cells), 1.0, np.linspace(0, 9, 4000), walkers=1, seed=0)
    positions = unrolled(cells.points) if as_array else unrolled
    axes = Figure().add_subplot()
    mfp.plot(
        cells, cells.points[:, 0], positions=positions, style=None if kind == "cloud" else kind,
        paths=walk, contours=True, regions=lambda p: p[:, 1] > 0.1, into=axes,
    )  # fmt: skip
    assert len(axes.collections) >= 4
    for collection in axes.collections:
        assert max(np.ptp(path.vertices, axis=0).max() for path in collection.get_paths()) < 2


def test_a_stretched_axis_is_no_seam(rod):
    assert len(Layout(rod, rod.points * [1, 1, 1000]).triangles) == len(Layout(rod, None).triangles)


def test_contours_at_a_jump_have_no_level_that_the_cells_lack():
    cells = mfp.tessellate_grid([(-1, 1)] * 2, 30)
    steps = 1.0 * (np.linalg.norm(cells.points, axis=1) < 0.5) + 2 * (cells.points[:, 0] > 0.8)
    layout = Layout(cells, None)
    for level in (-0.03, 1.03):
        middles = contour_lines(layout, steps, [level]).segments.mean(axis=1)
        assert not (middles[:, 0] < 0.7).any()
    middles = contour_lines(layout, steps, [0.5]).segments.mean(axis=1)
    radii = np.linalg.norm(middles[middles[:, 0] < 0.7], axis=1)
    np.testing.assert_allclose(radii, 0.5, atol=0.05)


def test_arrows_and_regions_stand_out_from_a_flat_ring(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    ring = mfp.tessellate_mesh(points, np.c_[np.arange(100), np.roll(np.arange(100), 1)])
    assert changed_by(tmp_path, ring, 1.0, {"arrows": lambda p: p[:, ::-1] * [-1, 1]}).sum() > 200
    assert changed_by(tmp_path, ring, 1.0, {"regions": lambda p: p[:, 1] > 0.7}).sum() > 40


def test_a_projection_that_hides_cells_says_so():
    cells = mfp.tessellate_grid([(0, 1)] * 4, 4)
    with pytest.warns(mfp.ManifoldWarning, match="16 cells at each place"):
        mfp.plot(cells, positions=cells.points[:, :2], into=Figure().add_subplot())


@pytest.mark.parametrize("count", [2, 3, 4, 8])
def test_the_times_of_a_kinetic_network_collide_with_nothing(count):
    times = 10 ** np.random.default_rng(0).uniform(1, 5, (count, count))
    figure = network_figure(np.full(count, 1 / count), times, times < 1e3)
    figure.canvas.draw()
    texts = figure.axes[0].texts
    boxes = [x.get_window_extent() for x in texts if x.get_text()]
    arrows = [
        x.arrow_patch.get_path().to_polygons(closed_only=False) for x in texts if not x.get_text()
    ]
    assert (len(boxes), len(arrows)) == (2 * count, count * (2 if count > 4 else count - 1))
    for box in boxes:
        assert box.count_overlaps(boxes) == 1
        assert figure.bbox.count_contains(box.corners()) == 4
        assert not any(
            Path(x).intersects_bbox(box, filled=False) for parts in arrows for x in parts
        )
