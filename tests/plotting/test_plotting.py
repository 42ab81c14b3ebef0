import imageio_ffmpeg
import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageSequence

import manifoldfp as mfp
from manifoldfp._plotting import display, overlays
from manifoldfp._plotting.camera import upright_axis
from manifoldfp._plotting.composition import compose
from manifoldfp._plotting.layout import Layout
from manifoldfp._plotting.regions import region_lines
from manifoldfp._plotting.stage import Stage

from ..analysis.test_open_systems import square
from ..problems import icosphere, on_sphere, quietly, rotation, sheet
from ..solids import ball


def picture(tmp_path, cells, values, **options):
    quietly(mfp.plot, cells, values, screenshot=tmp_path / "a.png", size=(400, 320), **options)
    return imread(tmp_path / "a.png")[:, :, :3]


def height_of(pixels, channel):
    """The mean row, from the top, of the pixels above the colour bar where `channel` dominates."""
    scene = pixels[:240]
    rows = np.nonzero(scene[:, :, channel] > np.delete(scene, channel, 2).max(axis=2) + 0.25)[0]
    assert len(rows) > 200
    return rows.mean()


def assert_red_is_above_blue(tmp_path, cells, values, **options):
    pixels = picture(tmp_path, cells, values, cmap="bwr", view=(0, -1, 0.1), **options)
    assert height_of(pixels, 0) < height_of(pixels, 2) - 40


@pytest.mark.parametrize("offset", [0, 1e8])
def test_colours_land_where_the_values_are(tmp_path, capfd, offset):
    vertices, faces = mfp.shapes.sphere(3)
    cells = mfp.tessellate_mesh(vertices + offset, faces)
    assert_red_is_above_blue(tmp_path, cells, vertices[:, 2])
    assert_red_is_above_blue(tmp_path, cells, np.exp(9 * vertices[:, 2]), log=True)
    assert_red_is_above_blue(tmp_path, cells, np.exp(-9 * vertices[:, 2]), free_energy=True)
    assert capfd.readouterr().err == ""


def test_without_a_screen_it_says_how_to_save():
    if display.has_screen():
        pytest.skip("a window would open")
    for cells in (icosphere(1), mfp.tessellate_grid([(0, 1)], 4)):
        with pytest.warns(mfp.ManifoldWarning) as caught:
            mfp.plot(cells)
        assert "screenshot=" in str(caught[-1].message)


def test_flat_domains_get_a_chart(tmp_path):
    points, quads = sheet(9, 9)
    planar = mfp.tessellate_mesh(np.c_[points, np.zeros(81)], quads)
    for cells in (planar, mfp.tessellate_grid([(0, 1), (0, 1)], (5, 9))):
        assert_red_is_above_blue(tmp_path, cells, cells.points[:, 1])
        axes = Figure().add_subplot()
        mfp.plot(
            cells, mfp.stationary(mfp.assemble(cells)), into=axes, outlines=True, arrows=rotation
        )
        assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "y")
        assert axes.child_axes[0].get_ylabel() == "density"
    axes = Figure().add_subplot()
    mfp.plot(mfp.tessellate_grid([(0, 4)], 4), [1, np.e, 1, 0.0], into=axes, free_energy=True)
    assert_allclose(axes.lines[0].get_ydata(), [1, 0, 1, np.nan])


def test_rounding_noise_is_not_drawn_as_a_pattern(tmp_path):
    cells = mfp.tessellate_grid([(0, 1), (0, 1)], 20)
    pixels = picture(tmp_path, cells, mfp.stationary(mfp.assemble(cells)))
    assert np.abs(pixels[100:200, 120:220] - matplotlib.colormaps["viridis"](0.5)[:3]).max() < 0.02


def test_outlines_are_the_faces_of_the_cells():
    points, quads = sheet(7, 7)
    points += np.random.default_rng(0).normal(0, 0.02, points.shape) * (np.abs(points - 0.5) < 0.4)
    cells = mfp.tessellate_mesh(points * [9, 1], quads)
    segments = overlays.outline_lines(Layout(cells, None)).segments
    assert_allclose(np.linalg.norm(np.diff(segments, axis=1), axis=2).sum(), cells.areas.sum())


def test_arrows_point_along_the_tangential_drift():
    centres, vectors, _ = overlays.field_arrows(
        Layout(icosphere(3), None), lambda y: rotation(y) + y
    )
    expected = rotation(centres)
    cosines = (
        (vectors * expected).sum(1)
        / np.linalg.norm(vectors, axis=1)
        / np.linalg.norm(expected, axis=1)
    )
    assert cosines.min() > 0.99


@pytest.mark.parametrize("shape", [(4,), (4, 3), (4, 3, 2)])
def test_datasets_keep_the_order_of_the_cells(shape):
    cells = mfp.tessellate_grid([(0, 1), (1, 3), (-1, 0)][: len(shape)], shape)
    dataset = mfp.to_pyvista(cells, number=np.arange(len(cells)))
    assert_allclose(dataset.cell_centers().points[:, : len(shape)], cells.points)
    assert_array_equal(dataset.active_scalars, np.arange(len(cells)))


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.ones(5), {}, "values has shape"),
        (np.full(42, np.nan), {}, "no finite entry"),
        (-np.ones(42), {"log": True}, "negative"),
        (None, {"clim": (1, 0)}, "clim"),
        (None, {"style": "slices"}, "unknown style"),
        (None, {"positions": np.ones((42, 4))}, "positions has shape"),
    ],
)
def test_bad_pictures_leave_no_file(tmp_path, values, options, message):
    with pytest.raises(ValueError, match=message):
        picture(tmp_path, icosphere(1), values, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("style", ["cells", "points"])
def test_clouds_in_chosen_coordinates(tmp_path, style):
    points = on_sphere(1500)
    cells = mfp.tessellate_points(np.c_[points[:, ::-1], points] / np.sqrt(2))
    for positions in (points, lambda y: y[:, 3:]):
        assert_red_is_above_blue(tmp_path, cells, points[:, 2], positions=positions, style=style)


@pytest.mark.parametrize("style", ["slices", "isosurfaces"])
def test_solids(tmp_path, style):
    grid = mfp.tessellate_grid([(-1, 1)] * 3, 10)
    for cells in (grid, mfp.tessellate_points(grid.points, bounds=[(-1, 1)] * 3)):
        contours = [-0.8, 0.8] if style == "isosurfaces" else None
        assert_red_is_above_blue(
            tmp_path, cells, cells.points[:, 2], style=style, contours=contours
        )


def test_coarse_cells_are_drawn_on_the_fine_surface(tmp_path):
    cells = mfp.tessellate_mesh(*mfp.shapes.sphere(3), sites=12)
    assert_allclose(mfp.to_pyvista(cells).area, icosphere(3).volumes.sum())
    assert_red_is_above_blue(tmp_path, cells, cells.points[:, 2], outlines=True)


def test_streamlines_follow_the_field_and_paths_the_cells():
    layout = Layout(icosphere(3), None)
    segments = overlays.streamlines_of(layout, rotation, "white")[0].segments
    assert len(segments) > 1000
    assert np.abs(np.diff(segments[:, :, 2])).max() < 0.005
    (path,) = overlays.path_lines(layout, [[0, 0, 5, 7]])
    assert_array_equal(path.segments, layout.sites[[[0, 5], [5, 7]]])


def test_a_movie_has_one_colour_scale(tmp_path):
    cells = mfp.tessellate_grid([(0, 1), (0, 1)], 4)
    mfp.animate(cells, (np.full(16, k) for k in (0.0, 0.5, 1.0)), tmp_path / "a.gif", cmap="gray")
    with Image.open(tmp_path / "a.gif") as movie:
        greys = [frame.convert("L").getpixel((350, 300)) for frame in ImageSequence.Iterator(movie)]
    assert_allclose(greys, [0, 128, 255], atol=3)


def test_mp4(tmp_path):
    cells = mfp.tessellate_grid([(0, 1)], 4)
    mfp.animate(cells, np.eye(4), tmp_path / "a.mp4", times=range(4), size=(301, 201))
    assert imageio_ffmpeg.count_frames_and_secs(tmp_path / "a.mp4")[0] == 4


@pytest.mark.parametrize("kind", ["grid", "mesh", "cloud"])
def test_regions_and_walls_are_marked_where_they_are(kind):
    cells = square(kind, 20)
    disc, side, mask = region_lines(
        Layout(cells, None),
        [
            lambda p: np.hypot(*(p - 0.5).T) < 0.3,
            mfp.wall(lambda p: p[:, 0] >= 1),
            cells.points[:, 1] < 0.32,
        ],
    )
    assert np.hypot(*(np.vstack(disc.segments) - 0.5).T) == pytest.approx(0.3)
    for lines, length, error in ((disc, 0.6 * np.pi, 0.01), (side, 1, 1e-9), (mask, 1.2, 0.3)):
        assert np.linalg.norm(np.diff(lines.segments, axis=1), axis=2).sum() == pytest.approx(
            length, rel=error
        )
    assert side.segments[..., 0] == pytest.approx(1)


@pytest.mark.parametrize("style", ["slices", "cells", "isosurfaces"])
@pytest.mark.parametrize("kind", ["solid", "mask", "uneven"])
def test_solids_of_every_kind(tmp_path, kind, style):
    cells = {
        "solid": lambda: mfp.tessellate_mesh(*ball(4), solid=True),
        "mask": lambda: mfp.tessellate_grid([(-1, 1)] * 3, 12, inside=lambda p: (p**2).sum(1) < 1),
        "uneven": lambda: mfp.tessellate_grid([np.linspace(-1, 1, 12) ** 3] * 3),
    }[kind]()
    z = cells.points[:, 2]
    if style != "isosurfaces":
        assert_red_is_above_blue(tmp_path, cells, z, style=style)
        return
    (layer,) = Stage(compose(cells, z, [z], style=style, contours=[0.25])).value_layers(z)
    assert_allclose(np.median(layer.mesh.points[:, 2]), 0.25, rtol=1e-5)


@pytest.mark.parametrize("depth", [0, 1])
def test_networks(tmp_path, depth):
    corners = [[0, 0, 0], [1, 0, 1], [-1, depth, 1], [1, 0, -1], [-1, 0, -1]]
    cells = mfp.tessellate_mesh(corners, [[0, k] for k in range(1, 5)], spacing=0.1)
    assert_red_is_above_blue(tmp_path, cells, cells.points[:, 2])


@pytest.mark.parametrize("direction", [(0, 0, -1), (-1, 1, 0), (1, 0, 0)])
def test_the_camera_finds_the_peak_and_fills_the_frame(tmp_path, direction):
    cells = icosphere(3)
    pixels = picture(tmp_path, cells, np.exp(12 * cells.points @ direction), cmap="bwr")
    assert height_of(pixels, 0) < 240
    assert np.mean((pixels[:250] < 0.95).any(axis=(1, 2))) > 0.93


def test_things_stand_upright():
    points = np.random.default_rng(0).random((3000, 3))
    cone = np.c_[(points[:, :2] - 0.5) * (1 - points[:, 2:]), points[:, 2]]
    assert (upright_axis(cone, None), upright_axis(cone[:, [0, 2, 1]], None)) == (2, 1)


def test_text_and_the_bar_are_vectors(tmp_path):
    cells, label = mfp.tessellate_grid([(0, 40), (0, 30), (0, 20)], 4), "ρ∞ (Å⁻²) $\\bad$"
    for name in ("a.svg", "a.pdf"):
        quietly(mfp.plot, cells, label=label, screenshot=tmp_path / name)
    text = (tmp_path / "a.svg").read_text("utf-8")
    assert label in text
    assert text.count("<image") <= 1  # the scene
    assert ">40<" in text
    assert b"FontFile2" in (tmp_path / "a.pdf").read_bytes()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_character_that_no_font_has_is_told(tmp_path):
    cells = mfp.tessellate_grid([(0, 1)], 3)
    with pytest.warns(mfp.ManifoldWarning, match="no font"):
        mfp.plot(cells, label="\U00013000\U0002f9ff", screenshot=tmp_path / "a.png")


def test_each_cell_of_a_mesh_has_one_colour():
    cells = icosphere(2)
    numbers = np.arange(len(cells)) + 0.0
    (layer,) = Stage(compose(cells, numbers, [numbers], style="cells")).value_layers(numbers)
    areas = layer.mesh.compute_cell_sizes()["Area"]
    assert_allclose(np.bincount(layer.mesh["values"].astype(int), areas), cells.volumes, rtol=0.01)


def test_the_cells_of_a_cloud_meet():
    corners = Layout(mfp.tessellate_points(on_sphere(500)), None).patch_corners
    assert np.unique(corners, axis=0, return_counts=True)[1].min() >= 3


def test_a_torus_is_whole_where_it_was_not_visited():
    cells = mfp.tessellate_grid(
        [(-np.pi, np.pi)] * 2, 20, periodic=True, inside=lambda p: p[:, 0] > 0
    )
    assert len(Layout(cells, mfp.md.on_torus).missing_boxes) == 200


def test_a_fading_peak_stays_visible(tmp_path):
    cells = mfp.tessellate_grid([(0, 1), (0, 1)], 20)
    frames = mfp.evolve(mfp.assemble(cells), cells.point_mass([0.3, 0.3]), [0, 0.1, 0.2, 0.3])
    mfp.animate(cells, frames, tmp_path / "a.gif", cmap="gray")
    with Image.open(tmp_path / "a.gif") as movie:
        movie.seek(3)
        assert movie.convert("L").getpixel((350, 300)) > 80
