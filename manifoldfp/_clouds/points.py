"""Cells of a point cloud."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._geometry.fields import Field
from .._geometry.locating import wrap
from .._geometry.mesh import require_moderate_size
from .._geometry.metrics import diffusion_of, kept_metric
from .._geometry.rows import average_rows
from .._geometry.tessellation import Tessellation, keep_cells
from .._io.clouds.sources import load_cloud
from .._io.meshes.sources import Source
from .._io.tables.table import Columns
from .._runtime.checks import whole_number
from .._runtime.errors import counted, warn
from .._runtime.tasks import single_blas_thread
from .box import Bounds, Period, checked_box, first_copies
from .bridges import between_layers, branching, shortcuts, without_faces
from .clumps import find_clumps
from .dimension import HIGHEST_DIMENSION
from .domain import Cloud
from .manifold import Manifold, find_manifold, require_room, with_members
from .voronoi import voronoi_cells

_FEWEST_TO_CLEAN = 36
_RIDDLED = 0.08  # with a larger share of rim cells, the holes may be only the gaps between clumps


def tessellate_points(
    source: Source,
    *,
    dim: int | None = None,
    neighbors: int | None = None,
    period: Period = None,
    bounds: Bounds = None,
    metric: Field | None = None,
    columns: Columns | None = None,
    clean: bool = True,
) -> Tessellation:
    """The Voronoi cells of points on a manifold, each built in its own tangent space.

    Duplicates are merged. Every repair and doubt is a warning, and is listed in the result's
    ``notes``.

    Parameters
    ----------
    source : path or (n, ambient) array
        An XYZ, PTS, PCD, PLY, LAS, LAZ, NPY, NPZ, CSV, TSV or TXT file, gzipped or not; or any
        mesh, for its vertices.
    dim : {1, 2, 3, 4}, optional
        The dimension of the manifold. By default it is estimated.
    neighbors : int, optional
        How many points a tangent space is fitted to: by default 6, 12, 24 or 48. The cells
        themselves consult as many as it takes.
    period : float or sequence of float, optional
        The period of each axis, with 0 or None where there is none.
    bounds : sequence of (low, high), optional
        Reflecting walls for flat data, with None for an axis that has none. Where there is neither
        a wall nor a period, the cells end at the outermost points.
    metric : matrix field, optional
        The inverse of the diffusion tensor that the cells are to suit.
    columns : sequence of str or int, optional
        The columns that are coordinates, by name or counting from 0. The others become ``arrays``.
    clean : bool
        Drop outliers, and measure cells on a smoothed copy of a noisy cloud.

    Returns
    -------
    Tessellation
        A cell for each point that is kept, in the input's order. Print it to see the dimension that
        was found, and how well the faces agree.

    See Also
    --------
    tessellate_mesh : If there are faces.
    DiffusionMap : A few coordinates in which to draw the points.

    References
    ----------
    - Y. Gao, J.-G. Liu and N. Wu, "Data-driven efficient solvers for Langevin dynamics on manifold
      in high dimensions", Appl. Comput. Harmon. Anal. 62 (2023) 261–309.

    Examples
    --------
    From random points alone, the area of the unit sphere, 4π, and its slowest rate, 2:

    >>> points = np.random.default_rng(0).normal(size=(2000, 3))
    >>> cells = mfp.tessellate_points(points / np.linalg.norm(points, axis=1, keepdims=True))
    >>> cells.dim, round(cells.volumes.sum() / np.pi)
    (2, 4)
    >>> mfp.spectrum(mfp.assemble(cells), 2).eigenvalues[1].round(1)
    np.float64(-2.0)
    """
    with single_blas_thread():  # or its idle threads spin, on the cores that ours need
        cells = cloud_cells(
            source,
            dim=dim,
            neighbors=neighbors,
            period=period,
            bounds=bounds,
            metric=metric,
            columns=columns,
            clean=clean,
        )
    if cells.notes:
        warn("cloud: " + "; ".join(cells.notes))
    return cells


def cloud_cells(
    source: Source,
    *,
    dim: int | None,
    period: Period,
    bounds: Bounds,
    clean: bool,
    neighbors: int | None = None,
    metric: Field | None = None,
    columns: Columns | None = None,
) -> Tessellation:
    shape = load_cloud(source, columns)
    notes, present = list(shape.notes), np.flatnonzero(~np.isnan(shape.points[:, 0]))
    points = shape.points[present] if len(present) < len(shape.points) else shape.points
    require_moderate_size(points)
    box = checked_box(points, period, bounds)
    if dim is not None and whole_number(dim, "dim") > min(HIGHEST_DIMENSION, points.shape[1]):
        raise ValueError(
            f"dim is {dim}, but can be at most {HIGHEST_DIMENSION}, and at most the number of "
            f"coordinates ({points.shape[1]})"
        )
    if neighbors is not None:
        whole_number(neighbors, "neighbors", 2)

    require_room(points, dim or 1)
    first = first_copies(points, box.period)
    distinct = np.flatnonzero(first == np.arange(len(points)))
    if merged := len(points) - len(distinct):
        notes.append(f"merged {counted(merged, 'duplicate point')}")
    again = partial(cloud_cells, period=period, bounds=bounds, clean=clean, neighbors=neighbors)

    def cells_on(manifold: Manifold) -> Tessellation:
        rows = distinct[np.sort(manifold.order)]
        cell_of, numbers = np.full(len(shape.points), -1), np.full(len(points), -1)
        numbers[rows] = np.arange(len(rows))
        cell_of[present] = numbers[first]
        arrays = {k: average_rows(v, cell_of, len(rows)) for k, v in shape.point_arrays.items()}
        sites, diffusion = points[rows], None
        if metric is not None:
            diffusion = diffusion_of(metric, sites, present[rows], len(cell_of), arrays)
        parts, doubts = voronoi_cells(manifold, box, numbers[distinct[manifold.order]], diffusion)
        midpoints = np.take(sites, parts["pairs"][:, 0], axis=0) + parts.pop("steps") / 2
        patches, one_sided = parts.pop("patches", None), parts.pop("one_sided")
        cells = Tessellation(
            **parts,
            _domain=Cloud(patches, tessellate=again, metric=kept_metric(metric, diffusion)),
            points=sites,
            midpoints=wrap(midpoints, box.period, box.low),
            cell_of=cell_of,
            period=box.period,
            axes=shape.axes,
            arrays=arrays,
        )
        bridges = shortcuts(cells, one_sided)
        if np.isfinite(manifold.sheet_width):
            smooth = manifold.coordinates.outward(manifold.points)[np.argsort(manifold.order)]
            bridges |= between_layers(cells, smooth, manifold.sheet_width)
        cells = without_faces(cells, bridges)
        if clean and len(cells) > _FEWEST_TO_CLEAN:  # no neighbour acknowledges these
            cells = keep_cells(cells, np.bincount(cells.pairs.ravel(), minlength=len(cells)) > 0)
        repairs = notes + manifold.notes
        if dropped := len(distinct) - len(cells):
            repairs.append(f"dropped {counted(dropped, 'outlier')} (clean=False keeps them)")
        return replace(cells, notes=tuple(repairs + (doubts or branching(cells))))

    given = points[distinct]
    cells = cells_on(find_manifold(given, box, dim, neighbors, clean))
    is_doubtful = cells.rim.mean() > _RIDDLED or any("dimension" in x for x in cells.notes)
    if clean and is_doubtful and not box.closed and (clumps := find_clumps(given, box.period)):
        manifold = find_manifold(clumps.centres, box, dim, neighbors, clean)
        manifold.notes.insert(0, f"took the points for {len(clumps.centres):,} clumps of repeats")
        other = cells_on(with_members(manifold, clumps, given, box))
        if other.rim.mean() <= max(cells.rim.mean() / 2, _RIDDLED / 4):
            return _without_lone_clumps(other, len(given) / len(clumps.centres))
    return cells


def _without_lone_clumps(cells: Tessellation, usual_size: float) -> Tessellation:
    """Parts of no more than a few clumps are outliers, as lone points are."""
    kept = np.bincount(cells.components)[cells.components] > 3 * usual_size
    if kept.all() or kept.mean() < 0.9:
        return cells
    note = f"dropped {counted(np.count_nonzero(~kept), 'point')} in lone clumps"
    return replace(keep_cells(cells, kept), notes=(*cells.notes, note))
