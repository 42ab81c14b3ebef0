"""3D scenes without OpenGL: the layers as triangles, which `raster` turns into pixels."""

from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_rgb

from .._runtime.floats import TINY
from .._runtime.types import Array
from .colouring import MISSING_COLOUR, Colouring
from .layer import SCALARS, Layer, with_normals
from .raster import fill_triangles
from .stage import Stage

_SHADES = 256  # of the colour bar, in the palette. The missing colour follows, then the layers'.
_MOST_SAMPLES = 2e7  # beyond which edges are not smoothed, for the sake of memory
_AMBIENT = 0.55  # the brightness of what is unlit; what faces the viewer has its true colour
_LAMP = np.array([-0.25, 0.55, 1.0])  # above the viewer, so that a top differs from a side
_LIFT = 2.0  # in pixels: a line on a surface is drawn this far in front of it
_ANGLES = np.pi / 3 * np.array([[0, 1, 2], [2, 3, 4], [4, 5, 0], [0, 2, 4]])
_HEXAGON = np.stack([np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES], axis=-1)


class _Facets(NamedTuple):
    """Each array has a row for each triangle, and then one for each of its corners."""

    corners: Array  # in the camera's coordinates
    shades: Array
    light: Array


def scene_pixels(stage: Stage, layers: list[Layer], frame: Array, sharpness: int) -> Array:
    """(rows, columns, 3), from 0 to 1: what lies in the `frame`, as from `frame_of`."""
    colouring, size = stage.picture.colouring, np.array(stage.picture.size)
    pixel = float(np.ptp(frame[1])) / size[1]
    parts = [_facets(x, _SHADES + 1 + k, stage, pixel) for k, x in enumerate(layers)]
    corners, shades, light = (np.concatenate(part) for part in zip(*parts, strict=True))
    opacity = np.repeat([1.0 * x.opacity for x in layers], [len(x.corners) for x in parts])
    own_colours = [to_rgb(x) for x in [MISSING_COLOUR, *(x.colour or "white" for x in layers)]]
    palette = np.r_[colouring.cmap((np.arange(_SHADES) + 0.5) / _SHADES)[:, :3], own_colours]

    samples = 2 if sharpness == 1 and 4 * size.prod() < _MOST_SAMPLES else 1
    columns, rows = samples * sharpness * size
    corners = (corners - [frame[0, 0], frame[1, 1], 0]) * [1, -1, 1] * rows / np.ptp(frame[1]) - 0.5
    # What is translucent comes last, from the back to the front.
    order = np.argsort(np.where(opacity == 1, -np.inf, corners[:, :, 2].mean(axis=1)), stable=True)
    image = np.ones((rows, columns, 3), np.float32)
    depths = np.full((rows, columns), -np.inf, np.float32)
    fill_triangles(
        corners[order], shades[order], light[order], palette, not colouring.categories,
        opacity[order], image, depths,
    )  # fmt: skip
    blocks = image.reshape(rows // samples, samples, columns // samples, samples, 3)
    return np.asarray(blocks.mean(axis=(1, 3)).clip(0, 1))


def _facets(layer: Layer, own_shade: int, stage: Stage, pixel: float) -> _Facets:
    """`own_shade` is the place of the layer's colour in the palette, if it has one."""
    mesh, camera = layer.mesh, stage.camera
    light = np.ones(1)
    if mesh.n_verts:
        corners = camera.see(mesh.points)[:, None, None] + _HEXAGON * layer.width * pixel / 2
        vertices = np.arange(mesh.n_points).repeat(3 * len(_HEXAGON)).reshape(-1, 3)
    elif mesh.n_lines:
        vertices = mesh.lines.reshape(-1, 3)[:, [1, 2, 2, 1, 2, 1]]
        corners = _ribbons(camera.see(mesh.points)[vertices], layer.width * pixel)
    else:
        mesh = with_normals(mesh.triangulate())
        vertices = mesh.regular_faces
        corners = camera.see(mesh.points)[vertices]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        normals = (normals / (np.linalg.norm(normals, axis=1, keepdims=True) + TINY))[:, None]
        if layer.is_casing:
            corners = corners[normals[:, 0, 2] < 0]
        else:
            sides = np.sign(normals[:, :, 2])  # either side may be the one that is seen
            if "Normals" in mesh.point_data:
                normals = camera.see(mesh.point_data["Normals"])[vertices]
            light = _AMBIENT + (1 - _AMBIENT) * np.clip(sides * (normals @ _LAMP), 0, 1)
    corners = corners.reshape(-1, 3, 3)
    if layer.colour is not None:
        shades = np.full(1, own_shade)
        corners[:, :, 2] += _LIFT * pixel * (layer.opacity == 1)
    elif SCALARS in mesh.cell_data:
        shades = _shades(mesh.cell_data[SCALARS][:, None], stage.picture.colouring)
    else:
        shades = _shades(mesh.point_data[SCALARS][vertices], stage.picture.colouring)
    return _Facets(corners, *(np.broadcast_to(1.0 * x, corners.shape[:2]) for x in (shades, light)))


def _ribbons(ends: Array, width: float) -> Array:
    """Two triangles for each segment. `ends` has its ends in the order of their six corners."""
    along = ends[:, 1] - ends[:, 0]
    across = np.cross(along, [0, 0, 1.0])
    across *= width / 2 / (np.linalg.norm(across, axis=1, keepdims=True) + TINY)
    return np.asarray(ends + np.array([-1, -1, 1, -1, 1, 1])[:, None] * across[:, None])


def _shades(values: Array, colouring: Colouring) -> Array:
    """Places in the palette. A triangle with a missing value is missing as a whole."""
    shares = np.ma.filled(colouring.norm(np.ravel(values)), np.nan).reshape(values.shape)
    shades = np.clip(shares * _SHADES - 0.5, 0, _SHADES - 1)
    return np.where(np.isnan(shades).any(axis=1, keepdims=True), _SHADES, shades)
