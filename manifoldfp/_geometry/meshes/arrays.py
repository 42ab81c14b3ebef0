"""A mesh's named arrays, on its vertices and on its elements."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..._runtime.types import Array
from ..rows import average_rows
from ..transfer import applied
from .polygons import triangle_areas
from .subdivision import Subdivision


@dataclass(frozen=True, eq=False)
class ArraySources:
    """Where the cells' arrays came from, which says how they carry over to finer cells."""

    of_elements: Mapping[str, Array] = field(default_factory=dict)  # a row for each simplex
    labels: frozenset[str] = frozenset()  # of vertices: whole numbers that name parts

    def of_rows(self, elements: Array) -> "ArraySources":
        chosen = {name: values[elements] for name, values in self.of_elements.items()}
        return replace(self, of_elements=chosen)


def array_sources(of_elements: Mapping[str, Array], of_points: Mapping[str, Array]) -> ArraySources:
    """For a file's arrays. One on the points hides one of the same name on the elements."""
    return ArraySources(
        {name: values for name, values in of_elements.items() if name not in of_points},
        frozenset(name for name, values in of_points.items() if values.dtype.kind in "biu"),
    )


def at_vertices(
    of_elements: Mapping[str, Array], points: Array, simplices: Array
) -> dict[str, Array]:
    """Each array's mean over the elements at each vertex, weighted by their size."""
    if not of_elements:
        return {}
    corners = simplices.shape[1]
    sizes = simplex_sizes(points, simplices)
    weights = np.repeat(sizes / (sizes.max() or 1.0) + 1e-100, corners)  # a flat one counts too
    return {
        name: average_rows(values.repeat(corners, axis=0), simplices.ravel(), len(points), weights)
        for name, values in of_elements.items()
    }


def simplex_sizes(points: Array, simplices: Array) -> Array:
    """Lengths, areas or volumes."""
    if simplices.shape[1] == 3:
        return triangle_areas(points, simplices)
    arms = points[simplices[:, 1:]] - points[simplices[:, :1]]
    if simplices.shape[1] == 2:
        return np.asarray(np.linalg.norm(arms[:, 0], axis=1))
    return np.abs(np.einsum("ta,ta->t", np.cross(arms[:, 0], arms[:, 1]), arms[:, 2])) / 6


def carried_arrays(
    arrays: Mapping[str, Array], sources: ArraySources, mesh: Subdivision
) -> dict[str, Array]:
    """On the vertices of a finer mesh, whose elements `sources` is for already.

    Values are interpolated. But a new vertex takes the least of the labels round it, and so joins
    a group of 0 and 1 only if it lies among its members.
    """
    carried = at_vertices(sources.of_elements, mesh.points, mesh.simplices)
    for block in mesh.groups:
        for name, members in block.arrays.items():
            if name not in sources.of_elements:
                carried.setdefault(name, np.zeros(len(mesh.points)))[block.nodes[members]] = 1.0
    weights = mesh.interpolation
    for name in arrays.keys() - carried.keys():
        values = arrays[name]
        if name in sources.labels or (values.ndim == 1 and np.isin(values, (0, 1)).all()):
            carried[name] = np.minimum.reduceat(values[weights.indices], weights.indptr[:-1])
        else:
            carried[name] = applied(weights, values)
    return {name: carried[name] for name in arrays}
