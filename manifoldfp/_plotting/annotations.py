"""What Matplotlib draws round a 3D scene, to stay sharp in a PDF: the bar, ticks and title.

The axes' data coordinates are those of the camera.
"""

from itertools import product

import numpy as np
from matplotlib.axes import Axes

from .._runtime.types import Array
from .lettering import make_whole, round_numbers
from .stage import Stage

_BAR = 0.17  # of the height


def frame_of(stage: Stage, aspect: float, titled: bool) -> Array:
    return frame_around(stage.camera.see(stage.extremes), aspect, titled, stage.has_box)


def frame_around(seen: Array, aspect: float, titled: bool, ticked: bool) -> Array:
    """(2, 2): from left to right, and from bottom to top. The scene fills it above the bar."""
    seen = seen[:, :2]
    middle = (seen.min(axis=0) + seen.max(axis=0)) / 2
    width, height = np.maximum(np.ptp(seen, axis=0), 1e-3 * np.ptp(seen) or 1.0)
    below, above = _BAR + 0.07 * ticked, 0.09 if titled else 0.03
    total = max(height / (1 - below - above), width / aspect / (0.76 if ticked else 0.94))
    middle[1] -= total * (below - above) / 2
    return middle[:, None] + np.outer([aspect, 1], [-total / 2, total / 2])


def annotate(axes: Axes, stage: Stage, frame: Array, title: str | None) -> None:
    axes.set(xlim=frame[0], ylim=frame[1], aspect="equal")
    axes.set_axis_off()
    if title:
        axes.text(
            0.5, 0.955, title, transform=axes.transAxes, ha="center", va="center", size="large"
        )
    if stage.has_box:
        _draw_ticks(axes, stage, float(np.ptp(frame[1])))
    elif stage.layout.natural:
        _draw_triad(axes, stage, frame)
    bar = axes.inset_axes((0.22, 0.115, 0.6, 0.026))
    stage.picture.colouring.add_bar(axes, cax=bar, orientation="horizontal")
    make_whole(axes)


def _draw_triad(axes: Axes, stage: Stage, frame: Array) -> None:
    size = min(0.05 * np.ptp(frame[1]), 0.055 * np.ptp(frame[0]))  # clear of the bar
    origin = frame[:, 0] + 1.9 * size
    for name, arm in zip(stage.layout.names, stage.camera.see(np.eye(3))[:, :2], strict=True):
        axes.plot(*np.transpose([origin, origin + size * arm]), color="#404040", linewidth=0.9)
        if (length := np.linalg.norm(arm)) > 0.15:
            place = origin + size * arm * (1 + 0.4 / length)
            axes.text(*place, name, ha="center", va="center", size="small", parse_math=False)


def _draw_ticks(axes: Axes, stage: Stage, height: float) -> None:
    """Along the edge of the box that is lowest in the picture; for an upright axis, leftmost."""
    box, camera = stage.layout.box, stage.camera
    centre = camera.see(stage.staged(box.mean(axis=1)))[:2]
    labelled = [np.full(2, np.inf)]
    for axis, name in enumerate(stage.layout.names):
        others = [[box[k].mean()] if k == axis else box[k] for k in range(3)]
        middles = np.array(list(product(*others)))
        seen = camera.see(stage.staged(middles))[:, :2] - centre
        along = camera.see(np.eye(3)[axis] * np.ptp(box[axis]) / stage.scale)[:2]
        if (length := np.linalg.norm(along)) < 0.06 * height:
            continue
        outward = np.array([along[1], -along[0]]) / length
        outward *= -np.sign(outward[0] if abs(outward[0]) > 0.97 else outward[1])
        middle = seen[np.argmax(seen @ outward)] + centre
        ticks = round_numbers(box[axis, 0], box[axis, 1], int(np.clip(12 * length / height, 3, 5)))
        ticks = ticks[np.abs(ticks - box[axis].mean()) <= 0.5001 * np.ptp(box[axis])]
        digits = 3 + int(np.log10(np.abs(box[axis]).max() / np.ptp(box[axis]) + 1))
        side = "center" if abs(outward[0]) < 0.3 else "left" if outward[0] > 0 else "right"
        level = "top" if outward[1] < -0.6 else "center"
        for tick in ticks:
            foot = middle + along * (tick - box[axis].mean()) / np.ptp(box[axis])
            ends = np.array([foot, foot + 0.01 * height * outward])
            axes.plot(*ends.T, color="#404040", linewidth=0.7)
            words = f"{tick if abs(tick) > 1e-9 * np.ptp(box[axis]) else 0:.{digits}g}"
            place = foot + 0.015 * height * outward
            if np.linalg.norm(labelled - place, axis=1).min() < 0.04 * height:
                continue  # two axes meet here, and their numbers would collide
            labelled.append(place)
            axes.text(*place, words.replace("-", "−"), ha=side, va=level, size="small")
        place = middle + (0.055 + 0.035 * abs(outward[0])) * height * outward
        axes.text(*place, name, ha=side, va=level, parse_math=False)
