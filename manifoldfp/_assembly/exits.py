"""How regions and walls take mass out of a process.

The cells of a region absorb as states of the chain. All else is a *leak*: a further rate out of a
cell, which the solvers add to the pivots as they do a shift, so that nothing is subtracted.

- Where a region's edge lies at the fraction θ of the step to a site inside, the face is given the
  length θh (Shortley and Weller, Journal of Applied Physics 9, 1938). The leak is what that adds.
- A wall at the distance d from a site is a face of length d, in series with its reactivity.

D and the drift are read back from the rates. They are needed to first order only, and so any
generator will do.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._geometry.calculus import steps_across
from .._geometry.cells import walls_of
from .._geometry.regions.edges import ON_THE_EDGE, Edge, cut_faces, find_edge
from .._geometry.regions.masks import Region
from .._geometry.tessellation import Tessellation
from .._geometry.walls import Walls, joined_walls
from .._runtime.errors import counted, warn
from .._runtime.types import Array
from .fluxes import transfer_velocities
from .generator import Generator

# A cell that a window's end runs through is reached through this share of its own conductance.
# On a square lattice, (1 + √2)/4 puts the end of the discrete window in proportion to the cover.
_ACCESS = 0.6
_SAME_WALL = 0.8  # the cosine between faces of a cell that are not round a corner from each other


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


def find_edges(cells: Tessellation, regions: Sequence[Region], names: Sequence[str]) -> list[Edge]:
    """Regions that must not overlap. A site on an absorbing wall becomes a cell of its region."""
    edges = [find_edge(cells, region, name) for region, name in zip(regions, names, strict=True)]
    for k, edge in enumerate(edges):
        for earlier in edges[:k]:
            _require_apart(earlier, edge)
    taken = inside_any(cells, edges)
    claims = sum(np.bincount(edge.walls.cells, minlength=len(cells)) > 0 for edge in edges)
    for k, edge in enumerate(edges):
        if edge.reactivity == np.inf and len(walls := edge.walls):
            on_it = walls.distances < _least_gaps(cells, walls)
            on_it &= _cover(cells, walls, edge.coverage)[walls.cells] > 1 - 1e-9
            inside = np.zeros(len(cells), bool)
            inside[walls.cells[on_it]] = True
            inside &= (claims == 1) & ~taken
            faces, outer, inner, fractions, crossings = cut_faces(cells, inside)
            edges[k] = replace(
                edge, inside=inside, faces=faces, outer=outer, inner=inner, fractions=fractions,
                crossings=crossings,
            )  # fmt: skip
    return edges


def inside_any(cells: Tessellation, edges: Sequence[Edge]) -> Array:
    inside = np.zeros(len(cells), bool)
    for edge in edges:
        inside |= edge.inside
    return inside


def _least_gaps(cells: Tessellation, walls: Walls) -> Array:
    """A site nearer to its wall than this is on it. The cell may be thin, or the face small."""
    volumes = cells.volumes[walls.cells]
    return ON_THE_EDGE * np.minimum(volumes ** (1 / cells.dim), volumes / walls.areas)


def _require_apart(first: Edge, second: Edge) -> None:
    shared = counted(count := np.count_nonzero(first.inside & second.inside), "cell")
    if not count and len(first.walls) and len(second.walls):
        both = joined_walls([first.walls, second.walls])
        faces = np.unique(np.c_[both.cells, both.centroids], axis=0, return_inverse=True)[1]
        totals = np.bincount(faces.ravel(), np.r_[first.coverage, second.coverage])
        shared = counted(count := np.count_nonzero(totals > 1.5), "face") + " of the wall"
    if count:
        raise ValueError(f"{first.name} and {second.name} overlap in {shared}; shrink one")


def _cover(cells: Tessellation, walls: Walls, coverage: Array) -> Array:
    """For each cell, the share of its wall that these faces cover, leaving out what turns away."""
    whole, count = walls_of(cells), len(cells)
    facing = sparse.csr_array(
        (coverage * walls.areas, (walls.cells, np.arange(len(walls)))), (count, len(walls))
    )
    mean = facing[whole.cells] @ walls.normals
    alike = np.einsum("wa,wa->w", mean, whole.normals) >= _SAME_WALL * np.linalg.norm(mean, axis=1)
    total = np.bincount(whole.cells, whole.areas * alike, count)
    return np.minimum(facing.sum(axis=1) / (total + 1e-300), 1.0)


def exits_of(q: Generator, edges: Sequence[Edge]) -> list[Exit]:
    cells = q.cells
    free = ~inside_any(cells, edges)
    free = free if q._barred is None else free & ~q._barred
    on_walls = _through_walls(q, edges)
    exits = []
    for edge, (wall_outflow, wall_inflow) in zip(edges, on_walls, strict=True):
        out, back = _flows(q, edge.faces, edge.outer, edge.inner)
        added = np.zeros(len(out))
        if edge.sharp:
            conductance = _logarithmic_mean(out, back)
            added = transfer_velocities(conductance / edge.fractions, out - back, "sg")[0] - out
            added = np.where(edge.fractions < 1 - 1e-9, np.maximum(added, 0.0), 0.0)
        outside = np.r_[edge.outer, edge.walls.cells]
        rates = np.r_[added, wall_outflow] * free[outside] / cells.volumes[outside]
        inflow = np.r_[back + added, wall_inflow] * free[outside]
        exits.append(Exit(edge, np.bincount(outside, rates, len(q)), outside, rates, inflow))
    return exits


def _flows(q: Generator, faces: Array, near: Array, far: Array) -> tuple[Array, Array]:
    """Across each face from `near` to `far`, and back, per unit density."""
    cells = q.cells
    if not len(faces):
        return np.empty(0), np.empty(0)
    # Two cells may share several faces, and Q holds only the sum.
    weights = (cells.areas[faces] / cells.distances[faces]) * (near != far) + 1e-300
    same = np.unique(near * len(cells) + far, return_inverse=True)[1]
    shares = weights / np.bincount(same, weights)[same] * (near != far)
    rates = q._rates
    return rates[near, far] * cells.volumes[near] * shares, rates[far, near] * cells.volumes[
        far
    ] * shares


def _logarithmic_mean(a: Array, b: Array) -> Array:
    """The conductance for which `sg` has these two flows."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        mean = np.where(np.abs(a - b) > 1e-6 * a, (a - b) / (np.log(a) - np.log(b)), (a + b) / 2)
    return np.where((a > 0) & (b > 0), mean, 0.0)


class _AtWalls(NamedTuple):
    diffusion: Array  # n·Dn
    velocity: Array  # outward
    conductance: Array  # of the wall's cell to all its neighbours


def _coefficients(q: Generator, walls: Walls) -> _AtWalls:
    """From the other faces of each wall's cell."""
    cells, ends = q.cells, q.cells.pairs.ravel()
    wanted = np.zeros(len(cells), bool)
    wanted[walls.cells] = True
    halves = np.flatnonzero(wanted[ends])  # 2f is face f as i sees it, and 2f + 1 as j does
    faces, near, signs = halves // 2, ends[halves], 1.0 - 2 * (halves % 2)
    out, back = _flows(q, faces, near, ends[halves ^ 1])
    areas, lengths = cells.areas[faces], cells.distances[faces]
    diffusion, velocity = _logarithmic_mean(out, back) * lengths / areas, (out - back) / areas
    if q._transport is not None:
        diffusion, velocity = (
            q._transport.conductance[faces] * lengths,
            q._transport.velocity[faces] * signs,
        )
    open_faces = areas * lengths * (out + back > 0)
    if q._barred is not None:
        open_faces *= ~q._barred[ends[halves ^ 1]]

    # A row for each wall, with an entry for each face of its cell.
    by_cell = sparse.csr_array(
        (np.ones(len(near)), (near, np.arange(len(near)))), (len(cells), len(near))
    )
    rows, k = by_cell[walls.cells].nonzero()
    normals, weights = cells.normals[faces[k]] * signs[k, None], open_faces[k]
    summing = sparse.csr_array((weights, (rows, np.arange(len(k)))), (len(walls), len(k)))
    ambient = normals.shape[1]
    moments = np.stack([summing @ (normals * normals[:, [a]]) for a in range(ambient)], axis=1)
    # In a metric the normals crowd together. On a curved domain, they must not see the curvature.
    least = 1e-8 if cells._skewed and cells.dim == ambient else 0.01
    pulls = np.einsum("wab,wb->wa", np.linalg.pinv(moments, least, hermitian=True), walls.normals)
    fitting = np.einsum(
        "ea,ea->e", normals, pulls[rows]
    )  # the wall's normal, in those of the faces
    if cells._skewed:  # D takes each face's normal to its step
        steps = steps_across(cells, faces[k], near[k])
        along = np.einsum("ea,ea->e", steps, walls.normals[rows]) / lengths[k]
        across = np.maximum(summing @ (fitting * along * diffusion[k]), 0.0)
    else:
        likeness = np.einsum("ea,ea->e", normals, walls.normals[rows]) ** 2
        # A grid that is one cell thick has no face along the wall, and the others stand in.
        if (thin := np.bincount(rows, likeness, len(walls)) == 0).any():
            warn(
                "the domain is only one cell thick across a wall, so what that wall absorbs is "
                "not resolved; use more cells there, or leave that wall out with wall(where)"
            )
            likeness += thin[rows]
        across = summing @ (likeness * diffusion[k]) / (summing @ likeness + 1e-300)
    total = np.bincount(rows, (out + back)[k] / 2, len(walls))
    return _AtWalls(across, summing @ (fitting * velocity[k]), total)


def _through_walls(q: Generator, edges: Sequence[Edge]) -> list[tuple[Array, Array]]:
    """For each edge's wall faces: the flow out per unit density, and in per unit concentration."""
    sizes, cells = [len(edge.walls) for edge in edges], q.cells
    if not any(sizes):
        return [(np.empty(0), np.empty(0))] * len(edges)
    walls = joined_walls([edge.walls for edge in edges])
    coverage = np.concatenate([edge.coverage for edge in edges])
    reactivity = np.repeat([edge.reactivity for edge in edges], sizes)
    if np.isfinite(reactivity).any():
        reactivity = reactivity * cells._domain.true_area_shares(cells, walls)
    local = _coefficients(q, walls)
    gaps = np.maximum(walls.distances, _least_gaps(cells, walls))
    flows = transfer_velocities(local.diffusion / gaps, local.velocity, "sg")
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        passed = np.where(reactivity > 0, 1 / (1 + flows[1] / reactivity), 0.0)
    flows *= passed * coverage * walls.areas
    cover = _cover(cells, walls, coverage)[walls.cells]
    access = (1 - cover) / (cover * _ACCESS * local.conductance + 1e-300)
    flows /= 1 + access * np.bincount(walls.cells, flows[0])[walls.cells]
    return [(out, back) for out, back in np.split(flows, np.cumsum(sizes)[:-1], axis=1)]


def slivers(cells: Tessellation, edge: Edge, density: Array) -> Array:
    """The mass to add to each outside cell, because the edge is not where the cell ends."""
    if not edge.sharp or len(edge.walls):
        return np.zeros(len(cells))
    depths = (edge.fractions - 0.5) * cells.distances[edge.faces]
    there = density[np.where(depths > 0, edge.inner, edge.outer)]
    added = np.bincount(edge.outer, there * depths * cells.areas[edge.faces], len(cells))
    return np.maximum(added, -0.9 * density * cells.volumes)
