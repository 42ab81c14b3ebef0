"""The flows through walls that absorb: each is a face, in series with its reactivity."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._geometry.calculus import steps_across
from .._geometry.regions.absorbing import covered_shares, least_gaps
from .._geometry.regions.edges import Edge
from .._geometry.walls import Walls, joined_walls
from .._runtime.errors import warn
from .._runtime.floats import TINY
from .._runtime.types import Array
from .coefficients import face_coefficients
from .fluxes import transfer_velocities
from .process import Process

# A cell that a window's end runs through is reached through this share of its own conductance.
# On a square lattice, (1 + √2)/4 puts the end of the discrete window in proportion to the cover.
_ACCESS = 0.6
# A direction in which a cell's faces look with less than this share is left out of the fit. On a
# curved domain that is the normal. In a metric the faces' normals crowd together, and all count.
_LEAST_SHARE = 0.01
_LEAST_SHARE_IN_A_METRIC = 1e-8
_LAST_RESORT = 1e-6  # the weight of a face at an interface, whose D is not that of its cell


class _AtWalls(NamedTuple):
    diffusion: Array  # n·Dn
    velocity: Array  # outward
    cell_conductance: Array  # of the wall's cell to all its neighbours


def flows_through_walls(process: Process, edges: Sequence[Edge]) -> list[tuple[Array, Array]]:
    """For each edge's wall faces: the flow out per unit density, and in per unit concentration."""
    cells = process.cells
    sizes = [len(edge.walls) for edge in edges]
    if not any(sizes):
        return [(np.empty(0), np.empty(0))] * len(edges)
    walls = joined_walls([edge.walls for edge in edges])
    coverage = np.concatenate([edge.coverage for edge in edges])
    reactivity = np.concatenate([edge.reactivity for edge in edges])
    if np.isfinite(reactivity).any():
        shares = cells._domain.true_area_shares(cells, walls)
        reactivity = reactivity * np.where(np.isfinite(reactivity), shares, 1.0)
    local = _coefficients(process, walls)
    flows = _transfer(process, walls, local)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        transmitted = np.where(reactivity > 0, 1 / (1 + flows[1] / reactivity), 0.0)
    flows *= transmitted * coverage * walls.areas
    cover = covered_shares(cells, walls, coverage)[walls.cells]
    access_resistance = (1 - cover) / (cover * _ACCESS * local.cell_conductance + TINY)
    flows /= 1 + access_resistance * np.bincount(walls.cells, flows[0])[walls.cells]
    return [(out, back) for out, back in np.split(flows, np.cumsum(sizes)[:-1], axis=1)]


def transfer_to_walls(process: Process, walls: Walls) -> Array:
    """(2, walls): the flux per unit area and unit density, from the site to the wall and back."""
    return _transfer(process, walls, _coefficients(process, walls))


def _transfer(process: Process, walls: Walls, local: _AtWalls) -> Array:
    conductance = local.diffusion / np.maximum(walls.distances, least_gaps(process.cells, walls))
    if process.transport is not None and process.transport.crowding is not None:
        conductance *= process.transport.crowding[walls.cells] == 0  # see `degenerate`
    return transfer_velocities(conductance, local.velocity, "sg")


def _coefficients(process: Process, walls: Walls) -> _AtWalls:
    """D and the drift at each wall, fitted to those on the other faces of its cell."""
    cells = process.cells
    ends = cells.pairs.ravel()
    has_wall = np.zeros(len(cells), bool)
    has_wall[walls.cells] = True
    halves = np.flatnonzero(has_wall[ends])  # 2f is face f as i sees it, and 2f + 1 as j does
    of_halves = face_coefficients(process, halves // 2, ends[halves], ends[halves ^ 1])

    # From here on there is an entry for each wall and each face of its cell.
    numbers = np.arange(len(halves))
    by_cell = sparse.csr_array(
        (np.ones(len(halves)), (ends[halves], numbers)), (len(cells), len(halves))
    )
    rows, entries = by_cell[walls.cells].nonzero()
    halves = halves[entries]
    faces = halves // 2
    areas = cells.areas[faces]
    lengths = cells.distances[faces]
    normals = cells.normals[faces] * (1.0 - 2 * (halves % 2))[:, None]
    diffusion = of_halves.conductance[entries] * lengths / areas
    velocity = of_halves.velocity[entries] / areas
    mean_flow = (of_halves.outflow + of_halves.inflow)[entries] / 2
    weights = areas * lengths * (mean_flow > 0)
    if process.transport is not None and (interfaces := process.transport.interfaces) is not None:
        weights *= np.where(interfaces[faces], _LAST_RESORT, 1.0)
    if process.barred is not None:
        weights *= ~process.barred[ends[halves ^ 1]]
    summing = sparse.csr_array((weights, (rows, np.arange(len(rows)))), (len(walls), len(rows)))

    # The wall's normal as a combination of the faces' normals, by least squares.
    ambient = normals.shape[1]
    moments = np.stack([summing @ (normals * normals[:, [a]]) for a in range(ambient)], axis=1)
    least = _LEAST_SHARE_IN_A_METRIC if cells._skewed and cells.dim == ambient else _LEAST_SHARE
    duals = np.einsum("wab,wb->wa", np.linalg.pinv(moments, least, hermitian=True), walls.normals)
    combination = np.einsum("ea,ea->e", normals, duals[rows])

    if cells._skewed:  # D takes each face's normal to its step
        steps = steps_across(cells, faces, ends[halves])
        along = np.einsum("ea,ea->e", steps, walls.normals[rows]) / lengths
        across = np.maximum(summing @ (combination * along * diffusion), 0.0)
    else:
        alignment = np.einsum("ea,ea->e", normals, walls.normals[rows]) ** 2
        # A grid that is one cell thick has no face along the wall, and the others stand in.
        if (thin := np.bincount(rows, alignment, len(walls)) == 0).any():
            warn(
                "the domain is only one cell thick across a wall, so what that wall absorbs is "
                "not resolved; use more cells there, or leave that wall out with wall(where)"
            )
            alignment += thin[rows]
        across = summing @ (alignment * diffusion) / (summing @ alignment + TINY)
    cell_conductance = np.bincount(rows, mean_flow, len(walls))
    return _AtWalls(across, summing @ (combination * velocity), cell_conductance)
