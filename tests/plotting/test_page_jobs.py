"""What a person tries on a page: with a finger, in the dark, and with overlays."""

import numpy as np
import pytest
from PIL import Image

import manifoldfp as mfp

from ..problems import icosphere

ORANGE, PINK, YELLOW = (255, 176, 0), (255, 122, 217), (253, 231, 37)


@pytest.fixture
def show(open_page, tmp_path):
    def opened(cells, fields, browser=None, **options):
        mfp.view(cells, fields, path=tmp_path / "a.html", **options)
        return open_page(tmp_path / "a.html", **(browser or {}))

    return opened


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_tap_on_a_phone(show, dim):
    cells = icosphere(3) if dim == 3 else mfp.tessellate_grid([(-1, 1)] * dim, 9)
    numbers = 123_456_789 + np.arange(len(cells))
    phone = {"width": 390, "has_touch": True, "is_mobile": True}
    page = show(cells, {"n": numbers}, phone, view=(0, 0, 1))
    box = page.frame.locator("#drawing").bounding_box()
    page.tab.touchscreen.tap(box["x"] + box["width"] / 2, box["y"] + box["height"] * 0.45)
    page.tab.wait_for_timeout(900)
    read = page.readout()
    assert int(read["n"]) == numbers[int(read["cell"])]
    table = page.frame.locator("#readout").bounding_box()
    assert table["y"] + table["height"] < 600


def test_the_read_out_follows_the_slice_and_the_pointer(show):
    cells = mfp.tessellate_grid([(-1, 1)] * 3, 9)
    page = show(cells, {"u": np.exp(-(cells.points**2).sum(1))}, view=(0, 0, 1), free_energy=True)
    first = page.point(0.6, 0.5)
    assert float(first["free energy / kT"]) == pytest.approx(float(first["x"]) ** 2, rel=1e-3)
    mark, box = (page.frame.locator(x).bounding_box() for x in ("#mark", "#drawing"))
    assert abs(mark["x"] - box["x"] - 0.6 * box["width"]) < 35
    page.slide("slice", 1)
    assert (page.readout()["x"], page.readout()["z"]) == (first["x"], "-0.666667")
    page.tab.mouse.move(box["x"] + 8, box["y"] + 200, steps=5)
    page.frame.wait_for_selector("#mark", state="hidden")
    assert page.frame.locator("#readout td").count() == 1


def test_overlays_on_a_line_outlive_a_zoom(show):
    line = mfp.tessellate_grid([(0, 1)], 50)
    options = {"arrows": [1.0], "paths": [20, 25, 22, 30], "regions": lambda p: p[:, 0] > 0.6}
    page = show(line, {"u": line.points[:, 0]}, **options)
    page.tab.mouse.move(480, 150)
    page.tab.mouse.down()
    page.tab.mouse.move(760, 300, steps=4)
    page.tab.mouse.up()
    assert page.count(ORANGE) > 100
    assert page.count((255, 221, 221)) > 10_000
    symbols = page.frame.evaluate("drawing.data.flatMap((x) => x.marker?.symbol ?? [])")
    assert set(symbols) == {"triangle-right"}


@pytest.mark.parametrize("style", ["points", "cells"])
def test_arrows_and_paths_on_an_embedding(show, style):
    cells = mfp.tessellate_points(np.random.default_rng(0).random((400, 2)))
    paths = np.arange(9).reshape(3, 3)
    page = show(
        cells, {"u": 1.0}, positions=2 * cells.points, style=style, paths=paths, arrows=[1, 0]
    )
    assert min(page.count(ORANGE), page.count(PINK)) > 100
    dark = page.count((20, 20, 20))
    page.frame.get_by_label("arrows").uncheck()
    page.settle()
    assert page.count((20, 20, 20)) < dark - 200
    if style == "cells":
        read = page.point(0.4, 0.3)
        assert float(read["coordinate 1"]) == pytest.approx(2 * float(read["x"]), rel=1e-4)


def test_overlays_of_one_slice_in_four_dimensions(show):
    cells = mfp.tessellate_grid([(-1, 1)] * 4, 7)
    options = {
        "regions": lambda p: np.sum(p**2, 1) < 0.4,
        "arrows": lambda p: [p[:, 3] > 0.5, 0, 0, 0],
    }
    page = show(cells, {"u": np.exp(-(cells.points**2).sum(1))}, **options)
    lengths = "drawing.data.slice(1).map((x) => x.x.length > 0)"
    assert page.frame.evaluate(lengths)[-3:] == [False, True, True]
    page.slide("slice-3", 6)
    assert page.frame.evaluate(lengths)[-3:] == [True, False, False]


def test_colours_the_home_button_and_the_download(show, tmp_path):
    cells = icosphere(4)
    page = show(
        cells,
        {"x": cells.points[:, 0]},
        {"color_scheme": "dark"},
        view=(1, 0.3, 0.2),
        cmap="viridis",
    )
    before = page.pixels()
    assert before[-5, 5].max() < 40
    assert np.abs(before - YELLOW).max(axis=2).min() < 10
    page.tab.mouse.move(600, 250)
    page.tab.mouse.down()
    page.tab.mouse.move(680, 380, steps=4)
    page.tab.mouse.up()
    assert np.abs(page.pixels() - before).mean() > 3
    page.frame.locator("[data-title='Reset the view']").click()
    page.settle()
    assert np.abs(page.pixels() - before)[70:].mean() < 0.1  # below the buttons
    with page.tab.expect_download() as download:
        page.frame.locator("[data-title='Download the picture']").click()
    download.value.save_as(tmp_path / "view.png")
    bar = np.array(Image.open(tmp_path / "view.png").convert("RGB"), int)[-112]
    assert np.abs(bar - YELLOW).max(axis=1).min() < 10


def test_back_after_scrubbing(show, tmp_path):
    page = show(icosphere(1), {"u": np.arange(5)[:, None] + np.zeros(42)}, times=range(5))
    page.slide("time", 3)
    (tmp_path / "other.html").write_text("elsewhere")
    page.tab.goto((tmp_path / "other.html").as_uri())
    page.tab.go_back()
    page.settle()
    assert page.frame.input_value("#time") == page.frame.text_content("#time-text")


@pytest.mark.parametrize("width", [390, 900])
def test_the_read_out_breaks_no_word_or_number(show, width):
    cells = icosphere(2)
    fields = {
        "mean first-passage time (ns)": 1e-7 * np.exp(cells.points[:, 0]),
        "current": cells.points / 3e5,
    }
    page = show(cells, fields, {"width": width})
    page.point(0.45, 0.4)
    lines_of_each_word = """() => {
      const texts = document.createTreeWalker(readout, NodeFilter.SHOW_TEXT);
      const range = new Range(), found = {};
      while (texts.nextNode()) for (const word of texts.currentNode.data.matchAll(/\\S+/g)) {
        range.setStart(texts.currentNode, word.index);
        range.setEnd(texts.currentNode, word.index + word[0].length);
        found[word[0]] = range.getClientRects().length;
      }
      return found;
    }"""
    lines = page.frame.evaluate(lines_of_each_word)
    assert len(lines) > 12
    assert set(lines.values()) == {1}
    assert page.frame.evaluate("readout.scrollWidth <= readout.clientWidth")


def test_a_solid_shows_the_arrows_beside_its_slice(show):
    cells = mfp.tessellate_grid([(-1, 1)] * 3, 20)
    page = show(cells, {"u": 1.0}, arrows=[1, 0, 0], view=(0, 0, 1))
    page.slide("slice", 4)
    heights = np.array(page.frame.evaluate("drawing.data.at(-1).z.filter((z) => z !== null)"))
    assert len(heights) > 6 * 50
    assert np.abs(heights + 0.55).max() < 0.15


def test_each_state_has_its_own_arrows(show):
    line = mfp.tessellate_grid([(0, 1)], 30)
    q = mfp.couple([mfp.assemble(line)] * 2, {(0, 1): 1, (1, 0): 1})
    page = show(q.cells, {"u": 1.0}, arrows=np.repeat([[1.0], [-1.0]], 30, axis=0))
    symbols = "drawing.data.flatMap((x) => x.marker?.symbol ?? [])"
    assert set(page.frame.evaluate(symbols)) == {"triangle-right"}
    page.choose("field", "u, state 1")
    assert set(page.frame.evaluate(symbols)) == {"triangle-left"}
    assert not page.frame.get_by_label("arrows, state 0").is_visible()


def test_a_ball_opens_on_a_wide_slice(show):
    ball = mfp.tessellate_grid([(-1, 1)] * 3, 20, inside=lambda p: (p**2).sum(axis=1) < 1)
    page = show(ball, {"u": np.exp(ball.points[:, 2])}, view=(0, 0, 1))
    assert 0 < float(page.point()["z"]) < 0.6
    target = {"regions": lambda p: np.linalg.norm(p - [0, 0, -0.35], axis=1) < 0.2}
    page = show(ball, {"u": np.exp(ball.points[:, 2])}, view=(0, 0, 1), **target)
    assert float(page.point()["z"]) == pytest.approx(-0.35, abs=0.01)


def test_a_network_is_as_wide_as_its_branches(show):
    corners = [[0, 0], [1, 0], [2, 0.5]]
    cells = mfp.tessellate_mesh(corners, [[0, 1], [1, 2]], cross_section=[4e-3, 1e-3], spacing=0.1)
    sizes = show(cells, {"u": 1.0}).frame.evaluate("drawing.data[0].marker.size")
    assert sizes[0] == pytest.approx(2 * sizes[2], rel=0.01)
