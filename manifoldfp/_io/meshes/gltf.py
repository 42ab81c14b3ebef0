"""glTF 2.0 and GLB.

Read here because trimesh drops triangle fans, and ignores normalised and sparse accessors.
"""

import base64
import json
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from scipy.spatial.transform import Rotation

from ..._runtime.memory import require_memory
from ..._runtime.types import Array
from ..files import damaged, decode, foreign_reader
from ..shape import Shape, colour_arrays, concatenate_shapes, strip_triangles

_Json = dict[str, Any]
_TYPES = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4}
_COMPRESSIONS = {
    "KHR_draco_mesh_compression": "Draco",
    "EXT_meshopt_compression": "meshopt",
    "KHR_meshopt_compression": "meshopt",
}


def read_gltf(path: Path) -> Shape:
    """The default scene, with each instance moved into place."""
    with foreign_reader("the reader of glTF 2.0"):
        tree, chunk = _split(path.read_bytes())
        required = [_COMPRESSIONS.get(name) for name in tree.get("extensionsRequired", [])]
        version = str(tree.get("asset", {}).get("version", "2"))
        names = [buffer.get("uri") for buffer in tree.get("buffers", [])]
    for method in filter(None, required):
        raise ValueError(f"its meshes are compressed with {method}; export it without compression")
    if version.startswith("1"):
        raise ValueError("it is glTF 1.0, which is obsolete; export it as glTF 2.0")
    document = _Document(tree, [_buffer(name, chunk, path.parent) for name in names])
    with foreign_reader("the reader of glTF 2.0"), np.errstate(all="ignore"):
        parts, count = [], 0
        for _, mesh, matrix in sorted(document.instances(), key=lambda found: found[0]):
            for primitive in tree["meshes"][mesh]["primitives"]:
                if "POSITION" in primitive["attributes"]:
                    parts.append(part := document.shape(primitive))
                    part.points = part.points @ matrix[:3, :3].T + matrix[:3, 3]
                    count += len(part.points) + len(part.sizes)
                    require_memory(100.0 * count, "this scene's instances", "export fewer")
    with_faces = [part for part in parts if len(part.sizes)]
    return concatenate_shapes(with_faces or parts)


def _split(raw: bytes) -> tuple[_Json, bytes]:
    if not raw.startswith(b"glTF"):
        return json.loads(decode(raw)), b""
    total, length = struct.unpack_from("<II", raw, 8)
    if total > len(raw):
        raise damaged(f"its header claims {total:,} bytes, and it has {len(raw):,}")
    return json.loads(raw[20 : 20 + length].rstrip(b"\0")), raw[28 + length :]


def _buffer(name: object, chunk: bytes, folder: Path) -> bytes:
    if not isinstance(name, str):
        return chunk
    if name.startswith("data:"):
        with foreign_reader("the reader of glTF 2.0"):
            return base64.b64decode(name.partition(",")[2])
    beside = folder / unquote(name)
    if not beside.resolve().is_relative_to(folder.resolve()) or not beside.is_file():
        raise ValueError(f"its data is in {name[:80]!r}, which is not in its folder; put it there")
    return beside.read_bytes()


class _Document:
    def __init__(self, tree: _Json, buffers: list[bytes]) -> None:
        self._tree, self._buffers = tree, buffers

    def instances(self) -> Iterator[tuple[str, int, Array]]:
        """The name of each node with a mesh, that mesh, and its place."""
        tree, nodes, seen = self._tree, self._tree.get("nodes", []), set()
        roots = set(range(len(nodes))) - {k for node in nodes for k in node.get("children", [])}
        if tree.get("scenes"):
            roots = tree["scenes"][tree.get("scene", 0)].get("nodes", roots)
        waiting = [(k, np.eye(4)) for k in roots]
        while waiting:
            k, outer = waiting.pop()
            if k in seen:
                raise ValueError("its nodes do not form a tree")
            seen.add(k)
            matrix = outer @ _placement(node := nodes[k])
            waiting += [(child, matrix) for child in node.get("children", [])]
            if "mesh" in node:
                yield str(node.get("name", k)), node["mesh"], matrix
        if not nodes:
            yield from (("", k, np.eye(4)) for k in range(len(tree.get("meshes", []))))

    def shape(self, primitive: _Json) -> Shape:
        attributes, mode = primitive["attributes"], primitive.get("mode", 4)
        shape = Shape(self._read(attributes["POSITION"]).astype(float))
        order = np.arange(len(shape.points))
        if "indices" in primitive:
            order = self._read(primitive["indices"]).ravel().astype(np.int64)
        if mode in (1, 2, 3):  # lines, a loop and a strip
            order = np.r_[order, order[:1]] if mode == 2 else order
            shape.segments = np.column_stack([order[:-1], order[1:]])[:: 2 if mode == 1 else 1]
        elif mode:
            fan = np.column_stack([np.resize(order[:1], len(order[2:])), order[1:-1], order[2:]])
            triangles = (
                order.reshape(-1, 3) if mode == 4 else fan if mode == 6 else strip_triangles(order)
            )
            shape.corners, shape.sizes = triangles.ravel(), np.full(len(triangles), 3)
        for name, accessor in attributes.items():
            if name == "COLOR_0" or name.startswith("_"):  # the application's own
                values = self._read(accessor)
                own = {name: values[:, 0] if values.shape[1] == 1 else values}
                if len(values) == len(shape.points):
                    shape.point_arrays |= colour_arrays(values) if name == "COLOR_0" else own
        return shape

    def _read(self, index: int) -> Array:
        accessor = self._tree["accessors"][index]
        kind, count = np.dtype(_TYPES[accessor["componentType"]]), accessor["count"]
        width = _WIDTHS[accessor["type"]]
        if "bufferView" in accessor:
            values = self._view(accessor, kind, count, width).copy()
        else:
            require_memory(100.0 * count * width, f"an array of {count:,} rows", "export it again")
            values = np.zeros((count, width), kind)
        if sparse := accessor.get("sparse"):
            index_kind = np.dtype(_TYPES[sparse["indices"]["componentType"]])
            rows = self._view(sparse["indices"], index_kind, sparse["count"], 1)[:, 0]
            values[rows] = self._view(sparse["values"], kind, sparse["count"], width)
        if accessor.get("normalized") and kind.kind != "f":
            return np.maximum(values / np.iinfo(kind).max, -1.0)
        return values

    def _view(self, source: _Json, kind: np.dtype, count: int, width: int) -> Array:
        view = self._tree["bufferViews"][source["bufferView"]]
        start = view.get("byteOffset", 0) + source.get("byteOffset", 0)
        stride, data = (
            view.get("byteStride") or width * kind.itemsize,
            self._buffers[view["buffer"]],
        )
        if min(start, stride, count) < 0 or start + (
            count - 1
        ) * stride + width * kind.itemsize > len(data):
            raise ValueError(f"an array claims {count:,} rows, and its buffer has fewer")
        return np.ndarray((count, width), kind, data, start, (stride, kind.itemsize))


def _placement(node: _Json) -> Array:
    if "matrix" in node:
        return np.array(node["matrix"], float).reshape(4, 4).T
    matrix = np.eye(4)
    turn = Rotation.from_quat(node.get("rotation", [0, 0, 0, 1])).as_matrix()
    matrix[:3, :3], matrix[:3, 3] = turn * node.get("scale", 1), node.get("translation", 0)
    return matrix
