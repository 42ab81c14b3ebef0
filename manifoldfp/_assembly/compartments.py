"""The fluxes where a field jumps, and through membranes: resistances in series along each step."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from .._geometry.cells import Cells
from .._geometry.compartments.division import Division
from .._geometry.compartments.membranes import Membrane, find_membrane
from .._geometry.compartments.piecewise import Piecewise
from .._geometry.fields import Field, at_cells, at_points
from .._geometry.regions.edges import ON_THE_EDGE
from .._geometry.regions.masks import Region
from .._runtime.floats import LARGEST_EXPONENT, TINY
from .._runtime.types import Array
from .diffusion import FaceDiffusion
from .fluxes import Transport, fitted_conductance

Membranes = Sequence[tuple[Region, Field]]

_LEAST_COSINE = 1e-5  # so that a very permeable membrane opens the faces that run along it too
_MOSTLY_A_SLIVER = 3.0  # kT by which a cell's mean energy lies below that of its site


class JumpingEnergy(NamedTuple):
    """A piecewise potential."""

    division: Division
    of_pieces: Array  # (pieces, n), where each has a share
    of_cells: Array  # which gives each cell its true mass

    @property
    def of_sites(self) -> Array:
        return self.of_pieces[self.division.labels, np.arange(len(self.of_cells))]


def find_membranes(cells: Cells, membranes: Membranes) -> list[tuple[Membrane, Array]]:
    """Those that hold anything back, each with the permeability at its faces."""
    found = []
    for k, (region, field) in enumerate(membranes):
        membrane = find_membrane(cells, region, f"the region of membranes[{k}]")
        name = f"the permeability of membranes[{k}]"
        if callable(field):
            values = at_points(field, membrane.places(cells), name, finite=False)
        else:
            at_sites = at_cells(cells, field, name, finite=False)
            values = (at_sites[membrane.outer] + at_sites[membrane.inner]) / 2
        if not values.min() >= 0:
            raise ValueError(f"{name} is {values.min():g}; it must be from 0 to infinity")
        if np.isfinite(values).any():
            found.append((membrane, values))
    return found


def jumping_energy(
    cells: Cells, potential: Piecewise, membranes: Sequence[Membrane]
) -> JumpingEnergy:
    division = potential.division(cells, "potential")
    of_pieces = potential.values_of_pieces(cells, division, "potential", [()])
    shares = division.shares.copy()
    for membrane in membranes:
        _keep_to_one_side(cells, shares, membrane)
    is_needed = (shares.T > 0) & (division.shares.T == 0)  # of a site that has changed sides
    if is_needed.any():
        wider = replace(division, shares=shares + division.shares)
        of_pieces = potential.values_of_pieces(cells, wider, "potential", [()])
    with np.errstate(divide="ignore", invalid="ignore"):
        of_cells = -logsumexp(np.where(shares.T > 0, np.log(shares.T) - of_pieces, -np.inf), axis=0)
    return JumpingEnergy(division, of_pieces, np.asarray(of_cells))


def _keep_to_one_side(cells: Cells, shares: Array, membrane: Membrane) -> None:
    """A cell at a membrane is all of one piece: that of the neighbours on its own side."""
    touches = np.zeros(len(cells), bool)
    touches[np.r_[membrane.outer, membrane.inner]] = True
    near, far = np.r_[cells.pairs, cells.pairs[:, ::-1]].T
    used = touches[near] & (membrane.inside[near] == membrane.inside[far])
    near, far = near[used], far[used]
    votes = 1e-3 * shares  # its own count where it has no such neighbour
    np.add.at(votes, near, shares[far] * np.where(touches[far], 1e-2, 1.0)[:, None])
    changes = touches & ((shares.max(axis=1) < 1) | (membrane.inside != (membrane.shares > 0.5)))
    shares[changes] = np.eye(shares.shape[1])[votes[changes].argmax(axis=1)]


def energy_factors(cells: Cells, energy: JumpingEnergy, diffusion: FaceDiffusion) -> Array:
    """For each face, its true conductance ∫ e^U/D over that which the cells' energies give it."""
    division = energy.division
    faces = np.flatnonzero(
        division.jumps(cells) | (energy.of_cells != energy.of_sites)[cells.pairs].any(1)
    )
    ends = cells.pairs[faces].T
    own = energy.of_cells[ends]
    lengths = _lengths_in_series(cells, energy, faces)
    is_cut = np.not_equal(*division.labels[ends])
    sides = np.where(is_cut, diffusion.sides[:, faces], diffusion.across[faces])
    with np.errstate(all="ignore"):
        # Energies count from the higher cell's, for which `sg` has the conductance of the fit.
        top = own.max(axis=0)
        heights = np.exp(np.minimum(energy.of_sites[ends] - top, LARGEST_EXPONENT))
        true = 1 / np.where(lengths > 0, lengths * heights / sides, 0.0).sum(axis=0)
        rows = np.searchsorted(faces, division.along[np.isin(division.along, faces)])
        true[rows] = _side_by_side(cells, energy, diffusion, faces[rows], top[rows])
        rise = np.ptp(own, axis=0)
        assumed = diffusion.across[faces] * (fitted_conductance(np.ones(len(faces)), rise) + rise)
        factors = np.ones(len(cells.pairs))
        factors[faces] = np.where(np.isfinite(true / assumed), true / assumed, 1.0)
    return factors


def _lengths_in_series(cells: Cells, energy: JumpingEnergy, faces: Array) -> Array:
    """(2, faces): the shares of each step that lie in the pieces of its two sites.

    A cell whose mass lies mostly in a sliver of a lower piece has its site moved to that edge.
    Otherwise the sliver would be a trap.
    """
    division = energy.division
    ends = cells.pairs[faces].T
    lengths = np.array([division.fractions[faces], 1 - division.fractions[faces]])
    lengths[lengths < ON_THE_EDGE] = 0.0
    with np.errstate(invalid="ignore"):
        is_moved = (energy.of_sites - energy.of_cells > _MOSTLY_A_SLIVER)[ends]
    is_cut = np.not_equal(*division.labels[ends])
    directions = np.array([cells.normals[faces], -cells.normals[faces]])
    arms = directions * (lengths * cells.distances[faces])[..., None]
    side, row = np.nonzero(is_moved & is_cut)
    order = np.argsort(-np.linalg.norm(arms[side, row], axis=1))
    shifts = np.zeros(cells.points.shape)
    shifts[ends[side, row][order]] = arms[side, row][order]  # the last one, the shortest, wins
    shortened = (
        lengths - np.einsum("sfa,sfa->sf", shifts[ends], directions) / cells.distances[faces]
    )
    moved = np.where(is_cut, 0.0, np.maximum(shortened, ON_THE_EDGE))
    return np.where(is_moved, moved, lengths)


def _side_by_side(
    cells: Cells, energy: JumpingEnergy, diffusion: FaceDiffusion, faces: Array, top: Array
) -> Array:
    """The mean of D e^(−U) over faces whose steps run along an edge."""
    division = energy.division
    ends = cells.pairs[faces].T
    has_a_share = division.shares[ends] > 0
    energies = np.where(has_a_share, energy.of_pieces.T[ends], 0.0).sum(0) / has_a_share.sum(0)
    weights = np.nan_to_num(np.exp(np.minimum(top[:, None] - energies, LARGEST_EXPONENT)))
    conducting = division.widths * diffusion.across[division.along, None]
    theirs = diffusion.division
    if theirs is not None and np.array_equal(theirs.widths, division.widths):  # the same pieces
        conducting = diffusion.side_by_side
    return np.asarray((conducting[np.searchsorted(division.along, faces)] * weights).sum(axis=1))


def with_membrane(
    cells: Cells, transport: Transport, membrane: Membrane, permeability: Array, jumps: Array | None
) -> Transport:
    """`jumps` marks the faces at which the potential does."""
    faces, outer, fractions = membrane.faces, membrane.outer, membrane.fractions
    conductance = permeability * np.maximum(membrane.cosines, _LEAST_COSINE)
    if cells.dim == 1 and jumps is None:
        faces, outer, fractions, conductance = _round_sites_on_it(cells, membrane, conductance)
    is_from_i = cells.pairs[faces, 0] == outer
    outflow, inflow = np.where(
        is_from_i, transport.transfer(faces), transport.transfer(faces)[::-1]
    )
    with np.errstate(all="ignore"):
        # At rest, the density at the outer site over that just outside the membrane.
        ratios = np.where(outflow > 0, inflow / outflow, 1.0) ** fractions
        if jumps is not None:
            ratios[jumps[faces]] = 1.0
        passed = np.where(conductance > 0, 1 / (1 + outflow * ratios / (conductance + TINY)), 0.0)
    factors = np.ones(len(cells.pairs))
    np.multiply.at(factors, faces, passed)
    marked = np.zeros(len(cells.pairs), bool)
    marked[faces] = True
    return transport.scaled(factors).with_interfaces(marked)


def _round_sites_on_it(
    cells: Cells, membrane: Membrane, conductance: Array
) -> tuple[Array, Array, Array, Array]:
    """On a curve, a site on the membrane has the mean of both sides, and a share of it on each."""
    degrees = np.bincount(cells.pairs.ravel(), minlength=len(cells))
    sums = np.bincount(cells.pairs.ravel(), np.arange(cells.pairs.size) // 2, len(cells))
    shares = membrane.shares[membrane.inner]
    is_on_it = (membrane.fractions > 1 - ON_THE_EDGE) & (degrees[membrane.inner] == 2)
    is_on_it &= (conductance > 0) & (shares > ON_THE_EDGE) & (shares < 1 - ON_THE_EDGE)
    sites = membrane.inner[is_on_it]
    behind = sums[sites].astype(np.int64) - membrane.faces[is_on_it]
    return (
        np.r_[membrane.faces, behind],
        np.r_[membrane.outer, sites],
        np.r_[membrane.fractions, np.zeros(len(sites))],
        np.r_[
            conductance / np.where(is_on_it, shares, 1),
            conductance[is_on_it] / (1 - shares[is_on_it]),
        ],
    )
