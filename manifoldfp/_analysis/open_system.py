"""What makes a system open: a source, a decay, and regions at which its value is held."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import combinations

import numpy as np

from .._assembly.exits import Exit, exits_of
from .._assembly.occupation import Losses, losses_of
from .._assembly.process import Process
from .._geometry.fields import Field, at_cells, at_points
from .._geometry.regions.absorbing import find_edges, inside_any
from .._geometry.regions.edges import Edge
from .._geometry.regions.masks import Region
from .._geometry.tessellation import Tessellation
from .._linalg.hitting import can_reach, rates_into
from .._linalg.open_chain import OpenSolver
from .._linalg.solvers import SolverName
from .._runtime.errors import warn
from .._runtime.floats import TINY
from .._runtime.types import Array
from .asking.profiles import Amount, Profile, Variation
from .asking.recut import Recut

Fixed = Sequence[tuple[Region, Field]]


class OpenSystem:
    """These, checked and laid on some cells. `values` has the field held on each of `edges`."""

    def __init__(
        self,
        cells: Tessellation,
        edges: Sequence[Edge],
        values: Sequence[Field] | None = None,
        source: Field | None = None,
        decay: Field | None = None,
    ) -> None:
        self.cells = cells
        self.edges = edges
        self.source = source
        self.decay = decay
        self.inside = inside_any(cells, edges)
        self._made = at_cells(cells, 0.0 if source is None else source, "source") * cells.volumes
        self._decay = at_cells(cells, 0.0 if decay is None else decay, "decay")
        if self._decay.min() < 0:
            raise ValueError(
                f"decay is {self._decay.min():g} at cell {self._decay.argmin()}, but must be 0 or "
                "more; growth is not supported"
            )
        self._held = np.zeros(len(cells))
        self._values = [0.0] * len(edges) if values is None else values
        self._at_channels = [self._read(*pair) for pair in zip(edges, self._values, strict=True)]
        self.signed = any(given.min(initial=0) < 0 for given in (self._made, *self._at_channels))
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

    def carried(self, recut: Recut) -> "OpenSystem":
        values = [recut.field(value, "value") for value in self._values]
        source = recut.field(self.source, "source")
        return OpenSystem(
            recut.new, recut.edges(self.edges), values, source, recut.field(self.decay, "decay")
        )

    def profiles(self, process: Process, concentration: Array) -> list[Profile]:
        """For an answer that is this concentration."""
        values = self.with_fixed(concentration)
        vanishes = bool(self.edges) and not any(held.any() for held in self._at_channels)
        # A ripple on a high level counts for as little as it is.
        importance = 1.0 if vanishes else min(np.ptp(values) / (np.abs(values).max() + TINY), 1.0)
        variation = Variation(values, [None], self.exits(process), vanishes, importance)
        return [variation, Amount(self.source), Amount(self.decay)]

    def leak(self, process: Process) -> Array:
        """The rate at which each cell loses mass, other than by a jump."""
        return self._decay + sum(way.leak for way in self.exits(process))

    def losses(self, process: Process) -> Losses:
        return losses_of(process, self.edges, self.leak(process))

    def solver(self, process: Process, name: SolverName) -> OpenSolver:
        inflow = np.array(self._made)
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


def open_system(
    cells: Tessellation, source: Field | None, decay: Field | None, fixed: Fixed | None
) -> OpenSystem:
    """From the three keywords of `steady_state`."""
    pairs = _checked_pairs(fixed)
    names = [f"fixed[{k}]" for k in range(len(pairs))]
    edges = find_edges(cells, [region for region, _ in pairs], names)
    return OpenSystem(cells, edges, [value for _, value in pairs], source, decay)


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


def _checked_pairs(fixed: Fixed | None) -> list[tuple[Region, Field]]:
    if fixed is None:
        return []
    is_pair = (
        [isinstance(pair, tuple | list) and len(pair) == 2 for pair in fixed]
        if isinstance(fixed, tuple | list)
        else [False]
    )
    if not all(is_pair):
        raise ValueError("fixed must be a list of (region, value) pairs, such as [(mfp.wall(), 0)]")
    return list(fixed)
