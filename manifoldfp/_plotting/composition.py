"""From the options that `plot` and `animate` share to a `Picture`."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.colors import Colormap

from .._geometry.fields import Field
from .._geometry.grids.domain import lattice_of
from .._geometry.regions.masks import Region
from .._geometry.states import States
from .._geometry.tessellation import Tessellation
from .._runtime.errors import warn
from .._runtime.types import Array
from . import overlays
from .colouring import Colouring, choose_colouring
from .layout import Layout, Positions
from .overlays import Paths
from .picture import (
    Contours,
    Panel,
    Picture,
    Style,
    checked_size,
    checked_view,
    choose_style,
    panel_grid,
)
from .regions import region_lines
from .states import name_of_state, options_of_state


def compose(
    cells: Tessellation,
    given: Field | None,
    frames: Collection[Array],
    *,
    positions: Positions | None = None,
    label: str | None = None,
    log: bool = False,
    free_energy: bool = False,
    cmap: str | Colormap | None = None,
    clim: tuple[float, float] | None = None,
    style: Style | None = None,
    outlines: bool = False,
    contours: Contours = None,
    arrows: Field | None = None,
    streamlines: Field | None = None,
    paths: Paths | None = None,
    regions: Sequence[Region] | Region | None = None,
    view: Sequence[float] | Array | None = None,
    size: tuple[int, int] = (800, 640),
) -> Picture:
    size, view = checked_size(size), checked_view(view)
    if isinstance(states := cells._domain, States):
        options = {
            "positions": positions, "style": style, "outlines": outlines, "contours": contours,
            "arrows": arrows, "streamlines": streamlines, "paths": paths, "regions": regions,
        }  # fmt: skip
        whole = choose_colouring(cells, given, frames, label, cmap, clim, log, free_energy)
        return _of_states(cells, states, frames, whole, clim, view, size, options)
    layout = Layout(cells, positions)
    colouring = choose_colouring(cells, given, frames, label, cmap, clim, log, free_energy)
    style = choose_style(layout, style, outlines or colouring.categories > 0)
    picture = Picture(layout, colouring, style, contours, view, size, colouring.interest(frames))
    if positions is not None and layout.dim > 1 and lattice_of(cells):
        _warn_of_overprinting(layout)
    if outlines:
        picture.lines.append(overlays.outline_lines(layout))
    if arrows is not None:
        picture.arrows.append(overlays.field_arrows(layout, arrows, style == "slices", min(size)))
    if streamlines is not None:
        curves, heads = overlays.streamlines_of(layout, streamlines, picture.ink)
        picture.lines.append(curves)
        picture.arrows.append(heads)
    if paths is not None:
        picture.lines += overlays.path_lines(layout, paths)
    if regions is not None:
        picture.lines += region_lines(layout, regions)
    return picture


def _warn_of_overprinting(layout: Layout) -> None:
    depth = len(layout.sites) / len(np.unique(layout.sites, axis=0))
    if depth >= 2:
        warn(
            f"positions puts {depth:.3g} cells at each place, and only one of them is seen; plot "
            "their sum or mean on a grid of fewer axes, or slice them with view"
        )


def _of_states(
    cells: Tessellation,
    states: States,
    frames: Collection[Array],
    colouring: Colouring,
    clim: tuple[float, float] | None,
    view: Array | None,
    size: tuple[int, int],
    options: dict[str, Any],
) -> Picture:
    """A panel for each. Those in the bulk share one scale, and those on the wall another."""
    rows, columns = panel_grid(len(states.on_wall))
    room = max(size[0] // columns, 100), max(size[1] // rows, 100)
    from .stage import Stage

    whole = colouring
    if colouring.free_energy:  # from the peak of all states
        frames = [colouring.shown(values) for values in frames]
        colouring = replace(colouring, free_energy=False)
    on_wall = np.repeat(states.on_wall, [len(own) for own in states.members])
    panels = []
    for state, (part, own) in enumerate(zip(states.slices, states.members, strict=True)):
        own_options = options_of_state(cells, states, state, options)
        picture = compose(
            own, 0.0, [np.nan_to_num(x[part]) for x in frames], view=view, size=room, **own_options
        )
        picture.colouring = colouring
        alike = [x[on_wall == states.on_wall[state]] for x in frames]
        if on_wall.any() and states.bulk.dim > 1 and not colouring.categories and np.any(alike):
            picture.colouring = choose_colouring(
                cells, 0.0, alike, colouring.label, colouring.cmap, clim, colouring.log, False
            )
        if view is None and picture.layout.dim == 3:  # all from one side
            view = Stage(picture).camera.towards
            picture.view = view
        panels.append(Panel(picture, part, name_of_state(states, state)))
    if all(x.picture.colouring is colouring and x.picture.layout.dim == 2 for x in panels):
        for k, panel in enumerate(panels, 1):  # one bar serves a row
            panel.picture.has_bar = k % columns == 0 or k == len(panels)
    return replace(panels[0].picture, colouring=whole, size=size, panels=panels)
