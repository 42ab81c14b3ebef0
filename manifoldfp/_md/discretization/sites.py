"""Cells that cover the frames evenly, barriers included, and end where the frames do."""

from dataclasses import replace

import numpy as np

from ..._clouds.dimension import HIGHEST_DIMENSION, estimate_dimension
from ..._clouds.points import cloud_cells
from ..._geometry.calculus import shortest_image
from ..._geometry.farthest import farthest_points
from ..._geometry.grids.domain import lattice_of
from ..._geometry.grids.tessellate import tessellate_grid
from ..._geometry.locating import Locator, nearest_sites
from ..._geometry.rows import average_rows
from ..._geometry.tessellation import keep_cells
from ..._runtime.errors import warn
from ..._runtime.types import Array
from ..samples import Samples, axis_scales, thinned
from .histogram import histogram_partition
from .partition import Partition

_POOL = 60_000


def manifold_sites(samples: Samples, count: int) -> Array:
    pool = thinned(samples, min(_POOL, 1_000_000 // len(samples.period)))
    return even_sites(pool, samples.period, count)


def even_sites(pool: Array, period: Array, count: int) -> Array:
    """Farthest points, moved by a few steps of Lloyd's algorithm.

    That gives a rare barrier as many sites as a crowded well. scikit-learn's k-means would follow
    the density, and knows no periods.
    """
    sites = pool[farthest_points(pool, period, count)[0]]
    for _ in range(4):
        nearest = nearest_sites(sites, period, pool)
        shifts = average_rows(shortest_image(pool - sites[nearest], period), nearest, len(sites))
        sites = (sites + shifts)[~np.isnan(shifts[:, 0])]
    return sites


def intrinsic_dimension(samples: Samples) -> int:
    """As it looks at the scale of the cells, where a thin sheet is a surface."""
    axes = len(samples.period)
    if axes == 1:
        return 1
    # Many coordinates are taken to share a unit, since some may hold nothing but noise.
    scales = axis_scales(samples) if axes <= HIGHEST_DIMENSION else np.ones(axes)
    period = samples.period / scales
    sites = even_sites(thinned(samples, 8000) / scales, period, 150)
    if len(sites) < 20 and axes <= HIGHEST_DIMENSION:
        return axes
    dim, doubt, _ = estimate_dimension(sites, Locator(sites, period))
    if doubt and axes > HIGHEST_DIMENSION:
        warn(
            f"the frames have {axes} coordinates, and {doubt}, so their dimension, {dim}, is a "
            "guess; for rates, reduce them first, with md.embed or md.tica"
        )
        return dim
    return axes if doubt else dim


def site_partition(samples: Samples, sites: Array, dim: int) -> Partition:
    """Voronoi cells. In flat space, stand-in sites take up what no frame visits."""
    period, count, bounds = samples.period, len(sites), None
    if dim == len(period):
        boxes = histogram_partition(samples, count).cells
        lattice = lattice_of(boxes)
        assert lattice is not None
        empty = tessellate_grid(lattice.bounds, lattice.shape).points[boxes.cell_of < 0]
        width = (np.ptp(lattice.bounds, axis=1) / lattice.shape).max()
        sites = np.vstack([sites, empty[Locator(sites, period).nearest(empty)[0][:, 0] > width]])
        extremes = np.vstack([lattice.bounds.T, sites]).T
        bounds = [None if p else (x.min(), x.max()) for p, x in zip(period, extremes, strict=True)]
    cells = cloud_cells(sites, dim=dim, period=period, bounds=bounds, clean=False)
    real = np.zeros(len(cells), bool)
    real[cells.cell_of[:count]] = True
    return Partition(keep_cells(replace(cells, axes=samples.names), real))
