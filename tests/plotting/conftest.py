import io

import numpy as np
import pytest
from PIL import Image


class Page:
    """A viewer's page, used as a person would use it."""

    def __init__(self, tab, frame):
        self.tab, self.frame = tab, frame
        self.settle()

    def settle(self):
        self.frame.wait_for_selector("body[data-state=ready]", timeout=90_000)

    def point(self, right=0.5, down=0.5):
        """What it says of the cell at these shares of the drawing."""
        box = self.frame.locator("#drawing").bounding_box()
        for nudge in (3, 1, 0):
            self.tab.mouse.move(
                box["x"] + right * box["width"] + nudge, box["y"] + down * box["height"]
            )
            self.tab.wait_for_timeout(120)
        self.frame.wait_for_selector("#readout td + td")
        return self.readout()

    def readout(self):
        texts = self.frame.locator("#readout td").all_text_contents()
        return dict(zip(texts[::2], texts[1::2], strict=True))

    def choose(self, control, name):
        self.frame.select_option(f"#{control}", label=name)
        self.settle()

    def slide(self, control, value):
        self.frame.locator(f"#{control}").fill(str(value))
        self.settle()

    def pixels(self):
        self.tab.wait_for_timeout(300)
        shot = self.frame.locator("#drawing").screenshot()
        return np.array(Image.open(io.BytesIO(shot)).convert("RGB"), int)

    def count(self, colour):
        """The pixels of the drawing that have about this colour."""
        return np.count_nonzero(np.abs(self.pixels() - colour).max(axis=2) < 25)

    def colour(self, right=0.5, down=0.5):
        self.tab.wait_for_timeout(200)
        image = Image.open(io.BytesIO(self.frame.locator("#drawing").screenshot())).convert("RGB")
        return image.getpixel((int(right * image.width), int(down * image.height)))


@pytest.fixture
def open_page(browser):
    """With no network. It fails if the page raises an error, or asks for anything."""
    contexts, faults = [], []

    def load(path, in_frame=False, width=900, **options):
        viewport = {"width": width, "height": 600}
        contexts.append(browser.new_context(offline=True, viewport=viewport, **options))
        tab = contexts[-1].new_page()
        tab.on("pageerror", faults.append)
        tab.on(
            "request",
            lambda r: r.url.startswith(("file:", "data:", "blob:")) or faults.append(r.url),
        )
        tab.goto(path.resolve().as_uri())
        return Page(tab, tab.frames[-1] if in_frame else tab.main_frame)

    yield load
    for context in contexts:
        context.close()
    assert not faults
