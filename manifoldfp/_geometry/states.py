"""The cells of a process with internal states: those of one domain, or of its wall, for each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from scipy import sparse

from .._runtime.types import Array
from .calculus import tangent_frames
from .cells import Boundary, Cells, Domain, Finder, Part, knows_face_shapes, walls_of
from .locating import nearest_sites
from .sites import fitted_interpolation
from .tessellation import Tessellation
from .transfer import Marks, Transfer, applied
from .walls import Walls, joined_walls


@dataclass(frozen=True, eq=False)
class States(Domain):
    """No face joins two states. Those that are `on_wall` have the cells of the `boundary`."""

    bulk: Tessellation
    boundary_cells: Tessellation | None
    on_wall: tuple[bool, ...]

    @cached_property
    def members(self) -> list[Tessellation]:
        return [cast(Tessellation, self.boundary_cells) if x else self.bulk for x in self.on_wall]

    @cached_property
    def slices(self) -> list[slice]:
        return _slices([len(member) for member in self.members])

    @cached_property
    def face_slices(self) -> list[slice]:
        return _slices([len(member.pairs) for member in self.members])

    @cached_property
    def hosts(self) -> list[Array]:
        """For the cells of each state, the nearest ones of the bulk."""
        own = np.arange(len(self.bulk))
        if self.boundary_cells is None:
            return [own] * len(self.on_wall)
        nearest = nearest_sites(self.bulk.points, self.bulk.period, self.boundary_cells.points)
        return [nearest if on_wall else own for on_wall in self.on_wall]

    def states(self, cells: Cells) -> list[tuple[slice, Cells]]:
        return list(zip(self.slices, self.members, strict=True))

    def finder(self, cells: Cells) -> Finder:
        raise ValueError(
            "a position has a cell in each state of these coupled cells. Ask the cells of one "
            "state, as in cells.interpolate(values[q.cells.parts[0]], positions); for a start, "
            "give piecewise([(in_state(0), cells.point_mass(position))], 0)"
        )

    def boundary(self, cells: Cells) -> Boundary:
        raise ValueError("coupled cells have no one boundary; ask the cells of a state")

    def restricted(self, renumber: Array) -> Self:
        raise ValueError("coupled cells cannot be cut down; do that before couple")

    def why_not_refinable(self, cells: Cells) -> str | None:
        return self.bulk._domain.why_not_refinable(self.bulk)

    def refined(self, cells: Cells, marks: Marks | None) -> tuple[Cells, Transfer]:
        marks = None if marks is None else self.marks_of_bulk(marks)
        return self._on(*self.bulk._domain.refined(self.bulk, marks))

    def marks_of_bulk(self, marks: Marks) -> Marks:
        merged = Marks(np.zeros(len(self.bulk), bool), np.zeros(len(self.bulk.pairs), bool))
        for k, member in enumerate(self.members):
            faces = marks.faces[self.face_slices[k]]
            merged.cells[self.hosts[k][marks.cells[self.slices[k]]]] = True
            if self.on_wall[k]:
                merged.cells[self.hosts[k][member.pairs[faces]]] = True
            else:
                merged.faces[faces] = True
        return merged

    def refined_to(self, cells: Cells, spacing: float, part: Part | None) -> Cells:
        if part is not None:
            marks = self.marks_of_bulk(Marks(part.mask, np.zeros(len(cells.pairs), bool)))
            part = part._replace(mask=marks.cells)
        return self._with_bulk(self.bulk._domain.refined_to(self.bulk, spacing, part)).cells()

    def thinned(self, cells: Cells, seed: int) -> tuple[Cells, Transfer] | None:
        found = self.bulk._domain.thinned(self.bulk, seed)
        return found and self._on(*found)

    def _with_bulk(self, bulk: Cells) -> "States":
        assert isinstance(bulk, Tessellation)
        return States(bulk, bulk.boundary() if any(self.on_wall) else None, self.on_wall)

    def _on(self, bulk: Cells, transfer: Transfer) -> tuple[Cells, Transfer]:
        new = self._with_bulk(bulk)
        pairs = zip(self.members, new.members, self.on_wall, strict=True)
        transfers = [_BySites(a, b) if on_wall else transfer for a, b, on_wall in pairs]
        return new.cells(), StateTransfer(transfers, self.slices, new.slices)

    def sizes(self, cells: Cells) -> Array:
        if self.boundary_cells is None and self.bulk._domain.sizes(self.bulk) is self.bulk.volumes:
            return cells.volumes
        return self.bulk._domain.sizes(self.bulk)[np.concatenate(self.hosts)]

    def face_sizes(self, cells: Cells) -> Array:
        pairs = zip(self.members, self.on_wall, strict=True)
        return np.concatenate([member.areas * (not on_wall) for member, on_wall in pairs])

    def face_places(self, cells: Cells) -> Array:
        return np.concatenate(
            [np.broadcast_to(x._domain.face_places(x), len(x.pairs)) for x in self.members]
        )

    def misplaced_volumes(self, cells: Cells) -> Array:
        return np.concatenate(
            [np.broadcast_to(x._domain.misplaced_volumes(x), len(x)) for x in self.members]
        )

    def rows_of_image(self, values: Array, name: str) -> Array:
        """Values for one state's cells hold in all states that have those cells, and are else 0."""
        values = self.bulk._domain.rows_of_image(values, name)
        if not any(values.shape[:1] == (len(member),) for member in self.members):
            return values
        rows = np.zeros((self.slices[-1].stop, *values.shape[1:]), values.dtype)
        for part, member in zip(self.slices, self.members, strict=True):
            if len(member) == len(values):
                rows[part] = values
        return rows

    def _of_walls(self, walls: Walls, ask: Callable[[Cells, Walls, slice], Array]) -> Array:
        """What the bulk says of these faces of the wall, in whichever states they lie."""
        order, answers = [], []
        for part in self.slices:
            rows = np.flatnonzero((walls.cells >= part.start) & (walls.cells < part.stop))
            if len(rows):
                own = replace(walls.rows(rows), cells=walls.cells[rows] - part.start)
                order.append(rows)
                answers.append(ask(self.bulk, own, part))
        return np.concatenate(answers)[np.argsort(np.concatenate(order))]

    def wall_sides(self, cells: Cells, walls: Walls) -> Array:
        return self._of_walls(walls, lambda bulk, own, _: bulk._domain.wall_sides(bulk, own))

    def true_area_shares(self, cells: Cells, walls: Walls) -> Array:
        return self._of_walls(walls, lambda bulk, own, _: bulk._domain.true_area_shares(bulk, own))

    def walls_within(self, cells: Cells, walls: Walls, marked: Array) -> Array:
        return self._of_walls(
            walls, lambda bulk, own, part: bulk._domain.walls_within(bulk, own, marked[part])
        )

    def tangent_frames(self, cells: Cells, chosen: Array | slice = slice(None)) -> Array:
        return np.asarray(tangent_frames(self.bulk)[np.concatenate(self.hosts)[chosen]])

    def cells(self) -> Tessellation:
        """Those of all states, one after another."""
        bulk, members = self.bulk, self.members

        def stacked(name: str) -> Any:
            return np.concatenate([getattr(member, name) for member in members])

        offsets = None
        if any(member._centroid_offsets is not None for member in members):
            offsets = stacked("_centroids") - stacked("midpoints")
        walls = walls_of(bulk)
        starts = [part.start for part in self.slices]
        in_bulk = [start for start, x in zip(starts, self.on_wall, strict=True) if not x]
        all_walls = joined_walls([replace(walls, cells=walls.cells + start) for start in in_bulk])
        hosts = np.concatenate(self.hosts)
        numbers = np.repeat(np.arange(len(members), dtype=float), [len(x) for x in members])
        return replace(
            bulk,
            **{name: stacked(name) for name in _STACKED},
            pairs=np.concatenate([x.pairs + k for x, k in zip(members, starts, strict=True)]),
            cell_of=np.arange(len(hosts)),
            arrays={name: values[hosts] for name, values in bulk.arrays.items()}
            | {"state": numbers},
            _tangents=None if bulk._tangents is None else bulk._tangents[hosts],
            _domain=self,
            _centroid_offsets=offsets,
            _walls=all_walls if knows_face_shapes(bulk) else None,
        )


_STACKED = "points", "volumes", "areas", "distances", "normals", "midpoints", "rim"


def _slices(sizes: Sequence[int]) -> list[slice]:
    stops = np.cumsum(sizes).tolist()
    return [slice(stop - size, stop) for stop, size in zip(stops, sizes, strict=True)]


@dataclass(frozen=True, eq=False)
class _BySites(Transfer):
    """Between any two sets of cells on one shape."""

    old: Cells
    new: Cells

    def carry(self, values: Array) -> Array:
        if not self.old.dim:
            return values[self.parents]
        return applied(self._interpolation, values)

    @cached_property
    def _interpolation(self) -> sparse.csr_array:
        return fitted_interpolation(self.old, self.new.points)

    def carry_back(self, values: Array, known: Array) -> Array:
        return _BySites(self.new, self.old).carry(values)

    @cached_property
    def successors(self) -> Array:
        return nearest_sites(self.new.points, self.new.period, self.old.points)

    @cached_property
    def parents(self) -> Array:
        return nearest_sites(self.old.points, self.old.period, self.new.points)


@dataclass(frozen=True, eq=False)
class StateTransfer(Transfer):
    """One transfer for each state. `old` and `new` are the states' rows."""

    transfers: Sequence[Transfer]
    old: Sequence[slice]
    new: Sequence[slice]

    @property
    def _each(self) -> list[tuple[Transfer, slice, slice]]:
        return list(zip(self.transfers, self.old, self.new, strict=True))

    def of_state(self, state: int) -> Transfer:
        return self.transfers[state]

    def carry(self, values: Array) -> Array:
        return np.concatenate([own.carry(values[old]) for own, old, _ in self._each])

    def carry_back(self, values: Array, known: Array) -> Array:
        return np.concatenate(
            [own.carry_back(values[new], known[old]) for own, old, new in self._each]
        )

    @property
    def successors(self) -> Array:
        return np.concatenate([own.successors + new.start for own, _, new in self._each])

    @property
    def parents(self) -> Array:
        return np.concatenate([own.parents + old.start for own, old, _ in self._each])
