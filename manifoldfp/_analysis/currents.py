"""The net flow of given masses between cells, and the vector field that it makes."""

import numpy as np
from scipy import sparse

from .._assembly.process import Process, from_transport
from .._geometry.calculus import vectors_from_faces
from .._geometry.tessellation import Tessellation
from .._linalg.chains.reversal import jump_rates, on_pattern
from .._runtime.types import Array

_ROUNDING = 1e-13  # of the two flows across a face: a smaller difference is no current


def net_flux(process: Process, masses: Array) -> sparse.csr_array:
    """The mass per unit time that crosses the faces from i to j, less that from j to i."""
    transport = process.transport
    if transport is not None and transport.jumps is not None:
        process = from_transport(process.cells, transport._replace(jumps=None))
    pattern = process.chain.pattern
    flow = jump_rates(pattern) * masses[pattern.rows]
    net = flow - flow[pattern.transpose]
    gross = flow + flow[pattern.transpose]
    return on_pattern(pattern, net * (np.abs(net) > _ROUNDING * gross))


def flux_vectors(cells: Tessellation, net: sparse.csr_array) -> Array:
    """The vector field that carries the antisymmetric flux `net` across the faces."""
    if not cells.dim:
        raise ValueError("a current needs geometry, and this generator was made without cells")
    i, j = cells.pairs.T
    if not len(i):
        return np.zeros(cells.points.shape)
    areas = sparse.csr_array((cells.areas, (i, j)), shape=net.shape)
    if (areas + areas.T).nnz < 2 * len(i):
        raise ValueError(
            "two cells meet on both sides of a period, so a flux between them has no one "
            "direction; use more cells"
        )
    return vectors_from_faces(cells, net[i, j] / cells.areas)
