"""3D scenes drawn by VTK."""

import math

import numpy as np
import pyvista
from matplotlib.ticker import LogLocator, MaxNLocator
from vtkmodules.vtkRenderingAnnotation import vtkScalarBarActor
from vtkmodules.vtkRenderingCore import vtkProp, vtkTextActor

from .._runtime.types import Array
from .colouring import MISSING_COLOUR, Colouring
from .layers import SCALARS, Layer, Stage, view_axes
from .picture import Picture


def new_plotter(size: tuple[int, int], off_screen: bool) -> pyvista.Plotter:
    plotter = pyvista.Plotter(
        off_screen=off_screen or None,
        notebook=False if off_screen else None,
        window_size=list(size),
    )
    plotter.set_background("white")
    return plotter


class Scene:
    def __init__(self, plotter: pyvista.Plotter, picture: Picture) -> None:
        self.plotter, self.picture, self.stage = plotter, picture, Stage(picture)
        self.changing: list[vtkProp] = []
        self.has_bar = False
        for layer in self.stage.fixed_layers():
            self._add(layer)
        if picture.layout.natural:
            names = dict(zip(("xlabel", "ylabel", "zlabel"), picture.layout.names, strict=True))
            plotter.add_axes(color="black", **names)

    def draw(self, values: Array, title: str | None) -> None:
        first = not self.has_bar
        for actor in self.changing:
            self.plotter.renderer.RemoveViewProp(actor)
        self.changing = [self._add(layer) for layer in self.stage.value_layers(values)]
        if title:
            text = self.plotter.add_text(title, position="upper_edge", font_size=11, color="black")
            self.changing.append(text)
        if first:
            self._add_bar()
            self._aim()

    def _colours(self) -> dict[str, object]:
        colouring = self.picture.colouring
        return {
            "scalars": SCALARS,
            "cmap": colouring.cmap,
            "clim": colouring.limits,
            "log_scale": colouring.log,
            "nan_color": MISSING_COLOUR,
            "interpolate_before_map": not colouring.categories,
            "show_scalar_bar": False,
        }

    def _add(self, layer: Layer) -> pyvista.Actor:
        is_cloud = layer.mesh.n_verts > 0
        actor = self.plotter.add_mesh(
            layer.mesh,
            opacity=layer.opacity,
            line_width=layer.width,
            point_size=layer.width,
            render_points_as_spheres=is_cloud,
            ambient=0.35,
            diffuse=0.7,
            reset_camera=False,
            render=False,
            **(self._colours() if layer.colour is None else {"color": layer.colour}),
        )
        if layer.mesh.n_lines:
            actor.prop.lighting = False
        elif layer.colour is None and not is_cloud:  # keep the surface just behind its outlines
            actor.mapper.SetResolveCoincidentTopologyToPolygonOffset()
            actor.mapper.SetRelativeCoincidentTopologyPolygonOffsetParameters(1, 1)
        return actor

    def _add_bar(self) -> None:
        colouring = self.picture.colouring
        table = pyvista.LookupTable(
            colouring.cmap, scalar_range=colouring.limits, log_scale=colouring.log
        )
        # Added directly, since PyVista would link it to other bars; and with text of our own,
        # since VTK lets the numbers run into the colours and the title.
        left, width, (low, high) = 0.22, 0.6, colouring.limits
        bar = vtkScalarBarActor()
        bar.SetLookupTable(table)
        bar.SetOrientationToHorizontal()
        bar.SetPosition(left, 0.1)
        bar.SetPosition2(width, 0.028)
        bar.SetBarRatio(1.0)
        bar.SetTextPad(0)
        bar.SetNumberOfLabels(0)
        bar.DrawTickLabelsOff()
        self.plotter.renderer.AddViewProp(bar)
        self._add_text(colouring.label, left + width / 2, 0.015)
        scale = np.log if colouring.log else np.asarray
        ticks = _ticks(colouring)
        digits = next((n for n in range(4, 17) if _exact_to(ticks, n)), 17)
        for tick in ticks[:: 1 + (digits > 6)]:
            along = (scale(tick) - scale(low)) / (scale(high) - scale(low))
            self._add_text(f"{tick + 0.0:.{digits}g}", left + width * along, 0.06)
        self.has_bar = True

    def _add_text(self, text: str, x: float, y: float) -> None:
        actor = vtkTextActor()
        actor.SetInput(text)
        actor.GetPositionCoordinate().SetCoordinateSystemToNormalizedViewport()
        actor.SetPosition(x, y)
        style = actor.GetTextProperty()
        style.SetJustificationToCentered()
        style.SetColor(0, 0, 0)
        style.SetFontSize(max(12, int(self.plotter.window_size[1]) // 36))
        self.plotter.renderer.AddViewProp(actor)

    def _aim(self) -> None:
        """Fill the frame above the colour bar."""
        towards, up = view_axes(self.picture)
        right = np.cross(up, towards)
        sites = self.stage.staged(self.picture.layout.sites)
        if self.picture.style in ("slices", "isosurfaces"):
            sites = np.asarray(pyvista.PolyData(sites).outline().points, float)
        seen = sites @ np.array([right, up, towards]).T
        width, height, depth = np.maximum(np.ptp(seen, axis=0), 1e-3 * np.ptp(seen))
        x0, y0, x1, y1 = self.plotter.renderer.GetViewport()
        aspect = self.plotter.window_size[0] * (x1 - x0) / (self.plotter.window_size[1] * (y1 - y0))
        half_height = max(height / 0.72, width / aspect / 0.9) / 2
        middle = (seen.min(axis=0) + seen.max(axis=0)) / 2 - [0, 0.1 * half_height, 0]
        focus = middle @ np.array([right, up, towards])
        camera = self.plotter.camera
        camera.view_angle = 15.0
        distance = half_height / np.tan(np.radians(7.5)) + depth / 4
        self.plotter.camera_position = [focus + distance * towards, focus, up]
        self.plotter.reset_camera_clipping_range()


def _ticks(colouring: Colouring) -> Array:
    low, high = colouring.limits
    if colouring.categories:
        return (low + 0.5 + np.arange(colouring.categories))[:: 1 + colouring.categories // 13]
    locator = MaxNLocator(5)
    if colouring.log and high > 5 * low:
        locator = LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5), numticks=7)
    ticks = locator.tick_values(low, high)
    return np.asarray(ticks[(ticks >= low) & (ticks <= high)])


def _exact_to(ticks: Array, digits: int) -> bool:
    return all(math.isclose(float(f"{x:.{digits}g}"), x, rel_tol=1e-13) for x in ticks)
