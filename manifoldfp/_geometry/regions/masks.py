"""Regions: the ways a user may say "this part of the domain"."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ..._runtime.checks import index_array
from ..._runtime.errors import EmptyRegionError
from ..._runtime.types import Array
from ..cells import Cells
from ..fields import Field, at_cells, carried_field
from ..functions import PositionFunction, call
from ..transfer import Transfer
from .wall import InState, Wall

# A mask or indices; the name of an input array; or a function that gives a mask.
CellRegion = (
    int
    | np.integer
    | slice
    | Sequence[int | np.integer | np.bool_]
    | Array
    | str
    | PositionFunction
    | InState
)
Region = CellRegion | Wall


def region_mask(cells: Cells, region: CellRegion, name: str) -> Array:
    """A non-empty mask of cells."""
    if isinstance(region, InState):
        part, own = cells_of_state(cells, region, name)
        chosen = np.zeros(len(cells), bool)
        chosen[part] = region.where is None or region_mask(own, region.where, name)
        return chosen
    if isinstance(region, slice):
        region = np.arange(len(cells))[region]
    if isinstance(region, str):
        region = at_cells(cells, region, name) != 0
    chosen = np.asarray(call(region, cells.points, name) if callable(region) else region)
    if chosen.dtype == bool and chosen.shape not in ((len(cells),), cells.cell_of.shape):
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


def cells_of_state(cells: Cells, region: InState, name: str) -> tuple[slice, Cells]:
    states = cells._domain.states(cells)
    if region.state >= len(states):
        raise ValueError(
            f"{name} is in state {region.state}, but the last state is {len(states) - 1}; couple "
            "numbers them from 0"
        )
    return states[region.state]


def carried_region(cells: Cells, region: Region, transfer: Transfer) -> Region:
    """For the cells that `transfer` leads to. Whole cells keep the place that they cover."""
    if isinstance(region, Wall):
        return replace(region, reactivity=carried_field(cells, region.reactivity, transfer))
    if isinstance(region, InState):
        if region.where is None:
            return region
        own = cells_of_state(cells, region, "a region")[1]
        where = carried_region(own, region.where, transfer.of_state(region.state))
        return replace(region, where=where)
    if callable(region) or isinstance(region, str):
        return region
    return region_mask(cells, region, "a region")[transfer.parents]


def copied_region(region: Region) -> Region:
    """With an array copied, since the user may go on to change it."""
    return np.array(region) if isinstance(region, np.ndarray | list) else region


def region_pairs(given: object, name: str, example: str) -> list[tuple[Region, Field]]:
    """A list of pairs, or none."""
    if given is None:
        return []
    if not isinstance(given, tuple | list) or not all(
        isinstance(pair, tuple | list) and len(pair) == 2 for pair in given
    ):
        raise ValueError(f"{name} must be a list of (region, value) pairs, such as {example}")
    return list(given)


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
