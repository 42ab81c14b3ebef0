"""Drawing off screen, by whichever means the domain and the machine call for."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._runtime.errors import warn
from .._runtime.types import Array
from .chart import draw_chart, new_figure
from .display import WHAT_TO_INSTALL, opengl_window, quiet_graphics
from .picture import Picture, panel_grid

Painter = Callable[[Axes, Array, str | None], None]  # of values, with a title
_LARGEST_RASTER = 8192


def uses_opengl(picture: Picture) -> bool:
    if picture.layout.dim < 3:
        return False
    if not opengl_window():
        warn(f"OpenGL is not available, so Matplotlib draws a plainer picture; {WHAT_TO_INSTALL}")
    return bool(opengl_window())


def figure_for(picture: Picture, managed: bool = False) -> tuple[Figure, Axes]:
    figure = new_figure(picture.size, managed)
    if picture.layout.dim < 3:
        return figure, figure.add_subplot()
    figure.set_layout_engine("none")
    return figure, figure.add_axes((0, 0, 1, 1))


@contextmanager
def painter(picture: Picture, sharpness: int = 1) -> Iterator[Painter]:
    """A 3D scene has `sharpness` pixels for each of the figure's."""
    if picture.panels:
        with ExitStack() as stack:
            painters = [stack.enter_context(painter(x.picture, sharpness)) for x in picture.panels]
            yield partial(_paint_panels, picture, painters)
        return
    if picture.layout.dim < 3:
        yield lambda axes, values, title: draw_chart(axes, picture, values, title)
        return
    from .annotations import annotate, frame_of
    from .layers import Stage
    from .software import paint_scene

    width, height = picture.size

    def with_matplotlib(axes: Axes, values: Array, title: str | None) -> None:
        paint_scene(axes, stage, values)
        annotate(axes, stage, frame_of(stage, width / height, bool(title)), title)

    if not uses_opengl(picture):
        stage = Stage(picture)
        yield with_matplotlib
        return
    from .scene import Scene, new_plotter

    def with_vtk(axes: Axes, values: Array, title: str | None) -> None:
        scene.draw(values, title)
        with quiet_graphics():
            plotter.render()
            pixels = plotter.screenshot(return_img=True)
        frame = frame_of(scene.stage, width / height, bool(title))
        axes.imshow(pixels, extent=frame.ravel(), interpolation="none" if sharpness > 1 else None)
        annotate(axes, scene.stage, frame, title)

    sharpness = max(min(sharpness, _LARGEST_RASTER // max(picture.size)), 1)
    with quiet_graphics():
        plotter = new_plotter((sharpness * width, sharpness * height), off_screen=True)
    try:
        scene = Scene(plotter, picture, bare=True, sharpness=sharpness)
        yield with_vtk
    finally:
        with quiet_graphics():
            plotter.close()


def _paint_panels(
    picture: Picture, painters: list[Painter], axes: Axes, values: Array, title: str | None
) -> None:
    """Curves share the axes. Maps and scenes share its place."""
    values = picture.colouring.shown(values)
    if picture.layout.dim == 1:
        for panel, paint in zip(picture.panels, painters, strict=True):
            first = len(axes.lines)
            paint(axes, values[panel.rows], title)
            axes.lines[first].set(label=panel.name, markersize=14)
        axes.legend()
        return
    rows, columns = panel_grid(len(painters))
    figure, place = axes.figure, axes.get_subplotspec()
    grid = place.subgridspec(rows, columns) if place and picture.layout.dim < 3 else None
    axes.set_axis_off()
    for k, (panel, paint) in enumerate(zip(picture.panels, painters, strict=True)):
        corner = k % columns / columns, 1 - (k // columns + 1) / rows
        own = (
            figure.add_subplot(grid[k])
            if grid
            else axes.inset_axes((*corner, 1 / columns, 1 / rows))
        )
        paint(own, values[panel.rows], ", ".join(filter(None, [title, panel.name])))
    if grid:
        axes.remove()
