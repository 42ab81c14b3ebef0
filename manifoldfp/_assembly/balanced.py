"""Generators with a prescribed stationary density."""

import numpy as np
from scipy.special import logsumexp

from .._geometry.fields import Field, at_cells
from .._geometry.reconstruction import Reconstruction
from .._geometry.tessellation import Tessellation
from .._runtime.checks import require_choice
from .._runtime.errors import warn
from .._runtime.types import Array
from .diffusion import normal_diffusion
from .drift import centroid_velocity, normal_component, require_centroids
from .fluxes import SCHEMES, Scheme, Transport, face_density_ratios, transfer_velocities
from .generator import Generator, from_transport, require_room_for_rates
from .incompressible import project, rebalancing
from .self_balancing import FaceDetail, resolved_faces, steady_flow
from .streams import stream_currents

_LARGE_CHANGE = 0.1


def assemble_balanced(
    cells: Tessellation,
    density: Field,
    *,
    diffusion: Field = 1.0,
    current: Field | None = None,
    stream: Field | None = None,
    drift: Field | None = None,
    scheme: Scheme = "sg",
    log: bool = False,
) -> Generator:
    """The generator of ∂ρ/∂t = ∇·(Dπ∇(ρ/π) − Jρ/π), whose stationary density is exactly π.

    Give the steady current J in at most one way; without one, the process is reversible. J is made
    free of divergence, with a warning if that changes it by over a tenth.

    Parameters
    ----------
    cells : Tessellation
        The domain.
    density : field
        π > 0. It is scaled to mass 1, and J belongs to that scaled density.
    diffusion : field
        As for `assemble`.
    current : vector field, optional
        J itself.
    stream : field, optional
        On a surface ψ, with J = normal × ∇ψ: (−∂ψ/∂y, ∂ψ/∂x) in the plane. The normal points
        out of a surface that bulges, and otherwise up. In a solid, a vector A with J = ∇ × A.
    drift : vector field, optional
        The whole drift b, with J = πb − D∇π.
    scheme : {"sg", "high", "upwind"}
        Exponentially fitted; the same, with no smearing of a strong current in rates and in
        evolution; or the paper's π-symmetric upwind scheme.
    log : bool
        `density` is log π, which may then span any range.

    Returns
    -------
    Generator
        Its stationary density is π, to rounding.

    See Also
    --------
    assemble : From a potential and a drift.
    current : Reads J back.

    References
    ----------
    - Y. Gao and J.-G. Liu, "Random walk approximation for irreversible drift-diffusion process on
      manifold: ergodicity, unconditional stability and convergence", Commun. Comput. Phys. 34
      (2023) 132–172.

    Examples
    --------
    A current round a ring breaks detailed balance, and leaves the density as it was prescribed:

    >>> ring = mfp.tessellate_grid([(0, 3)], 3, periodic=True)
    >>> q = mfp.assemble_balanced(ring, [1, 2, 5], current=[0.1])
    >>> mfp.stationary(q), mfp.is_reversible(q)
    (array([0.125, 0.25 , 0.625]), False)
    """
    require_room_for_rates(cells, scheme)
    require_choice(scheme, "scheme", SCHEMES)
    options = {"current": current, "stream": stream, "drift": drift}
    flows = {name: flow for name, flow in options.items() if flow is not None}
    if len(given := list(flows)) > 1:
        raise ValueError(f"{' and '.join(given)} each fix the flow; give only one of them")
    logs = _log_density(cells, density, log)
    (i, j), conductance = cells.pairs.T, normal_diffusion(cells, diffusion) / cells.distances
    rise = logs[j] - logs[i]
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # reported with its cell
        ratios = face_density_ratios(rise, scheme)
        area_ratios = ratios * cells.areas / cells.volumes[[i, j]]
        if not given:
            resting = Transport(scheme, conductance, conductance * rise, ratios * conductance)
            return from_transport(cells, resting._replace(balanced=True))
        log_face = np.maximum(logs[i], logs[j]) + np.log(ratios.min(axis=0))
        if scheme != "upwind":
            log_face = np.minimum(logs[i], logs[j]) + np.log(ratios.max(axis=0))
        if drift is not None:
            whole = normal_component(cells, drift, "drift")
            wanted = whole - conductance * rise
            if scheme == "high":
                wanted = _sharp_velocity(cells, drift, conductance, logs, wanted)
        else:
            flow = _face_currents(cells, given[0], flows[given[0]], scheme == "high")
            whole = wanted = np.sign(flow) * np.exp(np.log(np.abs(flow)) - log_face)
    if not np.isfinite(area_ratios * wanted).all():
        raise ValueError(
            f"the {given[0]} moves mass infinitely fast where the density all but vanishes; "
            "let it vanish there too"
        )
    velocity, unfinished = project(cells, wanted, conductance, area_ratios)
    transfer = transfer_velocities(conductance, velocity, scheme)
    log_masses = logs + np.log(cells.volumes)
    factors = np.ones(len(cells))
    if unfinished:
        factors = rebalancing(cells, area_ratios * transfer, log_masses)
    weights = np.exp(log_face) * cells.areas * cells.distances
    size = weights @ np.maximum(np.abs(wanted), np.abs(whole))
    change = max(
        weights @ np.abs(velocity - wanted) / (size or 1.0),
        np.exp(log_masses) @ np.abs(factors - 1),
    )
    if change > _LARGE_CHANGE:
        warn(
            f"the {given[0]} does not keep this density: its current has sources, or crosses a "
            f"wall, or varies too fast for the cells. It was changed by {change:.0%} to make it "
            "free of divergence"
        )
    transfer *= ratios * factors[[i, j]]
    # The whole drift carries the density at the face's middle, and not the mean that `ratios` has.
    whole = conductance * rise + velocity * np.exp(
        np.minimum(log_face - (logs[i] + logs[j]) / 2, 3)
    )
    return from_transport(cells, Transport(scheme, conductance, whole, transfer, balanced=True))


def _face_currents(cells: Tessellation, name: str, flow: Field, at_centroids: bool) -> Array:
    if at_centroids:
        require_centroids(cells)
    if name == "stream":
        return stream_currents(cells, flow, at_centroids)
    plain = normal_component(cells, flow, name)
    return centroid_velocity(Reconstruction(cells), flow, name)[0] if at_centroids else plain


def _sharp_velocity(
    cells: Tessellation, drift: Field, conductance: Array, logs: Array, plain: Array
) -> Array:
    """The steady flow's, as the first stage of scheme="high" would have it."""
    require_centroids(cells)
    reconstruction = Reconstruction(cells)
    velocity, tilt = centroid_velocity(reconstruction, drift, "drift")
    sharp = steady_flow(reconstruction, conductance, velocity, FaceDetail(tilt), logs)[1]
    return plain + resolved_faces(reconstruction, logs, -np.inf) * (sharp - plain)


def _log_density(cells: Tessellation, density: Field, log: bool) -> Array:
    values = at_cells(cells, density, "density")
    if not log and values.min() <= 0:
        raise ValueError(
            f"density is {values.min():g} at cell {values.argmin()}, but must be positive; "
            "if it underflows, give its logarithm with log=True"
        )
    logs = values if log else np.log(values)
    logs = logs - logs.max()
    return logs - logsumexp(logs, b=cells.volumes)  # type: ignore[no-any-return]
