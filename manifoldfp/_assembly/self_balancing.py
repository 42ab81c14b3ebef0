"""The first stage of scheme="high": a rate matrix whose stationary density is not smeared.

The paper's π-symmetric scheme has no numerical diffusion in its steady state, but needs π. Here
L = log π is found on the way. Given L, the steady flow across a face has the velocity b − D∇L, and
carries the density exp(L) as interpolated to the face. That gives a rate matrix; its stationary
density gives a new L; and so on until L repeats. Every iterate is a true rate matrix.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._geometry.reconstruction import Reconstruction
from .._geometry.tessellation import Tessellation
from .._linalg.anderson import Anderson
from .._linalg.interface import LogMasses
from .._runtime.errors import ConvergenceError
from .._runtime.floats import LEAST_LOG, TINY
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
TAIL_TOLERANCE = 1e-4  # the same in improbable cells, or where no more can be had
_ROUGH_TOLERANCE = 5e-3  # for an estimate of another scheme's error
_DAMPING = 0.7  # of Anderson's mixing
_DEPTH = 20
MOST_LOG_FACTOR = 3.0  # by which interpolation or mixing may raise a density
# A cell weighs π to this power, down to this log π: the barriers between wells must still count.
_WEIGHT_POWER = 0.15
_LEAST_WEIGHED_LOG = -60.0
_LIMITED_LEAN = 0.25  # on a grid, enough to damp ripples of L once layers are limited
_MOST_CONVEXITY = 2.0  # the second difference of L beyond which a parabola overshoots
_LOG_FACTOR_AT_REST = 0.3  # a larger one would make the steps overshoot
_LAYERS_AT_AN_EXIT = 5  # where the density falls to 0, and two points are right but L is singular
_UPWIND_PECLET = 0.1  # over about this, the interpolation leans wholly upwind


class LogDensity(NamedTuple):
    logs: Array
    floor: float  # the level at which they were cut off


def self_balanced(plain: Process) -> Process:
    """The process of scheme="high", from one with the rates of `sg`."""
    if plain.chain.reversible:  # no steady flow, so nothing to smear
        return plain
    return _Stationary(plain).settled(plain.accuracy.balancing_steps)[0]


class Balancing(ABC):
    """The search for rates that carry their own steady density unsmeared."""

    patience = _MOST_STEPS  # steps without halving the change, after which the search has stalled
    acceptable_error = TAIL_TOLERANCE  # in the best step of a search that has stalled
    counted: Array | bool = True  # the cells whose change matters

    def __init__(self, first: Process) -> None:
        assert first.transport is not None
        self.first = first
        self.cells = first.cells
        self.transport = first.transport._replace(given_transfer=first.transport.transfer())
        self.reconstruction = Reconstruction(first.cells)
        barred = self.transport.barred
        # Behind a wall there is no density to interpolate, so the nearest one stands in.
        self._nearest_free = slice(None) if barred is None else way_out(self.cells, barred)[1]
        self.is_open = _open_faces(self.cells, self.transport)

    @abstractmethod
    def log_masses(self, process: Process) -> LogMasses:
        """The steady masses under the rates of `process`."""

    @abstractmethod
    def carrying(self, guess: Array, last: LogDensity, step: int) -> Transport:
        """The transport that carries exp(`guess`) unsmeared. `last` is the latest result."""

    @abstractmethod
    def has_settled(self, masses: LogMasses, change: Array, weighted_change: float) -> bool:
        """Whether this change of the log density in one step is small enough."""

    def log_density(self, masses: LogMasses) -> LogDensity:
        volumes = self.cells.volumes
        logs = (masses.values - np.log(volumes / volumes.mean()))[self._nearest_free]
        floor = float(logs.max() + (LEAST_LOG if masses.componentwise else _LEAST_LOG_IN_NORM))
        return LogDensity(np.maximum(logs, floor), floor)

    def settled(self, rough_steps: int | None) -> tuple[Process, LogMasses]:
        """With `rough_steps`, it is a rough result after at most so many."""
        cells = self.cells
        mixer = Anderson(len(cells), min(_DEPTH, rough_steps or _DEPTH), _DAMPING)
        process = self.first
        result = self.log_density(self.log_masses(process))
        guess = result.logs
        errors: list[float] = []
        with progress("balancing the rates", None) as bar, single_blas_thread():
            for step in range(rough_steps or _MOST_STEPS):
                transport = self.carrying(guess, result, step)
                earlier_solvers = process.solvers
                rates = rates_of_transport(cells, transport)
                process = replace(self.first, matrix=rates, transport=transport)
                process.solvers.learn_from(earlier_solvers)
                masses = self.log_masses(process)
                result = self.log_density(masses)
                change = result.logs - guess
                counted = np.where(self.counted, np.maximum(result.logs, guess), -np.inf)
                weights = _weights(cells, counted, result.floor)
                errors.append(error := float(np.linalg.norm(weights * change)))
                is_close = error < _ROUGH_TOLERANCE
                if is_close if rough_steps else self.has_settled(masses, change, error):
                    return process, masses
                if error <= min(errors):
                    best = process, masses
                earlier = min(errors[: -self.patience], default=np.inf)
                if earlier / 2 < min(errors) < self.acceptable_error:
                    break
                guess = mixer.next(guess, change, weights)
                guess = np.clip(guess, result.floor, result.logs.max() + MOST_LOG_FACTOR)
                bar.update()
        if rough_steps:
            return process, masses
        if min(errors) < self.acceptable_error:
            return best
        place = ", ".join(f"{x:.4g}" for x in cells.points[np.argmax(weights * abs(change)), :6])
        raise ConvergenceError(
            f"scheme='high' did not settle in {_MOST_STEPS} steps: the density still changes, most "
            f"of all near ({place}), where the cells are too coarse for the flow. Use finer cells "
            "or more diffusion, or scheme='sg'"
        )


def _open_faces(cells: Tessellation, transport: Transport) -> Array:
    """Those whose rates may be replaced, since the log density is smooth there."""

    def beside(faces: Array) -> Array:
        return largest_on_faces(cells.pairs, 1.0 * faces, len(cells)) > 0

    is_rough = np.zeros(len(cells), bool)
    if transport.restarts is not None:
        is_rough = transport.restarts[1] > 0
        for _ in range(_LAYERS_AT_AN_EXIT):
            is_rough = beside(is_rough[cells.pairs].max(axis=1))
    if transport.interfaces is not None:
        is_rough |= beside(transport.interfaces)
    for special in (transport.barred, transport.crowding):
        if special is not None:
            is_rough |= special > 0
    return np.asarray(~is_rough[cells.pairs].any(axis=1))


class _Stationary(Balancing):
    """For π. Its tails may be of any steepness, and are left to `sg` where they are too steep."""

    _resolved: Array

    def log_masses(self, process: Process) -> LogMasses:
        return process.limit()

    def carrying(self, guess: Array, last: LogDensity, step: int) -> Transport:
        now = resolved_faces(self.reconstruction, *last) * self.is_open
        if step in _FRESH_STARTS:
            self._resolved = now
        else:
            lowered = np.maximum(now - _HYSTERESIS, 0.0)
            self._resolved = np.where(now < self._resolved - _HYSTERESIS, lowered, self._resolved)
        plain = self.transport
        ratios, velocity = steady_flow(
            self.reconstruction, plain.conductance, plain.velocity, plain.detail, guess
        )
        return with_steady_flow(plain, ratios, velocity, self._resolved)

    def has_settled(self, masses: LogMasses, change: Array, weighted_change: float) -> bool:
        if weighted_change >= TAIL_TOLERANCE:
            return False
        return not masses.componentwise or np.sqrt(np.exp(masses.values) @ change**2) < _TOLERANCE


def with_steady_flow(plain: Transport, ratios: Array, velocity: Array, shares: Array) -> Transport:
    """With a `steady_flow` in place of these `shares` of the rates of `plain`."""
    interpolated = ratios * transfer_velocities(plain.conductance, velocity, "sg")
    transfer = shares * interpolated + (1 - shares) * plain.transfer()
    return plain._replace(given_transfer=transfer, resolved=shares, detail=None)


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


def steady_flow(
    reconstruction: Reconstruction,
    conductance: Array,
    drift: Array,
    detail: FaceDetail | None,
    logs: Array,
    *,
    limited: bool = False,
) -> tuple[Array, Array]:
    """The `face_density_ratios` of `sg`, and the velocity that gives the steady flux with them.

    Without `detail`, uneven cells are treated more simply, and less accurately. If `limited`, it
    copes with layers and wells that the cells do not resolve.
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
    lean = _LIMITED_LEAN if limited and reconstruction.cells._centroid_offsets is None else 1.0
    log_on_face = log_on_face + side * face.lean * lean
    ratios = face_density_ratios(rise, "sg")
    log_two_point = np.minimum(logs[i], logs[j]) + np.log(ratios.max(axis=0))
    most: Array | float = MOST_LOG_FACTOR
    if limited:
        # A parabola follows a narrow ridge, but not the foot of a layer: there a line is taken.
        convexity = 8 * ((logs[i] + logs[j]) / 2 - log_on_face)
        lowered = log_on_face - 3 / 8 * np.maximum(convexity - _MOST_CONVEXITY, 0.0)
        log_on_face = np.minimum(log_on_face, np.maximum(lowered, np.minimum(logs[i], logs[j])))
        # Where drift and diffusion all but cancel, as in a well, two points give the true flux.
        speed = np.abs(velocity)
        most = _LOG_FACTOR_AT_REST + most * speed / (speed + conductance * np.abs(rise) + TINY)
    log_factor = np.clip(log_on_face - log_two_point, -most, most)
    return ratios, velocity * np.exp(log_factor)
