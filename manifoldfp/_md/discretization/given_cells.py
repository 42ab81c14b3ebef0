"""Frames counted on cells that the user made, all of which are kept."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..._geometry.calculus import cell_widths, shortest_image
from ..._geometry.tessellation import Tessellation, require_cells
from ..._runtime.errors import warn
from ..._runtime.floats import LEAST_LOG
from ..._runtime.types import Array
from ..samples import Samples, frame_weights, run_lengths, split_into_runs
from .counting import Counts
from .partition import Partition

_SHARED = 30.0  # frames; a count below this is mostly noise, and is spread over the cells around
_LEAST_SPREAD = 0.1  # squared cell widths
_OUTSIDE = 2.0  # cell widths from the nearest site
_STRAYS = 0.02  # the share of frames that may lie outside in silence


def counts_on_cells(samples: Samples, cells: Tessellation) -> Counts:
    _require_same_space(samples, cells)
    partition, frames = Partition(cells, given=True), samples.frames
    labels = partition.assign(frames)
    _check_strays(cells, frames, labels)
    visits = np.bincount(labels, minlength=len(cells))
    if not np.bincount(cells.components, visits).all():
        raise ValueError(
            "some components of the cells hold no frame; leave them out, as with "
            "cells.largest_component()"
        )
    weights = frame_weights(samples, LEAST_LOG)
    totals = visits if weights is None else np.bincount(labels, weights, len(cells))
    masses = np.maximum(_smoothed(cells, totals, visits) / totals.sum(), np.exp(LEAST_LOG))
    return Counts(partition, split_into_runs(labels, run_lengths(samples)), visits, masses)


def _require_same_space(samples: Samples, cells: Tessellation) -> None:
    require_cells(cells)
    if cells.points.shape[1] != len(samples.period):
        raise ValueError(
            f"the cells have {cells.points.shape[1]} coordinates and the frames "
            f"{len(samples.period)}; give both in the same space"
        )
    if not np.allclose(cells.period, samples.period):
        raise ValueError(
            f"the cells have the periods {cells.period} and the frames {samples.period}; give the "
            "samples the same period="
        )


def _check_strays(cells: Tessellation, frames: Array, labels: Array) -> None:
    reach, lengths = cell_widths(cells), cells.distances
    np.maximum.at(reach, cells.pairs.ravel(), np.repeat(lengths, 2))
    arms = shortest_image(frames - cells.points[labels], cells.period)
    share = np.mean(np.linalg.norm(arms, axis=1) > _OUTSIDE * reach[labels])
    message = f"{share:.0%} of the frames lie off the cells"
    if share > 0.5:
        raise ValueError(f"{message}; check that both have the same units and origin")
    if share > _STRAYS:
        warn(f"{message}, and are counted in the nearest; use cells that cover them")


def _smoothed(cells: Tessellation, totals: Array, visits: Array) -> Array:
    """One implicit step of the heat equation, for as long as it takes to pool enough frames.

    Away from the frames the result falls exponentially, so unvisited space is a steep slope.
    """
    shared = totals * np.minimum(_SHARED / np.maximum(visits, 1), 1)
    crowd = max(visits @ (visits - 1.0) / visits.sum(), 1e-3)  # in the cell of a typical frame
    spread = max((_SHARED / crowd) ** (2 / cells.dim) / 6, _LEAST_SPREAD)
    time = spread * np.average(cell_widths(cells), weights=visits) ** 2
    links = sparse.csr_array(
        (cells.areas / cells.distances, tuple(cells.pairs.T)), (len(cells),) * 2
    )
    heat = sparse.diags_array(cells.volumes) + time * sparse.csgraph.laplacian(links + links.T)
    return np.asarray(totals - shared + cells.volumes * spsolve(sparse.csc_array(heat), shared))
