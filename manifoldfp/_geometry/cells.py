"""The arrays of a tessellation, and the interface of the domain that they were cut from.

Each is defined in terms of the other. All geometry is written against these two, and the public
`Tessellation` stands on top of it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._runtime.types import Array
from .functions import can_pickle
from .transfer import Marks, Transfer
from .walls import Walls, no_walls


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cells:
    """`Tessellation` documents the fields."""

    points: Array
    volumes: Array
    dim: int
    pairs: Array
    areas: Array
    distances: Array
    normals: Array
    midpoints: Array
    cell_of: Array
    rim: Array
    period: Array
    axes: tuple[str, ...] = ()
    arrays: Mapping[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    mismatch: float | None = None
    # An orthonormal basis (n, dim, ambient) of each tangent space; None where the domain is flat.
    _tangents: Array | None = None
    _domain: "Domain"
    _skewed: bool = False  # built in a metric, so the normals are not along the steps
    # From each face's midpoint to its centroid, and the walls. A grid needs neither, since they
    # follow from its lattice. Otherwise None means unknown, as for cells from an old file.
    _centroid_offsets: Array | None = None
    _walls: Walls | None = None
    _wall_groups: Mapping[str, list[int]] = field(default_factory=dict)  # names for their labels

    def __len__(self) -> int:
        return len(self.volumes)

    @property
    def _centroids(self) -> Array:
        offsets = self._centroid_offsets
        return self.midpoints if offsets is None else self.midpoints + offsets

    @cached_property
    def _components(self) -> Array:
        links = np.ones(len(self.pairs), bool), tuple(self.pairs.T)
        graph = sparse.csr_array(links, shape=(len(self), len(self)))
        labels = csgraph.connected_components(graph, directed=False)[1]
        labels.flags.writeable = False
        return labels

    @cached_property
    def _finder(self) -> "Finder":
        return self._domain.finder(self)


class Finder(ABC):
    """From positions, which are rows, to cells. One that is far outside is a `ValueError`."""

    @abstractmethod
    def locate(self, positions: Array) -> Array:
        """The cell that holds each position."""

    @abstractmethod
    def weights(self, positions: Array, positive: bool) -> sparse.csr_array:
        """A row for each position, which interpolates cell values there.

        With `positive` it never extrapolates, so no weight is negative.
        """


class Part(NamedTuple):
    """Some of the cells; and the function that chose them, which can be asked between them too."""

    mask: Array
    contains: Callable[[Array], Array] | None = None


class ElementGroup(NamedTuple):
    """Some of a mesh's elements."""

    simplices: Array  # all of them
    sizes: Array
    members: Array  # a mask


class Boundary(NamedTuple):
    """The wall as cells of its own. The arrays list where those touch the domain's wall faces."""

    cells: Cells
    owners: Array
    faces: Array
    areas: Array  # those of one owner add up to its volume


class Domain(ABC):
    """What cells keep of their source, and all that depends on its kind. Immutable."""

    # Whether a wall's centroids lie on it to the last bit, so that a test such as x >= 1 is safe.
    has_exact_walls: ClassVar[bool] = False
    # Whether each cell's wall comes in several small pieces, and not as one face.
    has_walls_in_pieces: ClassVar[bool] = False

    @abstractmethod
    def finder(self, cells: Cells) -> Finder:
        """What locates positions in these cells."""

    @abstractmethod
    def restricted(self, renumber: Array) -> Self:
        """The domain of those cells whose new number is not −1."""

    def why_not_refinable(self, cells: Cells) -> str | None:
        """The reason, and the remedy, if there are no finer cells to be had."""
        return "they do not know the shape that they were cut from; tessellate the input again"

    def refined(self, cells: Cells, marks: Marks | None) -> tuple[Cells, Transfer]:
        """Cells that are half as wide where they are marked, or everywhere."""
        raise NotImplementedError

    def refined_to(self, cells: Cells, spacing: float, part: Part | None) -> Cells:
        """Cells that are no wider than `spacing`, in a part or everywhere."""
        raise NotImplementedError

    def thinned(self, cells: Cells, seed: int) -> tuple[Cells, Transfer] | None:
        """Cells about twice as wide, for a domain that has no finer ones."""
        return None

    def widened(self, cells: Cells, sides: Array) -> Cells:
        """With the sides in the (axes, 2) mask moved out, to twice the length of their axis."""
        raise NotImplementedError

    def misplaced_volumes(self, cells: Cells) -> Array | float:
        """For each cell, the volume by which it overshoots the true shape, or falls short of it."""
        return 0.0

    def sizes(self, cells: Cells) -> Array:
        """The cells' measures in their own dimension. Their volumes may include a thickness."""
        return cells.volumes

    def face_sizes(self, cells: Cells) -> Array:
        """The faces' measures in one dimension less than that of the domain."""
        return cells.areas

    def states(self, cells: Cells) -> list[tuple[slice, Cells]]:
        """The rows of each internal state, and its own cells."""
        return [(slice(0, len(cells)), cells)]

    def element_group(self, cells: Cells, name: str) -> ElementGroup | None:
        """None unless `name` is that of a group of a mesh's elements."""
        return None

    def boundary(self, cells: Cells) -> Boundary:
        """For two dimensions or more, and a wall that is not empty."""
        raise ValueError(
            "these cells do not know the shape of their wall; tessellate the input again, without "
            "sites="
        )

    def grid_shape(self) -> tuple[int, ...] | None:
        return None

    def without_metric(self, cells: Cells) -> Cells:
        """Cells for the same sites in the same order, whose faces are square to their steps."""
        raise ValueError(
            "these cells were built in a metric, and no longer know their shape; tessellate the "
            "input again, without metric="
        )

    def enclosed(self, cells: Cells) -> Cells:
        """The same cells, with faces and walls that are their true sides."""
        return cells

    def extended(self, values: Array) -> Array:
        """With the rows filled in of the cells that refinement has added to the input's."""
        return values

    def __getstate__(self) -> dict[str, Any]:
        """A lambda cannot be pickled. Refinement then makes do with its values at the cells."""
        return {name: value if can_pickle(value) else None for name, value in vars(self).items()}

    def walls(self, cells: Cells) -> Walls | None:
        """The faces of the boundary; None if they are unknown, as for cells from an old file."""
        return cells._walls

    def tangent_frames(self, cells: Cells, chosen: Array | slice = slice(None)) -> Array:
        """An orthonormal basis (chosen, dim, ambient) of each tangent space, not oriented."""
        if cells._tangents is not None:
            return cells._tangents[chosen]
        ambient = cells.points.shape[1]
        return np.broadcast_to(np.eye(ambient), (len(cells), ambient, ambient))[chosen]

    def oriented_normals(self, cells: Cells) -> Array | None:
        """A normal at each site of a surface in space, if the source turns them all one way."""
        return None

    def rows_of_image(self, values: Array, name: str) -> Array:
        """A row for each cell, if `values` is laid out as the domain is; otherwise `values`."""
        return values

    def face_places(self, cells: Cells) -> Array | float:
        """How far each face lies along the step from site i to site j, from 0 to 1."""
        return 0.5

    def wall_sides(self, cells: Cells, walls: Walls) -> Array:
        """(faces, dim − 1, ambient): the sides of each wall face, or of a square of its area."""
        frames = self.tangent_frames(cells, walls.cells)
        normals = np.einsum("wda,wa->wd", frames, walls.normals)
        directions = np.linalg.svd(normals[:, None, :])[2][:, 1:] @ frames
        return directions * walls.areas[:, None, None] ** (1 / (cells.dim - 1))

    def true_area_shares(self, cells: Cells, walls: Walls) -> Array:
        """For each wall face, the area of the boundary that it stands for, over its own."""
        return np.ones(len(walls))

    def walls_within(self, cells: Cells, walls: Walls, marked: Array) -> Array:
        """A mask of the wall faces that lie wholly among the `marked` sites."""
        return marked[walls.cells]


def walls_of(cells: Cells) -> Walls:
    walls = cells._domain.walls(cells)
    return no_walls(cells.points.shape[1]) if walls is None else walls


def knows_face_shapes(cells: Cells) -> bool:
    """Whether the faces' centroids and the walls are known."""
    return cells._domain.walls(cells) is not None


def only_faces(cells: Cells, faces: Array) -> Cells:
    """A view with all cells and some faces, for reading a field on those alone."""
    offsets = cells._centroid_offsets
    names = "pairs", "areas", "distances", "normals", "midpoints"
    kept = {name: getattr(cells, name)[faces] for name in names}
    return replace(cells, **kept, _centroid_offsets=None if offsets is None else offsets[faces])
