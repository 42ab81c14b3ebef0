"""What the domains of surfaces, solids and networks share."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import sparse

from ..._runtime.tasks import progress
from ..._runtime.types import Array
from ..calculus import squared_stretches
from ..cells import Cells, Domain, ElementGroup, Finder, Part
from ..metrics import Metric, why_no_metric
from ..tessellation import Tessellation
from ..transfer import Marks, NestedTransfer, Transfer, applied
from ..walls import Walls
from .arrays import ArraySources, carried_arrays, simplex_sizes
from .finder import MeshFinder
from .subdivision import Edges, Subdivision, require_room_for_cells, undivided

_LIKE_LENGTH = 0.7  # an edge at least so long, beside a marked face's step, may be what sets it
_ON_A_FACET = 1 - 1e-6  # the interpolated value of a mask, but for rounding


@dataclass(frozen=True, eq=False, kw_only=True)
class SimplicialDomain(Domain):
    """A mesh of segments, triangles or tetrahedra, with a cell for each vertex."""

    sources: ArraySources = field(default_factory=ArraySources)
    metric: Metric | None = None
    from_input: sparse.csr_array | None = None  # interpolates the input's vertices, if it has more

    has_exact_walls = True

    @abstractmethod
    def simplices(self, cells: Cells) -> Array:
        """A row of vertices for each."""

    @abstractmethod
    def tessellate(self, mesh: Subdivision, arrays: dict[str, Array]) -> Tessellation:
        """The cells of a finer mesh. All fields but the simplices are for that mesh already."""

    def finder(self, cells: Cells) -> Finder:
        return MeshFinder(cells, self.simplices(cells))

    def walls_within(self, cells: Cells, walls: Walls, marked: Array) -> Array:
        """Those on a facet whose corners are all marked."""
        shares = cells._finder.weights(walls.centroids, positive=False) @ marked.astype(float)
        return shares > _ON_A_FACET

    def element_group(self, cells: Cells, name: str) -> ElementGroup | None:
        simplices = self.simplices(cells)
        if (values := self.sources.of_elements.get(name)) is not None:
            members = np.ravel(values) != 0
        elif name in cells.arrays and ((shares := cells.arrays[name]) * (1 - shares) > 0).any():
            members = (shares != 0)[simplices].all(axis=1)  # format 2 has only their means
        else:
            return None
        return ElementGroup(simplices, simplex_sizes(cells.points, simplices), members)

    def extended(self, values: Array) -> Array:
        if self.from_input is None:
            return values
        return applied(self.from_input, values[: self.from_input.shape[1]])

    def _keeping(self, renumber: Array, elements: Array) -> Self:
        """With these fields restricted to some cells, and to the mask of `elements`."""
        kept = renumber >= 0
        from_input = self.from_input
        if from_input is not None:
            from_input = from_input[kept][:, kept[: from_input.shape[1]]]
        metric = self.metric and self.metric.of_rows(kept)
        return replace(
            self, sources=self.sources.of_rows(elements), metric=metric, from_input=from_input
        )

    def why_not_refinable(self, cells: Cells) -> str | None:
        return why_no_metric(cells, self.metric)

    def without_metric(self, cells: Cells) -> Cells:
        plain = replace(self, metric=None).tessellate(self._undivided(cells), dict(cells.arrays))
        return plain if len(plain) == len(cells) else super().without_metric(cells)

    def _undivided(self, cells: Cells) -> Subdivision:
        return undivided(cells.points, self.simplices(cells))

    def _improved(self, cells: Cells, mesh: Subdivision) -> Subdivision:
        """The same vertices and shape, in simplices that refine better."""
        return mesh

    def _creases(self, mesh: Subdivision) -> Array | None:
        """A mask of the edges that `_improved` must keep, if it changes any."""
        return None

    def refined(self, cells: Cells, marks: Marks | None) -> tuple[Cells, Transfer]:
        mesh = self._improved(cells, self._undivided(cells))
        if marks is None:
            mesh = mesh.bisected(np.ones(len(mesh.edges), bool))
        else:
            mesh = mesh.bisected(_marked_edges(cells, mesh.edges, marks), self._creases(mesh))
        return self._on(cells, self._improved(cells, mesh))

    def refined_to(self, cells: Cells, spacing: float, part: Part | None) -> Cells:
        mesh = self._improved(cells, self._undivided(cells))
        if part is None:  # the fewest that it can take
            require_room_for_cells(cells.volumes.sum() / spacing**cells.dim, mesh.simplices)
        with progress("cutting edges", None) as bar:
            while (too_long := _too_long(mesh, spacing, part)).any():
                mesh = self._improved(cells, mesh.bisected(too_long, self._creases(mesh)))
                bar.update()
        return self._on(cells, mesh)[0]

    def _for_pieces(self, cells: Cells, mesh: Subdivision) -> Self:
        """With the fields that only its own kind has carried to a finer mesh."""
        return self

    def _on(self, cells: Cells, mesh: Subdivision) -> tuple[Cells, Transfer]:
        """The cells of a finer mesh, with all that carries over from `cells`."""
        interpolation = mesh.interpolation
        finer = replace(
            self._for_pieces(cells, mesh),
            sources=self.sources.of_rows(mesh.origins),
            metric=self.metric
            and self.metric.carried(mesh.points, partial(applied, interpolation)),
            from_input=interpolation
            if self.from_input is None
            else interpolation @ self.from_input,
        )
        new = finer.tessellate(mesh, carried_arrays(cells.arrays, finer.sources, mesh))
        numbers = new.cell_of  # a solid may have dropped a vertex
        if len(new) < len(numbers):
            interpolation = interpolation[numbers >= 0]
        cell_of = np.where(cells.cell_of >= 0, numbers[cells.cell_of], -1)
        new = replace(new, cell_of=cell_of, axes=cells.axes, notes=cells.notes)
        return new, NestedTransfer(interpolation, numbers[: len(cells)])


def _marked_edges(cells: Cells, edges: Edges, marks: Marks) -> Array:
    """All edges of a marked cell; and round a marked face, those that are as long as its step."""
    marked = marks.cells[edges.ends].any(axis=1)
    faces = np.flatnonzero(marks.faces)
    i, j = cells.pairs[faces].T
    steps = np.linalg.norm(cells.points[j] - cells.points[i], axis=1)
    stretches = np.sqrt(np.broadcast_to(squared_stretches(cells), len(cells.pairs))[faces])
    steps *= stretches
    shortest_step = np.full(len(cells), np.inf)
    np.minimum.at(shortest_step, np.r_[i, j], np.tile(steps, 2))
    marked |= edges.lengths > _LIKE_LENGTH * shortest_step[edges.ends].max(axis=1)
    # A face need not belong to any edge of the file's. Cutting the longest one comes nearer to it.
    has_an_edge = edges.find(cells.pairs[faces])[:, 0] >= 0
    has_an_edge &= stretches < 1 / _LIKE_LENGTH
    needs_longest = np.zeros(len(cells), bool)
    needs_longest[cells.pairs[faces[~has_an_edge]]] = True
    longest = np.zeros(len(cells))
    np.maximum.at(longest, edges.ends.ravel(), edges.lengths.repeat(2))
    is_longest = edges.lengths[:, None] == longest[edges.ends]
    return marked | (is_longest & needs_longest[edges.ends]).any(axis=1)


def _too_long(mesh: Subdivision, spacing: float, part: Part | None) -> Array:
    """A mask of the edges that are longer than `spacing`, and touch the `part`."""
    edges = mesh.edges
    too_long = edges.lengths > spacing * (1 + 1e-12)
    if part is None:
        return too_long
    if part.contains is None:
        return too_long & (mesh.interpolation @ (1.0 * part.mask) > _ON_A_FACET)[edges.ends].any(
            axis=1
        )
    touches = part.contains(mesh.points)[edges.ends].any(axis=1)
    return too_long & (touches | part.contains(mesh.points[edges.ends].mean(axis=1)))
