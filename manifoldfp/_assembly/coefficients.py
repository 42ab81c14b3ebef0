"""D and the drift on chosen faces, for any process."""

from typing import NamedTuple

import numpy as np

from .._runtime.floats import TINY
from .._runtime.types import Array
from .fluxes import logarithmic_mean
from .process import Process


class FaceCoefficients(NamedTuple):
    """As seen from one side of each face. All are times the face's area."""

    outflow: Array  # of the chain, per unit density
    inflow: Array
    conductance: Array
    velocity: Array  # outward


def face_coefficients(process: Process, faces: Array, near: Array, far: Array) -> FaceCoefficients:
    """For `faces`, from the cells `near` to the cells `far`."""
    cells = process.cells
    transport = process.transport
    if not len(faces):
        return FaceCoefficients(*np.empty((4, 0)))
    areas = cells.areas[faces] * (near != far)
    if transport is not None:
        is_from_i = cells.pairs[faces, 0] == near
        flows = transport.transfer(faces) * areas
        outflow, inflow = np.where(is_from_i, flows, flows[::-1])
        velocity = np.where(is_from_i, 1.0, -1.0) * transport.velocity[faces]
        return FaceCoefficients(
            outflow, inflow, transport.conductance[faces] * areas, velocity * areas
        )
    # Two cells may share several faces, and Q holds only the sum.
    weights = areas / cells.distances[faces]
    same_pair = np.unique(near * len(cells) + far, return_inverse=True)[1]
    shares = weights / (np.bincount(same_pair, weights)[same_pair] + TINY)
    outflow = process.rates[near, far] * cells.volumes[near] * shares
    inflow = process.rates[far, near] * cells.volumes[far] * shares
    return FaceCoefficients(outflow, inflow, logarithmic_mean(outflow, inflow), outflow - inflow)
