"""The viewer's window, on a virtual screen. The script below is what runs there."""

import subprocess
import sys

import numpy as np

import manifoldfp as mfp
from manifoldfp._plotting.display import has_screen
from manifoldfp._plotting.viewer.quantities import Preference
from manifoldfp._plotting.viewer.view import exhibit_of

BLACK = 0, 0, 0


def test_the_window():
    from ..programs import program

    run = subprocess.run(
        [program("xvfb-run"), "-a", "-s", "-screen 0 1280x1024x24", sys.executable, __file__],
        capture_output=True, text=True, timeout=300,
    )  # fmt: skip
    assert (run.returncode, run.stdout) == (0, "done\n"), run.stderr


class Hand:
    """Sends the events that a mouse and a keyboard would."""

    def __init__(self, cells, fields, cmap="bwr", **options):
        from manifoldfp._plotting.viewer.window import Window

        preference = Preference(False, False, cmap, None)
        self.window = Window(
            exhibit_of(cells, fields, preference=preference, view=(0, 0, 1), **options)
        )
        self.window.plotter.show(interactive_update=True)
        self.events = self.window.plotter.iren.interactor

    def send(self, x, y, *events, key=""):
        self.events.SetEventInformation(round(x), round(y), 0, 0, key or "\0", 0, key)
        for event in events:
            self.events.InvokeEvent(event)

    def pixel(self, point):
        renderer = self.window.plotter.renderer
        renderer.SetWorldPoint(*np.r_[point, 0, 0][:3], 1)
        renderer.WorldToDisplay()
        return renderer.GetDisplayPoint()[:2]

    def point_at(self, point):
        self.send(*self.pixel(point), "MouseMoveEvent")
        return self.window.readout.GetInput().split("\n")

    def colour_at(self, point):
        x, y = map(round, self.pixel(point))
        return self.window.plotter.screenshot()[-y, x].astype(int)

    def scene(self):
        """The pixels to the right of the controls."""
        return self.window.plotter.screenshot()[:, 300:].astype(int)

    def count(self, colour):
        return np.count_nonzero(np.abs(self.scene() - colour).max(axis=2) < 25)

    def click(self, x, y):
        self.send(x, y, "MouseMoveEvent", "LeftButtonPressEvent", "LeftButtonReleaseEvent")

    def slide(self, slider, end):
        place = getattr(slider.GetRepresentation(), f"GetPoint{end + 1}Coordinate")()
        x, y = place.GetComputedDisplayValue(self.window.plotter.renderer)
        self.click(x + (-9 if end else 9), y)


def use_the_window():
    assert has_screen()
    cells = mfp.tessellate_mesh(*mfp.shapes.sphere(3))
    z, top = cells.points[:, 2], int(cells.points[:, 2].argmax())
    hand = Hand(cells, {"ρ∞ (Å⁻²)": np.exp(-np.outer([0, 1, 2], z)), "z": z}, times=[0, 1, 2])
    assert hand.point_at([0, 0, 1])[:2] == [f"cell {top}", "ρ∞ (Å⁻²): 1"]
    other = int(np.argsort(z)[-90])
    assert hand.point_at(cells.points[other])[0] == f"cell {other}"
    hand.slide(hand.window.time_slider, 1)
    assert hand.point_at([0, 0, 1])[1] == "ρ∞ (Å⁻²): 0.135335"
    red, _, blue = hand.colour_at([0, 0, 1])
    assert blue > red + 100
    hand.send(0, 0, "KeyPressEvent", key="l")
    hand.send(0, 0, "KeyPressEvent", key="l")
    red, _, blue = hand.colour_at([0, 0, 1])
    assert (hand.window.quantity.scale, red > blue + 100) == ("free energy", True)
    hand.click(40, 750 - 18)
    assert hand.window.quantity.name == "z"
    hand.send(0, 0, "KeyPressEvent", key="1")
    assert hand.window.exhibit.overlays[0].visible

    cells = mfp.tessellate_grid([(-1, 1)] * 3, 5)
    hand = Hand(cells, {"u": np.exp(-(cells.points**2).sum(axis=1))})
    assert hand.point_at([0, 0, 0])[:2] == ["cell 62", "u: 1"]
    hand.slide(hand.window.slice_sliders[0], 0)
    assert hand.window.readout.GetInput().startswith("cell 60")  # it follows the slice
    assert hand.point_at([0, 0, 0])[0] == "cell 60"
    marked = hand.count(BLACK)
    assert hand.point_at([1.3, 1.3, 0]) == ["point at a cell to read it"]
    assert hand.count(BLACK) < marked - 100
    for dim in (1, 2):
        cells = mfp.tessellate_grid([(-1, 1)] * dim, 5)
        hand = Hand(cells, {"u": (cells.points**2).sum(axis=1)})
        assert hand.point_at([0, 0])[0] == f"cell {len(cells) // 2}"


def use_the_overlays():
    cells = mfp.tessellate_grid([(-1, 1)] * 4, 7)
    hand = Hand(
        cells, {"u": np.exp(-(cells.points**2).sum(axis=1))}, cmap="Blues",
        regions=lambda p: np.sum(p**2, axis=1) < 0.4, arrows=lambda p: [p[:, 3] > 0.5, 0, 0, 0],
    )  # fmt: skip

    def is_changed_by(key):
        before = hand.scene()
        hand.send(0, 0, "KeyPressEvent", key=key)
        changed = np.count_nonzero(np.abs(hand.scene() - before).max(axis=2) > 40)
        hand.send(0, 0, "KeyPressEvent", key=key)
        return changed > 200

    assert (is_changed_by("1"), is_changed_by("2")) == (False, True)
    hand.slide(hand.window.slice_sliders[1], 1)
    assert (is_changed_by("1"), is_changed_by("2")) == (True, False)

    line = mfp.tessellate_grid([(0, 1)], 50)
    options = {"arrows": [1.0], "paths": [20, 25, 22, 30], "regions": lambda p: p[:, 0] > 0.6}
    hand = Hand(line, {"u": line.points[:, 0]}, **options)
    assert all(map(is_changed_by, "123"))
    cloud = mfp.tessellate_points(np.random.default_rng(0).random((400, 2)))
    hand = Hand(cloud, {"u": 1.0}, style="points", arrows=[1, 0])
    inked = hand.count((48, 48, 48))
    hand.send(0, 0, "KeyPressEvent", key="1")
    assert hand.count((48, 48, 48)) < inked - 2000


if __name__ == "__main__":
    use_the_window()
    use_the_overlays()
    print("done")
