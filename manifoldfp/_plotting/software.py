"""3D scenes without OpenGL: polygons sorted by depth and painted by Matplotlib."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba

from .._runtime.types import Array
from .layers import SCALARS, Layer, Stage
from .picture import Picture


def paint_scene(axes: Axes, stage: Stage, values: Array) -> None:
    picture, camera = stage.picture, np.array(stage.camera)
    pixel = picture.layout.size / stage.scale / max(picture.size)
    layers = stage.value_layers(values) + [x for x in stage.fixed_layers() if not x.is_casing]
    parts = [_triangles(layer, picture, camera, pixel) for layer in layers]
    triangles, colours = (np.concatenate(part) for part in zip(*parts, strict=True))
    order = np.argsort(triangles[:, :, 2].mean(axis=1))
    widths = np.where(colours[order, 3] == 1, 0.4, 0.0)  # hides the seams between triangles
    axes.add_collection(
        PolyCollection(
            triangles[order, :, :2],
            facecolors=colours[order],
            edgecolors="face",
            linewidths=widths,
            rasterized=True,
        )
    )


def _triangles(layer: Layer, picture: Picture, camera: Array, pixel: float) -> tuple[Array, Array]:
    """Corners in the camera's coordinates, and a colour for each triangle."""
    mesh, light = layer.mesh, np.ones((1, 1))
    if mesh.n_verts:
        numbers = mesh.point_data[SCALARS]
        marker = np.array([[0, 1, 0], [-0.87, -0.5, 0], [0.87, -0.5, 0]]) * layer.width * pixel
        triangles = (mesh.points @ camera.T)[:, None] + marker
    elif mesh.n_lines:
        ends = mesh.lines.reshape(-1, 3)[:, [1, 2, 2]]
        triangles = (mesh.points @ camera.T)[ends] + [0, 0, 12 * pixel]
    else:
        mesh = mesh.triangulate()
        triangles = (mesh.points @ camera.T)[mesh.regular_faces]
        normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        facing = np.abs(normals[:, 2:]) / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300)
        light = 0.55 + 0.45 * facing
        if layer.colour is not None:
            triangles[:, :, 2] += 12 * pixel
        elif SCALARS in mesh.cell_data:
            numbers = mesh.cell_data[SCALARS]
        else:
            numbers = mesh.point_data[SCALARS][mesh.regular_faces].mean(axis=1)
    if layer.colour is None:
        colours = picture.colouring.cmap(picture.colouring.norm(np.asarray(numbers)))
    else:
        colours = np.tile(to_rgba(layer.colour), (len(triangles), 1))
    colours[:, :3] *= light
    colours[:, 3] = layer.opacity
    return np.asarray(triangles), colours
