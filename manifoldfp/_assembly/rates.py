"""Rate matrices, from jumps or from the fluxes across faces."""

import numpy as np
from scipy import sparse

from .._geometry.tessellation import Tessellation
from .._runtime.memory import require_memory
from .._runtime.types import Array
from .fluxes import Scheme, Transport

_MOST_ENTRIES = 2**31 - 1  # of the rate matrix, whose indices have 32 bits
_BYTES_A_FACE = {"sg": 130.0, "upwind": 130.0, "high": 900.0}  # at the peak of assembly


def with_diagonal(jumps: sparse.csr_array) -> sparse.csr_array:
    """Off-diagonal rates, completed so that the rows sum to zero."""
    Q = sparse.csr_array(jumps - sparse.diags_array(jumps.sum(axis=1)))
    Q.eliminate_zeros()
    return Q


def require_room_for_rates(cells: Tessellation, scheme: Scheme) -> None:
    size = _BYTES_A_FACE[scheme] * len(cells.pairs)
    require_memory(size, f"assembling {len(cells):,} cells", "use fewer cells")
    if len(cells) + 2 * len(cells.pairs) > _MOST_ENTRIES:
        raise ValueError(f"{len(cells):,} cells have over 2^31 rates; use fewer cells")


def rate_matrix(cells: Tessellation, forward: Array, backward: Array) -> sparse.csr_array:
    """Q with the rate `forward` from i to j, and `backward` from j to i, at each face."""
    count = len(cells)
    i, j = cells.pairs.T.astype(np.int32)
    with np.errstate(over="ignore"):
        exit_rates = np.bincount(i, forward, count) + np.bincount(j, backward, count)
    if not (finite := np.isfinite(exit_rates)).all():
        raise ValueError(f"the rate out of cell {finite.argmin()} overflows; rescale the fields")
    every = np.arange(count, dtype=np.int32)
    # In this order, rows come out sorted whenever the pairs are.
    rates = np.concatenate([backward, -exit_rates, forward])
    rows = np.concatenate([j, every, i])
    columns = np.concatenate([i, every, j])
    Q = sparse.csr_array((rates, (rows, columns)), shape=(count, count))
    Q.eliminate_zeros()
    return Q


def rates_of_transport(cells: Tessellation, transport: Transport) -> sparse.csr_array:
    i, j = cells.pairs.T
    with np.errstate(over="ignore", invalid="ignore"):  # overflow is reported with its cell
        forward, backward = transport.transfer()
        forward = forward * (cells.areas / cells.volumes[i])
        backward = backward * (cells.areas / cells.volumes[j])
    rates = rate_matrix(cells, forward, backward)
    if transport.jumps is None:
        return rates
    rates.resize(transport.jumps.shape)
    return sparse.csr_array(rates + with_diagonal(transport.jumps))
