"""The viewer in a PyVista window."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyvista
from vtkmodules.vtkInteractionWidgets import vtkSliderWidget
from vtkmodules.vtkRenderingCore import vtkCellPicker, vtkProp, vtkTextActor

from ..._runtime.types import Array
from ..annotations import frame_around
from ..camera import Camera
from ..dataset import in_space, line_mesh, polygon_mesh
from ..display import quiet_graphics
from ..layer import SCALARS, Layer
from ..overlay_meshes import Plane
from ..overlays import CASING
from ..scene import add_layer, aim, new_plotter
from ..stage import UNVISITED_COLOUR
from ..window_text import add_axes, add_bar, add_text, set_text
from .exhibit import Exhibit, Overlay
from .sketch import sketch_of, slice_of
from .window_overlays import GRAPH_HEIGHT, Mark, overlay_layers

_MOST_CELLS = 4_000_000
_PANEL, _ROW = 300, 26  # pixels


class Window:
    def __init__(self, exhibit: Exhibit) -> None:
        self.exhibit, self.stage = exhibit, exhibit.stage
        self.sketch = sketch_of(self.stage, _MOST_CELLS)
        self.quantity, self.step, self.cell = exhibit.quantities[0], 0, -1
        self.places = list(self.sketch.voxels.start) if self.sketch.voxels else []
        self.axis = self.sketch.voxels.axis if self.sketch.voxels else 2
        self._changing: list[vtkProp] = []
        self._overlaid: list[vtkProp] = []
        self._buttons: list[tuple[vtkTextActor, Callable[[], str], Callable[[], None]]] = []
        with quiet_graphics():
            self.plotter = new_plotter(self.stage.picture.size, off_screen=False)
        self._add_scenery()
        self._add_controls()
        self.mark = Mark(self.plotter)
        self._draw_overlays()
        self.draw()
        self._aim()

    def show(self) -> None:
        with quiet_graphics():
            self.plotter.show(title=self.exhibit.title or "manifoldfp")

    def _placed(self, points: Array) -> Array:
        return in_space(self.stage.staged(points))

    def _add_scenery(self) -> None:
        stage, sketch, colouring = self.stage, self.sketch, self.stage.picture.colouring
        if len(missing := stage.layout.missing_boxes):
            grey = polygon_mesh(self._placed(missing.reshape(-1, 3)), np.full(len(missing), 4))
            add_layer(self.plotter, Layer(grey, UNVISITED_COLOUR), colouring)
        add_axes(self.plotter, stage)
        notes = ["the drawing is thinned"] * sketch.thinned
        add_text(self.plotter, "; ".join(filter(None, [self.exhibit.title, *notes])), 0.6, 0.955)

    def _body(self, shown: Array) -> tuple[pyvista.PolyData, Array]:
        """And the cell of each of its points, or of its polygons."""
        sketch, vertices, owner = self.sketch, self.sketch.vertices, self.sketch.owner
        if sketch.voxels is not None:
            vertices, elements, owner = slice_of(sketch.voxels, self.axis, self.places)
        else:
            elements = sketch.elements
        points = self._placed(vertices)
        if sketch.kind == "curve":  # as a graph
            points[:, 1] = self._heights(shown[owner])
            elements = np.arange(len(points) - 1)[:, None] + [0, 1]
        if sketch.kind in ("curve", "lines"):
            mesh = line_mesh(points, elements)
        else:
            is_cloud = sketch.kind == "points"
            mesh = (
                pyvista.PolyData(points)
                if is_cloud
                else pyvista.PolyData.from_regular_faces(points, elements.astype(np.int64))
            )
        by_polygon = sketch.kind in ("polygons", "voxels")
        (mesh.cell_data if by_polygon else mesh.point_data)[SCALARS] = shown[owner]
        return mesh, owner

    def _heights(self, shown: Array) -> Array:
        """In a graph."""
        shares = self.quantity.scales[self.quantity.scale].norm(shown).filled(0)
        return GRAPH_HEIGHT * self.stage.overlays.size * np.nan_to_num(shares)

    def _draw_overlays(self) -> None:
        """In more than three dimensions, those of the chosen slice."""
        for actor in self._overlaid:
            self.plotter.renderer.RemoveViewProp(actor)
        overlays, voxels = self.exhibit.overlays, self.sketch.voxels
        overlays = [x for x in overlays if x.visible and x.state in (None, self.quantity.state)]
        planes: list[Plane] = []
        if voxels is not None and len(self.places) > 2:
            middles = np.array([self._middle(axis) for axis in range(3)])
            planes.append((self.axis, self.stage.staged(middles)))
        if voxels is not None and len(self.places) > 3:
            places = voxels.places_of(self.stage.layout.cells.points)
            is_shown = np.asarray(np.equal(places[3:].T, self.places[3:]).all(axis=1))
            overlays = [x.at(is_shown) for x in overlays]
        layers = [layer for x in overlays for layer in overlay_layers(self.stage, x, planes)]
        self._overlaid = [add_layer(self.plotter, x, self.stage.picture.colouring) for x in layers]

    def draw(self) -> None:
        plotter, colouring = self.plotter, self.quantity.scales[self.quantity.scale]
        for actor in self._changing:
            plotter.renderer.RemoveViewProp(actor)
        self._mesh, self._owner = self._body(colouring.clipped(self.quantity.at(self.step)))
        self._changing = add_bar(plotter, colouring)
        self._picker = vtkCellPicker()
        self._picker.SetTolerance(0.004 if self._mesh.n_lines or self._mesh.n_verts else 1e-6)
        self._picker.PickFromListOn()
        if self.sketch.kind == "curve":  # a pale colour would be lost on the paper
            border = Layer(
                self._mesh.translate([0, 0, -1e-3 * self.stage.overlays.size]), CASING, 7.0
            )
            self._changing.append(add_layer(plotter, border, colouring))
        if self._mesh.n_cells:
            actor = add_layer(plotter, Layer(self._mesh, width=5.0), colouring)
            actor.prop.lighting = (
                self.stage.layout.dim == 3
                and self.sketch.kind != "voxels"
                and not self._mesh.n_lines
            )
            self._picker.AddPickList(actor)
            self._drawn = actor.mapper.dataset
            self._changing.append(actor)
        self._tell()

    def _tell(self) -> None:
        for actor, text, _ in self._buttons:
            set_text(actor, text())
        if self.cell < 0:
            set_text(self.readout, "point at a cell to read it")
        else:
            lines = self.exhibit.readout(self.cell, self.step, self.quantity)
            set_text(self.readout, "\n".join(lines))
        self.mark.move_to(None if self.cell < 0 else self._site(self.cell))
        if self.exhibit.times is not None:
            set_text(self._time, f"time {self.exhibit.times[self.step]:.6g}")
        for slider, actor in enumerate(self._slice_texts, 2):
            axis, layout = self._layers(slider)[0], self.stage.layout
            name = layout.names[axis] if axis < 3 else layout.cells.axes[axis]
            set_text(actor, f"{name} = {self._middle(axis):.4g}")
        self.plotter.render()

    def _site(self, cell: int) -> Array:
        site = self._placed(self.stage.layout.sites[[cell]])
        if self.sketch.kind == "curve":
            colouring = self.quantity.scales[self.quantity.scale]
            site[:, 1] = self._heights(colouring.clipped(self.quantity.at(self.step))[[cell]])
        return np.asarray(site[0])

    def _point(self, *_: object) -> None:
        interactor = self.plotter.iren.interactor
        if interactor.GetInteractorStyle().GetState():  # the view is being dragged
            return
        if not self._picker.Pick(*interactor.GetEventPosition(), 0, self.plotter.renderer):
            if self.cell >= 0 and interactor.GetEventPosition()[0] > _PANEL:
                self.cell = -1
                self._tell()
            return
        if SCALARS in self._mesh.cell_data:
            cell = self._owner[self._picker.GetCellId()]
        else:  # shading splits vertices, so their numbers are not ours
            arms = self._mesh.points - self._drawn.points[self._picker.GetPointId()]
            cell = self._owner[np.einsum("ka,ka->k", arms, arms).argmin()]
        if cell != self.cell:
            self.cell = int(cell)
            self._tell()

    def _text(self, row: float) -> vtkTextActor:
        actor = add_text(self.plotter, "", 10 / self.plotter.window_size[0], self._height(row))
        actor.GetTextProperty().SetJustificationToLeft()
        actor.GetTextProperty().SetVerticalJustificationToTop()
        actor.GetTextProperty().SetFontSize(15)
        return actor

    def _height(self, row: float) -> float:
        return float(1 - (10 + _ROW * row) / self.plotter.window_size[1])

    def _add_controls(self) -> None:
        """Each line answers to a click, and to its key."""
        names = self.stage.layout.names
        self._add_button("n", lambda: f"field: {self.quantity.name}", self.next_field)
        self._add_button("l", lambda: f"scale: {self.quantity.scale}", self.next_scale)
        if len(self.places) > 2:
            self._add_button("x", lambda: f"slice across {names[self.axis]}", self.next_axis)
        for k, overlay in enumerate(self.exhibit.overlays[:9], 1):
            self._add_overlay(str(k), overlay)
        row = len(self._buttons) + 0.3
        if (times := self.exhibit.times) is not None:
            self._time, row = self._text(row), row + 2
            self.time_slider = self._add_slider(row - 0.7, self.go_to, len(times) - 1, 0)
            self.plotter.add_key_event("period", lambda: self.go_to(self.step + 1))
            self.plotter.add_key_event("comma", lambda: self.go_to(self.step - 1))
        self.slice_sliders = []
        self._slice_texts: list[vtkTextActor] = []
        for axis in range(2, len(self.places)):
            self._slice_texts.append(self._text(row))
            row += 2
            self.slice_sliders.append(
                self._add_slider(row - 0.7, partial(self.move_slice, axis), 1, self._share(axis))
            )
        self.readout = self._text(row + 0.3)
        self.plotter.iren.add_observer("MouseMoveEvent", self._point)
        self.plotter.iren.add_observer("LeftButtonPressEvent", self._click)

    def _add_button(self, key: str, text: Callable[[], str], act: Callable[[], None]) -> None:
        self._buttons.append((self._text(len(self._buttons)), lambda: f"[{key}] {text()}", act))
        self.plotter.clear_events_for_key(key)
        self.plotter.add_key_event(key, lambda: act())

    def _add_slider(
        self, row: float, move: Callable[[float], None], last: float, value: float
    ) -> vtkSliderWidget:
        width, y = self.plotter.window_size[0], self._height(row)
        slider = self.plotter.add_slider_widget(
            lambda _: None, (0, last), value=value, pointa=(15 / width, y),
            pointb=((_PANEL - 50) / width, y), interaction_event="always", color="#404040",
            slider_width=0.02, tube_width=0.006,
        )  # fmt: skip
        # Only now, since PyVista reports the value as it makes the slider.
        for event in ("InteractionEvent", "EndInteractionEvent"):
            slider.AddObserver(event, lambda *_: move(slider.GetRepresentation().GetValue()))
        slider.GetRepresentation().ShowSliderLabelOff()
        return slider

    def _add_overlay(self, key: str, overlay: Overlay) -> None:
        def switch() -> None:
            overlay.visible = not overlay.visible
            self._draw_overlays()
            self._tell()

        self._add_button(key, lambda: f"{'☑' if overlay.visible else '☐'} {overlay.name}", switch)

    def _click(self, *_: object) -> None:
        x, y = self.plotter.iren.interactor.GetEventPosition()
        for actor, _text, act in self._buttons:
            left, top = actor.GetPositionCoordinate().GetComputedDisplayValue(self.plotter.renderer)
            if left <= x < _PANEL and 0 <= top - y < 0.8 * _ROW:
                act()

    def next_field(self) -> None:
        quantities = self.exhibit.quantities
        at = next(k for k, x in enumerate(quantities) if x is self.quantity)
        self.quantity = quantities[(at + 1) % len(quantities)]
        self._draw_overlays()
        self.draw()

    def next_scale(self) -> None:
        names = list(self.quantity.scales)
        self.quantity.scale = names[(names.index(self.quantity.scale) + 1) % len(names)]
        self.draw()

    def next_axis(self) -> None:
        self.axis = (self.axis + 1) % 3
        self.slice_sliders[0].GetRepresentation().SetValue(self._share(2))
        self._show_slice()

    def go_to(self, step: float) -> None:
        assert self.exhibit.times is not None
        if (step := int(np.clip(round(step), 0, len(self.exhibit.times) - 1))) != self.step:
            self.step = step
            self.time_slider.GetRepresentation().SetValue(step)
            self.draw()

    def _layers(self, slider: int) -> tuple[int, int]:
        """The axis that a slider moves along, and its last layer. The first slider is number 2."""
        assert self.sketch.voxels is not None
        axis = self.axis if slider == 2 else slider
        return axis, self.sketch.voxels.owner.shape[axis] - 1

    def _share(self, slider: int) -> float:
        axis, last = self._layers(slider)
        return self.places[axis] / max(last, 1)

    def move_slice(self, slider: int, share: float) -> None:
        axis, last = self._layers(slider)
        self.places[axis] = round(share * last)
        self._show_slice()

    def _middle(self, axis: int) -> float:
        """Of the layer that is chosen along this axis."""
        assert self.sketch.voxels is not None
        middle = self.sketch.voxels.edges[axis][self.places[axis] :][:2].mean()
        return float(middle * (abs(middle) > 1e-12 * np.ptp(self.sketch.voxels.edges[axis])))

    def _show_slice(self) -> None:
        self._follow_slice()
        self._draw_overlays()
        self.draw()

    def _follow_slice(self) -> None:
        """Read the cell in the same place of the slice that is now shown."""
        if self.cell < 0 or (voxels := self.sketch.voxels) is None:
            return
        layout = self.stage.layout
        site = np.r_[layout.sites[self.cell], layout.cells.points[self.cell, 3 : len(self.places)]]
        places = voxels.places_of(site[None])[:, 0]
        places[self.axis] = self.places[self.axis]
        places[3:] = self.places[3:]
        self.cell = int(voxels.owner[tuple(places)])

    def _aim(self) -> None:
        """Beside the panel, and above the bar."""
        (width, height), stage = self.plotter.window_size, self.stage
        if stage.layout.dim == 3:
            camera, points = stage.camera, stage.extremes
            if stage.has_box:  # with room for its numbers
                points = points + 0.2 * (points - points.mean(axis=0))
        else:
            camera, points = Camera(*np.eye(3)), self._placed(stage.layout.box.T)
            points[1, 1] += GRAPH_HEIGHT * np.ptp(points[:, 0]) * (stage.layout.dim == 1)
            self.plotter.enable_image_style()
        room = max(width - _PANEL, width / 2)
        frame = frame_around(
            camera.see(points), room / height, True, stage.has_box or stage.layout.dim < 3
        )
        frame[0, 0] -= np.ptp(frame[0]) * (width / room - 1)
        aim(self.plotter, camera, points, frame)
