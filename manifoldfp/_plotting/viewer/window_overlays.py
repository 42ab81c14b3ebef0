"""What the window draws over the values: overlays, and the mark on the cell that is read."""

import numpy as np
import pyvista
from vtkmodules.vtkRenderingCore import vtkActor2D, vtkPolyDataMapper2D

from ..._runtime.types import Array
from ..dataset import in_space, line_mesh, polygon_mesh
from ..layer import Layer
from ..overlay_meshes import Plane
from ..overlays import Lines
from ..stage import Stage
from .exhibit import Overlay

GRAPH_HEIGHT = 0.6  # of a graph's width, where the domain is a line


def overlay_layers(stage: Stage, overlay: Overlay, planes: list[Plane]) -> list[Layer]:
    if stage.layout.dim > 1:
        return stage.overlays.layers(overlay.lines, overlay.arrows, planes)
    arrows = stage.overlays.layers([], overlay.arrows)
    for layer in arrows:  # off the axis
        layer.mesh.points[:, 1] += 0.02 * stage.overlays.size
    return arrows + [layer for lines in overlay.lines for layer in _on_a_graph(stage, lines)]


def _on_a_graph(stage: Stage, lines: Lines) -> list[Layer]:
    """A path with time upwards; or a region's edges, and a band over its inside."""
    height = GRAPH_HEIGHT * stage.overlays.size

    def placed(x: Array, shares: Array | list[int]) -> Array:
        x, y = np.broadcast_arrays(stage.staged(x), height * np.asarray(shares))
        return in_space(np.column_stack([x.ravel(), y.ravel()]))

    steps = lines.segments[:, :, 0]
    if lines.cased:
        times = np.arange(len(steps))[:, None] + np.array([0, 1])
        ends = placed(steps, 0.08 + 0.3 * times / max(len(steps), 1))
    else:
        ends = placed(steps.mean(axis=1, keepdims=True), [0, 1])
    layers = [Layer(line_mesh(ends, np.arange(len(ends)).reshape(-1, 2)), lines.colour, 3.0)]
    if lines.inside is not None:
        corners = placed(lines.inside[:, [0, 1, 1, 0]], [0, 0, 1, 1])
        band = polygon_mesh(corners, np.full(len(lines.inside), 4))
        layers.append(Layer(band, lines.colour, opacity=0.15))
    return [layer for layer in layers if layer.mesh.n_points]


class Mark:
    """A white ring in a black one, of a fixed size on the screen, and in front of everything."""

    def __init__(self, plotter: pyvista.Plotter) -> None:
        self.rings = [_ring(4, 10, shade=0.0), _ring(6, 8, shade=1.0)]
        for ring in self.rings:
            plotter.renderer.AddViewProp(ring)

    def move_to(self, point: Array | None) -> None:
        for ring in self.rings:
            ring.SetVisibility(point is not None)
            if point is not None:
                ring.GetPositionCoordinate().SetValue(*point)


def _ring(inner: float, outer: float, shade: float) -> vtkActor2D:
    mapper, ring = vtkPolyDataMapper2D(), vtkActor2D()
    mapper.SetInputData(pyvista.Disc(inner=inner, outer=outer, c_res=24))
    ring.SetMapper(mapper)
    ring.GetProperty().SetColor(shade, shade, shade)
    ring.GetPositionCoordinate().SetCoordinateSystemToWorld()
    return ring
