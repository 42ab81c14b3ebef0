"""From a file's elements to clean tetrahedra, with their arrays and named groups."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._io.meshes.elements import SOLID_CORNERS, joined_arrays, linear, tetrahedra_of
from ..._io.shape import Block, Shape
from ..._runtime.errors import counted
from ..._runtime.floats import TINY
from ..._runtime.types import Array
from ..meshes.arrays import ArraySources, array_sources, at_vertices
from ..meshes.welding import drop_unused, exact_copies, note_welded
from ..rows import average_rows

_WARPED = 1e-3  # the volume that three unit edges span, below which four corners lie in a plane
_MOST_LABELS = 64  # whole numbers with more values than this are no names of parts


@dataclass
class CleanSolid:
    vertices: Array
    tetrahedra: Array  # each with its vertices in rising order
    vertex_of: Array
    arrays: dict[str, Array]
    marked: list[Block]  # points, segments and triangles, with a mask for each named group
    notes: list[str]
    sources: ArraySources


def repair_solid(shape: Shape, weld: bool | float) -> CleanSolid:
    notes, blocks = list(shape.notes), shape.elements or _blocks_of_rows(shape)
    solids = linear(blocks, 3, notes)
    first_copy = _weld(shape.points, solids, weld)
    note_welded(first_copy, notes)
    parts = [tetrahedra_of(replace(block, nodes=first_copy[block.nodes])) for block in solids]
    tetrahedra = np.sort(np.concatenate([part.nodes for part in parts]), axis=1)
    kept = (tetrahedra[:, 1:] != tetrahedra[:, :-1]).all(axis=1)  # a wedge may pose as a brick
    if (repeated := _repeated(tetrahedra) & kept).any():
        notes.append(f"dropped {counted(repeated.sum(), 'repeated element')}")
    kept &= ~repeated
    if not kept.any():
        raise ValueError("the solid has no volume: every element has two vertices that coincide")
    vertices, vertex_of = drop_unused(shape.points, tetrahedra[kept], first_copy, notes)
    tetrahedra = vertex_of[tetrahedra[kept]]

    own = {name: values[kept] for name, values in joined_arrays(parts).items()}
    of_elements = _groups(own) | own
    arrays = at_vertices(of_elements, vertices, tetrahedra)
    marked = _marked(blocks, vertex_of, own)
    for block in marked:
        for name, members in block.arrays.items():
            nodes = block.nodes[members]
            arrays.setdefault(name, np.zeros(len(vertices)))[nodes[nodes >= 0]] = 1.0
    for name, values in shape.point_arrays.items():
        arrays[name] = average_rows(values, vertex_of, len(vertices))
    simplices = [_as_simplices(block) for block in marked if block.arrays]
    sources = array_sources(of_elements, shape.point_arrays)
    return CleanSolid(vertices, tetrahedra, vertex_of, arrays, simplices, notes, sources)


def _as_simplices(block: Block) -> Block:
    """Without the elements that lack a vertex. A quadrilateral was cut along either diagonal."""
    corners = list(combinations(range(block.nodes.shape[1]), block.dim + 1))
    nodes = block.nodes[:, corners].reshape(-1, block.dim + 1)
    whole = (nodes >= 0).all(axis=1)
    groups = {name: mask.repeat(len(corners))[whole] for name, mask in block.arrays.items()}
    return Block(("vertex", "line", "triangle")[block.dim], nodes[whole], groups)


def _blocks_of_rows(shape: Shape) -> list[Block]:
    """Rows of an array, which were taken for polygons; or tetrahedra that a file lists as such."""
    kinds = {size: kind for kind, size in SOLID_CORNERS.items()}
    sizes = np.unique(shape.sizes).tolist()
    could_be_solids = shape.from_arrays and sizes and kinds.keys() >= set(sizes)
    if not (could_be_solids or are_tetrahedra(shape)):
        raise ValueError(
            "solid=True needs tetrahedra, pyramids, wedges or hexahedra, and this has none. Fill "
            "a surface with a mesher such as Gmsh or TetGen first"
        )
    blocks = []
    for size in sizes:
        chosen = shape.sizes == size
        nodes = shape.corners[chosen.repeat(shape.sizes)].reshape(-1, size)
        arrays = {name: values[chosen] for name, values in shape.face_arrays.items()}
        blocks.append(Block(kinds[size], nodes, arrays))
    return blocks


def are_tetrahedra(shape: Shape) -> bool:
    """Whether its polygons have four corners, are far from flat, and meet in triangles."""
    if shape.points.shape[1] != 3 or not len(shape.sizes) or (shape.sizes != 4).any():
        return False
    rows = shape.corners.reshape(-1, 4)
    sample = shape.points[rows[:: 1 + len(rows) // 1000]]
    arms = sample[:, 1:] - sample[:, :1]
    arms /= np.maximum(np.linalg.norm(arms, axis=2, keepdims=True), TINY)
    if np.median(np.abs(np.linalg.det(arms))) < _WARPED:
        return False
    rows = np.unique(np.sort(rows, axis=1), axis=0)
    triples = rows[:, list(combinations(range(4), 3))].reshape(-1, 3)
    shared = len(triples) - len(np.unique(triples, axis=0))
    return bool(2 * shared >= len(rows))


def _weld(points: Array, solids: list[Block], weld: bool | float) -> Array:
    """By default only separate parts are joined: copies within one part are the sides of a slit."""
    rows, first_copy = np.arange(len(points)), exact_copies(points, weld)
    if not isinstance(weld, bool | np.bool_) or (first_copy == rows).all():
        return first_copy
    tails = np.concatenate([block.nodes[:, 0].repeat(block.nodes.shape[1]) for block in solids])
    heads = np.concatenate([block.nodes.ravel() for block in solids])
    links = sparse.csr_array((np.ones(len(tails), bool), (tails, heads)), (len(points),) * 2)
    parts = csgraph.connected_components(links, directed=False)[1]
    keys, copies = np.unique(first_copy * len(points) + parts, return_counts=True)
    return np.where(np.isin(first_copy, keys[copies > 1] // len(points)), rows, first_copy)


def _repeated(rows: Array) -> Array:
    """Each row that equals an earlier one. A hash spares almost all of them the sorting."""
    hashes = rows @ np.array([1, 2_147_483_659, 1_099_511_627_791, 1_125_899_906_842_679])
    ordered, repeated = np.sort(hashes), np.zeros(len(rows), bool)
    suspects = np.flatnonzero(np.isin(hashes, ordered[1:][ordered[1:] == ordered[:-1]]))
    repeated[suspects] = True
    repeated[suspects[np.unique(rows[suspects], axis=0, return_index=True)[1]]] = False
    return repeated


def _groups(arrays: dict[str, Array]) -> dict[str, Array]:
    """The masks among them; and a mask `name_3` for each value of an array of labels."""
    groups = {}
    for name, values in arrays.items():
        if values.dtype == bool:
            groups[name] = values
        whole = values.dtype.kind in "iu" and values.ndim == 1 and not name.startswith("gmsh:")
        if whole and len(labels := np.unique(values)) <= _MOST_LABELS:
            groups |= {f"{name}_{label}": values == label for label in labels.tolist()}
    return groups


def _marked(blocks: list[Block], vertex_of: Array, own: dict[str, Array]) -> list[Block]:
    """The elements of lower dimension, with the groups that they name."""
    taken, marked = {name for name, mask in _groups(own).items() if mask.any()}, []
    for dim in (1, 2):
        for block in linear(blocks, dim, []):
            groups = {
                name + "_faces" * (name in taken): mask
                for name, mask in _groups(block.arrays).items()
                if mask.any()
            }
            marked.append(Block(block.kind, vertex_of[block.nodes], groups))
    for block in blocks:
        if not block.dim:
            groups = {k: v for k, v in _groups(block.arrays).items() if k not in taken and v.any()}
            marked.append(Block(block.kind, vertex_of[block.nodes], groups))
    return marked
