"""Grids of boxes, in any dimension."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._io.files import PathLike, is_path
from ..._io.images.masks import Mask, read_mask
from ..._runtime.checks import finite_array, index_array
from ..._runtime.errors import warn
from ..._runtime.types import Array
from ..fields import Field, is_array, named_array
from ..functions import PositionFunction
from ..metrics import diffusion_of, kept_metric
from ..tessellation import Tessellation
from .domain import Grid, with_cells
from .lattice import Lattice, lattice_with
from .staircase import checked_mask


def tessellate_grid(
    bounds: ArrayLike | Sequence[ArrayLike] | Literal["file"] | None = None,
    shape: int | Sequence[int | None] | Array | None = None,
    *,
    periodic: bool | Sequence[int] | Array = False,
    inside: ArrayLike | PositionFunction | PathLike | Mask | None = None,
    metric: Field | None = None,
) -> Tessellation:
    """Cut a box into cells, and keep those that are inside a shape.

    Parameters
    ----------
    bounds : sequence of (low, high), or "file"
        The extent of each axis; or, for uneven cells, all their edges along it. An image has its
        own: a NIfTI file's coordinates, and otherwise one unit for each pixel. ``"file"`` takes
        the spacing that a TIFF states.
    shape : int or sequence of int
        The number of cells along each axis. Edges and images need none.
    periodic : bool or sequence of bool
        Which axes wrap around. The others end in reflecting walls.
    inside : boolean array, function of positions, or path, optional
        The boxes to keep: an image indexed by x, y, …; a condition on their centres; or an NPY,
        PNG, TIFF or NIfTI file, in which the background is black or 0.
    metric : matrix field, optional
        The inverse of the diffusion tensor that the cells are to suit. Some faces then join
        diagonal neighbours, so that no rate is negative.

    Returns
    -------
    Tessellation
        Its points are the cell centres in C order, so ``values.reshape(shape)`` is an image. With
        `inside`, ``cell_of.reshape(shape)`` is the cell of each box, or −1.

    See Also
    --------
    tessellate_mesh : For walls that are not a staircase.
    DistributedGrid : For a grid that no one machine holds.

    References
    ----------
    - J. Fehrenbach and J.-M. Mirebeau, "Sparse non-negative stencils for anisotropic diffusion", J.
      Math. Imaging Vis. 49 (2014) 123–147.

    Examples
    --------
    >>> mfp.tessellate_grid([(0, 1)], 4, periodic=True).points.ravel()
    array([0.125, 0.375, 0.625, 0.875])
    >>> mfp.tessellate_grid([[0, 1, 3, 7]]).volumes
    array([1., 2., 4.])
    >>> disk = mfp.tessellate_grid([(-1, 1)] * 2, 100, inside=lambda p: (p**2).sum(axis=1) < 1)
    >>> disk.volumes.sum().round(2)
    np.float64(3.14)
    """
    mask = None
    if isinstance(inside, Mask):
        mask = inside
    elif is_path(inside):
        mask = read_mask(inside)
    elif inside is not None and not callable(inside):
        mask = checked_mask(inside)
    if mask is not None:
        bounds, mask = placed(mask, bounds)
    lattice = _lattice(bounds, shape, mask)
    wraps = per_axis(np.asarray(periodic), len(lattice.shape), "periodic")
    if not np.isin(wraps, (0, 1)).all():
        raise ValueError(f"periodic must be True or False for each axis, not {periodic!r}")
    function = inside if callable(inside) else None
    lattice = with_cells(lattice, function if mask is None else mask.inside)
    grid = Grid(lattice, function, len(lattice.kept))
    cells = grid.plain_cells(wraps.astype(bool))
    if mask is not None:
        arrays = {
            name: image.ravel()[lattice.kept].astype(float) for name, image in mask.arrays.items()
        }
        cells = replace(cells, arrays=arrays, notes=mask.notes)
    if cells.notes:
        warn("grid: " + "; ".join(cells.notes))
    return cells if metric is None else _suited_to(cells, grid, metric)


def placed(mask: Mask, bounds: Any) -> tuple[Any, Mask]:
    """The bounds of an image. Without given ones, the mask notes what the default leaves out."""
    placement = mask.placement
    if isinstance(bounds, str) and bounds == "file":
        if placement.stated is None:
            raise ValueError("the image states no spacing; give its extent along each axis instead")
        if not np.array_equal(placement.stated, placement.default):
            return placement.stated, mask
    elif bounds is not None:
        return bounds, mask
    caveats = (placement.caveat,) if placement.caveat else ()
    return placement.default, replace(mask, notes=mask.notes + caveats)


def _lattice(bounds: object, shape: object, mask: Mask | None) -> Lattice:
    """With no cells yet."""
    axes = _axes(bounds)
    box = checked_bounds([(ticks[0], ticks[-1]) for ticks in axes])
    given = np.array(shape, object)
    listed = per_axis(given, len(axes), "shape").tolist()
    if mask is not None and mask.inside.ndim != len(axes):
        raise ValueError(f"inside has {mask.inside.ndim} axes, and bounds has {len(axes)}")
    for k, ticks in enumerate(axes):
        if len(ticks) > 2:
            if given.ndim and listed[k] not in (None, len(ticks) - 1):
                raise ValueError(
                    f"axis {k} has {len(ticks)} edges, so its shape is {len(ticks) - 1}, not "
                    f"{listed[k]}; give None there"
                )
            listed[k] = len(ticks) - 1
        elif listed[k] is None and mask is not None:
            listed[k] = mask.inside.shape[k]
    if None in listed:
        raise ValueError(f"shape must say how many cells lie along axis {listed.index(None)}")
    counts = index_array(listed, "shape")
    if (counts < 1).any():
        raise ValueError(f"shape must be at least 1 along every axis, not {shape!r}")
    if mask is not None and mask.inside.shape != tuple(counts):
        raise ValueError(
            f"inside has shape {mask.inside.shape}, but the grid has {tuple(counts.tolist())}; "
            "its first index is x, so you may need to transpose it"
        )
    lattice = Lattice(box, counts, np.empty(0, np.int64))
    if all(len(ticks) == 2 for ticks in axes):
        return lattice
    edges = [own if len(own) > 2 else even for own, even in zip(axes, lattice.edges, strict=True)]
    return lattice_with(edges)


def _axes(bounds: object) -> list[Array]:
    """For each axis, its two ends or all its edges."""
    listed = bounds.tolist() if isinstance(bounds, np.ndarray) else bounds
    rows = list(listed) if isinstance(listed, Iterable) and not isinstance(listed, str) else []
    if not any(np.ndim(row) for row in rows):
        rows = [rows]
    axes = [finite_array(row, "bounds") for row in rows]
    if any(ticks.ndim != 1 or len(ticks) < 2 for ticks in axes):
        raise ValueError(f"bounds must be [(low, high), ...], a pair for each axis, not {bounds!r}")
    for k, ticks in enumerate(axes):
        if len(ticks) > 2 and (np.diff(ticks) <= 0).any():
            raise ValueError(
                f"the edges of axis {k} must rise; or, for their extent alone, bounds must be "
                "[(low, high), ...], a pair for each axis"
            )
    return axes


def _suited_to(cells: Tessellation, grid: Grid, metric: Field) -> Tessellation:
    if is_array(metric) and np.ndim(metric) > 3 - (cells.dim == 1):
        metric = cells._domain.rows_of_image(named_array({}, metric, "metric"), "metric")
    diffusion = diffusion_of(metric, cells.points, np.arange(len(cells)), len(cells), {})
    distinct = diffusion[:1] if diffusion.strides[0] == 0 else diffusion
    if not (distinct * ~np.eye(cells.dim, dtype=bool)).any():
        return cells
    if cells._centroid_offsets is not None:
        raise ValueError(
            "a metric that is not diagonal needs even spacing; for uneven cells, pass their "
            "centres to tessellate_points with bounds= and metric="
        )
    return replace(grid, metric=kept_metric(metric, diffusion)).suited(cells)


def checked_bounds(bounds: ArrayLike) -> Array:
    box = np.array(finite_array(bounds, "bounds"), ndmin=2)
    if box.ndim != 2 or box.shape[1] != 2 or not len(box):
        raise ValueError(f"bounds must be [(low, high), ...], a pair for each axis, not {bounds!r}")
    if (box[:, 0] >= box[:, 1]).any():
        raise ValueError(f"bounds must have low < high on every axis, not {box.tolist()}")
    return box


def per_axis(values: Array, axes: int, name: str) -> Array:
    if values.shape not in ((), (axes,)):
        raise ValueError(f"{name} must be one value, or one for each of {axes} axes, not {values}")
    return np.broadcast_to(values, axes).copy()
