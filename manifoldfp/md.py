"""Molecular dynamics: read simulation output, and fit a diffusion model to it."""

from ._md.coordinates import read_coordinates
from ._md.fitting import fit
from ._md.free_energy import read_free_energy
from ._md.model import Model, on_torus
from ._md.samples import Samples, thermal_energy
from ._md.trajectories import read_dihedrals, read_distances, read_positions
from ._md.validation import (
    ChapmanKolmogorov,
    ImpliedTimescales,
    Interval,
    bootstrap,
    chapman_kolmogorov,
    implied_timescales,
)

__all__ = [
    "ChapmanKolmogorov",
    "ImpliedTimescales",
    "Interval",
    "Model",
    "Samples",
    "bootstrap",
    "chapman_kolmogorov",
    "fit",
    "implied_timescales",
    "on_torus",
    "read_coordinates",
    "read_dihedrals",
    "read_distances",
    "read_free_energy",
    "read_positions",
    "thermal_energy",
]
