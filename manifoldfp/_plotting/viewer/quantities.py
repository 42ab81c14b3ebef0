"""The fields that a viewer offers, and the scales on which it can show them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np
from matplotlib.colors import Colormap

from ..._geometry.fields import Field, any_shape_at_cells, at_cells, axis_of_cells, is_array
from ..._geometry.states import States
from ..._geometry.tessellation import Tessellation
from ..._runtime.checks import finite_array, real_array
from ..._runtime.types import Array
from ..colouring import Colouring, choose_colouring, fading_range
from ..states import name_of_state, on_bulk

Scale = Literal["linear", "logarithmic", "free energy"]
Fields = Mapping[str, Field] | Field


class Preference(NamedTuple):
    """How the first field is to be shown. The others keep their own colours and limits."""

    log: bool
    free_energy: bool
    cmap: str | Colormap | None
    clim: tuple[float, float] | None


@dataclass
class Quantity:
    name: str
    frames: Array  # (times or 1, cells); for a vector, its length
    vectors: Array | None  # (cells, components)
    scales: dict[Scale, Colouring]
    scale: Scale  # the one to start with
    state: int = 0  # of coupled cells

    def at(self, step: int) -> Array:
        return self.frames[min(step, len(self.frames) - 1)]


def read_quantities(
    cells: Tessellation, fields: Fields | None, times: Sequence[float] | Array | None,
    preference: Preference,
) -> tuple[list[Quantity], Array | None]:  # fmt: skip
    """And the times, which count from 0 if a field has frames and none are given."""
    if fields is None:
        fields = {**cells.arrays, "cell volume": cells.volumes}
    elif not isinstance(fields, Mapping):
        fields = {fields if isinstance(fields, str) else "value": fields}
    stamps = None if times is None else np.atleast_1d(finite_array(times, "times"))
    quantities: list[Quantity] = []
    for name, field in fields.items():
        frames, vectors = _frames(cells, field, f"field {name!r}", stamps)
        if len(frames) > 1 and stamps is None:
            stamps = np.arange(len(frames), dtype=float)
        wanted = Preference(False, False, None, None) if quantities else preference
        quantities.append(_quantity(cells, str(name), field, frames, vectors, wanted))
    if not quantities:
        raise ValueError("fields is empty; give one or more, as in {'density': density}")
    return quantities, stamps if any(len(x.frames) > 1 for x in quantities) else None


def fields_of_states(
    cells: Tessellation,
    states: States,
    fields: Fields | None,
    times: Sequence[float] | Array | None,
) -> Fields | None:
    """One for each field in each of the coupled states, on the cells of the bulk."""
    if fields is None:
        return None
    stamps = None if times is None else np.atleast_1d(finite_array(times, "times"))
    split = {}
    for name, field in (fields if isinstance(fields, Mapping) else {"value": fields}).items():
        frames, vectors = _frames(cells, field, f"field {name!r}", stamps)
        for state in range(len(states.on_wall)):
            own = (
                on_bulk(states, state, frames.T).T.squeeze()
                if vectors is None
                else on_bulk(states, state, vectors)
            )
            split[f"{name}, {name_of_state(states, state)}"] = own
    return split


def _frames(
    cells: Tessellation, field: Field, name: str, times: Array | None
) -> tuple[Array, Array | None]:
    if is_array(field):
        values, rows = real_array(field, name), (len(cells), len(cells.cell_of))
        is_timed = (
            times is not None
            and values.ndim > 1
            and len(values) == len(times)
            and values[0].size in rows
        )
        if is_timed or axis_of_cells(cells, values, None, name, "times="):
            if times is not None and len(values) != len(times):
                raise ValueError(f"{name} has {len(values)} frames, but times has {len(times)}")
            return np.array([at_cells(cells, row, name, finite=False) for row in values]), None
    values = any_shape_at_cells(cells, field, name).reshape(len(cells), -1)
    if values.shape[1] == 1:
        return values.T, None
    return np.linalg.norm(values, axis=1)[None], values


def _quantity(
    cells: Tessellation, name: str, field: Field, frames: Array, vectors: Array | None,
    wanted: Preference,
) -> Quantity:  # fmt: skip
    first: Scale = (
        "free energy" if wanted.free_energy else "logarithmic" if wanted.log else "linear"
    )
    limits, finite = wanted.clim, np.isfinite(frames)
    if first == "linear" and limits is None and (limits := fading_range(frames)):
        first = "logarithmic"
    offered: list[Scale] = [first, "linear"]
    if (frames[finite] > 0).any() and not (frames < 0).any():
        offered += ["logarithmic", "free energy"]
    scales = {}
    for scale in sorted(set(offered), key=get_args(Scale).index):
        label = f"free energy of {name} / kT" if scale == "free energy" else name
        scales[scale] = choose_colouring(
            cells, field, frames if finite.any() else np.zeros((1, 1)), label, wanted.cmap,
            limits if scale == first else None, scale == "logarithmic", scale == "free energy",
        )  # fmt: skip
    return Quantity(name, frames, vectors, scales, first)
