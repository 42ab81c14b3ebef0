"""How many cells, of what kind, and the lag that suits them."""

import numpy as np
from numpy.typing import ArrayLike

from ..._clouds.dimension import HIGHEST_DIMENSION
from ..._geometry.calculus import cell_widths
from ..._geometry.grids.domain import lattice_of
from ..._geometry.tessellation import Tessellation
from ..._runtime.checks import finite_array, whole_number
from ..._runtime.errors import warn
from ..samples import Samples, mean_square_steps
from .counting import Counts, count_frames
from .histogram import histogram_partition
from .sites import intrinsic_dimension, manifold_sites, site_partition

_USUAL_CELLS = {1: 200, 2: 1000, 3: 3000, 4: 5000}  # the most by default, in each dimension
_SHORTEST_STEP = 2.0  # cells; shorter ones look like hops
_LONGEST_STEP = 4.0  # cells; finer cells than that tell no more about D


def first_counts(samples: Samples, sites: ArrayLike | None, dim: int | None) -> Counts:
    axes = len(samples.period)
    most = min(axes, HIGHEST_DIMENSION)
    if dim is not None and whole_number(dim, "dim") > most:
        raise ValueError(f"dim is {dim}, but can be at most {most} for these frames")
    counts = counts_on(samples, sites, dim or intrinsic_dimension(samples))
    cells = counts.partition.cells
    many = sites is None and len(cells) > _USUAL_CELLS[2] and max(map(len, samples.runs)) > 1
    if many and step_in_cells(samples, cells, 1) > 1.5 * _LONGEST_STEP:  # finer than the dynamics
        counts = counts_on(samples, sites := _USUAL_CELLS[2], cells.dim)
        cells = counts.partition.cells
    # What is thin need not be a manifold: an embedding branches and pinches.
    if dim is None and cells.dim < axes == most and (cells.notes or cells.components.any()):
        return counts_on(samples, sites, axes)
    if cells.notes:
        warn("sites: " + "; ".join(cells.notes))
    return counts


def counts_on(samples: Samples, sites: ArrayLike | None, dim: int) -> Counts:
    axes = len(samples.period)
    if sites is None:  # the usual balance of a histogram's bias against its noise
        balanced = min(3 * len(samples) ** (dim / (dim + 2)), len(samples) / 10, _USUAL_CELLS[dim])
        sites = max(int(balanced if dim == axes else min(balanced, _USUAL_CELLS[2]) / 2), 4)
    if np.ndim(sites) > 0:
        sites = finite_array(sites, "sites")
        sites = sites[:, None] if sites.ndim == 1 else sites
        if sites.shape[1:] != (axes,):
            raise ValueError(f"sites must be a count, or positions of shape (n, {axes})")
    elif dim == axes:
        return count_frames(samples, histogram_partition(samples, whole_number(sites, "sites", 3)))
    else:
        sites = manifold_sites(samples, whole_number(sites, "sites", 3))
    return count_frames(samples, site_partition(samples, sites, dim))


def step_in_cells(samples: Samples, cells: Tessellation, lag: int) -> float:
    """Along a typical direction."""
    widths = np.median(cell_widths(cells))
    if lattice := lattice_of(cells):
        widths = np.ptp(lattice.bounds, axis=1) / lattice.shape
    return float(np.sqrt((mean_square_steps(samples, lag) / widths**2).sum() / cells.dim))


def default_lag(samples: Samples, cells: Tessellation) -> int:
    """The shortest at which frames move by a few cells, or have all but filled their well."""
    finer, lag = max(len(cells) / _USUAL_CELLS[cells.dim], 1) ** (1 / cells.dim), 1
    while 20 * lag < max(map(len, samples.runs)) and 200 * lag < len(samples):
        step = step_in_cells(samples, cells, lag)
        confined = step_in_cells(samples, cells, 2 * lag) ** 2 < 1.35 * step**2
        if confined or step > _SHORTEST_STEP * finer:
            break
        lag *= 2
    return lag


def counts_for_transitions(samples: Samples, counts: Counts, lag: int) -> Counts:
    """The model's own, unless they are many and much finer than a step."""
    cells = counts.partition.cells
    share = (_LONGEST_STEP / max(step_in_cells(samples, cells, lag), 1e-9)) ** cells.dim
    enough = max(len(cells) * share, _USUAL_CELLS[cells.dim])
    if counts.partition.given or 1.5 * enough > len(cells):
        return counts
    return counts_on(samples, int(enough), cells.dim)
