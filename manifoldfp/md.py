"""Molecular dynamics: read simulation output, and fit a diffusion model to it."""

from ._md.checks.bootstrap import Interval, bootstrap
from ._md.checks.chapman_kolmogorov import ChapmanKolmogorov, chapman_kolmogorov
from ._md.checks.relaxation import Relaxation, relaxation
from ._md.checks.timescales import ImpliedTimescales, implied_timescales
from ._md.estimation.fitting import fit
from ._md.estimation.model import Model, on_torus
from ._md.projection import embed, tica
from ._md.reading.coordinates import read_coordinates
from ._md.reading.example import example_files
from ._md.reading.free_energy import read_free_energy
from ._md.reading.hills import read_hills
from ._md.reading.trajectories import read_dihedrals, read_distances, read_positions
from ._md.reading.umbrella import read_umbrella
from ._md.samples import Samples, thermal_energy
from ._md.structures import write_structures

__all__ = [
    "ChapmanKolmogorov",
    "ImpliedTimescales",
    "Interval",
    "Model",
    "Relaxation",
    "Samples",
    "bootstrap",
    "chapman_kolmogorov",
    "embed",
    "example_files",
    "fit",
    "implied_timescales",
    "on_torus",
    "read_coordinates",
    "read_dihedrals",
    "read_distances",
    "read_free_energy",
    "read_hills",
    "read_positions",
    "read_umbrella",
    "relaxation",
    "thermal_energy",
    "tica",
    "write_structures",
]
