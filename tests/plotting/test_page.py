"""The viewer's page, in a real browser with no network."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import manifoldfp as mfp
from manifoldfp._plotting.viewer import page as pages

from ..problems import ROOT, icosphere, on_sphere
from ..solids import ball

HOSTILE = "</script><b>"


def test_point_switch_and_scrub(open_page, tmp_path):
    cells, times = icosphere(3), [0, 0.5, 2]
    top, z = int(cells.points[:, 2].argmax()), cells.points[:, 2]
    fields = {"ρ": np.exp(-np.outer(times, z)), HOSTILE: z, "v": cells.points}
    mfp.view(
        cells, fields, times=times, path=tmp_path / "a.html", view=(0, 0, 1), title=HOSTILE,
        cmap="bwr", paths=[[0, 5]], regions=lambda p: p[:, 2] > 0.5,
    )  # fmt: skip
    page = open_page(tmp_path / "a.html")
    read = page.point()
    assert (read["cell"], read["z"], read["ρ"], read[HOSTILE]) == (str(top), "1", "1", "1")
    page.slide("time", 2)
    assert_allclose(float(page.readout()["ρ"]), np.exp(-2), rtol=1e-5)
    assert page.frame.text_content("#time-text") == "2"
    red, _, blue = page.colour()
    assert blue > red + 100
    page.choose("scale", "free energy")
    assert page.frame.text_content("#label") == "free energy of ρ / kT"
    red, _, blue = page.colour()
    assert red > blue + 100
    page.choose("field", HOSTILE)
    assert page.frame.text_content("#label") == page.frame.text_content("#title") == HOSTILE
    assert page.frame.locator("b").count() == 0
    before = page.frame.evaluate("document.getElementById('drawing').data.length")
    page.frame.get_by_label("regions").uncheck()
    page.settle()
    assert page.frame.evaluate("document.getElementById('drawing').data.length") == before - 1


@pytest.mark.parametrize("kind", ["solid", "grid"])
def test_a_slice_moves(open_page, tmp_path, kind):
    cells = (
        mfp.tessellate_mesh(*ball(4), solid=True)
        if kind == "solid"
        else mfp.tessellate_grid([(-1, 1)] * 4, 9)
    )
    values = np.exp(-(cells.points**2).sum(axis=1))
    mfp.view(cells, {"u": values}, path=tmp_path / "a.html", view=(0, 0, 1))
    page = open_page(tmp_path / "a.html")
    assert page.point()["u"] == "1"
    page.slide("slice", 1)
    read = page.point()
    assert cells.points[int(read["cell"]), 2] < -0.6
    assert_allclose(float(read["u"]), values[int(read["cell"])], rtol=1e-5)


@pytest.mark.parametrize(
    "make",
    [
        lambda: mfp.tessellate_grid([(-1, 1)], 21),
        lambda: mfp.tessellate_grid([(1e6 - 1, 1e6 + 1), (-1, 1)], 5),
        lambda: mfp.tessellate_points(on_sphere(400)),
        lambda: mfp.tessellate_mesh([[-1, -1, -1], [1, 1, 1]], [[0, 1]], spacing=0.02),
    ],
    ids=["line", "image", "cloud", "network"],
)
def test_every_kind_of_cell_can_be_read(open_page, tmp_path, make):
    cells = make()
    values = 10.0 ** np.linspace(-200, 0, len(cells))
    mfp.view(cells, {"u": values}, path=tmp_path / "a.html", view=(0, 0, 1), log=True)
    read = open_page(tmp_path / "a.html").point()
    point = cells.points[int(read["cell"])]
    assert np.abs(point - cells.points.mean(axis=0))[:2].max() < 0.3
    assert_allclose(
        [float(read["u"]), float(read["x"])], [values[int(read["cell"])], point[0]], 1e-5, 1e-300
    )


def test_a_thinned_page_says_so_and_reads_true(open_page, tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "MOST_CELLS", 500)
    monkeypatch.setattr(pages, "_MOST_NUMBERS", 12_000)
    cells = icosphere(4)
    mfp.view(cells, {"n": np.arange(len(cells)) + np.zeros((100, 1))}, path=tmp_path / "a.html")
    page = open_page(tmp_path / "a.html")
    assert "of 2,562 cells" in page.frame.text_content("#notes")
    assert "of 100 frames" in page.frame.text_content("#notes")
    read = page.point()
    assert read["n"] == read["cell"]


def test_the_report_of_md(open_page, command, tmp_path):
    data = ROOT / "data" / "alanine"
    words = *sorted(data.glob("run*.xtc")), "--topology", data / "alanine.pdb", "--lag", 2
    assert command("md", *words, "--bootstrap", 0, "--diffusion", "scalar", "--out", "r")[0] == 0
    page = open_page(tmp_path / "r" / "report.html")
    assert page.frame.locator("section svg").count() == 4
    assert set(page.frame.locator(".verdict").all_text_contents()) <= {
        "passed",
        "failed",
        "inconclusive",
    }
    narrow = open_page(tmp_path / "r" / "report.html", width=390).frame
    tops = [narrow.locator(x).first.bounding_box()["y"] for x in (".verdict", "#drawing", "aside")]
    assert 0 <= tops[0] < tops[1] < tops[2]
    assert {"basin 0", "basin 1"} <= set(narrow.locator(".annotation-text").all_text_contents())
    page.choose("field", "basin")
    assert page.frame.text_content("#ticks").startswith("01")


NOTEBOOK = """
import numpy as np, manifoldfp as mfp
cells = mfp.tessellate_mesh(*mfp.shapes.sphere(2)); cells
q = mfp.assemble(cells); q
mfp.spectrum(q, 3)
mfp.quasi_stationary(q, [0])
mfp.plot(cells, cells.points[:, 2])
mfp.animate(mfp.tessellate_grid([(0, 1)], 4), np.eye(4), size=(300, 200))
mfp.view(cells, {"z": cells.points[:, 2]}, view=(0, 0, 1), size=(800, 500))
"""


def test_a_notebook(open_page, tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.v4.new_notebook(
        cells=list(map(nbformat.v4.new_code_cell, NOTEBOOK.strip().split("\n")))
    )
    NotebookClient(notebook, timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.outputs]
    assert not [output for output in outputs if output.output_type == "stream"]
    assert [output.output_type for output in outputs] == ["execute_result"] * 4 + [
        "display_data"
    ] * 3
    assert "162 cells" in outputs[0].data["text/html"]
    assert all("<img" in outputs[k].data["text/html"] for k in (0, 2))
    assert "rate: " in outputs[3].data["text/html"]
    assert "image/png" in outputs[4].data
    assert "data:image/gif" in outputs[5].data["text/html"]
    (tmp_path / "a.html").write_text(
        '<meta charset="utf-8">' + outputs[6].data["text/html"], "utf-8"
    )
    assert open_page(tmp_path / "a.html", in_frame=True).point()["z"] == "1"


@pytest.mark.parametrize(
    ("fields", "options", "message"),
    [
        ({}, {}, "empty"),
        ({"u": np.ones(5)}, {}, "field 'u' has shape"),
        ({"u": np.ones((3, 42))}, {"times": [0, 1]}, "3 frames"),
        (None, {"path": "a.png"}, "page format"),
    ],
)
def test_bad_views(fields, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        mfp.view(icosphere(1), fields, **{"path": tmp_path / "a.html"} | options)
    assert not list(tmp_path.iterdir())
