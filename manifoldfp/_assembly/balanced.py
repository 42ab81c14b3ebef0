"""Generators with a prescribed stationary density."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from .._geometry.face_vectors import centroid_velocity, normal_component, require_centroids
from .._geometry.fields import Field, at_cells
from .._geometry.functions import PositionFunction
from .._geometry.reconstruction import Reconstruction
from .._geometry.tessellation import Tessellation
from .._geometry.transfer import Transfer
from .._runtime.errors import warn
from .._runtime.types import Array
from .diffusion import face_diffusion
from .discretization import discretize
from .equation import Equation, given_fields
from .fluxes import FaceDetail, Scheme, Transport, face_density_ratios, transfer_velocities
from .generator import Generator, generator_of
from .incompressible import project, rebalancing
from .self_balancing import resolved_faces, steady_flow
from .streams import stream_currents

_LARGE_CHANGE = 0.1  # of the flow, when it is made free of divergence: worth a warning
_MOST_LOG_EXCESS = 3.0  # of π on a face over its geometric mean; beyond it π is not resolved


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
    check: bool = True,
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
    check : bool
        As for `assemble`.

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
    >>> q = mfp.assemble_balanced(ring, [1, 2, 5], current=[0.1], check=False)
    >>> mfp.stationary(q), mfp.is_reversible(q)
    (array([0.125, 0.25 , 0.625]), False)
    """
    flows = given_fields(current=current, stream=stream, drift=drift)
    if len(flows) > 1:
        raise ValueError(f"{' and '.join(flows)} each fix the flow; give only one of them")
    fields = given_fields(density=density, diffusion=diffusion) | flows
    return generator_of(discretize(Balanced(fields, log), cells, scheme, check))


@dataclass(frozen=True, eq=False)
class Balanced(Equation):
    """The equation of `assemble_balanced`: a density, a diffusion, and perhaps one flow."""

    log: bool

    @property
    def _flow_name(self) -> str | None:
        return next((name for name in ("current", "stream", "drift") if name in self.fields), None)

    def energy_function(self) -> PositionFunction | None:
        density = self.fields["density"]
        if not callable(density):
            return None
        return lambda points: -(np.asarray if self.log else np.log)(np.asarray(density(points)))

    def _carry(self, name: str, values: Array, transfer: Transfer) -> Array:
        if name == "density" and not self.log:
            return np.exp(transfer.carry(np.log(values)))
        return super()._carry(name, values, transfer)

    def transport(self, cells: Tessellation, scheme: Scheme) -> Transport:
        log_density = _log_density(cells, self.fields["density"], self.log)
        conductance = face_diffusion(cells, self.fields["diffusion"]).across / cells.distances
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # reported by cell
            faces = _FaceDensity(cells, log_density, scheme)
            osmotic_velocity = conductance * faces.rise
            if (name := self._flow_name) is None:
                transfer = faces.ratios * conductance
                return Transport(scheme, conductance, osmotic_velocity, transfer, balanced=True)
            wanted, given = _flow_velocity(faces, conductance, name, self.fields[name])
        velocity, row_factors = _free_of_divergence(faces, conductance, wanted, given, name)
        transfer = transfer_velocities(conductance, velocity, scheme)
        transfer *= faces.ratios * row_factors[cells.pairs.T]
        # The whole drift carries the density at the face's middle, and not the mean in `ratios`.
        log_excess = faces.log_values - log_density[cells.pairs].sum(axis=1) / 2
        drift = osmotic_velocity + velocity * np.exp(np.minimum(log_excess, _MOST_LOG_EXCESS))
        return Transport(scheme, conductance, drift, transfer, balanced=True)


class _FaceDensity:
    """A prescribed density, as the scheme has it on the faces."""

    def __init__(self, cells: Tessellation, log_density: Array, scheme: Scheme) -> None:
        self.cells = cells
        self.log_density = log_density
        self.scheme = scheme
        near, far = log_density[cells.pairs.T]
        self.rise = far - near
        self.ratios = face_density_ratios(self.rise, scheme)
        # The rate at which a unit velocity across each face empties the cell on either side.
        self.area_ratios = self.ratios * cells.areas / cells.volumes[cells.pairs.T]
        if scheme == "upwind":  # of the two ratios, the one that cannot overflow
            self.log_values = np.maximum(near, far) + np.log(self.ratios.min(axis=0))
        else:
            self.log_values = np.minimum(near, far) + np.log(self.ratios.max(axis=0))


def _flow_velocity(
    faces: _FaceDensity, conductance: Array, name: str, flow: Field
) -> tuple[Array, Array]:
    """The velocity J/π across each face; and the velocity that the user gave, to judge it by."""
    cells = faces.cells
    is_high = faces.scheme == "high"
    if name == "drift":
        given = normal_component(cells, flow, name)
        velocity = given - conductance * faces.rise
        if is_high:
            velocity = _interpolated_velocity(cells, flow, conductance, faces.log_density, velocity)
    else:
        current = _face_currents(cells, name, flow, is_high)
        given = velocity = np.sign(current) * np.exp(np.log(np.abs(current)) - faces.log_values)
    if not np.isfinite(faces.area_ratios * velocity).all():
        raise ValueError(
            f"the {name} moves mass infinitely fast where the density all but vanishes; "
            "let it vanish there too"
        )
    return velocity, given


def _free_of_divergence(
    faces: _FaceDensity, conductance: Array, wanted: Array, given: Array, name: str
) -> tuple[Array, Array]:
    """The nearest velocity that keeps the density, and factors near 1 for the rows of Q."""
    cells = faces.cells
    velocity, unfinished = project(cells, wanted, conductance, faces.area_ratios)
    log_masses = faces.log_density + np.log(cells.volumes)
    row_factors = np.ones(len(cells))
    if unfinished:
        rates = faces.area_ratios * transfer_velocities(conductance, velocity, faces.scheme)
        row_factors = rebalancing(cells, rates, log_masses)
    face_masses = np.exp(faces.log_values) * cells.areas * cells.distances
    mean_speed = face_masses @ np.maximum(np.abs(wanted), np.abs(given))
    change = max(
        face_masses @ np.abs(velocity - wanted) / (mean_speed or 1.0),
        np.exp(log_masses) @ np.abs(row_factors - 1),
    )
    if change > _LARGE_CHANGE:
        warn(
            f"the {name} does not keep this density: its current has sources, or crosses a "
            f"wall, or varies too fast for the cells. It was changed by {change:.0%} to make it "
            "free of divergence"
        )
    return velocity, row_factors


def _face_currents(cells: Tessellation, name: str, flow: Field, at_centroids: bool) -> Array:
    """J·n at each face, from a `current` or a `stream`."""
    if at_centroids:
        require_centroids(cells)
    if name == "stream":
        return stream_currents(cells, flow, at_centroids)
    plain = normal_component(cells, flow, name)
    return centroid_velocity(Reconstruction(cells), flow, name)[0] if at_centroids else plain


def _interpolated_velocity(
    cells: Tessellation, drift: Field, conductance: Array, log_density: Array, plain: Array
) -> Array:
    """The velocity J/π across each face, with π interpolated as in scheme="high".

    Where the cells do not resolve π, it is the two-point velocity `plain`.
    """
    require_centroids(cells)
    reconstruction = Reconstruction(cells)
    velocity, tilt = centroid_velocity(reconstruction, drift, "drift")
    _, interpolated = steady_flow(
        reconstruction, conductance, velocity, FaceDetail(tilt), log_density
    )
    return plain + resolved_faces(reconstruction, log_density, -np.inf) * (interpolated - plain)


def _log_density(cells: Tessellation, density: Field, log: bool) -> Array:
    """log π at the cells, scaled to mass 1."""
    values = at_cells(cells, density, "density")
    if not log and values.min() <= 0:
        raise ValueError(
            f"density is {values.min():g} at cell {values.argmin()}, but must be positive; "
            "if it underflows, give its logarithm with log=True"
        )
    logs = values if log else np.log(values)
    logs = logs - logs.max()
    return logs - logsumexp(logs, b=cells.volumes)  # type: ignore[no-any-return]
