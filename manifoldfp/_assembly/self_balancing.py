"""The first stage of scheme="high": a rate matrix whose stationary density is not smeared.

The paper's π-symmetric scheme has no numerical diffusion in its steady state, but needs π. Here
L = log π is found on the way. Given L, the steady flow across a face has the velocity b − D∇L, and
carries the density exp(L) as interpolated to the face. That gives a rate matrix; its stationary
density gives a new L; and so on until L repeats. Every iterate is a true rate matrix.
"""

from dataclasses import replace

import numpy as np

from .._geometry.reconstruction import Reconstruction
from .._geometry.tessellation import Tessellation
from .._linalg.anderson import Anderson
from .._runtime.errors import ConvergenceError
from .._runtime.floats import LEAST_LOG
from .._runtime.tasks import progress, single_blas_thread
from .._runtime.types import Array
from .fluxes import (
    FaceDetail,
    Transport,
    face_density_ratios,
    largest_on_faces,
    ramp,
    transfer_velocities,
)
from .potentials import way_out
from .process import Process
from .rates import rates_of_transport

# Between these sizes of L's first and third differences, `sg` takes over: the cells do not resolve
# L, as in a layer at a wall, and interpolating it would set off oscillations.
_STEEP = 4.0, 8.0
_ROUGH = 2.0, 4.0
_LEAST_LOG_IN_NORM = -14.0  # beside the peak, for a solver that does not resolve small values
_FRESH_STARTS = 0, 12, 24  # at all other steps faces can only be given up, so that nothing flickers
_HYSTERESIS = 0.2  # by which a face's share must fall before it is lowered
_MOST_STEPS = 400
_TOLERANCE = 1e-6  # on the change of L in one step, where the mass is
_TAIL_TOLERANCE = 1e-4  # the same in improbable cells, or where no more can be had
_ROUGH_TOLERANCE = 5e-3  # for an estimate of another scheme's error
_DAMPING = 0.7  # of Anderson's mixing
_DEPTH = 20
_MOST_LOG_FACTOR = 3.0  # by which interpolation or mixing may raise a density
# A cell weighs π to this power, down to this log π: the barriers between wells must still count.
_WEIGHT_POWER = 0.15
_LEAST_WEIGHED_LOG = -60.0
_UPWIND_PECLET = 0.1  # over about this, the interpolation leans wholly upwind


def self_balanced(plain: Process, rough_steps: int | None = None) -> Process:
    """The process of scheme="high", from one with the rates of `sg`.

    With `rough_steps`, it is a rough result after at most so many.
    """
    if plain.chain.reversible:  # no steady flow, so nothing to smear
        return plain
    cells = plain.cells
    transport = plain.transport
    assert transport is not None
    transport = transport._replace(given_transfer=transport.transfer())
    reconstruction = Reconstruction(cells)
    # Behind a wall there is no density to interpolate, so the nearest one stands in.
    nearest_free = None if transport.barred is None else way_out(cells, transport.barred)[1]
    mixer = Anderson(len(cells), min(_DEPTH, rough_steps or _DEPTH), _DAMPING)
    process = plain
    guess, floor = _log_density(plain, nearest_free)
    result = guess
    with progress("finding the stationary density", None) as bar, single_blas_thread():
        for step in range(rough_steps or _MOST_STEPS):
            resolved_now = resolved_faces(reconstruction, result, floor)
            if step in _FRESH_STARTS:
                resolved = resolved_now
            else:
                lowered = np.maximum(resolved_now - _HYSTERESIS, 0.0)
                resolved = np.where(resolved_now < resolved - _HYSTERESIS, lowered, resolved)
            transfer = _transfer(reconstruction, transport, guess, resolved)
            balanced = transport._replace(given_transfer=transfer, resolved=resolved, detail=None)
            earlier_solvers = process.solvers
            process = replace(plain, rates=rates_of_transport(cells, balanced), transport=balanced)
            process.solvers.learn_from(earlier_solvers)
            result, floor = _log_density(process, nearest_free)
            change = result - guess
            weights = _weights(cells, np.maximum(result, guess), floor)
            error = float(np.linalg.norm(weights * change))
            if error < _ROUGH_TOLERANCE if rough_steps else _has_settled(process, change, error):
                return process
            guess = mixer.next(guess, change, weights)
            guess = np.clip(guess, floor, result.max() + _MOST_LOG_FACTOR)
            bar.update()
    if rough_steps or error < _TAIL_TOLERANCE:
        return process
    place = ", ".join(f"{x:.4g}" for x in cells.points[np.argmax(weights * abs(change)), :6])
    raise ConvergenceError(
        f"scheme='high' did not settle in {_MOST_STEPS} steps: the density still changes, most of "
        f"all near ({place}), where the cells are too coarse for the flow. Use finer cells or more "
        "diffusion, or scheme='sg'"
    )


def _has_settled(process: Process, change: Array, weighted_change: float) -> bool:
    limit = process.limit()
    if weighted_change >= _TAIL_TOLERANCE:
        return False
    return not limit.componentwise or np.sqrt(np.exp(limit.values) @ change**2) < _TOLERANCE


def _log_density(process: Process, nearest_free: Array | None) -> tuple[Array, float]:
    """The log of its stationary density, cut off from below; and the level of that cut."""
    volumes = process.cells.volumes
    limit = process.limit()
    logs = limit.values - np.log(volumes / volumes.mean())
    if nearest_free is not None:
        logs = logs[nearest_free]
    floor = float(logs.max() + (LEAST_LOG if limit.componentwise else _LEAST_LOG_IN_NORM))
    return np.maximum(logs, floor), floor


def _weights(cells: Tessellation, logs: Array, floor: float) -> Array:
    """Each cell's weight in the norm of a change of L. They have unit length."""
    depths = np.maximum(logs - logs.max(), _LEAST_WEIGHED_LOG)
    weights = np.exp(_WEIGHT_POWER * depths) * np.sqrt(cells.volumes)
    weights[logs <= floor] = 0.0
    return weights / np.linalg.norm(weights)


def resolved_faces(reconstruction: Reconstruction, logs: Array, floor: float) -> Array:
    """From 1 where `logs` can be interpolated to 0 where they cannot."""
    cells = reconstruction.cells
    i, j = cells.pairs.T
    count = len(cells)
    roughness = largest_on_faces(cells.pairs, reconstruction.third_differences(logs), count)
    steps = np.where(np.minimum(logs[i], logs[j]) > floor, np.abs(logs[j] - logs[i]), np.inf)
    # On uneven cells the curvature is felt two cells further off, though more faintly.
    for share in (1.0,) if cells._centroid_offsets is None else (1.0, 0.5, 0.5):
        steepness = share * largest_on_faces(cells.pairs, steps, count)
        steps = np.maximum(steps, np.maximum(steepness[i], steepness[j]))
    return (1 - ramp(steps, *_STEEP)) * (1 - ramp(np.maximum(roughness[i], roughness[j]), *_ROUGH))


def _transfer(
    reconstruction: Reconstruction, transport: Transport, logs: Array, resolved: Array
) -> Array:
    """The transfer velocities that carry exp(`logs`) unsmeared, on the `resolved` faces."""
    conductance = transport.conductance
    ratios, velocity = steady_flow(
        reconstruction, conductance, transport.velocity, transport.detail, logs
    )
    interpolated = ratios * transfer_velocities(conductance, velocity, "sg")
    if transport.barred is not None:
        resolved = resolved * ~transport.barred[reconstruction.cells.pairs].any(axis=1)
    return resolved * interpolated + (1 - resolved) * transport.transfer()


def steady_flow(
    reconstruction: Reconstruction,
    conductance: Array,
    drift: Array,
    detail: FaceDetail | None,
    logs: Array,
) -> tuple[Array, Array]:
    """The `face_density_ratios` of `sg`, and the velocity that gives the steady flux with them.

    Without `detail`, uneven cells are treated more simply, and less accurately.
    """
    i, j = reconstruction.cells.pairs.T
    face = reconstruction.on_faces(logs, quadratic=detail is not None)
    rise = logs[j] - logs[i]
    velocity = drift - conductance * (rise + face.extra_rise)
    log_on_face = face.centered
    if detail is not None:  # Gauss's rule along the face, for the product of drift and density
        velocity += detail.extra_velocity + detail.tilt * np.tanh(face.tilt)
        log_on_face = log_on_face + face.bulge + np.logaddexp(face.tilt, -face.tilt) - np.log(2)
    # The lean changes sides smoothly, as the iteration needs.
    side = velocity / (np.abs(velocity) + _UPWIND_PECLET * conductance + np.finfo(float).tiny)
    log_on_face = log_on_face + side * face.lean
    ratios = face_density_ratios(rise, "sg")
    log_two_point = np.minimum(logs[i], logs[j]) + np.log(ratios.max(axis=0))
    log_factor = np.clip(log_on_face - log_two_point, -_MOST_LOG_FACTOR, _MOST_LOG_FACTOR)
    return ratios, velocity * np.exp(log_factor)
