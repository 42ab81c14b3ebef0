"""`view`."""

from collections.abc import Sequence
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import Colormap

from ..._geometry.fields import Field
from ..._geometry.grids.domain import lattice_of
from ..._geometry.regions.masks import Region
from ..._geometry.states import States
from ..._geometry.tessellation import Tessellation, require_cells
from ..._io.files import PathLike, replacing, writable
from ..._runtime.checks import require_choice
from ..._runtime.errors import warn
from ..._runtime.types import Array
from .. import overlays
from ..display import has_screen, in_notebook, show_inline
from ..layout import Layout, Positions
from ..overlays import Paths
from ..picture import Picture, Style, checked_size, checked_view, choose_style
from ..plot import PAGE_SUFFIXES
from ..regions import region_lines
from ..stage import Stage
from ..states import options_of_state
from .exhibit import Exhibit, Overlay
from .page import page_of
from .quantities import Fields, Preference, Quantity, fields_of_states, read_quantities
from .sketch import boundary_lines, crease_lines

_MOST_OUTLINED = 20_000  # cells; beyond that the outlines would hide the colours
_ArrowsByState = dict[int | None, Field | None]  # None is the key for cells that are not coupled


def view(
    cells: Tessellation,
    fields: Fields | None = None,
    *,
    times: Sequence[float] | Array | None = None,
    path: PathLike | None = None,
    positions: Positions | None = None,
    title: str | None = None,
    log: bool = False,
    free_energy: bool = False,
    cmap: str | Colormap | None = None,
    clim: tuple[float, float] | None = None,
    style: Style | None = None,
    outlines: bool = False,
    arrows: Field | None = None,
    paths: Paths | None = None,
    regions: Sequence[Region] | Region | None = None,
    view: Sequence[float] | Array | None = None,
    size: tuple[int, int] = (1100, 750),
) -> None:
    """Inspect fields: in a window, inline in a notebook, or as one HTML file that works offline.

    Point at a cell to read its index, its position and every field. Switch between the fields and
    between scales, scrub through time, show and hide overlays, and move a slice through a solid.

    Parameters
    ----------
    cells : Tessellation
        The domain.
    fields : dict of fields, optional
        By name; by default, the input's own arrays and the cell volumes. A vector field is shown
        by its length, and as arrows. An array with a row for each time, as from `evolve`, gets a
        slider.
    times : sequence of float, optional
        The time of each of those rows.
    path : path, optional
        An ``.html`` file to write, instead of showing anything. A page draws up to 250,000 cells,
        or 500,000 in a solid; with more, or with many frames, it is thinned, and says so.
    positions, title, style, outlines, arrows, paths, regions, view, size : optional
        As for `plot`.
    log, free_energy, cmap, clim : optional
        As for `plot`, for the first field.

    Returns
    -------
    None

    See Also
    --------
    plot : A still picture.
    animate : A movie.

    Examples
    --------
    >>> cells = mfp.tessellate_mesh(*mfp.shapes.torus(12))
    >>> q, times = mfp.assemble(cells, potential=lambda y: 4 * y[:, 2]), [0, 0.1, 1]
    >>> fields = {"ρ(t)": mfp.evolve(q, 1.0, times), "ρ∞": mfp.stationary(q)}
    >>> mfp.view(cells, fields, times=times, path="torus.html")
    """
    if path is not None:
        require_choice(writable(path).suffix.lower(), "page format", PAGE_SUFFIXES)
    exhibit = exhibit_of(
        cells, fields, times=times, positions=positions, title=title,
        preference=Preference(log, free_energy, cmap, clim), style=style, outlines=outlines,
        arrows=arrows, paths=paths, regions=regions, view=view, size=size,
    )  # fmt: skip
    if path is not None:
        write_page(path, page_of(exhibit))
    elif in_notebook():
        height = exhibit.stage.picture.size[1]
        frame = (
            f'sandbox="allow-scripts allow-downloads" style="width:100%;height:{height}px;border:0"'
        )
        show_inline(
            "text/html", f'<iframe {frame} srcdoc="{escape(page_of(exhibit))}"></iframe>', "view"
        )
    elif has_screen():
        from .window import Window

        Window(exhibit).show()
    else:
        warn("there is no display to open a window on; write a page with path='view.html'")


def write_page(path: PathLike, page: str) -> None:
    with replacing(path) as temporary:
        Path(temporary).write_text(page, "utf-8", errors="replace")


def exhibit_of(
    cells: Tessellation, fields: Fields | None, *, preference: Preference, **options: Any
) -> Exhibit:
    """With the options of `view`."""
    require_cells(cells)
    states = cells._domain
    arrows: _ArrowsByState = {None: options.get("arrows")}
    if isinstance(states, States):
        fields = fields_of_states(cells, states, fields, options.get("times"))
        arrows, options = _options_on_bulk(cells, states, options)
        cells = states.bulk
    quantities, times = read_quantities(cells, fields, options.get("times"), preference)
    if isinstance(states, States) and fields is not None:
        for k, quantity in enumerate(quantities):  # each field has come apart into its states
            quantity.state = k % len(states.on_wall)
    first, positions = quantities[0], options.get("positions")
    style: Style | None = options.get("style")
    colouring, notes = first.scales[first.scale], list(cells.notes)
    if positions is None and cells.dim > 3:
        layout = Layout(cells, lambda points: points[:, :3])
        layout.names = list(cells.axes[:3])
        style = style or ("slices" if lattice_of(cells) else "points")
    else:
        layout = Layout(cells, positions)
        style = choose_style(
            layout, style, bool(options.get("outlines")) or colouring.categories > 0
        )
    picture = Picture(
        layout, colouring, style, None, checked_view(options.get("view")),
        checked_size(options.get("size", (1100, 750))), colouring.interest(first.frames),
    )  # fmt: skip
    if (regions := options.get("regions")) is not None:
        picture.lines = region_lines(layout, regions)
    stage = Stage(picture)
    shown = _landmarks(stage) + _arrows(stage, arrows, quantities)
    outlined = layout.surface is not None or layout.patches is not None
    if outlined and len(cells) <= _MOST_OUTLINED:
        outlines = [overlays.outline_lines(layout)]
        shown.append(Overlay("outlines", outlines, [], bool(options.get("outlines"))))
    elif options.get("outlines"):
        notes.append(f"outlines are drawn only on surfaces of up to {_MOST_OUTLINED:,} cells")
    if picture.lines:
        shown.append(Overlay("regions", picture.lines, [], True))
    if (paths := options.get("paths")) is not None:
        shown.append(Overlay("paths", overlays.path_lines(layout, paths), [], True))
    return Exhibit(stage, quantities, times, shown, options.get("title") or "", notes)


def _is_sliced(stage: Stage) -> bool:
    return stage.picture.style in ("slices", "isosurfaces")


def _landmarks(stage: Stage) -> list[Overlay]:
    """Lines that show the domain's shape, where the colours would not."""
    if _is_sliced(stage) and stage.layout.cells.dim == 3 and (boundary := boundary_lines(stage)):
        return [Overlay("boundary", [boundary], [], True)]
    if stage.picture.style != "points" and (creases := crease_lines(stage)):
        return [Overlay("sharp edges", [creases], [], True)]
    return []


def _arrows(stage: Stage, asked: _ArrowsByState, quantities: list[Quantity]) -> list[Overlay]:
    """Those that were `asked` for; and, hidden at first, those of each vector field."""
    cells, found = stage.layout.cells, []
    arrows_of = partial(overlays.field_arrows, stage.layout, sliced=_is_sliced(stage))
    for state, field in asked.items():
        if field is not None:
            name = "arrows" if state is None else f"arrows, state {state}"
            found.append(Overlay(name, [], [arrows_of(field)], True, state=state))
    for name, vectors in ((x.name, x.vectors) for x in quantities if x.vectors is not None):
        if cells.dim and vectors.shape == cells.points.shape and np.isfinite(vectors).all():
            found.append(Overlay(f"arrows of {name}", [], [arrows_of(vectors)], False))
    return found


def _options_on_bulk(
    cells: Tessellation, states: States, options: dict[str, Any]
) -> tuple[_ArrowsByState, dict[str, Any]]:
    """Each state's arrows; and the other options, with the regions and the paths of all."""
    in_bulk = [state for state, on_wall in enumerate(states.on_wall) if not on_wall]
    each = [options_of_state(cells, states, state, options) for state in in_bulk]
    arrows: _ArrowsByState = {k: own.get("arrows") for k, own in zip(in_bulk, each, strict=True)}
    merged = each[0]
    if merged.get("regions") is not None:
        merged["regions"] = list({id(x): x for own in each for x in own["regions"]}.values())
    if (paths := options.get("paths")) is not None:
        hosts = np.concatenate(states.hosts)
        is_one = len(paths) and np.ndim(paths[0]) == 0
        merged["paths"] = hosts[paths] if is_one else [hosts[path] for path in paths]
    return arrows, merged
