"""Lines, arrows and the surfaces of regions, as layers of a 3D scene."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyvista

from .._runtime.floats import TINY
from .._runtime.types import Array
from .dataset import in_space, polygon_mesh
from .layer import Layer
from .overlays import CASING, SLAB, Arrows, Lines

_THINNEST_TUBE = 0.7  # a line that is thinner is drawn one pixel wide
_USUAL_PIXELS = 770  # in a larger picture, lines grow with the scene
_SHELL_OPACITY = 0.12  # any more would tint the values behind it out of the colour bar
_HEAD_RADIUS = 0.17  # of an arrow's length
_BORDER = 0.03  # of an arrow's length

Plane = tuple[int, Array]  # the axis that a slice lies across, and a point of it in the scene


@dataclass(frozen=True)
class OverlayMesher:
    staged: Callable[[Array], Array]  # from the picture's coordinates to the scene's
    size: float  # of the scene
    pixels: int  # about as many as that size spans
    ink: str
    towards: Array  # the viewer
    clearance: float  # the radius of the tubes or the points, inside which nothing is seen

    def layers(
        self, lines: Sequence[Lines], arrows: Sequence[Arrows], planes: Sequence[Plane] = ()
    ) -> list[Layer]:
        """`planes` are the slices through a solid."""
        layers = []
        for own in lines:
            if len(own.segments):
                layers += self._lines(own)
            if own.shell is not None and len(own.shell):
                layers += self._shell(own.shell, own, planes)
        for centres, vectors, owners in arrows:
            if planes and owners is not None and len(centres):  # those of streamlines all stay
                is_near = self._beside(planes, centres, vectors)
                centres, vectors = centres[is_near], vectors[is_near]
            if len(centres):
                layers += self._arrows(centres, vectors, cased=bool(planes))
        return layers

    def _beside(self, planes: Sequence[Plane], centres: Array, vectors: Array) -> Array:
        places = self.staged(centres)
        longest = np.linalg.norm(self.staged(centres + vectors) - places, axis=1).max()
        gaps = [np.abs(places[:, axis] - point[axis]) for axis, point in planes]
        return np.asarray(np.min(gaps, axis=0) < SLAB * longest)

    def _lines(self, lines: Lines) -> list[Layer]:
        ends = in_space(self.staged(lines.segments.reshape(-1, lines.segments.shape[2])))
        mesh = pyvista.line_segments_from_points(ends + self.clearance * self.towards)
        if lines.width < _THINNEST_TUBE:
            return [Layer(mesh, lines.colour)]
        layers = [Layer(self._tube(mesh, lines.width), lines.colour)]
        if lines.cased:
            layers.append(Layer(self._tube(mesh, 1.8 * lines.width), CASING, is_casing=True))
        return layers

    def _tube(self, mesh: pyvista.PolyData, width: float) -> pyvista.PolyData:
        """It stands clear of a surface, where a line would dip in and out of it."""
        pixel = self.size / min(self.pixels, _USUAL_PIXELS)  # a thinner tube would break up
        return mesh.tube(radius=width * pixel, n_sides=6)

    def _shell(self, corners: Array, lines: Lines, planes: Sequence[Plane]) -> list[Layer]:
        """Faint, so that the values show through; and bold where it meets a slice."""
        shell = polygon_mesh(self.staged(corners.reshape(-1, 3)), np.full(len(corners), 3)).clean()
        sections = [shell.slice("xyz"[axis], origin=point) for axis, point in planes]
        return [
            Layer(shell, lines.colour, opacity=_SHELL_OPACITY * (1 if planes else 2)),
            *(Layer(self._tube(x, lines.width), lines.colour) for x in sections if x.n_cells),
        ]

    def _arrows(self, centres: Array, vectors: Array, cased: bool) -> list[Layer]:
        """In a solid they lie over colours and paper alike, and so are `cased`."""
        starts = in_space(self.staged(centres - vectors / 2))
        steps = in_space(self.staged(centres + vectors / 2)) - starts
        lengths = np.linalg.norm(steps, axis=1)
        if self.clearance:  # beside the tube or the point, as the viewer first sees it
            aside = np.cross(steps, self.towards)
            aside /= np.linalg.norm(aside, axis=1, keepdims=True) + TINY
            starts += aside * (self.clearance + _HEAD_RADIUS * lengths[:, None])
        tails = pyvista.PolyData(starts)
        tails["direction"] = steps
        tails["length"] = lengths

        def glyphs(border: float) -> pyvista.PolyData:
            shape = pyvista.Arrow(
                start=(-border, 0, 0), scale=1 + 3 * border, tip_length=0.4, tip_resolution=8,
                tip_radius=_HEAD_RADIUS + border, shaft_radius=0.06 + border, shaft_resolution=6,
            )  # fmt: skip
            return tails.glyph(orient="direction", scale="length", geom=shape)

        casings = [Layer(glyphs(_BORDER), CASING, is_casing=True)] if cased else []
        return [Layer(glyphs(0.0), "#ffffff" if cased else self.ink), *casings]
