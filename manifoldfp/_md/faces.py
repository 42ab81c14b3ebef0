"""Rates across faces, from a histogram's masses."""

import numpy as np

from .._assembly.balanced import crossing_speeds, face_shares
from .._runtime.checks import Array
from .counting import Counts


def face_reach(counts: Counts) -> Array:
    """π on each face times its area, over the mass of the cell on either side."""
    cells = counts.partition.cells
    (i, j), logs = cells.pairs.T, np.log(counts.masses / cells.volumes)
    reach = face_shares(logs[j] - logs[i], "sg") * cells.areas / cells.volumes[[i, j]]
    return reach if counts.partition.boxes is None else reach * _curvature_factors(counts, logs)


def face_rates(reach: Array, spreading: Array, velocity: Array | None) -> Array:
    """`spreading` is D over the distance, and `velocity` that of the steady current."""
    if velocity is None:
        return reach * spreading
    return reach * crossing_speeds(spreading, velocity, "sg")


def _curvature_factors(counts: Counts, logs: Array) -> Array:
    """Box averages, joined by straight lines, fill a barrier and flatten a well by h²(log π)″/6.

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
