"""The tables of `manifoldfp md`: a row for each cell, and one for each frame."""

from itertools import combinations_with_replacement

import numpy as np

import manifoldfp as mfp

from ..._analysis.free_energy import free_energy_of
from ..._assembly.diffusion import diffusion_values
from ..._geometry.fields import Field
from ..._md.samples import places_in_runs, run_lengths
from ..._runtime.types import Array
from .basins import Basins


def diffusion_columns(cells: mfp.Tessellation, diffusion: Field) -> dict[str, Array]:
    """One for a scalar; for a matrix, one for each entry that is not always 0."""
    values = diffusion_values(cells, diffusion)
    if values.ndim == 1:
        return {"diffusion": values}
    entries = combinations_with_replacement(enumerate(cells.axes), 2)
    return {
        f"diffusion_{a}_{b}": values[:, i, j] for (i, a), (j, b) in entries if values[:, i, j].any()
    }


def profiles(
    q: mfp.Generator, basins: Basins, diffusion: Field | None, errors: dict[str, Array]
) -> dict[str, Array]:
    """What is plotted against the coordinates, each followed by its standard error if known."""
    found = {"free_energy": free_energy_of(basins.density)}
    found |= {} if diffusion is None else diffusion_columns(q.cells, diffusion)
    committors = basins.committors
    if basins.count == 2:
        found["committor"] = committors[1]
    else:
        found |= {f"committor_{k}": values for k, values in enumerate(committors)}
    columns = {}
    for name, values in found.items():
        columns[name] = values
        if name in errors and errors[name].any():
            columns[f"{name}_error"] = errors[name]
    return columns


def frame_columns(model: mfp.md.Model, by_cell: dict[str, Array]) -> dict[str, Array]:
    """Each frame's run and number, its coordinates in the model, and the values of its cell."""
    samples, cells = model.samples, np.concatenate(model._counts.labels)
    lengths = run_lengths(samples)
    runs = np.repeat(np.arange(len(lengths)), lengths)
    columns = {"run": runs, "frame": places_in_runs(lengths)}
    values = {"cell": cells} | {name: field[cells] for name, field in by_cell.items()}
    for name, column in zip(samples.names, samples.frames.T, strict=True):
        columns[f"input_{name}" if name in columns or name in values else name] = column
    return columns | values
