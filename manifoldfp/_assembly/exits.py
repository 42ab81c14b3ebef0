"""How regions and walls take mass out of a process.

The cells of a region absorb as states of the chain. All else is a *leak*: a further rate out of a
cell, which the solvers add to the pivots as they do a shift, so that nothing is subtracted.

- Where a region's edge lies at the fraction θ of the step to a site inside, the face is given the
  length θh (Shortley and Weller, Journal of Applied Physics 9, 1938). The leak is what that adds.
- A wall at the distance d from a site is a face of length d, in series with its reactivity.

Both need D and the drift, to first order only. A bare chain has neither, and gets those for which
the scheme `sg` would have given its rates.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._geometry.regions.absorbing import inside_any
from .._geometry.regions.edges import Edge
from .._geometry.tessellation import Tessellation
from .._runtime.types import Array
from .coefficients import FaceCoefficients, face_coefficients
from .degenerate import without_crowding
from .fluxes import fitted_conductance
from .process import Process
from .rates import rates_of_transport
from .wall_flows import flows_through_walls

_WHOLE_STEP = 1 - 1e-9  # a fraction above it is 1, but for the rounding of the bisection
_MOST_SLIVER = 0.9  # of a cell's mass, that a region's edge may take from it


class Exit(NamedTuple):
    """A region as the chain meets it. Its channels are the edge's faces, and then its walls."""

    edge: Edge
    leak: Array  # for each cell
    cells: Array  # for each channel, the cell outside
    added: Array  # the part of that cell's leak
    inflow: Array  # the mass per unit time that a unit concentration at the edge sends in

    @property
    def inside(self) -> Array:
        return self.edge.inside

    @property
    def touched(self) -> Array:
        """The cells from which it is reached without a further jump."""
        return self.edge.inside | (self.leak > 0)


def facing(process: Process, edges: Sequence[Edge]) -> Process:
    """The process as it is when these absorb: no mass then crowds at their walls."""
    transport = process.transport
    if transport is None or transport.crowding is None:
        return process
    cells = process.cells
    emptied = np.zeros(len(cells), bool)
    for edge in edges:
        emptied[edge.walls.cells[edge.reactivity > 0]] = True
    if not (transport.crowding[emptied] > 1).any():
        return process
    transport = without_crowding(cells, transport, emptied)
    return replace(process, matrix=rates_of_transport(cells, transport), transport=transport)


def exits_of(process: Process, edges: Sequence[Edge]) -> list[Exit]:
    cells = process.cells
    free = ~inside_any(cells, edges)
    if process.barred is not None:
        free &= ~process.barred
    exits = []
    for edge, at_walls in zip(edges, flows_through_walls(process, edges), strict=True):
        _require_reachable(process, edge)
        wall_outflow, wall_inflow = at_walls
        faces = face_coefficients(process, edge.faces, edge.outer, edge.inner)
        added = _added_by_shorter_steps(faces, edge.fractions)
        outside = np.concatenate([edge.outer, edge.walls.cells])
        rates = np.concatenate([added, wall_outflow]) * free[outside] / cells.volumes[outside]
        inflow = np.concatenate([faces.inflow + added, wall_inflow]) * free[outside]
        exits.append(Exit(edge, np.bincount(outside, rates, len(cells)), outside, rates, inflow))
    return exits


def _require_reachable(process: Process, edge: Edge) -> None:
    """Two regions may meet in a corner, but not along most of an edge."""
    beside = np.r_[edge.outer, edge.walls.cells]
    if process.restarts is None or not len(beside):
        return
    is_taken = process.restarts[1, beside] > 0
    if process.barred is not None:
        is_taken |= process.barred[beside] & process.restarts[1].any()
    if is_taken.mean() > 0.5:
        raise ValueError(
            f"{edge.name} lies where this process restarts, so no walker arrives in it; ask the "
            "generator that reset was given, or use restart_rate"
        )


def _added_by_shorter_steps(faces: FaceCoefficients, fractions: Array) -> Array:
    """The flow per unit density that each face gains when its step is cut to this fraction."""
    shortened = fitted_conductance(faces.conductance / fractions, faces.velocity)
    added = shortened - fitted_conductance(faces.conductance, faces.velocity)
    return np.where(fractions < _WHOLE_STEP, np.maximum(added, 0.0), 0.0)


def slivers(cells: Tessellation, edge: Edge, density: Array) -> Array:
    """The mass to add to each outside cell, because the edge is not where the cell ends."""
    if not edge.sharp or len(edge.walls):
        return np.zeros(len(cells))
    depths = (edge.fractions - 0.5) * cells.distances[edge.faces]
    there = density[np.where(depths > 0, edge.inner, edge.outer)]
    added = np.bincount(edge.outer, there * depths * cells.areas[edge.faces], len(cells))
    return np.maximum(added, -_MOST_SLIVER * density * cells.volumes)


def total_leak(exits: Sequence[Exit]) -> Array:
    return np.sum([way.leak for way in exits], axis=0)
