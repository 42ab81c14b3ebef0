"""One HTML file with the data, our script, and Plotly's renderer from its package.

Whatever came from the user travels as JSON, and reaches the page only as text nodes.
"""

import base64
import json
import re
import zlib
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np

from ..._runtime.types import Array
from ..colouring import MISSING_COLOUR, Colouring
from ..overlays import CASING, SLAB
from ..stage import Stage
from .exhibit import Exhibit, Overlay
from .quantities import Quantity
from .sketch import Sketch, sketch_of

MOST_CELLS = 250_000
_MOST_NUMBERS = 3_000_000  # in all fields and frames
_FEWEST_FRAMES = 24  # the cells are thinned, rather than go below these


def page_of(exhibit: Exhibit, sections: str = "", lead: str = "") -> str:
    """`lead` is HTML to put above the viewer, and `sections` below it."""
    from plotly.offline import get_plotlyjs

    own = files(__package__)
    data = json.dumps(_contents(exhibit), allow_nan=False).replace("<", "\\u003c")
    parts = {
        "title": escape(exhibit.title or "manifoldfp"),
        "style": (own / "page.css").read_text("utf-8"),
        "lead": lead,
        "sections": sections,
        "data": data,
        "renderer": get_plotlyjs(),
        "script": (own / "page.js").read_text("utf-8"),
    }
    # In one pass, so that nothing in one part is taken for the place of another.
    return re.sub(
        r"\{\{(\w+)\}\}", lambda name: parts[name[1]], (own / "page.html").read_text("utf-8")
    )


def _packed(values: Array, kind: str) -> dict[str, str]:
    """With the first bytes of all numbers together, and so on, which compresses far better."""
    raw = np.ascontiguousarray(values, "<" + kind).reshape(-1, 1).view(np.uint8)
    return {"kind": kind, "packed": base64.b64encode(zlib.compress(raw.T.tobytes(), 3)).decode()}


def _are_whole(values: Array) -> bool:
    finite = values[np.isfinite(values)]
    return bool((finite == np.round(finite)).all() and (np.abs(finite) < 1e15).all())


def _numbers(values: Array) -> dict[str, str]:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    fits = not len(sizes) or (
        sizes.min() > 1e-37 and sizes.max() < (2**24 if _are_whole(values) else 1e38)
    )
    varies = not len(sizes) or np.ptp(sizes) > 1e-3 * sizes.max() or not np.ptp(sizes)
    return _packed(values, "f4" if fits and varies else "f8")


def _contents(exhibit: Exhibit) -> dict[str, Any]:
    stage, quantities = exhibit.stage, exhibit.quantities
    layout, cells, notes = stage.layout, stage.layout.cells, list(exhibit.notes)
    count, moving = (
        1 if exhibit.times is None else len(exhibit.times),
        sum(len(x.frames) > 1 for x in quantities),
    )
    still = sum(1 if x.vectors is None else 1 + x.vectors.shape[1] for x in quantities) - moving
    most = min(MOST_CELLS, _MOST_NUMBERS // (still + moving * min(count, _FEWEST_FRAMES)))
    sketch = sketch_of(stage, most)
    shown = sketch.cells
    if sketch.thinned:
        notes.insert(
            0,
            f"The drawing is thinned to {len(shown):,} of {len(cells):,} cells.",
        )
    room = max((_MOST_NUMBERS // max(len(shown), 1) - still) // max(moving, 1), _FEWEST_FRAMES)
    steps = np.unique(np.linspace(0, count - 1, min(count, room)).round().astype(int))
    if len(steps) < count:
        notes.insert(0, f"The time is thinned to {len(steps):,} of {count:,} frames.")
    row_of = np.full(len(cells) + 1, -1)  # the last is for −1
    row_of[shown] = np.arange(len(shown))
    positions = cells.points[shown, :6]
    origin = (
        positions.min(axis=0)
        if np.abs(positions).max() > 10 * np.ptp(positions)
        else 0 * positions[0]
    )
    return {
        "title": exhibit.title,
        "summary": repr(cells).partition("\n")[0].removeprefix("Tessellation: "),
        "notes": notes,
        "dim": layout.dim,
        "names": [
            f"{name} − {at:.9g}" if at else name
            for name, at in zip(layout.names, stage.centre, strict=True)
        ],
        "axes": cells.axes,
        "pictured": layout.names,
        "centre": stage.centre.tolist(),
        "sites": _packed(layout.sites[shown] - stage.centre, "f4") if exhibit.is_embedded else None,
        "ticked": layout.dim < 3 or cells.dim >= 3,
        "box": (layout.box - stage.centre[:, None]).tolist(),
        "camera": np.array(stage.camera).tolist() if layout.dim == 3 else None,
        "cells": _packed(shown, "i4"),
        "origin": origin.tolist(),
        "positions": _numbers(positions - origin),
        "times": None if exhibit.times is None else exhibit.times[steps].tolist(),
        "missing": MISSING_COLOUR,
        "casing": CASING,
        "unvisited": _packed(layout.missing_boxes - stage.centre, "f4"),
        "sketch": _sketch(sketch, stage.centre, row_of),
        "fields": [_quantity(x, steps, shown) for x in quantities],
        "overlays": [_overlay(x, stage, sketch) for x in exhibit.overlays],
    }


def _sketch(sketch: Sketch, centre: Array, row_of: Array) -> dict[str, Any]:
    found: dict[str, Any] = {
        "kind": sketch.kind,
        "vertices": _packed(sketch.vertices - centre, "f4"),
        "elements": _packed(sketch.elements, "i4"),
        "widths": None if sketch.widths is None else _packed(sketch.widths, "f4"),
        "rows": _packed(
            row_of[sketch.owner if sketch.voxels is None else sketch.voxels.owner], "i4"
        ),
    }
    if (voxels := sketch.voxels) is not None:
        shifts = np.r_[centre, np.zeros(len(voxels.edges))]
        found["edges"] = [(x - at).tolist() for x, at in zip(voxels.edges, shifts, strict=False)]
        found["start"], found["axis"] = voxels.start, voxels.axis
    return found


def _quantity(quantity: Quantity, steps: Array, shown: Array) -> dict[str, Any]:
    frames = quantity.frames[steps] if len(quantity.frames) > 1 else quantity.frames
    peaks = np.max(frames, axis=1, where=np.isfinite(frames), initial=0)
    return {
        "name": quantity.name,
        "state": quantity.state,
        "values": _numbers(frames[:, shown]),
        "peaks": peaks.tolist(),
        "whole": _are_whole(frames if quantity.vectors is None else quantity.vectors),
        "vectors": None if quantity.vectors is None else _numbers(quantity.vectors[shown]),
        "scale": quantity.scale,
        "scales": {name: _scale(colouring) for name, colouring in quantity.scales.items()},
    }


def _scale(colouring: Colouring) -> dict[str, Any]:
    colours = colouring.cmap(np.linspace(0, 1, colouring.categories or 64), bytes=True)[:, :3]
    return {
        "label": colouring.label,
        "limits": [float(x) for x in colouring.limits],
        "colours": colours.tolist(),
        "categories": colouring.categories,
    }


def _overlay(overlay: Overlay, stage: Stage, sketch: Sketch) -> dict[str, Any]:
    centre, cells = stage.centre, stage.layout.cells

    def placed(points: Array | None) -> dict[str, str] | None:
        return None if points is None else _packed(points - centre, "f4")

    def layers(owners: Array | None) -> dict[str, str] | None:
        """The place of each of these cells along the axes beyond the third, as one number."""
        if owners is None or sketch.voxels is None or cells.dim <= 3:
            return None
        places = sketch.voxels.places_of(cells.points[owners])[3:]
        return _packed(np.ravel_multi_index(tuple(places), sketch.voxels.owner.shape[3:]), "i4")

    lines = [
        {
            "ends": placed(x.segments), "colour": x.colour, "width": x.width, "cased": x.cased,
            "inside": placed(x.inside), "shell": placed(x.shell), "layers": layers(x.owners),
        }
        for x in overlay.lines
    ]  # fmt: skip
    arrows = [
        {
            "centres": placed(x.centres),
            "vectors": _packed(x.vectors, "f4"),
            "layers": layers(x.owners),
            "reach": SLAB * float(np.linalg.norm(x.vectors, axis=1).max(initial=0)),
        }
        for x in overlay.arrows
    ]
    labels = [
        {"at": (stage.layout.sites[k] - centre).tolist(), "text": text, "colour": colour}
        for k, text, colour in overlay.labels
    ]
    return {
        "name": overlay.name,
        "visible": overlay.visible,
        "state": overlay.state,
        "lines": lines,
        "arrows": arrows,
        "labels": labels,
    }
