"""`plot`."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from .._analysis.convergence.history import Convergence
from .._geometry.fields import Field
from .._geometry.regions.masks import Region
from .._geometry.tessellation import Tessellation, require_cells
from .._io.files import PathLike, replacing, writable
from .._runtime.checks import require_choice
from .._runtime.errors import warn
from .._runtime.types import Array
from .canvases import figure_for, painter
from .chart import new_figure, png_of, save_figure
from .colouring import plotted_values
from .composition import compose
from .display import (
    WHAT_TO_INSTALL,
    has_screen,
    in_notebook,
    opengl_window,
    quiet_graphics,
    show_inline,
)
from .history import draw_history
from .layout import Positions
from .overlays import Paths
from .picture import (
    Contours,
    Picture,
    Style,
    checked_size,
)

if TYPE_CHECKING:
    import pyvista

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".pdf", ".svg")
PAGE_SUFFIXES = (".html", ".htm")
NO_SCREEN = "there is no display to show the picture on; save it with screenshot='picture.png'"


def plot(
    cells: Tessellation | Convergence,
    values: Field | None = None,
    *,
    screenshot: PathLike | None = None,
    positions: Positions | None = None,
    label: str | None = None,
    title: str | None = None,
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
    size: tuple[int, int] = (1000, 800),
    into: "Axes | pyvista.Plotter | None" = None,
) -> None:
    """Show values on cells: in 3D with PyVista, or as a chart if the domain is flat.

    The picture opens in a window, appears in the notebook, or goes to a file, which needs no
    display.

    Parameters
    ----------
    cells : Tessellation or Convergence
        The domain; or a result of `converge`, for a chart of its history.
    values : field, optional
        By default, the cell volumes. NaN and infinity are grey; integers are categories.
    screenshot : path, optional
        A PNG, JPEG, TIFF, BMP, PDF or SVG file to write instead of showing anything. In the last
        two, text and the colour bar are vector graphics.
    positions : (n, k) array or function of positions, optional
        One to three coordinates to draw in. Without them, a cloud in more than three dimensions
        is drawn on its principal axes.
    label, title : str, optional
        The text of the colour bar, and above the picture.
    log : bool
        Use a logarithmic scale, of at most 12 decades unless `clim` is given.
    free_energy : bool
        Show −log(values), in kT above its minimum.
    cmap, clim : optional
        A Matplotlib colour map, and the values at its two ends.
    style : {"smooth", "cells", "points", "slices", "isosurfaces"}, optional
        "smooth" blends colours across a mesh, or rounds off a grid's steps; "cells" gives each
        cell one colour. The last two are for solids; slices pass through the largest value
        or, if that is at the wall, through the first region.
    outlines : bool
        Draw the edges of the cells.
    contours : True, int or sequence of float, optional
        Draw isolines (or choose the isosurfaces): about this many, or at these levels.
    arrows, streamlines : vector field, optional
        A drift or a current to draw on top.
    paths : sequence of sequences of cell indices, optional
        Walkers' paths or reaction pathways.
    regions : list of regions, optional
        Their edges, and any walls among them, are marked in red, orange, pink and so on.
    view : (3,) array, optional
        The direction from which a 3D scene is seen, with z up. By default the object stands
        upright, and shows its largest values.
    size : (int, int)
        Width and height in pixels.
    into : pyvista.Plotter or matplotlib Axes, optional
        Draw there and show nothing, to build a figure of your own.

    Returns
    -------
    None

    See Also
    --------
    view : Probe and switch fields, in a window or a page.
    animate : A movie.
    to_pyvista : The data, for a scene of your own.

    Examples
    --------
    >>> cells = mfp.tessellate_mesh(*mfp.shapes.torus(12))
    >>> density = mfp.stationary(mfp.assemble(cells, potential=lambda y: 4 * y[:, 2]))
    >>> mfp.plot(cells, density, outlines=True, screenshot="torus.png")
    """
    if screenshot is not None:
        require_image_path(screenshot)
        if into is not None:
            raise ValueError("screenshot and into exclude each other; save your own figure instead")
    if isinstance(cells, Convergence):
        _plot_history(cells, screenshot, checked_size(size), into)
        return
    require_cells(cells)
    numbers = plotted_values(cells, values)
    picture = compose(
        cells, values, [numbers], positions=positions, label=label, log=log,
        free_energy=free_energy, cmap=cmap, clim=clim, style=style, outlines=outlines,
        contours=contours, arrows=arrows, streamlines=streamlines, paths=paths,
        regions=regions, view=view, size=size,
    )  # fmt: skip
    if screenshot is not None:
        _save(picture, numbers, title, screenshot)
    elif into is not None:
        _draw_into(into, picture, numbers, title)
    else:
        _show(picture, numbers, title)


def _plot_history(
    found: Convergence, path: PathLike | None, size: tuple[int, int], into: Any
) -> None:
    if into is not None:
        draw_history(into, found)
        return
    figure = new_figure(size, managed=path is None and not in_notebook())
    draw_history(figure.add_subplot(), found)
    if path is not None:
        with replacing(path) as temporary:
            save_figure(figure, temporary)
    else:
        _show_figure(figure, "convergence")


def _show_figure(figure: Figure, label: str) -> None:
    """Outside a notebook, it must be a managed one."""
    if in_notebook():
        show_inline("image/png", png_of(figure), label)
        return
    from matplotlib import pyplot

    if figure.canvas.required_interactive_framework:
        pyplot.show()
    else:
        pyplot.close(figure)
        warn(NO_SCREEN)


def require_image_path(path: PathLike) -> None:
    require_choice(writable(path).suffix.lower(), "picture format", IMAGE_SUFFIXES)


def _save(picture: Picture, values: Array, title: str | None, path: PathLike) -> None:
    suffix = Path(path).suffix.lower()
    with (
        replacing(path) as temporary,
        painter(picture, 3 if suffix in (".pdf", ".svg") else 1) as paint,
    ):
        figure, axes = figure_for(picture)
        paint(axes, values, title)
        save_figure(figure, temporary)


def _draw_into(
    target: "Axes | pyvista.Plotter", picture: Picture, values: Array, title: str | None
) -> None:
    if hasattr(target, "add_collection"):
        with painter(picture) as paint:
            paint(target, values, title)
    elif hasattr(target, "add_mesh") and picture.layout.dim == 3 and not picture.panels:
        from .scene import Scene
        from .stage import Stage

        Scene(target, Stage(picture)).draw(values, title)
    else:
        raise ValueError(
            "into must be Matplotlib axes or, for a 3D picture of one state, a PyVista plotter"
        )


def _show(picture: Picture, values: Array, title: str | None) -> None:
    can_turn = picture.layout.dim == 3 and not picture.panels
    if can_turn and (opengl_window() and find_spec("trame_vtk") if in_notebook() else has_screen()):
        from .scene import Scene, new_plotter
        from .stage import Stage

        with quiet_graphics():
            plotter = new_plotter(picture.size, off_screen=False)
            Scene(plotter, Stage(picture)).draw(values, title)
            plotter.show()
        return
    figure, axes = figure_for(picture, managed=not in_notebook())
    if can_turn and figure.canvas.required_interactive_framework and not opengl_window():
        warn(f"OpenGL is not available, so this picture cannot be turned; {WHAT_TO_INSTALL}")
    if in_notebook() or figure.canvas.required_interactive_framework:
        with painter(picture) as paint:
            paint(axes, values, title)
    _show_figure(figure, picture.colouring.label)
