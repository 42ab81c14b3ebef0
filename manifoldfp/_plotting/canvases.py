"""Drawing off screen, by whichever means the domain and the machine call for."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._runtime.types import Array
from .chart import draw_chart, new_figure
from .display import opengl_window, quiet_graphics
from .picture import Picture, panel_grid

if TYPE_CHECKING:
    from .stage import Stage

Painter = Callable[[Axes, Array, str | None], None]  # of values, with a title
_Renderer = Callable[[Array, str | None, Array], Array]  # values, a title and a frame to pixels
_LARGEST_RASTER = 8192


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
    from .stage import Stage

    stage = Stage(picture)
    sharpness = max(min(sharpness, _LARGEST_RASTER // max(picture.size)), 1)

    def paint(axes: Axes, values: Array, title: str | None) -> None:
        frame = frame_of(stage, picture.size[0] / picture.size[1], bool(title))
        pixels = render(values, title, frame)
        axes.imshow(pixels, extent=frame.ravel(), interpolation="none" if sharpness > 1 else None)
        annotate(axes, stage, frame, title)

    with (_by_opengl if opengl_window() else _by_software)(stage, sharpness) as render:
        yield paint


@contextmanager
def _by_opengl(stage: "Stage", sharpness: int) -> Iterator[_Renderer]:
    from .scene import Scene, new_plotter

    def render(values: Array, title: str | None, _frame: Array) -> Array:
        scene.draw(values, title)
        with quiet_graphics():
            plotter.render()
            return plotter.screenshot(return_img=True)

    width, height = stage.picture.size
    with quiet_graphics():
        plotter = new_plotter((sharpness * width, sharpness * height), off_screen=True)
    try:
        scene = Scene(plotter, stage, bare=True, sharpness=sharpness)
        yield render
    finally:
        with quiet_graphics():
            plotter.close()


@contextmanager
def _by_software(stage: "Stage", sharpness: int) -> Iterator[_Renderer]:
    from .software import scene_pixels

    fixed = stage.fixed_layers()
    yield lambda values, _title, frame: scene_pixels(
        stage, stage.value_layers(values) + fixed, frame, sharpness
    )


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
