"""Regions: the ways a user may say "this part of the domain"."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from ..._runtime.checks import index_array
from ..._runtime.errors import EmptyRegionError
from ..._runtime.types import Array
from ..cells import Cells
from ..fields import at_cells
from ..functions import PositionFunction, call
from .wall import Wall

# A mask or indices; the name of an input array; or a function that gives a mask.
CellRegion = (
    int | np.integer | Sequence[int | np.integer | np.bool_] | Array | str | PositionFunction
)
Region = CellRegion | Wall


def region_mask(cells: Cells, region: CellRegion, name: str) -> Array:
    """A non-empty mask of cells."""
    if isinstance(region, str):
        region = at_cells(cells, region, name) != 0
    chosen = np.asarray(call(region, cells.points, name) if callable(region) else region)
    if chosen.dtype == bool and chosen.ndim > 1:
        chosen = cells._domain.rows_of_image(chosen, name)
    mask = np.zeros(len(cells), bool)
    if chosen.dtype == bool and chosen.shape == mask.shape:
        mask |= chosen
    elif chosen.dtype == bool and chosen.shape == cells.cell_of.shape:
        mask[cells.cell_of[chosen & (cells.cell_of >= 0)]] = True
        mask = cells._domain.extended(1.0 * mask) > 1 - 1e-9  # what lies between chosen vertices
    elif chosen.dtype == bool or callable(region) or chosen.ndim > 1:
        raise ValueError(
            f"{name} must be a boolean mask of shape {mask.shape}, or cell indices, "
            f"but is {chosen.dtype} of shape {chosen.shape}"
        )
    else:
        indices = cell_indices(cells, chosen, name)
        if indices.size == len(cells) > 2 and indices.max() <= 1:
            raise ValueError(f"{name} looks like a mask of 0 and 1; convert it with .astype(bool)")
        mask[indices] = True
    if not mask.any() and callable(region):
        raise EmptyRegionError(
            f"{name} is empty: it holds no cell's site, so nothing would ever reach it. Widen it "
            "or use finer cells; or, if it is part of the boundary, give it as a wall"
        )
    if not mask.any():
        raise EmptyRegionError(f"{name} is empty: it contains no cell; widen it or use finer cells")
    return mask


def cell_indices(cells: Cells, chosen: object, name: str) -> Array:
    indices = index_array(chosen, name)
    outside = (indices < 0) | (indices >= len(cells))
    if outside.any():
        raise ValueError(
            f"{name} has index {indices[outside].flat[0]}, which is out of range: "
            f"the cells are numbered 0 to {len(cells) - 1}"
        )
    return indices


def listed(regions: Sequence[Region] | Region) -> list[Region]:
    """A list or a tuple holds several regions, unless it is a mask. Anything else is one."""
    if isinstance(regions, list | tuple) and not (
        regions and isinstance(regions[0], bool | np.bool_)
    ):
        return list(cast(Sequence[Region], regions))
    return [cast(Region, regions)]
