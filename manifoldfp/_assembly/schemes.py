"""The generator of a given drift and diffusion."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._geometry.compartments.piecewise import Piecewise
from .._geometry.face_vectors import centroid_velocity, normal_component, require_centroids
from .._geometry.fields import Field, carried_field, copied_field
from .._geometry.functions import PositionFunction
from .._geometry.reconstruction import Reconstruction
from .._geometry.regions.masks import carried_region, copied_region, region_pairs
from .._geometry.tessellation import Tessellation
from .._geometry.transfer import Transfer
from .._runtime.types import Array
from .compartments import Membranes, energy_factors, find_membranes, jumping_energy, with_membrane
from .conventions import Convention, fickian_terms
from .degenerate import noiseless_walls, with_crowding, with_linear_diffusion
from .diffusion import face_diffusion
from .discretization import discretize
from .equation import Equation, given_fields
from .fluxes import FaceDetail, Scheme, Transport, transfer_velocities
from .generator import Generator, generator_of
from .potentials import read_potential, with_barriers


def assemble(
    cells: Tessellation,
    *,
    diffusion: Field = 1.0,
    potential: Field | None = None,
    drift: Field | None = None,
    scheme: Scheme = "sg",
    convention: Convention = "fick",
    check: bool = True,
    membranes: Membranes | None = None,
) -> Generator:
    """The generator of ∂ρ/∂t = −∇·(bρ) + ∇·(D∇ρ), with b = drift − D∇U.

    The rate across a face is Q_ij = |Γ| D B(−P) / (h |C_i|), with P = (drift·n) h / D + U_i − U_j.

    Parameters
    ----------
    cells : Tessellation
        The domain.
    diffusion : field
        D ≥ 0; or a symmetric matrix in the ambient coordinates, or its diagonal. A matrix needs
        cells that were built with ``metric=``, unless it is diagonal and the cells are a grid.
    potential : field, optional
        U, in units of kT: without a drift, the stationary density is exp(−U) whatever D is.
        Cells where it is +∞ are a wall: nothing enters them, and what starts there is pushed out.
    drift : vector field, optional
        Only its tangential part acts.
    scheme : {"sg", "high", "upwind"}
        Scharfetter–Gummel, B(x) = x/(eˣ − 1), keeps exp(−U) exactly, and is second order while
        |P| is small. Where |P| is above 1 it smears an irreversible flow, and the questions warn.
        "high" does not smear, at the cost of some tens of solves. Upwind,
        B(x) = 1 + max(−x, 0), is the paper's first-order scheme.
    convention : {"fick", "ito", "stratonovich"}
        With the last two, drift − D∇U is the drift of dX = … dt + √(2D) dW, with the symmetric
        root. All three agree where D is constant.
    check : bool
        False skips the comparisons by which the questions find that the cells are too coarse, as
        for a loop over a problem that is known to be resolved.
    membranes : sequence of (region, field), optional
        The flux across each region's edge is that permeability times the jump in ρ: 0 is a fence,
        and infinity changes nothing. If U jumps there too, the inner ρ counts as the outer one
        that it would be at rest with.

    Returns
    -------
    Generator
        The process on these cells, which every question takes.

    See Also
    --------
    assemble_balanced : From the stationary density that you want, instead of the forces.
    Generator : From rates of your own.

    References
    ----------
    - Y. Gao and J.-G. Liu, "Random walk approximation for irreversible drift-diffusion process on
      manifold: ergodicity, unconditional stability and convergence", Commun. Comput. Phys. 34
      (2023) 132–172.
    - D. L. Scharfetter and H. K. Gummel, "Large-signal analysis of a silicon Read diode
      oscillator", IEEE Trans. Electron Devices 16 (1969) 64–77.

    Examples
    --------
    A drift of 2 to the right, on three cells of width 1, adds 2 to each rate to the right:

    >>> cells = mfp.tessellate_grid([(0, 3)], 3)
    >>> mfp.assemble(cells, drift=[2.0], scheme="upwind").Q.toarray()
    array([[-3.,  3.,  0.],
           [ 1., -4.,  3.],
           [ 0.,  1., -1.]])

    In the well U = x²/2, the modes decay at the rates D, 2D, and so on:

    >>> line = mfp.tessellate_grid([(-6, 6)], 200)
    >>> q = mfp.assemble(line, diffusion=0.5, potential=lambda p: p[:, 0] ** 2 / 2)
    >>> mfp.spectrum(q, 3).eigenvalues[1:].round(2)
    array([-0.5, -1. ])
    """
    fields = given_fields(diffusion=diffusion, potential=potential, drift=drift)
    pairs = region_pairs(membranes, "membranes", "[('nucleus', 0.5)]")
    kept = [(copied_region(region), copied_field(x, "a permeability")) for region, x in pairs]
    return generator_of(discretize(DriftDiffusion(fields, convention, kept), cells, scheme, check))


@dataclass(frozen=True, eq=False)
class DriftDiffusion(Equation):
    """The equation of `assemble`. It has a diffusion, and may have a potential and a drift."""

    convention: Convention
    membranes: Membranes = ()

    def given(self) -> list[object]:
        return [*super().given(), *(part for pair in self.membranes for part in pair)]

    def carried(self, cells: Tessellation, transfer: Transfer) -> Self:
        membranes = [
            (carried_region(cells, region, transfer), carried_field(cells, field, transfer))
            for region, field in self.membranes
        ]
        return replace(super().carried(cells, transfer), membranes=membranes)

    def transport(self, cells: Tessellation, scheme: Scheme) -> Transport:
        diffusion = self.fields["diffusion"]
        potential = self.fields.get("potential")
        membranes = find_membranes(cells, self.membranes)
        energy = barred = jumping = None
        if isinstance(potential, Piecewise):
            jumping = jumping_energy(cells, potential, [membrane for membrane, _ in membranes])
            potential = jumping.of_cells
        if potential is not None:
            energy, barred = read_potential(cells, potential, is_smooth=jumping is None)
        with np.errstate(over="ignore", invalid="ignore"):  # overflow is reported with its cell
            on_faces = face_diffusion(cells, diffusion)
            across = on_faces.across
            velocity, noise_energy = fickian_terms(cells, diffusion, self.convention)
            if noiseless := noiseless_walls(cells, self.fields, self.convention):
                across = with_linear_diffusion(cells, diffusion, across)
            conductance = across / cells.distances
            if noise_energy is not None:
                energy = noise_energy if energy is None else energy + noise_energy
            if energy is not None:
                i, j = cells.pairs.T
                velocity += conductance * (energy[i] - energy[j])
            transport = Transport(scheme, conductance, velocity, barred=barred)
            if "drift" in self.fields:
                transport = self._with_drift(cells, transport, energy)
            elif scheme == "high":
                transport = transport._replace(detail=FaceDetail())
        if on_faces.division is not None:
            transport = transport.with_interfaces(on_faces.division.jumps(cells))
        if isinstance(drift := self.fields.get("drift"), Piecewise):
            transport = transport.with_interfaces(drift.division(cells, "drift").jumps(cells))
        steps = None
        if jumping is not None:
            steps = jumping.division.jumps(cells)
            transport = transport.scaled(energy_factors(cells, jumping, on_faces))
            transport = transport.with_interfaces(steps)
        for membrane, permeability in membranes:
            transport = with_membrane(cells, transport, membrane, permeability, steps)
        if noiseless:
            transport = with_crowding(cells, transport, noiseless)
        return transport if barred is None else with_barriers(cells, transport)

    def _with_drift(
        self, cells: Tessellation, resting: Transport, energy: Array | None
    ) -> Transport:
        """Two-point fluxes take it at the midpoint, and scheme="high" as its mean over the face."""
        drift = self.fields["drift"]
        velocity = resting.velocity + normal_component(cells, drift, "drift")
        if resting.scheme != "high":
            return resting._replace(velocity=velocity)
        require_centroids(cells)
        reconstruction = Reconstruction(cells)
        mean, tilt = centroid_velocity(reconstruction, drift, "drift")
        extra_rise = 0.0 if energy is None else reconstruction.on_faces(energy).extra_rise
        return resting._replace(
            velocity=resting.velocity + mean,
            given_transfer=transfer_velocities(resting.conductance, velocity, "sg"),
            detail=FaceDetail(tilt, -resting.conductance * extra_rise),
        )

    def energy_function(self) -> PositionFunction | None:
        potential = self.fields.get("potential")
        return potential if callable(potential) else None

    def centroid_excess(self, cells: Tessellation) -> Array | float:
        drift = self.fields.get("drift")
        if not callable(drift) or cells._centroid_offsets is None:
            return 0.0
        at_centroids = normal_component(cells, drift, "drift", cells._centroids)
        return at_centroids - normal_component(cells, drift, "drift", cells.midpoints)
