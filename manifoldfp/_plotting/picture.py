"""Everything about a picture that does not depend on what draws it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from .._runtime.checks import finite_array, index_array, require_choice
from .._runtime.types import Array
from .colouring import Colouring
from .layout import Layout
from .overlays import Arrows, Lines, contour_lines

Style = Literal["smooth", "cells", "points", "slices", "isosurfaces"]
Contours = bool | int | Sequence[float] | Array | None  # the usual levels, so many, or these


@dataclass
class Picture:
    layout: Layout
    colouring: Colouring
    style: Style
    contours: Contours
    view: Sequence[float] | Array | None
    size: tuple[int, int]
    interest: Array  # from 0 to 1 in each cell: what the camera and the slices should show
    lines: list[Lines] = field(default_factory=list)
    arrows: list[Arrows] = field(default_factory=list)
    panels: "list[Panel]" = field(default_factory=list)  # of coupled states, drawn in its place
    has_bar: bool = True  # False for a map that shares its neighbour's

    @property
    def is_sparse(self) -> bool:
        """Whether mostly paper lies under the overlays, and not colours."""
        return self.style in ("points", "isosurfaces") or self.layout.cells.dim == 1

    @property
    def ink(self) -> str:
        """The colour of arrows and streamlines."""
        return "#303030" if self.is_sparse or self.layout.dim == 1 else "#ffffff"

    def levels(self, default: int) -> Array:
        """Where to draw isolines or isosurfaces, in the units of the colour bar."""
        wanted = default if self.contours is None or self.contours is True else self.contours
        if not isinstance(wanted, int | np.integer):
            return np.ravel(finite_array(wanted, "contours"))
        low, high = self.colouring.limits
        if self.colouring.log:
            return np.geomspace(low, high, wanted + 2)[1:-1]
        margin = 1e-6 * (high - low)
        round_levels = MaxNLocator(wanted + 1).tick_values(low + margin, high - margin)
        return round_levels[(round_levels > low + margin) & (round_levels < high - margin)]

    def isolines(self, values: Array) -> list[Lines]:
        if self.contours is None or self.contours is False or self.style == "isosurfaces":
            return []
        shown, levels = self.colouring.shown(values), self.levels(9)
        if self.colouring.log:
            shown, levels = np.log(np.maximum(shown, np.finfo(float).tiny)), np.log(levels)
        return [contour_lines(self.layout, shown, levels)]


class Panel(NamedTuple):
    picture: Picture
    rows: slice  # of the values
    name: str


def panel_grid(count: int) -> tuple[int, int]:
    """Its rows and columns."""
    columns = count if count <= 2 else int(np.ceil(count**0.5))
    return -(-count // columns), columns


def choose_style(layout: Layout, style: Style | None, distinct: bool) -> Style:
    """The style asked for, or else the first that suits. `distinct` cells are not blended."""
    styles: list[Style]
    if layout.surface is not None:
        styles = ["cells", "smooth", "points"] if distinct else ["smooth", "cells", "points"]
    elif layout.patches is not None or layout.is_network:
        styles = ["cells", "points"]
    elif layout.solid is not None:
        styles = ["slices", "smooth", "cells", "isosurfaces", "points"]
    elif layout.cells.dim == layout.dim == 3 == layout.cells.points.shape[1]:
        styles = ["slices", "isosurfaces", "points"]
        if layout.lattice is not None:  # slices would miss most of a sparse grid
            at = 0 if 4 * len(layout.cells) < layout.lattice.shape.prod() else 1
            styles[at:at] = ["smooth", "cells"]
    else:
        styles = ["points"]
    if style is not None:
        require_choice(style, "style (for this domain)", styles)
    return style or styles[0]


def checked_size(size: object) -> tuple[int, int]:
    pixels = index_array(size, "size")
    if pixels.shape != (2,) or pixels.min() < 100 or pixels.max() > 8192:
        raise ValueError(f"size must be (width, height), from 100 to 8192 pixels, not {size!r}")
    return int(pixels[0]), int(pixels[1])


def checked_view(view: object) -> Array | None:
    if view is None:
        return None
    if (direction := finite_array(view, "view")).shape != (3,) or not direction.any():
        raise ValueError(f"view must be a direction such as (0, 0, 1), not {view!r}")
    return direction
