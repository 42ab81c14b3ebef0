"""Drawing off screen, by whichever means the domain and the machine call for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from matplotlib.axes import Axes

from .._runtime.errors import warn
from .._runtime.types import Array
from .chart import draw_chart, figure_pixels, new_figure
from .display import WHAT_TO_INSTALL, opengl_window, quiet_graphics
from .picture import Picture

Camera = Callable[[Array, str | None], Array]


def uses_opengl(picture: Picture) -> bool:
    if picture.layout.dim < 3:
        return False
    if not opengl_window():
        warn(f"OpenGL is not available, so Matplotlib draws a plainer picture; {WHAT_TO_INSTALL}")
    return bool(opengl_window())


def draw_on_axes(axes: Axes, picture: Picture, values: Array, title: str | None) -> None:
    if picture.layout.dim < 3:
        draw_chart(axes, picture, values, title)
    else:
        from .software import paint_scene

        paint_scene(axes, picture, values, title)


@contextmanager
def off_screen(picture: Picture) -> Iterator[Camera]:
    """A function from values and a title to pixels."""

    def with_matplotlib(values: Array, title: str | None) -> Array:
        figure = new_figure(picture.size)
        draw_on_axes(figure.add_subplot(), picture, values, title)
        return figure_pixels(figure)

    if not uses_opengl(picture):
        yield with_matplotlib
        return
    from .scene import Scene, new_plotter

    def with_vtk(values: Array, title: str | None) -> Array:
        scene.draw(values, title)
        with quiet_graphics():
            plotter.render()
            return plotter.screenshot(return_img=True)  # type: ignore[no-any-return]

    with quiet_graphics():
        plotter = new_plotter(picture.size, off_screen=True)
    try:
        scene = Scene(plotter, picture)
        yield with_vtk
    finally:
        with quiet_graphics():
            plotter.close()
