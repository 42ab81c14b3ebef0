"""One rank's layers of a grid, as an ordinary generator with a ghost layer on either side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._assembly.exits import exits_of
from .._assembly.fluxes import Scheme, largest_on_faces
from .._assembly.generator import process_of
from .._assembly.schemes import assemble
from .._geometry.face_vectors import normal_component
from .._geometry.fields import Field, is_array
from .._geometry.grids.tessellate import tessellate_grid
from .._geometry.locating import wrap
from .._geometry.regions.absorbing import find_edges
from .._geometry.regions.masks import Region
from .._geometry.regions.wall import Wall
from .._linalg.chains.pattern import Pattern
from .._runtime.errors import EmptyRegionError
from .._runtime.types import Array


class Slab:
    def __init__(
        self, bounds: Array, shape: Array, wraps: Array, layers: range, scheme: Scheme,
        fields: dict[str, Field | None],
    ) -> None:  # fmt: skip
        self._low, self._period = bounds[:, 0], np.ptp(bounds, axis=1) * wraps
        first, last = layers.start - 1, layers.stop + 1
        first, last = (first, last) if wraps[0] else (max(first, 0), min(last, shape[0]))
        ends = [
            bounds[0, 1] if k == shape[0] else bounds[0, 0] + k * np.ptp(bounds[0]) / shape[0]
            for k in (first, last)
        ]
        cells = tessellate_grid(
            [ends, *bounds[1:]],
            [last - first, *shape[1:].tolist()],
            periodic=np.r_[False, wraps[1:]],
        )
        given: dict[str, Any] = {name: self.wrapped(field, name) for name, field in fields.items()}
        self.process = process_of(assemble(cells, scheme=scheme, **given))
        if self.process.barred is not None:
            raise ValueError("over MPI the potential must be finite; use a high but finite wall")
        width = int(shape[1:].prod())
        self.own = slice((layers.start - first) * width, (layers.stop - first) * width)
        self._offset, self._size = first * width, width * int(shape[0])
        self.smearing = self._smearing(given["drift"], scheme)[self.own]

    def wrapped(self, field: Any, name: str) -> Any:
        """A ghost layer may lie beyond the end of a periodic axis."""
        if callable(field):
            return lambda points: field(wrap(points, self._period, self._low))
        if not is_array(field) or np.size(field) > len(self._low) ** 2:
            raise ValueError(f"over MPI, {name} must be a constant or a function of positions")
        return field

    def _smearing(self, drift: Field | None, scheme: Scheme) -> Array:
        """In each cell, the drift's numerical diffusion, as a share of the true one."""
        cells = self.process.cells
        transport = self.process.transport
        if drift is None or transport is None:
            return np.zeros(len(cells))
        peclet = np.abs(normal_component(cells, drift, "drift")) / (transport.conductance + 1e-300)
        excess = np.minimum(
            peclet.clip(max=1e6) ** 2 / 12 if scheme == "sg" else np.inf, peclet / 2
        )
        return largest_on_faces(cells.pairs, excess, len(cells))

    def rates(self) -> tuple[Array, Array, Array, Array]:
        """What `Rows` takes."""
        pattern = Pattern(self.process.rates)
        own = self.own
        entries = slice(pattern.indptr[own.start], pattern.indptr[own.stop])
        both = pattern.rates[entries] + 1j * pattern.rates[pattern.transpose[entries]]
        columns = (pattern.indices[entries].astype(np.int64) + self._offset) % self._size
        starts = pattern.indptr[own.start : own.stop + 1] - entries.start
        both[columns == np.arange(own.start, own.stop).repeat(np.diff(starts)) + self._offset] = 0
        rows = sparse.csr_array((both, columns, starts), (len(starts) - 1, self._size))
        rows.sum_duplicates()  # round a short periodic axis, two faces lead to one cell
        rows.eliminate_zeros()
        return rows.indptr, rows.indices, rows.data.real.copy(), rows.data.imag.copy()

    def exits(self, regions: Sequence[Region], names: Sequence[str]) -> list[tuple[Array, Array]]:
        """For each region, its cells and its leak. It may lie wholly on other ranks."""
        cells, present = self.process.cells, {}
        for region, name in zip(regions, names, strict=True):
            if isinstance(region, Wall):
                where = self.wrapped(region.where, name) if callable(region.where) else region.where
                region = Wall(where, self.wrapped(region.reactivity, "a reactivity"))
            elif callable(region):
                region = self.wrapped(region, name)
            else:
                raise ValueError(f"over MPI, {name} must be a wall or a function of positions")
            try:
                find_edges(cells, [region], [name])
                present[name] = region
            except EmptyRegionError:
                continue
        exits = exits_of(self.process, find_edges(cells, list(present.values()), list(present)))
        found = {
            name: (x.inside[self.own], x.leak[self.own])
            for name, x in zip(present, exits, strict=True)
        }
        nothing = np.zeros(self.own.stop - self.own.start)
        return [found.get(name, (nothing > 0, nothing)) for name in names]
