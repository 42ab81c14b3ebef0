"""Two-point fluxes: the paper's upwind scheme, and that of Scharfetter and Gummel (1969).

As in Patankar's "Numerical heat transfer and fluid flow", the *conductance* of a face is D/h, per
unit area, and the cell Péclet number P is the velocity across it over that.
"""

from typing import Literal, get_args

import numpy as np

from .._geometry.fields import Field, at_cells, at_faces
from .._geometry.tessellation import Tessellation
from .._runtime.checks import require_choice
from .._runtime.types import Array
from .diffusion import normal_diffusion
from .generator import Generator, from_face_rates, require_room_for_rates

Scheme = Literal["sg", "upwind"]
SCHEMES = get_args(Scheme)


def assemble(
    cells: Tessellation,
    *,
    diffusion: Field = 1.0,
    potential: Field | None = None,
    drift: Field | None = None,
    scheme: Scheme = "sg",
) -> Generator:
    """The generator of ∂ρ/∂t = −∇·(bρ) + ∇·(D∇ρ), with b = drift − D∇U.

    The rate across a face is Q_ij = |Γ| D B(−P) / (h |C_i|), with P = (drift·n) h / D + U_i − U_j.

    Parameters
    ----------
    cells : Tessellation
    diffusion : field
        D ≥ 0, or a symmetric matrix in the ambient coordinates. A matrix needs cells that were
        built with ``metric=``, unless it is diagonal and the cells are a grid.
    potential : field, optional
        U, in units of kT: without a drift, the stationary density is exp(−U) whatever D is.
    drift : vector field, optional
        Only its tangential part acts.
    scheme : {"sg", "upwind"}
        Scharfetter–Gummel, B(x) = x/(eˣ − 1), is second order and keeps exp(−U) exactly.
        Upwind, B(x) = 1 + max(−x, 0), is the paper's first-order scheme.

    Examples
    --------
    >>> cells = mfp.tessellate_grid([(0, 3)], 3)
    >>> mfp.assemble(cells, drift=[2.0], scheme="upwind").Q.toarray()
    array([[-3.,  3.,  0.],
           [ 1., -4.,  3.],
           [ 0.,  1., -1.]])
    """
    require_room_for_rates(cells)
    require_choice(scheme, "scheme", SCHEMES)
    i, j = cells.pairs.T
    with np.errstate(over="ignore", invalid="ignore"):  # overflow is reported with its cell
        conductance = normal_diffusion(cells, diffusion) / cells.distances
        velocity = np.zeros(len(cells.pairs))
        if drift is not None:
            velocity += normal_component(cells, drift, "drift")
        if potential is not None:
            energy = at_cells(cells, potential, "potential")
            velocity += conductance * (energy[i] - energy[j])
        if scheme == "sg":
            conductance = fitted_conductance(conductance, velocity)
        forward = (conductance + np.maximum(velocity, 0)) * (cells.areas / cells.volumes[i])
        backward = (conductance + np.maximum(-velocity, 0)) * (cells.areas / cells.volumes[j])
    return from_face_rates(cells, forward, backward)


def normal_component(cells: Tessellation, vectors: Field, name: str) -> Array:
    values = at_faces(cells, vectors, name, (cells.points.shape[1],))
    return np.einsum("ij,ij->i", values, cells.normals)


def fitted_conductance(conductance: Array, velocity: Array) -> Array:
    """(D/h) B(|P|): Scharfetter–Gummel is upwind with this in place of D/h. Finite at D = 0."""
    speed = np.abs(velocity)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore", under="ignore"):
        peclet = speed / conductance
        fitted = np.where(peclet > 1e-100, speed / np.expm1(peclet), conductance)
    return fitted
