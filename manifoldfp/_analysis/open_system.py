"""What makes a system open: a source, a decay, and regions at which its value is held."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import combinations
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from .._assembly.exits import Exit, exits_of
from .._assembly.occupation import Losses, losses_of
from .._assembly.process import Process
from .._geometry.fields import Field, at_cells, at_points
from .._geometry.functions import takes_time
from .._geometry.regions.absorbing import find_edges, inside_any
from .._geometry.regions.coverage import on_walls
from .._geometry.regions.edges import Edge, find_edge
from .._geometry.regions.masks import Region, region_pairs
from .._geometry.regions.wall import wall
from .._geometry.tessellation import Tessellation
from .._geometry.walls import joined_walls
from .._linalg.hitting import can_reach, rates_into
from .._linalg.open_chain import OpenSolver
from .._linalg.solvers import SolverName
from .._runtime.errors import warn
from .._runtime.floats import TINY
from .._runtime.types import Array
from .asking.profiles import Amount, Profile, Variation
from .asking.recut import Recut

Fixed = Sequence[tuple[Region, Field]]
Supply = Field | Callable[[Array, float], ArrayLike]  # of the positions and the time
Influx = Sequence[tuple[Region, Supply]]


class Openings(NamedTuple):
    """The keywords of `steady_state`."""

    source: Supply | None = None
    decay: Field | None = None
    fixed: Fixed | None = None
    influx: Influx | None = None


class OpenSystem:
    """These, checked and laid on some cells. `values` has the field held on each of `edges`."""

    def __init__(
        self,
        cells: Tessellation,
        edges: Sequence[Edge],
        values: Sequence[Field] | None = None,
        source: Supply | None = None,
        decay: Field | None = None,
        inlets: Sequence[tuple[Edge, Supply]] = (),
    ) -> None:
        self.cells = cells
        self.edges = edges
        self.source = source
        self.decay = decay
        self.inside = inside_any(cells, edges)
        self.inlets = inlets
        self.depends_on_time = any(map(takes_time, [source, *(flux for _, flux in inlets)]))
        self._decay = at_cells(cells, 0.0 if decay is None else decay, "decay")
        if self._decay.min() < 0:
            raise ValueError(
                f"decay is {self._decay.min():g} at cell {self._decay.argmin()}, but must be 0 or "
                "more; growth is not supported"
            )
        self._held = np.zeros(len(cells))
        self._values = [0.0] * len(edges) if values is None else values
        self._at_channels = [self._read(*pair) for pair in zip(edges, self._values, strict=True)]
        # Whether anything given is negative. What depends on time may yet make it so.
        self.signed = any(given.min(initial=0) < 0 for given in self._at_channels)
        self._supplies = lru_cache(maxsize=1)(self._read_supplies)
        self._supplies(0.0)
        for other, edge in combinations(edges, 2):
            _warn_of_a_jump(edge, other, self._held)
        self.exits = lru_cache(maxsize=1)(partial(exits_of, edges=edges))
        self.exit_rates = lru_cache(maxsize=1)(partial(_exit_rates, self.exits, self.inside))

    def _read(self, edge: Edge, field: Field) -> Array:
        """The value at each of the edge's channels. That inside it is noted in `_held`."""
        cells = self.cells
        walls = edge.walls
        name = f"the value of {edge.name}"
        inside = np.flatnonzero(edge.inside)
        if callable(field):
            feet = cells.points[walls.cells] + walls.normals * walls.distances[:, None]
            values = at_points(field, np.vstack([cells.points[inside], edge.crossings, feet]), name)
        else:
            everywhere = at_cells(cells, field, name, finite=False)
            values = everywhere[np.r_[inside, edge.inner, walls.cells]]
            if not np.isfinite(values).all():
                raise ValueError(f"{name} must be finite on its region")
        self._held[inside] = values[: len(inside)]
        return values[len(inside) :]

    def _read_supplies(self, time: float) -> list[Array]:
        """The mass per unit time that is made in each cell, and that each inlet's faces pass."""
        cells = self.cells
        source = _at_time(0.0 if self.source is None else self.source, time)
        supplies = [at_cells(cells, source, "source") * cells.volumes]
        for edge, flux in self.inlets:
            values = on_walls(cells, edge.walls, _at_time(flux, time), f"the flux of {edge.name}")
            if not np.isfinite(values).all():
                raise ValueError(f"the flux of {edge.name} must be finite on its wall")
            supplies.append(values * self._true_areas(edge))
        self.signed |= any(masses.min() < 0 for masses in supplies)
        return supplies

    def _true_areas(self, edge: Edge) -> Array:
        shares = self.cells._domain.true_area_shares(self.cells, edge.walls)
        return np.asarray(edge.walls.areas * edge.coverage * shares)

    def _entering(self, inlet: Edge, process: Process) -> Array:
        """The share of an influx that a reactive wall in the same place does not take back."""
        shares = np.ones(len(inlet.walls))
        for way in (way for way in self.exits(process) if len(way.edge.walls)):
            edge = way.edge
            both = joined_walls([inlet.walls, edge.walls])
            faces = np.unique(np.c_[both.cells, both.centroids], axis=0, return_inverse=True)[1]
            ours, theirs = np.split(faces.ravel(), [len(inlet.walls)])
            reacting = edge.reactivity * np.maximum(self._true_areas(edge), TINY)
            taken = np.where(reacting > 0, 1 - way.inflow[len(edge.faces) :] / (reacting + TINY), 0)
            shares -= np.bincount(theirs, taken * edge.coverage, len(both))[ours]
        return np.maximum(shares, 0.0)

    def carried(self, recut: Recut) -> "OpenSystem":
        values = [recut.field(value) for value in self._values]
        inlets = [(recut.edges([edge])[0], recut.field(flux)) for edge, flux in self.inlets]
        source, decay = recut.field(self.source), recut.field(self.decay)
        return OpenSystem(recut.new, recut.edges(self.edges), values, source, decay, inlets)

    def profiles(self, process: Process, concentration: Array, time: float = 0.0) -> list[Profile]:
        """For an answer that is this concentration."""
        values = self.with_fixed(concentration)
        vanishes = bool(self.edges) and not any(held.any() for held in self._at_channels)
        # A ripple on a high level counts for as little as it is.
        importance = 1.0 if vanishes else min(np.ptp(values) / (np.abs(values).max() + TINY), 1.0)
        variation = Variation(values, [None], self.exits(process), vanishes, importance)
        source = None if self.source is None else _at_time(self.source, time)
        return [variation, Amount(source), Amount(self.decay)]

    def leak(self, process: Process) -> Array:
        """The rate at which each cell loses mass, other than by a jump."""
        return self._decay + sum(way.leak for way in self.exits(process))

    def losses(self, process: Process) -> Losses:
        return losses_of(process, self.edges, self.leak(process))

    def solver(self, process: Process, name: SolverName, time: float = 0.0) -> OpenSolver:
        made, *passed = self._supplies(time if self.depends_on_time else 0.0)
        inflow = np.array(made)
        for (edge, _), masses in zip(self.inlets, passed, strict=True):
            entering = masses * self._entering(edge, process)
            inflow += np.bincount(edge.walls.cells, entering, len(process))
        for way, values in zip(self.exits(process), self._at_channels, strict=True):
            inflow += np.bincount(way.cells, way.inflow * values, len(process))
        inflow[self.inside] = 0.0
        given = inflow if inflow.any() else None
        return OpenSolver(process.solver(name), self.inside, self.leak(process), given)

    def with_fixed(self, values: Array) -> Array:
        return np.where(self.inside, self._held, values)


def _exit_rates(exits: Callable[[Process], list[Exit]], inside: Array, process: Process) -> Array:
    """(exits, n): the rate from each cell into each."""
    return (
        np.array([rates_into(process.chain, way.inside) + way.leak for way in exits(process)])
        * ~inside
    )


def open_system(cells: Tessellation, openings: Openings) -> OpenSystem:
    pairs = region_pairs(openings.fixed, "fixed", "[(mfp.wall(), 0)]")
    names = [f"fixed[{k}]" for k in range(len(pairs))]
    edges = find_edges(cells, [region for region, _ in pairs], names)
    inlets = []
    for k, (region, flux) in enumerate(
        region_pairs(openings.influx, "influx", "[(mfp.wall(), 1)]")
    ):
        is_part = callable(region) or isinstance(region, str)
        edge = find_edge(cells, wall(cast(str, region)) if is_part else region, f"influx[{k}]")
        if not len(edge.walls):
            raise ValueError(f"influx[{k}] needs a wall; for what is made in cells, give a source")
        inlets.append((edge, flux))
    values = [value for _, value in pairs]
    return OpenSystem(cells, edges, values, openings.source, openings.decay, inlets)


def _at_time(supply: Any, time: float) -> Field:
    return cast(Field, (lambda points: supply(points, time)) if takes_time(supply) else supply)


def trapped_cells(method: OpenSolver) -> Array:
    """A mask of the cells from which nothing is ever taken away."""
    return ~can_reach(method.chain, method.absorbing | (method.leak > 0))


def _warn_of_a_jump(edge: Edge, other: Edge, held: Array) -> None:
    """Where two regions of cells meet. Between walls, such a corner is usual and does no harm."""
    meet = other.inside[edge.outer] & (held[edge.outer] != held[edge.inner])
    if meet.any() and edge.sharp and other.sharp and not (len(edge.walls) or len(other.walls)):
        warn(
            f"{other.name} and {edge.name} touch, and hold different values, so the concentration "
            "jumps there, and near that place it depends on the cells; leave a gap of a few cells"
        )
