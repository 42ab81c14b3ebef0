"""Distances along a domain, by the heat method (Crane, Weischedel and Wardetzky, 2013).

Heat that has just left a region flows along the geodesics from it. The distance is the function
whose gradient best fits that direction.

potpourri3d does this for a mesh's vertices, with larger errors on uneven ones (docs/figures.md). It
has no walls, solids or periods, and for a cloud it makes cells of its own.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._linalg.chains.chain import Chain
from .._linalg.chains.indices import with_short_indices
from .._linalg.solvers import Solvers
from .._runtime.floats import TINY
from .._runtime.types import Array
from .calculus import vectors_from_faces
from .cells import Cells
from .operators import laplacian_of, require_geometry
from .regions.absorbing import find_edges, least_gaps
from .regions.edges import Edge
from .regions.masks import Region

_MOST_DECAYS = 200  # of the heat across the domain, by a factor of e each, so that none underflows


def distance_to(cells: Cells, region: Region) -> Array:
    """0 in the region, and infinite where no path leads to it."""
    require_geometry(cells, "a distance")
    cells = cells._domain.without_metric(cells) if cells._skewed else cells
    edge = find_edges(cells, [region], ["region"])[0]
    along_faces = _along_faces(cells, edge)
    if cells.dim == 1 or not along_faces.any():
        return along_faces
    return np.minimum(_by_heat(cells, edge, along_faces), along_faces)


def _first_steps(cells: Cells, edge: Edge) -> tuple[Array, Array, Array]:
    """The cells beside the region; the length of the way from each into it, and its width."""
    walls = edge.walls
    to_walls = np.maximum(walls.distances, least_gaps(cells, walls))
    return (
        np.r_[edge.outer, walls.cells],
        np.r_[edge.fractions * cells.distances[edge.faces], to_walls],
        np.r_[cells.areas[edge.faces], walls.areas * edge.coverage],
    )


def _along_faces(cells: Cells, edge: Edge) -> Array:
    """The shortest path from site to site: exact in one dimension, and otherwise too long."""
    beside, lengths, _ = _first_steps(cells, edge)
    count = len(cells)  # and the number of a further node, which stands for the region
    tails = np.r_[cells.pairs[:, 0], beside]
    heads = np.r_[cells.pairs[:, 1], np.full(len(beside), count)]
    lengths = np.r_[cells.distances, lengths]
    order = np.argsort(lengths)  # two cells may share several faces
    shortest = order[np.unique((tails * (count + 1) + heads)[order], return_index=True)[1]]
    links = lengths[shortest], (tails[shortest], heads[shortest])
    graph = with_short_indices(sparse.csr_array(links, (count + 1,) * 2))
    return np.where(edge.inside, 0.0, csgraph.dijkstra(graph, False, count)[:count])


def _by_heat(cells: Cells, edge: Edge, rough: Array) -> Array:
    count, (i, j) = len(cells), cells.pairs.T
    beside, lengths, widths = _first_steps(cells, edge)
    held = edge.inside | np.isinf(rough)
    weights = cells.areas / cells.distances
    # The chain has the whole step into the region. A leak makes that as short as it really is.
    conductance = np.bincount(beside, widths / lengths, count)
    leak = np.maximum(conductance - np.bincount(edge.outer, weights[edge.faces], count), 0.0)
    solver = Solvers(Chain(laplacian_of(cells), cells.points, cells.dim)).named("auto")

    step = np.sqrt(np.average(cells.distances**2, weights=cells.areas * cells.distances))
    reach = max(step, rough[~held].max(initial=0) / _MOST_DECAYS)
    sources = (conductance / cells.volumes * ~held)[:, None]
    heat = solver.accumulated(held, sources, leak / cells.volumes + reach**-2).values[:, 0]
    # Minus the log of the heat grows evenly, so its gradient is far more accurate than the heat's.
    depth = np.where(held, 0.0, -np.log(np.maximum(heat, TINY)))
    flows = _unit_flows(cells, edge, depth, held)
    inflow = np.bincount(j, flows, count) - np.bincount(i, flows, count)
    inflow += np.bincount(edge.walls.cells, edge.walls.areas * edge.coverage, count)
    fitted = solver.factor(leak / cells.volumes, held).solve(inflow / cells.volumes * ~held)
    return np.where(held, rough, np.maximum(fitted, 0.0))


def _unit_flows(cells: Cells, edge: Edge, depth: Array, held: Array) -> Array:
    """The flow across each face of the unit vectors along the gradient of `depth`."""
    i, j = cells.pairs.T
    derivatives = (depth[j] - depth[i]) / cells.distances
    derivatives[edge.faces] /= edge.fractions
    directions = vectors_from_faces(cells, derivatives)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + TINY
    directions[held] = 0.0
    total = directions[i] + directions[j]
    # The mean of two unit vectors is short. That is right only at a ridge, where two ways meet.
    spreading = np.einsum("ma,ma->m", directions[j] - directions[i], cells.normals) > 0
    lengths = np.where(spreading | held[i] | held[j], np.linalg.norm(total, axis=1) + TINY, 2.0)
    return np.asarray(np.einsum("ma,ma->m", total, cells.normals) / lengths * cells.areas)
