"""Densities as energies."""

import numpy as np

from .._runtime.types import Array


def free_energy_of(density: Array) -> Array:
    """−log ρ, in kT above its minimum. It is infinite where the density is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(np.nanmax(density)) - np.log(density)
