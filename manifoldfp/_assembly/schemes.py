"""The generator of a given drift and diffusion."""

import numpy as np

from .._geometry.fields import Field
from .._geometry.reconstruction import Reconstruction
from .._geometry.tessellation import Tessellation
from .._runtime.checks import require_choice
from .conventions import Convention, fickian_terms
from .diffusion import normal_diffusion
from .drift import centroid_velocity, normal_component, require_centroids
from .fluxes import SCHEMES, Scheme, Transport, transfer_velocities
from .generator import Generator, from_transport, require_room_for_rates
from .potentials import read_potential, with_barriers
from .self_balancing import FaceDetail, self_balanced


def assemble(
    cells: Tessellation,
    *,
    diffusion: Field = 1.0,
    potential: Field | None = None,
    drift: Field | None = None,
    scheme: Scheme = "sg",
    convention: Convention = "fick",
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
    require_room_for_rates(cells, scheme)
    require_choice(scheme, "scheme", SCHEMES)
    (i, j), uneven = cells.pairs.T, cells._centroid_offsets is not None
    energy, barred = (None, None) if potential is None else read_potential(cells, potential)
    reconstruction, detail = None, FaceDetail()
    if scheme == "high" and drift is not None:
        require_centroids(cells)
        reconstruction = Reconstruction(cells)
    with np.errstate(over="ignore", invalid="ignore"):  # overflow is reported with its cell
        conductance = normal_diffusion(cells, diffusion) / cells.distances
        velocity, extra_energy = fickian_terms(cells, diffusion, convention)
        if extra_energy is not None:
            energy = extra_energy if energy is None else energy + extra_energy
        if energy is not None:
            velocity += conductance * (energy[i] - energy[j])
        given = 0.0 if drift is None else normal_component(cells, drift, "drift")
        transfer = transfer_velocities(conductance, velocity + given, scheme)
        if reconstruction is not None and drift is not None:
            given, tilt = centroid_velocity(reconstruction, drift, "drift")
            bend = 0.0 if energy is None else reconstruction.on_faces(energy).extra_rise
            detail = FaceDetail(tilt, -conductance * bend)
        elif callable(drift) and uneven and (np.abs(given) > conductance).any():
            # Not for the rates, but for the estimate of how much they smear.
            given = normal_component(cells, drift, "drift", cells._centroids)
    transport = Transport(
        scheme, conductance, velocity + given, transfer, barred, driven=drift is not None
    )
    q = from_transport(cells, transport if barred is None else with_barriers(cells, transport))
    return self_balanced(q, reconstruction, detail) if scheme == "high" else q
