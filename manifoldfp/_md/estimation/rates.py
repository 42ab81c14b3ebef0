"""Rates across faces, from a histogram's masses."""

import numpy as np

from ..._assembly.fluxes import face_density_ratios, transfer_velocities
from ..._runtime.types import Array
from ..discretization.counting import Counts


def area_per_mass(counts: Counts) -> Array:
    """π on each face times its area, over the mass of the cell on either side."""
    cells = counts.partition.cells
    (i, j), logs = cells.pairs.T, np.log(counts.masses / cells.volumes)
    area_ratios = face_density_ratios(logs[j] - logs[i], "sg") * cells.areas / cells.volumes[[i, j]]
    return (
        area_ratios
        if counts.partition.bin_of is None
        else area_ratios * _curvature_factors(counts, logs)
    )


def face_rates(area_ratios: Array, conductance: Array, velocity: Array | None) -> Array:
    """Forward and backward. `velocity` is that of the steady current."""
    if velocity is None:
        return area_ratios * conductance
    return area_ratios * transfer_velocities(conductance, velocity, "sg")


def _curvature_factors(counts: Counts, logs: Array) -> Array:
    """Bin averages, joined by straight lines, fill a barrier and flatten a well by h²(log π)″/6.

    Where frames are few the curvature is noise, so the correction fades out there.
    """
    cells = counts.partition.cells
    (i, j), axis = cells.pairs.T, np.abs(cells.normals).argmax(axis=1)
    behind, ahead = np.full((2, cells.dim, len(cells)), -1)
    behind[axis, j], ahead[axis, i] = i, j
    row = np.array([behind[axis, i], i, j, ahead[axis, j]])
    frames = counts.visits[row].min(axis=0) * (row >= 0).all(axis=0)
    bend = [1, -1, -1, 1] @ logs[row] / 12
    return np.asarray(np.exp(-np.clip(bend, -0.5, 0.5) * frames / (frames + 5)))
