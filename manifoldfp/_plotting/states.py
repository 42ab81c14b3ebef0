"""What is given for the cells of coupled states, taken apart for drawing each."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._geometry.fields import Field, any_shape_at_cells, at_cells
from .._geometry.regions.edges import find_edge
from .._geometry.regions.masks import Region, cell_indices, listed
from .._geometry.regions.wall import InState
from .._geometry.states import States
from .._geometry.tessellation import Tessellation
from .._runtime.types import Array


def name_of_state(states: States, state: int) -> str:
    return f"state {state}" + ", on the wall" * states.on_wall[state]


def on_bulk(states: States, state: int, values: Array) -> Array:
    """A state's rows of `values`. Those of the wall go to the cells behind it; the rest get NaN."""
    own = values[states.slices[state]]
    if not states.on_wall[state]:
        return own
    spread = np.full((len(states.bulk), *values.shape[1:]), np.nan)
    spread[states.hosts[state]] = own
    return spread


def arrays_of_states(
    cells: Tessellation, states: States, fields: Mapping[str, Field]
) -> dict[str, Array]:
    """On the bulk's cells, with each state's number after the name."""
    arrays = {name: any_shape_at_cells(cells, x, f"array {name!r}") for name, x in fields.items()}
    each = range(len(states.on_wall))
    return {f"{name}_{k}": on_bulk(states, k, x) for name, x in arrays.items() for k in each}


def options_of_state(
    cells: Tessellation, states: States, state: int, options: Mapping[str, Any]
) -> dict[str, Any]:
    """Those of `plot`, for that state's own cells."""
    part = states.slices[state]
    own = dict(options)
    for name in ("arrows", "streamlines"):
        if own.get(name) is not None:
            own[name] = at_cells(cells, own[name], name, cells.points.shape[1:])[part]
    if (positions := own.get("positions")) is not None and not callable(positions):
        rows = part if len(positions) == len(cells) else states.hosts[state]
        own["positions"] = np.asarray(positions)[rows]
    if (paths := own.get("paths")) is not None:
        paths = [paths] if len(paths) and np.ndim(paths[0]) == 0 else paths
        visits = [cell_indices(cells, path, "paths") for path in paths]
        own["paths"] = [x[(x >= part.start) & (x < part.stop)] - part.start for x in visits]
    if own.get("regions") is not None:
        own["regions"] = _regions_in(cells, part, listed(own["regions"]))
    if states.on_wall[state]:  # what suits the bulk need not suit its wall
        own |= dict.fromkeys(own.keys() & {"style", "contours", "outlines", "streamlines"})
    return own


def _regions_in(cells: Tessellation, part: slice, regions: Sequence[Region]) -> list[Region]:
    kept: list[Region] = []
    for k, region in enumerate(regions):
        edge = find_edge(cells, region, f"regions[{k}]")
        beside = np.r_[edge.outer, edge.walls.cells]
        if ((beside >= part.start) & (beside < part.stop)).any():
            where = region.where if isinstance(region, InState) else region
            kept.append(where if edge.sharp else edge.inside[part])
    return kept
