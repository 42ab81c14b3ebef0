"""The manual's code prints what is shown, warnings included, and its links lead somewhere."""

import re
import runpy

import pytest

from ..problems import ROOT

TOOL = runpy.run_path(str(ROOT / "docs" / "tools" / "pages.py"))
NUMBER = re.compile(r"(-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)")
each_page = pytest.mark.parametrize("page", TOOL["PAGES"], ids=lambda page: page.name)


def agree(shown, printed):
    """The same words, and numbers that differ by 1% or in their last decimal at most."""
    ours, theirs = (NUMBER.split(text) for text in (shown, printed))
    if [x.split() for x in ours[::2]] != [x.split() for x in theirs[::2]]:
        return False
    for a, b in zip(ours[1::2], theirs[1::2], strict=True):
        last_decimal = 10.0 ** -len(found[1]) if (found := re.search(r"\.(\d+)$", a)) else 0
        if abs(float(a) - float(b)) > max(0.01 * abs(float(a)), 1.01 * last_decimal, 1e-9):
            return False
    return True


@each_page
def test_outputs_are_those_shown(page, tmp_path):
    for block, printed in TOOL["run_page"](page, tmp_path):
        assert agree(block["output"] or "", printed), f"{block[0]}\nnow prints\n{printed}"


@pytest.mark.parametrize(
    ("text", "passes"),
    [
        ("```python\nprint('t', 1.004)\n```\n\n```output\nt 1.00\n```\n", True),
        ("```python\nprint('t', 1.04)\n```\n\n```output\nt 1.00\n```\n", False),
        (
            "```python\nimport manifoldfp\nmanifoldfp.tessellate_points([[0], [1], [1]])\n```\n",
            False,
        ),
        (
            "```sh\nmanifoldfp solve --grid 9 --bounds -1,1,-1,1 --drift '99*y-x, -99*x-y'\n```\n",
            False,
        ),
    ],
)
def test_a_stale_number_or_an_unmentioned_warning_fails(text, passes, tmp_path):
    (page := tmp_path / "page.md").write_text(text)
    ((block, printed),) = TOOL["run_page"](page, tmp_path)
    assert agree(block["output"] or "", printed) == passes


@each_page
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]
