"""The formats that trimesh, meshio and nibabel read for us, and the first two's objects."""

import contextlib
import io
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._runtime.memory import require_memory
from ..files import damaged, foreign_reader, require_room_for_archive
from ..shape import (
    Block,
    Shape,
    colour_arrays,
    concatenate_shapes,
    numeric_arrays,
    polyline_segments,
)
from .elements import from_blocks

if TYPE_CHECKING:
    import meshio
    import trimesh
    from _typeshed import WriteableBuffer

FREESURFER_MARKS = b"\xff\xff\xfe", b"\xff\xff\xff", b"\xff\xff\xfd"


def from_trimesh(source: "trimesh.parent.Geometry") -> Shape:
    """A mesh, a path, a cloud, or a scene with each instance moved into place."""
    if hasattr(source, "graph"):
        parts = []
        for node in sorted(source.graph.nodes_geometry, key=str):
            transform, name = source.graph[node]
            part = from_trimesh(source.geometry[name])
            if part.points.shape[1] == 3:
                part.points = part.points @ transform[:3, :3].T + transform[:3, 3]
            parts.append(part)
        parts = [part for part in parts if part.points.shape[1] == 3] or parts
        return concatenate_shapes([part for part in parts if len(part.sizes)] or parts)
    if hasattr(source, "entities"):  # arcs and splines become polylines
        lines = [entity.discrete(source.vertices) for entity in source.entities]
        lines = [line for line in lines if len(line)] or [np.empty((0, 3))]
        points, sizes = np.concatenate(lines), np.array([len(line) for line in lines])
        return Shape(points, segments=polyline_segments(np.arange(len(points)), sizes))
    points = np.array(source.vertices, float)
    faces = np.asarray(getattr(source, "faces", np.empty((0, 3))), np.int64).reshape(-1, 3)
    shape = Shape(
        points,
        faces.ravel(),
        np.full(len(faces), 3),
        numeric_arrays(getattr(source, "vertex_attributes", {}), len(points)),
        numeric_arrays(getattr(source, "face_attributes", {}), len(faces)),
    )
    kind = getattr(getattr(source, "visual", None), "kind", None)
    if kind == "vertex" and len(source.visual.vertex_colors) == len(points):
        shape.point_arrays |= colour_arrays(source.visual.vertex_colors)
    elif kind == "face":
        shape.face_arrays |= colour_arrays(source.visual.face_colors)
    return shape


def read_with_trimesh(path: Path) -> Shape:
    import trimesh

    require_room_for_archive(path)
    with foreign_reader("trimesh"):
        kind = path.suffix[1:].lower()
        return from_trimesh(trimesh.load(path, file_type=kind, process=False, force="scene"))


class _EndingFile(io.FileIO):
    """Some of meshio's readers would wait for ever at the end of a file that is cut short."""

    _empty_reads = 0

    def readinto(self, buffer: "WriteableBuffer") -> int:
        count = super().readinto(buffer)
        self._empty_reads = 0 if count else self._empty_reads + 1
        if self._empty_reads > 100:
            raise damaged("it ends in the middle of a section")
        return count


def read_with_meshio(path: Path, kind: str | None = None) -> Shape:
    import meshio

    if path.suffix.lower() == ".mesh":
        _check_medit_claims(path.read_bytes())
    kind = kind or {".mdpa": "mdpa", ".dat": "tecplot", ".tec": "tecplot"}.get(path.suffix.lower())
    said = io.StringIO()  # it prints its complaints, and then exits
    with (
        foreign_reader("meshio"),
        contextlib.redirect_stderr(said),
        contextlib.redirect_stdout(said),
    ):
        try:
            if kind in ("ansys", "mdpa", "tecplot"):
                with io.BufferedReader(_EndingFile(path)) as file:
                    mesh = meshio.read(io.TextIOWrapper(file) if kind == "tecplot" else file, kind)
            else:
                mesh = meshio.read(path, kind)
        except SystemExit:
            raise ValueError(said.getvalue()) from None
    return from_meshio(mesh)


def _check_medit_claims(raw: bytes) -> None:
    if curved := re.search(rb"(?m)^[ \t]*([A-Z][a-z]+[PQ][2-9])\s", raw):
        raise ValueError(
            f"Medit's curved elements ({curved[1].decode()}) are not supported; save it as .msh"
        )
    for name, count in re.findall(rb"(?m)^[ \t]*([A-Za-z]\w+)\s+(\d+)", raw):
        if len(count) > 18 or int(count) > len(raw):
            raise damaged(f"it claims {count[:20].decode()} {name[:30].decode()}, and has fewer")


def from_meshio(mesh: "meshio.Mesh") -> Shape:
    point_arrays = numeric_arrays(mesh.point_data, len(mesh.points))
    point_arrays.pop("gmsh:dim_tags", None)
    for name, rows in mesh.point_sets.items():
        point_arrays[str(name)] = np.isin(np.arange(len(mesh.points)), rows)
    blocks = []
    for k, cells in enumerate(mesh.cells):
        if cells.type.startswith("polyhedron"):
            raise ValueError("it has general polyhedra, which are read only from VTK files")
        arrays = {name: values[k] for name, values in mesh.cell_data.items()}
        nodes = np.asarray(cells.data, np.int64)
        blocks.append(block := Block(cells.type, nodes, numeric_arrays(arrays, len(nodes))))
        for name, members in mesh.cell_sets.items():
            listed = members[k] if k < len(members) and not name.startswith("gmsh:") else None
            if listed is not None and len(listed):
                block.arrays[name] = np.isin(np.arange(len(nodes)), listed)
        for name, entry in mesh.field_data.items() if "gmsh:physical" in arrays else ():
            if np.shape(entry) == (2,) and entry[1] == block.dim:
                block.arrays.setdefault(name, arrays["gmsh:physical"] == entry[0])
    return from_blocks(mesh.points, blocks, point_arrays)


def read_gifti(path: Path) -> Shape:
    """The surface, and any further arrays with a row for each vertex."""
    with foreign_reader("nibabel"):
        import nibabel

        require_memory(12.0 * _claimed_numbers(path.read_bytes()), "this file's arrays", "thin it")
        arrays = nibabel.gifti.GiftiImage.from_filename(path).darrays
    points, triangles = ([a.data for a in arrays if a.intent == code] for code in (1008, 1009))
    if not points:
        raise ValueError("it holds values, but no surface; give the .surf.gii that they belong to")
    faces = np.asarray(triangles[0] if triangles else [], np.int64).reshape(-1, 3)
    named = {
        a.meta.get("Name") or f"array_{k}": a.data
        for k, a in enumerate(arrays)
        if a.intent not in (1008, 1009)
    }
    values = numeric_arrays(named, len(points[0]))
    return Shape(points[0].astype(float), faces.ravel(), np.full(len(faces), 3), values)


def _claimed_numbers(raw: bytes) -> float:
    heads = re.findall(rb"<DataArray[^>]*>", raw)
    sizes = (re.findall(rb'Dim\d="(\d{1,30})"', head) for head in heads)
    return float(sum(np.prod([float(size) for size in dims]) for dims in sizes))


def read_freesurfer(path: Path) -> Shape:
    raw = path.read_bytes()
    if raw.startswith(FREESURFER_MARKS[0]):
        body = raw.split(b"\n", 2)[-1]
        claimed = sum(int.from_bytes(body[k : k + 4], "big") for k in (0, 4))
        if 8 + 12 * claimed > len(body):
            raise damaged(f"it claims {claimed:,} vertices and faces, and has fewer")
    elif raw[11:15] == b"\0\0\0\1":
        raise ValueError("it holds values, but no surface; give the surface that they belong to")
    with foreign_reader("nibabel"):
        from nibabel.freesurfer import read_geometry

        points, faces = read_geometry(path)[:2]
    return Shape(points, faces.ravel().astype(np.int64), np.full(len(faces), 3))
