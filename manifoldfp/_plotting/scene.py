"""3D scenes drawn by VTK."""

import numpy as np
import pyvista
from vtkmodules.vtkRenderingCore import vtkProp

from .._runtime.types import Array
from .annotations import frame_of
from .camera import Camera
from .colouring import MISSING_COLOUR, Colouring
from .layer import SCALARS, Layer, with_normals
from .stage import Stage
from .window_text import add_axes, add_bar, add_text


def new_plotter(size: tuple[int, int], off_screen: bool) -> pyvista.Plotter:
    plotter = pyvista.Plotter(
        off_screen=off_screen or None,
        notebook=False if off_screen else None,
        window_size=list(size),
    )
    plotter.set_background("white")
    return plotter


def add_layer(plotter: pyvista.Plotter, layer: Layer, colouring: Colouring) -> pyvista.Actor:
    is_cloud = layer.mesh.n_verts > 0
    colours = {
        "scalars": SCALARS,
        "cmap": colouring.cmap,
        "clim": colouring.limits,
        "log_scale": colouring.log,
        "nan_color": MISSING_COLOUR,
        "interpolate_before_map": not colouring.categories,
        "show_scalar_bar": False,
    }
    is_solid_colour = layer.colour is not None
    actor = plotter.add_mesh(
        layer.mesh if is_solid_colour else with_normals(layer.mesh),
        opacity=layer.opacity,
        line_width=layer.width,
        point_size=layer.width,
        render_points_as_spheres=is_cloud,
        ambient=0.55 if is_solid_colour else 0.3,
        diffuse=0.7,
        # A broad white sheen shows the shape where the colour is too dark for shading to.
        specular=0.0 if is_solid_colour else 0.16,
        specular_power=5,
        culling="front" if layer.is_casing else False,
        reset_camera=False,
        render=False,
        **({"color": layer.colour} if is_solid_colour else colours),
    )
    actor.prop.specular_color = "white"
    if SCALARS in layer.mesh.point_data:
        actor.prop.interpolation = "phong"
    if layer.mesh.n_lines:
        actor.prop.lighting = False
    elif not is_solid_colour and not is_cloud:  # keep the surface just behind its outlines
        actor.mapper.SetResolveCoincidentTopologyToPolygonOffset()
        actor.mapper.SetRelativeCoincidentTopologyPolygonOffsetParameters(1, 1)
    return actor


def aim(plotter: pyvista.Plotter, camera: Camera, points: Array, frame: Array) -> None:
    """`frame` is what the window is to hold, as in `frame_of`."""
    depths = camera.see(points)[:, 2]
    focus = np.r_[frame.mean(axis=1), (depths.min() + depths.max()) / 2] @ np.array(camera)
    distance = np.ptp(depths) + 3 * np.ptp(frame[1])
    plotter.camera_position = [focus + distance * camera.towards, focus, camera.up]
    plotter.camera.parallel_projection = True
    plotter.camera.parallel_scale = np.ptp(frame[1]) / 2
    plotter.reset_camera_clipping_range()


def aspect_of(plotter: pyvista.Plotter) -> float:
    x0, y0, x1, y1 = plotter.renderer.GetViewport()
    return float(plotter.window_size[0] * (x1 - x0) / (plotter.window_size[1] * (y1 - y0)))


class Scene:
    """A `bare` one has no text, and leaves that to Matplotlib."""

    def __init__(
        self, plotter: pyvista.Plotter, stage: Stage, bare: bool = False, sharpness: int = 1
    ) -> None:
        self.plotter, self.stage = plotter, stage
        self.changing: list[vtkProp] = []
        self._bare, self._aimed, self._sharpness = bare, False, sharpness
        for layer in self.stage.fixed_layers():
            self._add(layer)
        if not bare:
            add_bar(plotter, stage.picture.colouring)
            add_axes(plotter, self.stage)

    def _add(self, layer: Layer) -> pyvista.Actor:
        layer = layer._replace(width=layer.width * self._sharpness)
        return add_layer(self.plotter, layer, self.stage.picture.colouring)

    def draw(self, values: Array, title: str | None) -> None:
        plotter, stage = self.plotter, self.stage
        for actor in self.changing:
            plotter.renderer.RemoveViewProp(actor)
        layers = stage.value_layers(values)
        self.changing = [self._add(layer) for layer in layers]
        if title and not self._bare:
            self.changing.append(add_text(plotter, title, 0.5, 0.94))
        if not self._aimed:
            frame = frame_of(stage, aspect_of(plotter), bool(title))
            aim(plotter, stage.camera, stage.extremes, frame)
            self._aimed = True
