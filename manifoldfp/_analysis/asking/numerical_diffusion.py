"""Signs of numerical diffusion that cost no solve. They say when a closer look is needed."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._assembly.fluxes import Transport, face_density_ratios, transfer_velocities
from ..._assembly.process import Process
from ..._geometry.tessellation import Tessellation
from ..._runtime.floats import LEAST_LOG, TINY
from ..._runtime.types import Array

NEGLIGIBLE = 0.02  # an estimate of the relative error that is not worth a closer look
_LEAST_LEVELS = 16  # into which log π is cut; none is thicker than 1
_TAIL_MARGIN = 2.0  # a tail of mass m begins about this much deeper than −log m
_FLAT = 1e-9  # a range of log π that is only rounding
_LARGEST_SLOPE_ERROR = 1e3  # where there is no diffusion at all


def is_strong(cells: Tessellation, transport: Transport) -> bool:
    """False if numerical diffusion is too weak to matter, even when summed up a barrier.

    Beside D it is P²/12 for `sg`, and P/2 for `upwind`.
    """
    if not transport.velocity.any():
        return False
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        peclet = np.abs(transport.velocity) / transport.conductance
    power, divisor = (2, 12) if transport.scheme == "sg" else (1, 2)
    largest = np.fmax.reduce(peclet, initial=0.0)
    if min(largest, 1.0) ** power / divisor > NEGLIGIBLE:
        return True
    cells_across = len(cells) ** (1 / max(cells.dim, 1))
    if cells_across * largest ** (power + 1) / divisor < NEGLIGIBLE:
        return False
    typical = np.sqrt(np.nanmean(np.square(peclet * peclet if power == 1 else peclet**3)))
    return bool(cells_across * typical / divisor > NEGLIGIBLE)


def centroid_velocities(process: Process) -> Array:
    """The drift across each face at its centroid, which on uneven cells is nearer to its mean.

    The difference is of first order, and is sought only where the drift outruns diffusion.
    """
    transport = process.transport
    assert transport is not None

    def find_excess() -> Array | float:
        if process.is_high or not (np.abs(transport.velocity) > transport.conductance).any():
            return 0.0
        equation = process.intact_equation
        return 0.0 if equation is None else equation.centroid_excess(process.cells)

    excess = process.remembered("centroid drift", find_excess)
    if transport.barred is not None:
        excess = excess * ~transport.barred[process.cells.pairs].any(axis=1)
    return transport.velocity + excess


def excess_diffusion(transport: Transport, velocity: Array) -> Array:
    """The numerical conductance of each face, for what is carried across it at `velocity`."""
    transfer = transfer_velocities(transport.conductance, velocity, transport.scheme)
    return transfer.mean(axis=0) - transport.conductance


class SteadyFlow:
    """What the scheme does to the stationary masses exp(`log_masses`), face by face.

    A *depth* is how far log π lies below its peak.
    """

    def __init__(self, process: Process, log_masses: Array) -> None:
        assert process.transport is not None
        self._process = process
        self._transport = process.transport
        self._cells = cells = process.cells
        logs = log_masses - np.log(cells.volumes)
        self.depths = np.minimum(logs.max() - logs, -LEAST_LOG)
        self.masses = np.exp(log_masses)
        near, far = (self.depths[side] for side in cells.pairs.T)
        self._rise = near - far
        self._face_depths = np.minimum(near, far)
        self._ratios = face_density_ratios(self._rise, "sg")
        self._areas = cells.areas * (np.maximum(near, far) < -LEAST_LOG)

    @cached_property
    def _scheme_velocity(self) -> Array:
        """The velocity with which the scheme carries π across each face."""
        forward, backward = self._transport.transfer() / self._ratios
        return forward - backward

    @cached_property
    def _numerical_dissipation(self) -> Array:
        """Its excess over the velocity of the equation, times the area and the rise of log π."""
        true = centroid_velocities(self._process) - self._transport.conductance * self._rise
        return (self._scheme_velocity - true) * self._rise * self._areas

    @property
    def _true_dissipation(self) -> Array:
        return self._transport.conductance * self._rise**2 * self._areas

    @cached_property
    def _face_density(self) -> Array:
        return np.exp(-self._face_depths) * self._ratios.min(axis=0)

    @cached_property
    def log_errors(self) -> Array:
        """For each cell, the likely error of log π against its peak.

        Across each level of log π, its slope is off by the ratio of the numerical flux to the
        diffusive one. These add up on the way down.
        """
        thickness = min(self.depths.max() / _LEAST_LEVELS, 1.0)
        if self._transport.balanced or not thickness > _FLAT:
            return np.zeros(len(self.depths))
        levels = (self._face_depths / thickness).astype(np.int64)
        numerical = np.bincount(levels, np.abs(self._numerical_dissipation))
        true = np.bincount(levels, self._true_dissipation)
        slope_errors = np.minimum(numerical / (true + TINY), _LARGEST_SLOPE_ERROR)
        errors = np.r_[0.0, np.cumsum(slope_errors) * thickness]
        return np.interp(self.depths, np.arange(len(errors)) * thickness, errors)

    def density_error(self) -> float:
        """The likely error of π in L¹; infinite if the weights of separate peaks are in doubt."""
        errors = self.log_errors
        is_sure = errors < 3 * NEGLIGIBLE
        if not is_sure.all():
            i, j = self._cells.pairs.T
            peaks = self.depths < -LEAST_LOG
            peaks[np.where(self._rise > 0, i, j)[self._rise != 0]] = False
            joined = is_sure[i] & is_sure[j]
            links = np.ones(np.count_nonzero(joined), bool), (i[joined], j[joined])
            graph = sparse.csr_array(links, shape=(len(errors),) * 2)
            if np.ptp(csgraph.connected_components(graph, directed=False)[1][peaks]):
                return np.inf
        return float(self.masses @ np.abs(errors - self.masses @ errors))

    def tail_error(self, mass: float) -> float:
        """The likely error of log π in the tails that hold this much, beside that in the bulk."""
        in_reach = self.depths < _TAIL_MARGIN - np.log(mass)
        return float(self.log_errors[in_reach].max() - self.masses @ self.log_errors)

    def current_error(self) -> float:
        """The likely error of the steady current, in L¹."""
        weights = self._face_density * self._areas * self._cells.distances
        true = centroid_velocities(self._process) - self._transport.conductance * self._rise
        currents = weights * np.abs(self._scheme_velocity)
        of_density = currents @ self.log_errors[self._cells.pairs].min(axis=1)
        of_velocity = weights @ np.abs(self._scheme_velocity - true)
        return float((of_density + of_velocity) / (currents.sum() + TINY))

    def irreversibility(self) -> float:
        """Where the current flows, its share beside the diffusive flux D∇π: from 0 to 1."""
        speeds = np.abs(self._scheme_velocity)
        currents = self._face_density * self._areas * self._cells.distances * speeds
        shares = speeds / (speeds + self._transport.conductance * np.abs(self._rise) + TINY)
        return float(currents @ shares / (currents.sum() + TINY))

    def least_density_error(self) -> float:
        """A lower bound on the root mean square of π's relative error, to first order.

        The error δ obeys ⟨δ, Qφ⟩ = −Σ (numerical flux)·(rise of φ) for any φ; here φ = log π.
        """
        peak_density = self.masses.sum() / (np.exp(-self.depths) @ self._cells.volumes)
        image = self._process.chain.apply(self.depths)
        norm = np.sqrt(self.masses @ image**2) + TINY
        return float(peak_density * abs(self._face_density @ self._numerical_dissipation) / norm)

    def excess_share(self, values: Array, transient: bool) -> float:
        """The ratio of numerical to true diffusion where a column of `values` varies, at worst."""
        i, j = self._cells.pairs.T
        transport = self._transport
        # Where there is no π, or the question is not about it, the whole drift counts.
        is_steady = (self._areas > 0) & (not transient)
        velocity = np.where(is_steady, self._scheme_velocity, transport.velocity)
        excess = excess_diffusion(transport, velocity)
        worst = 0.0
        for column in values.reshape(len(values), -1).T:
            column = np.where(np.isfinite(column), column, 0.0)
            squares = np.abs((column[j] - column[i]) / (np.abs(column).max() or 1.0)) ** 2
            for weights in (self._cells.areas, self._face_density * self._areas):
                true = (weights * squares) @ transport.conductance
                worst = max(worst, (weights * squares) @ excess / (true + TINY))
        return worst
