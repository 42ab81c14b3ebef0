"""glTF and Gmsh files, which trimesh and meshio read, and those libraries' objects."""

import contextlib
import io
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..files import damaged, foreign_reader
from ..shape import Shape, concatenate_shapes, numeric_arrays, require_valid_corners

if TYPE_CHECKING:
    import meshio
    import trimesh


def from_trimesh(source: "trimesh.parent.Geometry") -> Shape:
    """A mesh, a cloud, or a scene with each instance moved into place."""
    if hasattr(source, "graph"):
        parts = []
        for node in sorted(source.graph.nodes_geometry, key=str):
            transform, name = source.graph[node]
            part = from_trimesh(source.geometry[name])
            if part.points.shape[1] == 3:
                part.points = part.points @ transform[:3, :3].T + transform[:3, 3]
                parts.append(part)
        return concatenate_shapes([part for part in parts if len(part.sizes)] or parts)
    points = np.array(source.vertices, float)
    faces = np.asarray(getattr(source, "faces", np.empty((0, 3))), np.int64).reshape(-1, 3)
    return Shape(
        points,
        faces.ravel(),
        np.full(len(faces), 3),
        numeric_arrays(getattr(source, "vertex_attributes", {}), len(points)),
        numeric_arrays(getattr(source, "face_attributes", {}), len(faces)),
    )


def read_gltf(path: Path) -> Shape:
    import trimesh

    with foreign_reader():
        scene = trimesh.load(path, file_type=path.suffix[1:].lower(), process=False, force="scene")
    return from_trimesh(scene)


def read_gmsh(path: Path) -> Shape:
    import meshio

    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 200))
        if not re.search(rb"\$End[A-Za-z]+\s*$", file.read()):
            raise damaged("its last section is not closed")
    with foreign_reader(), contextlib.redirect_stderr(io.StringIO()) as complaints:
        mesh = meshio.gmsh.read(path)
    if "not closed" in complaints.getvalue():
        raise damaged("a section is not closed")
    return from_meshio(mesh)


def from_meshio(mesh: "meshio.Mesh") -> Shape:
    blocks = [k for k, block in enumerate(mesh.cells) if block.dim == 2]
    solids = [block for block in mesh.cells if block.dim == 3]
    point_arrays = numeric_arrays(mesh.point_data, len(mesh.points))
    point_arrays.pop("gmsh:dim_tags", None)
    if solids:
        import meshio
        import pyvista

        from .vtk import from_pyvista

        for block in solids:
            rows, corners = block.data.shape
            require_valid_corners(Shape(mesh.points, block.data.ravel(), np.full(rows, corners)))
        return from_pyvista(pyvista.from_meshio(meshio.Mesh(mesh.points, solids, point_arrays)))
    shape = Shape(np.asarray(mesh.points, float), point_arrays=point_arrays)
    if blocks:
        # Elements of higher order list their corners first.
        widths = {"tria": 3, "quad": 4}
        faces = [mesh.cells[k].data[:, : widths.get(mesh.cells[k].type[:4])] for k in blocks]
        shape.corners = np.concatenate([block.ravel() for block in faces])
        shape.sizes = np.concatenate([np.full(len(block), block.shape[1]) for block in faces])
        joined = {
            name: np.concatenate([v[k] for k in blocks]) for name, v in mesh.cell_data.items()
        }
        shape.face_arrays = numeric_arrays(joined, len(shape.sizes))
    return shape
