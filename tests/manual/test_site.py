"""The built site, in a real browser with no network and no server."""

import os
import re
from pathlib import Path

import pytest

SITE = Path(os.environ.get("MANIFOLDFP_SITE", "")).resolve()
pytestmark = pytest.mark.skipif(
    "MANIFOLDFP_SITE" not in os.environ, reason="MANIFOLDFP_SITE does not name a built site"
)


def test_every_page_loads_only_its_own_files():
    pages = [page for page in SITE.rglob("*.html") if page.parent.name != "views"]
    assert len(pages) > 80
    for page in pages:
        text = page.read_text("utf-8")
        for address in re.findall(
            r'<(?:script|img|iframe|link)[^>]* (?:src|href)="([^"?#]+)', text
        ):
            assert (page.parent / address).is_file(), f"{page.name} asks for {address}"


def test_search_equations_and_a_live_view(browser):
    with browser.new_context(offline=True) as context:
        tab = context.new_page()
        tab.goto((SITE / "search.html").as_uri() + "?q=committor")
        tab.click("#search-results a[href*='manifoldfp.committor.html']")
        tab.wait_for_url("**/manifoldfp.committor.html*")
        assert "Metzner" in tab.inner_text("article")
        tab.goto((SITE / "tutorials" / "mesh.html").as_uri())
        assert tab.locator("math mfrac").first.bounding_box()["height"] > 25
        tab.locator("iframe").scroll_into_view_if_needed()
        tab.frame_locator("iframe").locator("body[data-state=ready]").wait_for(timeout=90_000)


def test_a_live_view_on_a_phone_in_the_dark(browser):
    phone = {"viewport": {"width": 420, "height": 800}, "has_touch": True, "is_mobile": True}
    # An emulated colour scheme would override the one that the site hands to its frame.
    with browser.new_context(offline=True, color_scheme="null", **phone) as context:
        tab = context.new_page()
        tab.goto((SITE / "tutorials" / "cloud.html").as_uri())
        tab.evaluate("document.body.dataset.theme = 'dark'")  # as the site's own switch does
        tab.locator("iframe").scroll_into_view_if_needed()
        view = tab.frame_locator("iframe")
        view.locator("body[data-state=ready]").wait_for(timeout=90_000)
        paper = view.locator("body").evaluate("(x) => getComputedStyle(x).backgroundColor")
        assert max(map(int, re.findall(r"\d+", paper))) < 40
        view.locator("#drawing").tap()
        view.locator("#readout td + td").first.wait_for()
        table, frame = view.locator("#readout").bounding_box(), tab.locator("iframe").bounding_box()
        assert table["y"] + table["height"] < frame["y"] + frame["height"]
