"""Potentials that are infinite somewhere, or that do not repeat on a periodic axis."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._geometry.calculus import gradient, shortest_image
from .._geometry.fields import Field, at_cells, at_points
from .._geometry.tessellation import Tessellation
from .._runtime.checks import require_finite
from .._runtime.errors import warn
from .._runtime.floats import TINY
from .._runtime.types import Array
from .fluxes import Transport

_LEAST_JUMP = 1e-3  # kT: a smaller one at a seam drives no current worth a warning
_STANDS_OUT = 4  # times the largest such step elsewhere


def read_potential(
    cells: Tessellation, potential: Field, is_smooth: bool = True
) -> tuple[Array, Array | None]:
    """Finite energies; and the cells where it is +∞, if any, which get those of the nearest."""
    energy = at_cells(cells, potential, "potential", finite=False)
    barred = None
    if not np.isfinite(energy).all():
        barred = np.isposinf(energy)
        if not np.isfinite(energy[~barred]).all():
            if callable(potential):  # for a message with the position
                at_points(potential, cells.points[~barred], "potential")
            require_finite(np.where(barred, 0.0, energy), "potential", "cell")
        depths, nearest = way_out(cells, barred)
        if np.isinf(depths).any():
            raise ValueError(
                f"potential is infinite at cell {np.argmax(depths)} and at every cell joined to "
                "it, which leaves no room; lower it there"
            )
        energy = energy[nearest]
    if is_smooth and cells.period.any():
        _check_seams(cells, energy, barred)
    return energy, barred


def way_out(cells: Tessellation, barred: Array) -> tuple[Array, Array]:
    """How many faces lie between each cell and the nearest one that is not barred, and which."""
    if barred.all():
        return np.full(len(cells), np.inf), np.arange(len(cells))
    links = np.ones(len(cells.pairs)), tuple(cells.pairs.T.astype(np.int32))
    depths, _, nearest = csgraph.dijkstra(
        sparse.csr_array(links, shape=(len(cells),) * 2), False, np.flatnonzero(~barred),
        return_predecessors=True, unweighted=True, min_only=True,
    )  # fmt: skip
    return depths, nearest


def with_barriers(cells: Tessellation, transport: Transport) -> Transport:
    """No way into a barred cell; and a way out, so quick that it adds no slow mode."""
    assert transport.barred is not None
    ends = cells.pairs.T
    touching = transport.barred[ends].any(axis=0)
    transfer = np.where(touching, 0.0, transport.transfer())
    outflows = np.bincount(ends.ravel(), (transfer * cells.areas).ravel(), len(cells))
    fastest_rate = (outflows / cells.volumes).max() or 1.0
    depths, _ = way_out(cells, transport.barred)
    outward = depths[ends] > depths[ends[::-1]]
    openings = np.bincount(ends.ravel(), (outward * cells.areas).ravel(), len(cells))
    expelling = ends[outward]
    transfer[outward] = fastest_rate * cells.volumes[expelling] / openings[expelling]
    return transport._replace(
        conductance=np.where(touching, 0.0, transport.conductance),
        velocity=np.where(touching, 0.0, transport.velocity),
        given_transfer=transfer,
    )


def _check_seams(cells: Tessellation, energy: Array, barred: Array | None) -> None:
    """Warn of a step at the seam that the gradient does not explain, and that has no like."""
    i, j = cells.pairs.T
    for axis in np.flatnonzero(cells.period):
        x = cells.points[:, axis]
        period = cells.period[axis : axis + 1]
        steps = 2 * shortest_image(cells.midpoints[:, axis] - x[i], period)
        turns = np.round((x[i] + steps - x[j]) / period)
        seam = turns != 0
        if barred is not None:
            turns[barred[i] | barred[j]] = 0
        across = np.flatnonzero(turns)
        rise = energy[j] - energy[i]
        if not len(across) or seam.all():
            continue
        # A quick test first: do the faces beside the seam rise as steeply as those across it?
        near = np.zeros(len(cells), bool)
        near[cells.pairs[across]] = True
        beside = np.flatnonzero((near[i] | near[j]) & ~seam)
        slope = rise[beside] @ steps[beside] / (steps[beside] @ steps[beside] + TINY)
        if abs(np.mean((rise - slope * steps)[across] * turns[across])) < _LEAST_JUMP:
            continue
        gradients = gradient(replace(cells, areas=cells.areas * ~seam), energy)
        explained = (
            np.einsum("ma,ma->m", gradients[i] + gradients[j], cells.normals) * cells.distances / 2
        )
        unexplained = rise - explained
        jump = np.mean(unexplained[across] * turns[across])
        if abs(jump) > max(_STANDS_OUT * np.abs(unexplained[~seam]).max(), _LEAST_JUMP):
            warn(
                f"the potential jumps by {jump:.3g} kT at the seam of the periodic axis "
                f"{cells.axes[axis]}, so a tilt in it drives no current; give the tilt as drift= "
                "(D times the force), and keep only the periodic part in the potential"
            )
