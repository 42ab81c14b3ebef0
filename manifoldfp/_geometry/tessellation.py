"""The cells on which every process lives."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._runtime.checks import positive_number, real_array, require_type
from .._runtime.errors import NotOfThisKind, counted
from .._runtime.notebook import notebook_html
from .._runtime.types import Array
from .boundary import boundary_of
from .cells import Boundary, Cells, Domain, walls_of
from .distance import distance_to
from .fields import Field, any_shape_at_cells, axis_of_cells, is_array
from .operators import divergence_of, gradient_of, laplacian_of
from .orientation import oriented_frames
from .osculating import corrected_frames
from .regions.masks import Region
from .regions.parts import part_to_refine
from .sites import Sites, checked_positions, point_masses
from .transfer import Marks
from .walls import Walls, joined_walls

MEASURE_NAMES = {1: "length", 2: "area"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tessellation(Cells):
    """Voronoi cells, and the faces between them. Immutable; ``len`` is the number of cells.

    Made by `tessellate_mesh`, `tessellate_points` and `tessellate_grid`.

    Attributes
    ----------
    points : (n, ambient) array
        The site of each cell.
    volumes : (n,) array
        The measure of each cell, in `dim` dimensions; in a network, times any cross-section.
    dim : int
        The dimension of the domain itself: 2 for a surface in space.
    pairs : (m, 2) array
        The cells i and j on either side of each face.
    areas, distances : (m,) arrays
        The measure of each face, and the distance between its two sites across it.
    normals, midpoints : (m, ambient) arrays
        The unit normal from i to j, and the point halfway between the sites.
    cell_of : array
        The cell of each input row, or −1 if the row was dropped.
    rim : (n,) boolean array
        The cells that touch a boundary.
    period : (ambient,) array
        The period of each axis, or 0.
    axes : tuple of str
        A name for each coordinate.
    arrays : mapping
        The input's own named arrays, with a row for each cell.
    notes : tuple of str
        The repairs that were made, and the doubts that remain.
    mismatch : float or None
        For a cloud, the relative disagreement between the two sides of the faces.

    Examples
    --------
    >>> mfp.tessellate_grid([(0, 1), (0, 2)], (10, 10))
    Tessellation: 100 cells, 180 faces, dimension 2 in R^2
      area 2, 1 component, 36 rim cells
      cell volumes 0.02 to 0.02
    """

    _domain: Domain = field(default_factory=Sites)

    def __post_init__(self) -> None:
        object.__setattr__(self, "axes", tuple(self.axes or axis_names(self.points.shape[1])))
        object.__setattr__(self, "arrays", MappingProxyType(dict(self.arrays)))
        for value in (*vars(self).values(), *self.arrays.values()):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        state = {item.name: getattr(self, item.name) for item in fields(self)}
        return _restore, ({**state, "arrays": dict(self.arrays)},)

    @property
    def components(self) -> Array:
        """A label for each cell, equal for cells that a chain of faces joins."""
        return self._components

    @property
    def parts(self) -> tuple[slice, ...]:
        """The cells of each state, if they come from `couple`; otherwise one slice of all."""
        return tuple(part for part, _ in self._domain.states(self))

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a grid: the number of boxes along each axis, with any that ``inside`` left out."""
        if (shape := self._domain.grid_shape()) is None:
            raise NotOfThisKind("only a grid has a shape; len(cells) is the number of these cells")
        return shape

    @cached_property
    def surface_normals(self) -> Array:
        """Of a surface in space: the unit normal at each site, as (n, 3).

        They point outwards if it is closed, and otherwise upwards on the whole. On a surface with
        only one side, they turn over at a seam.
        """
        if (self.dim, self.points.shape[1]) != (2, 3):
            raise NotOfThisKind(
                f"only a surface in three coordinates has surface normals, and these cells have "
                f"dimension {self.dim} in {self.points.shape[1]}; those of the faces are in normals"
            )
        frames = corrected_frames(self, oriented_frames(self, strict=False))
        normals = np.cross(frames[:, 0], frames[:, 1])
        normals.flags.writeable = False
        return normals

    def locate(self, positions: ArrayLike) -> Array:
        """The cell that holds each position.

        Parameters
        ----------
        positions : (ambient,) or (m, ambient) array
            One just off a surface is taken to the surface. One that is far off is an error.

        Returns
        -------
        int or (m,) array
            Cell indices.

        Examples
        --------
        >>> mfp.tessellate_grid([(0, 1), (0, 1)], 10).locate([[0.05, 0.25], [0.99, 0.99]])
        array([ 2, 99])
        """
        points, shape = checked_positions(self, positions)
        found = self._finder.locate(points) if len(points) else np.empty(0, np.int64)
        return found.reshape(shape)[()]

    def interpolate(self, values: Field, positions: ArrayLike, *, axis: int | None = None) -> Array:
        """The `values` of the cells, read at each position to second order.

        Parameters
        ----------
        values : field
            They may have further axes, as vectors do, or a row for each time, as from `evolve`.
        positions : (ambient,) or (m, ambient) array
            As for `locate`.
        axis : int, optional
            The axis of `values` that runs over the cells. It is needed only where the shape cannot
            tell, as with as many times as cells: then give 1.

        Returns
        -------
        float or array
            With positions in place of cells.

        Examples
        --------
        >>> mfp.tessellate_grid([(0, 4)], 4).interpolate([0, 1, 4, 9], [1.0, 2.5])
        array([0.5, 4. ])
        """
        points, shape = checked_positions(self, positions)
        if is_array(values):
            values = real_array(values, "values")
            axis = axis_of_cells(self, values, axis, "values", "axis=1 for frames, or axis=0")
            values = np.moveaxis(values, axis, 0) if axis else values
        elif axis:
            raise ValueError("axis is for an array; a name or a function has a row for each cell")
        rows = any_shape_at_cells(self, values, "values")
        result = np.empty((len(points), rows[0].size))
        if len(points):
            weights = self._finder.weights(points, positive=False)
            weights.eliminate_zeros()  # or an infinite value would spoil its neighbours' own
            result = weights @ rows.reshape(len(self), -1)
        result = result.reshape((*shape, *rows.shape[1:]))
        if not axis:
            return result[()]
        return np.moveaxis(result, range(len(shape)), range(axis, axis + len(shape)))

    def point_mass(self, position: ArrayLike) -> Array:
        """A density of mass 1 whose mean is `position`, on as few cells as that takes.

        Parameters
        ----------
        position : (ambient,) array
            As for `locate`.

        Returns
        -------
        (n,) array
            A start for `evolve` or `first_passage`.

        Examples
        --------
        >>> mfp.tessellate_grid([(0, 4)], 4).point_mass([1.25])
        array([0.25, 0.75, 0.  , 0.  ])
        """
        points = checked_positions(self, position)[0]
        if len(points) != 1:
            raise ValueError(f"give one position, not {len(points)}; add up several point masses")
        return point_masses(self, points) / self.volumes

    def integrate(self, field: Field) -> Any:
        """The integral of a field over the domain.

        Parameters
        ----------
        field : field
            It may have further axes, as vectors do, or a row for each time, as from `evolve`.

        Returns
        -------
        float or array
            The sum of its values times the cells' volumes.

        Examples
        --------
        >>> mfp.tessellate_grid([(0, 2), (0, 3)], 10).integrate(lambda p: p[:, 0]).round(9)
        np.float64(6.0)
        """
        if is_array(field):
            field = real_array(field, "field")
            if axis_of_cells(self, field, None, "field", "a product with cells.volumes"):
                field = field.T
        return np.tensordot(self.volumes, any_shape_at_cells(self, field, "field"), 1)[()]

    def gradient(self, field: Field) -> Array:
        """The gradient of a field at each site, along the domain.

        Parameters
        ----------
        field : field
            It may have several columns.

        Returns
        -------
        (n, ambient) array
            Or (n, columns, ambient). It is exact for a linear field on a flat domain.

        Examples
        --------
        >>> mfp.tessellate_grid([(0, 1), (0, 1)], 4).gradient(lambda p: p @ [2, 3])[0].round(9)
        array([2., 3.])
        """
        return gradient_of(self, field)

    def divergence(self, vectors: Field) -> Array:
        """The flux of a vector field out of each cell, over the cell's volume.

        Parameters
        ----------
        vectors : vector field
            Only its tangential part counts.

        Returns
        -------
        (n,) array
            Its integral is exactly the flux through the walls, and so 0 if there are none.

        Examples
        --------
        >>> mfp.tessellate_grid([(0, 1), (0, 1)], 2).divergence(lambda p: p)
        array([2., 2., 2., 2.])
        """
        return divergence_of(self, vectors)

    def laplacian(self) -> sparse.csr_array:
        """The Laplace–Beltrami operator, with no flux through the walls.

        Returns
        -------
        (n, n) sparse array
            L, with ``L @ f`` ≈ Δf. Its rows sum to 0. Unless the cells were built with a metric,
            it is the Q of plain diffusion, and symmetric once its rows are multiplied by `volumes`.

        Examples
        --------
        >>> mfp.tessellate_grid([(0, 3)], 3).laplacian().toarray()
        array([[-1.,  1.,  0.],
               [ 1., -2.,  1.],
               [ 0.,  1., -1.]])
        """
        return laplacian_of(self)

    def distance(self, region: Region) -> Array:
        """The length of the shortest path within the domain, from each site to a region.

        Parameters
        ----------
        region : region
            Cells, a function of positions, or a `wall`.

        Returns
        -------
        (n,) array
            0 in the region, and infinite where no path leads to it. It is exact in one dimension,
            and otherwise off by about the width of a cell.

        References
        ----------
        - K. Crane, C. Weischedel and M. Wardetzky, "Geodesics in heat: a new approach to computing
          distance based on heat flow", ACM Trans. Graph. 32 (2013) 152.

        Examples
        --------
        From one pole of the unit sphere to the other is π:

        >>> cells = mfp.tessellate_mesh(*mfp.shapes.sphere(4))
        >>> cells.distance([0]).max().round(1)
        np.float64(3.1)
        """
        return distance_to(self, region)

    def boundary(self) -> "Tessellation":
        """The wall, as cells of one dimension less.

        Returns
        -------
        Tessellation
            With the named arrays of the cells behind it, and one for each named part of the wall.
            The steps of a grid's shape are smoothed.

        See Also
        --------
        couple : Binds a process in the domain to one on its wall.

        Examples
        --------
        >>> mfp.tessellate_grid([(0, 1), (0, 2)], 10).boundary().volumes.sum().round(9)
        np.float64(6.0)
        """
        return cast(Tessellation, self._boundary.cells)

    @cached_property
    def _boundary(self) -> Boundary:
        return boundary_of(self)

    def refined(
        self, where: Region | None = None, *, spacing: float | None = None
    ) -> "Tessellation":
        """Cells that are half as wide, or no wider than `spacing`, on the very same shape.

        Named arrays, groups, walls and the metric carry over. A cloud cannot be refined.

        Parameters
        ----------
        where : region, optional
            Refine only there, and as far round it as the cells must change gradually. A grid cuts
            whole layers; with a metric, or for coarse cells from ``sites``, all cells are cut.
        spacing : float, optional
            The longest that an edge of a mesh, or a side of a box, may be.

        Returns
        -------
        Tessellation
            On a mesh, the old sites come first.

        See Also
        --------
        converge : Refines where an answer needs it, and until it is accurate.

        Examples
        --------
        >>> square = mfp.tessellate_mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2, 3]])
        >>> len(square.refined()), len(square.refined(spacing=0.1))
        (9, 289)
        >>> mfp.tessellate_grid([(0, 4)], 4).refined(lambda p: p[:, 0] < 1).volumes
        array([0.5, 0.5, 1. , 1. , 1. ])
        """
        if reason := self._domain.why_not_refinable(self):
            raise ValueError(f"these cells cannot be refined: {reason}")
        part = None if where is None else part_to_refine(self, where)
        if spacing is not None:
            new = self._domain.refined_to(self, positive_number(spacing, "spacing"), part)
        else:
            marks = None if part is None else Marks(part.mask, np.zeros(len(self.pairs), bool))
            new, _ = self._domain.refined(self, marks)
        return cast(Tessellation, new)

    def largest_component(self) -> "Tessellation":
        """The component with the largest volume, as a tessellation of its own.

        Returns
        -------
        Tessellation
            Its ``cell_of`` is −1 for the input rows that were left out.
        """
        volumes = np.bincount(self.components, self.volumes)
        return keep_cells(self, self.components == volumes.argmax())

    _repr_html_ = notebook_html

    def __repr__(self) -> str:
        components = counted(self.components.max() + 1, "component")
        is_thick = self._domain.sizes(self) is not self.volumes
        measure = "volume" if is_thick else MEASURE_NAMES.get(self.dim, "volume")
        lines = [
            f"Tessellation: {counted(len(self), 'cell')}, {counted(len(self.pairs), 'face')}, "
            f"dimension {self.dim} in R^{self.points.shape[1]}",
            f"{measure} {self.volumes.sum():.7g}, {components}, "
            + counted(self.rim.sum(), "rim cell"),
            f"cell volumes {self.volumes.min():.3g} to {self.volumes.max():.3g}",
        ]
        if len(self.parts) > 1:
            lines.append("states: " + ", ".join(f"{x.stop - x.start:,} cells" for x in self.parts))
        if self.period.any():
            periods = zip(self.axes, self.period, strict=True)
            lines.append("periodic: " + ", ".join(f"{a} ({p:.6g})" for a, p in periods if p))
        if self.mismatch is not None:
            lines.append(f"face mismatch {self.mismatch:.2%}")
        if self.arrays:
            lines.append("arrays: " + ", ".join(map(repr, self.arrays)))
        if walls := [name for name, labels in self._wall_groups.items() if labels]:
            lines.append("walls: " + ", ".join(map(repr, walls)))
        return "\n  ".join(lines + [f"note: {note}" for note in self.notes])


def axis_names(count: int) -> list[str]:
    return list("xyz"[:count]) if count <= 3 else [f"x{k + 1}" for k in range(count)]


def _restore(state: dict[str, Any]) -> Tessellation:
    return Tessellation(**state)


def require_cells(cells: object) -> None:
    require_type(cells, "cells", Tessellation, "tessellate_mesh, _points or _grid")


def keep_cells(cells: Tessellation, kept: Array) -> Tessellation:
    """The cells in the mask `kept`; their faces to other cells become reflecting walls."""
    if kept.all():
        return cells
    renumber = np.where(kept, np.cumsum(kept) - 1, -1)
    inside = kept[cells.pairs].all(axis=1)
    rim, offsets = cells.rim.copy(), cells._centroid_offsets
    rim[cells.pairs[~inside]] = True
    return replace(
        cells,
        points=cells.points[kept],
        volumes=cells.volumes[kept],
        pairs=renumber[cells.pairs[inside]],
        areas=cells.areas[inside],
        distances=cells.distances[inside],
        normals=cells.normals[inside],
        midpoints=cells.midpoints[inside],
        cell_of=np.where(cells.cell_of >= 0, renumber[cells.cell_of], -1),
        rim=rim[kept],
        arrays={name: values[kept] for name, values in cells.arrays.items()},
        _tangents=None if cells._tangents is None else cells._tangents[kept],
        _domain=cells._domain.restricted(renumber),
        _centroid_offsets=None if offsets is None else offsets[inside],
        _walls=None if cells._walls is None else _with_cut_faces(cells, kept).renumbered(renumber),
    )


def _with_cut_faces(cells: Tessellation, kept: Array) -> Walls:
    """The walls, and as further walls the faces that have a `kept` cell on one side only."""
    sides = kept[cells.pairs]
    cut = np.flatnonzero(sides[:, 0] != sides[:, 1])
    forward = sides[cut, 0]
    new = Walls(
        cells=np.where(forward, cells.pairs[cut, 0], cells.pairs[cut, 1]),
        areas=cells.areas[cut],
        distances=cells.distances[cut] / 2,
        normals=cells.normals[cut] * np.where(forward, 1.0, -1.0)[:, None],
        centroids=cells._centroids[cut],
    )
    return joined_walls([walls_of(cells), new])
