"""The first stage of scheme="high": a rate matrix whose stationary density is not smeared.

The paper's π-symmetric scheme has no numerical diffusion in its steady state, but needs π. Here
L = log π is found on the way. Given L, the steady flow across a face has the velocity b − D∇L, and
carries the density exp(L) as interpolated to the face. That gives a rate matrix; its stationary
density gives a new L; and so on until L repeats. Every iterate is a true rate matrix.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.reconstruction import Reconstruction
from .._geometry.tessellation import Tessellation
from .._linalg.anderson import Anderson
from .._runtime.errors import ConvergenceError
from .._runtime.tasks import progress, single_blas_thread
from .._runtime.types import Array
from .fluxes import Transport, face_density_ratios, largest_on_faces, ramp, transfer_velocities
from .generator import Generator, from_transport, log_limit
from .potentials import way_out

# Between these sizes of L's first and third differences, `sg` takes over: the cells do not resolve
# L, as in a layer at a wall, and interpolating it would set off ripples.
_STEEP, _ROUGH = (4.0, 8.0), (2.0, 4.0)
_DEEPEST = 600.0  # below the peak, where densities are about to underflow
_DEEPEST_IN_NORM = 14.0  # for a solver that does not resolve small values
_FRESH_STARTS = 0, 12, 24  # at all other steps faces can only be given up, so that nothing flickers
_MOST_STEPS = 400
_TOLERANCE = 1e-6  # on the change of L in one step
_FOR_AN_ESTIMATE = 5e-3
_ENOUGH = 1e-4  # in improbable cells, or where no more can be had
_DAMPING, _DEPTH = 0.7, 20


class FaceDetail(NamedTuple):
    """What uneven cells need beyond one velocity for each face. See `FaceValues`."""

    tilt: Array | float = 0.0  # of the drift
    extra_velocity: Array | float = 0.0  # from the potential's `extra_rise`


def self_balanced(
    plain: Generator,
    reconstruction: Reconstruction | None,
    detail: FaceDetail | None,
    steps: int | None = None,
) -> Generator:
    """From `plain`, which has the rates of `sg`. With `steps`, a rough result after so many.

    Without `detail`, uneven cells are treated more simply, and less accurately.
    """
    cells, transport = plain.cells, plain._transport
    assert transport is not None
    if plain._chain.reversible:  # no steady flow, so nothing to smear
        return plain
    reconstruction = reconstruction or Reconstruction(cells)
    # Behind a wall there is no density to interpolate, so the nearest one stands in.
    nearest_free = None if transport.barred is None else way_out(cells, transport.barred)[1]
    mixer = Anderson(len(cells), min(_DEPTH, steps or _DEPTH), _DAMPING)
    q, (logs, floor) = plain, _log_density(plain, nearest_free)
    image = logs
    with progress("finding the stationary density", None) as bar, single_blas_thread():
        for step in range(steps or _MOST_STEPS):
            now = resolved_faces(reconstruction, image, floor)
            if step in _FRESH_STARTS:
                resolved = now
            else:
                resolved = np.where(now < resolved - 0.2, np.maximum(now - 0.2, 0.0), resolved)
            transfer = _transfer(reconstruction, transport, detail, logs, resolved)
            last = q._solvers
            q = from_transport(cells, transport._replace(transfer=transfer, resolved=resolved))
            q._solvers.learn_from(last)
            image, floor = _log_density(q, nearest_free)
            change, weights = image - logs, _weights(cells, np.maximum(image, logs), floor)
            error, limit = float(np.linalg.norm(weights * change)), log_limit(q, "auto")
            if steps or not limit.componentwise:  # rough, by choice or by the solver
                settled = error < (_FOR_AN_ESTIMATE if steps else _ENOUGH)
            else:
                typical = np.sqrt(np.exp(limit.values) @ change**2)
                settled = typical < _TOLERANCE and error < _ENOUGH
            if settled:
                return q
            logs = np.clip(mixer.next(logs, change, weights), floor, image.max() + 3)
            bar.update()
    if steps or error < _ENOUGH:
        return q
    place = ", ".join(f"{x:.4g}" for x in cells.points[np.argmax(weights * abs(change)), :6])
    raise ConvergenceError(
        f"scheme='high' did not settle in {_MOST_STEPS} steps: the density still changes, most of "
        f"all near ({place}), where the cells are too coarse for the flow. Use finer cells or more "
        "diffusion, or scheme='sg'"
    )


def _log_density(q: Generator, nearest_free: Array | None) -> tuple[Array, float]:
    """It is cut off from below, at the floor that is returned with it."""
    volumes = q.cells.volumes
    limit = log_limit(q, "auto")
    logs = limit.values - np.log(volumes / volumes.mean())
    logs = logs if nearest_free is None else logs[nearest_free]
    floor = float(logs.max() - (_DEEPEST if limit.componentwise else _DEEPEST_IN_NORM))
    return np.maximum(logs, floor), floor


def _weights(cells: Tessellation, logs: Array, floor: float) -> Array:
    """Improbable cells count for less, but still count: the barriers between wells lie there."""
    weights = np.exp(0.15 * np.maximum(logs - logs.max(), -60)) * np.sqrt(cells.volumes)
    weights[logs <= floor] = 0.0
    return weights / np.linalg.norm(weights)


def resolved_faces(reconstruction: Reconstruction, logs: Array, floor: float) -> Array:
    """From 1 where `logs` can be interpolated to 0 where they cannot."""
    cells = reconstruction.cells
    (i, j), count = cells.pairs.T, len(cells)
    roughness = largest_on_faces(cells.pairs, reconstruction.third_differences(logs), count)
    steps = np.where(np.minimum(logs[i], logs[j]) > floor, np.abs(logs[j] - logs[i]), np.inf)
    # On uneven cells the curvature is felt two cells further off, though more faintly.
    for share in (1.0,) if cells._centroid_offsets is None else (1.0, 0.5, 0.5):
        steepness = share * largest_on_faces(cells.pairs, steps, count)
        steps = np.maximum(steps, np.maximum(steepness[i], steepness[j]))
    return (1 - ramp(steps, *_STEEP)) * (1 - ramp(np.maximum(roughness[i], roughness[j]), *_ROUGH))


def _transfer(
    reconstruction: Reconstruction,
    transport: Transport,
    detail: FaceDetail | None,
    logs: Array,
    resolved: Array,
) -> Array:
    ratios, velocity = steady_flow(
        reconstruction, transport.conductance, transport.velocity, detail, logs
    )
    sharp = ratios * transfer_velocities(transport.conductance, velocity, "sg")
    if transport.barred is not None:
        resolved = resolved * ~transport.barred[reconstruction.cells.pairs].any(axis=1)
    return resolved * sharp + (1 - resolved) * transport.transfer


def steady_flow(
    reconstruction: Reconstruction,
    conductance: Array,
    drift: Array,
    detail: FaceDetail | None,
    logs: Array,
) -> tuple[Array, Array]:
    """The `face_density_ratios` of `sg`, and the velocity that gives the steady flux with them."""
    cells = reconstruction.cells
    i, j = cells.pairs.T
    face, rise = reconstruction.on_faces(logs, detail is not None), logs[j] - logs[i]
    velocity, value = drift - conductance * (rise + face.extra_rise), face.centered
    if detail is not None:  # Gauss's rule along the face, for the product of drift and density
        velocity += detail.extra_velocity + detail.tilt * np.tanh(face.tilt)
        value = value + face.bulge + np.logaddexp(face.tilt, -face.tilt) - np.log(2)
    # The lean changes sides smoothly, as the iteration needs.
    side = velocity / (np.abs(velocity) + 0.1 * conductance + np.finfo(float).tiny)
    ratios = face_density_ratios(rise, "sg")
    mean = np.minimum(logs[i], logs[j]) + np.log(ratios.max(axis=0))
    return ratios, velocity * np.exp(np.clip(value + side * face.lean - mean, -3, 3))
