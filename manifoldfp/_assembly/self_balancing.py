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

# Where L changes by this much from cell to cell, the cells do not resolve it, and `sg` takes over.
RESOLVED, UNRESOLVED = 4.0, 8.0
_DEEPEST = 600.0  # below the peak, where densities are about to underflow
_DEEPEST_IN_NORM = 14.0  # for a solver that does not resolve small values
_SETTLING_STEPS = 12  # after these, the choice of faces is fixed, or it could flicker for ever
_MOST_STEPS = 300
_TOLERANCE = 1e-6  # on the change of L in one step
_ENOUGH = 1e-4  # where that cannot be had
_DAMPING, _DEPTH = 0.7, 20
# How far face values lean upwind. Uneven cells overstate the third derivative that this damps.
_LEAN_ON_GRIDS, _LEAN_ELSEWHERE = 1.0, 0.25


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
    mixer = Anderson(len(cells), min(_DEPTH, steps or _DEPTH), _DAMPING)
    q, (logs, floor) = plain, _log_density(plain)
    with progress("finding the stationary density", None) as bar, single_blas_thread():
        for step in range(steps or _MOST_STEPS):
            if step < _SETTLING_STEPS:
                resolved = resolved_faces(cells, logs, floor)
            transfer = _transfer(reconstruction, transport, detail, logs, resolved)
            last = q._solvers.direct
            q = from_transport(cells, transport._replace(scheme="high", transfer=transfer))
            q._solvers.direct.adopt_plans(last)
            image, floor = _log_density(q)
            change, weights = image - logs, _weights(cells, np.maximum(image, logs), floor)
            error = float(np.linalg.norm(weights * change))
            if steps or not q._limits["auto"].componentwise:  # rough, by choice or by the solver
                settled = error < (5e-3 if steps else _ENOUGH)
            else:
                masses = np.exp(image - image.max()) * cells.volumes
                mean_square = np.average(change**2, weights=masses)
                settled = error < 30 * _TOLERANCE and mean_square < _TOLERANCE**2
            if settled:
                return q
            logs = np.clip(mixer.next(logs, change, weights), floor, image.max() + 3)
            bar.update()
    if steps or error < _ENOUGH:
        return q
    worst = int(np.argmax(weights * np.abs(change)))
    place = ", ".join(f"{x:.4g}" for x in cells.points[worst, :6])
    raise ConvergenceError(
        f"scheme='high' did not settle in {_MOST_STEPS} steps: the density still changes, most of "
        f"all near ({place}), where the cells are too coarse for the flow. Use finer cells or more "
        "diffusion, or scheme='sg'"
    )


def _log_density(q: Generator) -> tuple[Array, float]:
    """It is cut off from below, at the floor that is returned with it."""
    volumes = q.cells.volumes
    limit = log_limit(q, "auto")
    logs = limit.values - np.log(volumes / volumes.mean())
    floor = float(logs.max() - (_DEEPEST if limit.componentwise else _DEEPEST_IN_NORM))
    return np.maximum(logs, floor), floor


def _weights(cells: Tessellation, logs: Array, floor: float) -> Array:
    """Improbable cells count for less, but still count: the barriers between wells lie there."""
    weights = np.exp(0.1 * np.maximum(logs - logs.max(), -80)) * np.sqrt(cells.volumes)
    weights[logs <= floor] = 0.0
    return weights / np.linalg.norm(weights)


def steepness(cells: Tessellation, logs: Array, floor: float) -> Array:
    """The largest step of `logs` from each cell to a neighbour; infinite at the floor."""
    ends = logs[cells.pairs]
    steps = np.where(ends.min(axis=1) > floor, np.abs(ends[:, 1] - ends[:, 0]), np.inf)
    return largest_on_faces(cells.pairs, steps, len(cells))


def resolved_faces(cells: Tessellation, logs: Array, floor: float) -> Array:
    """From 1 where `logs` can be interpolated to 0 where they cannot."""
    return 1 - ramp(steepness(cells, logs, floor)[cells.pairs].max(axis=1), RESOLVED, UNRESOLVED)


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
    lean = _LEAN_ON_GRIDS if cells._centroid_offsets is None else _LEAN_ELSEWHERE
    ratios = face_density_ratios(rise, "sg")
    mean = np.minimum(logs[i], logs[j]) + np.log(ratios.max(axis=0))
    return ratios, velocity * np.exp(np.clip(value + lean * side * face.lean - mean, -3, 3))
