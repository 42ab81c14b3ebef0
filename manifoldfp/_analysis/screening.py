"""Signs of numerical diffusion that cost no solve. They say when a closer look is needed."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._assembly.fluxes import NEGLIGIBLE, Transport, face_density_ratios, transfer_velocities
from .._assembly.generator import Generator
from .._runtime.types import Array

_DEEPEST = 500.0  # below the peak of log π
_LEVELS = 16  # at the least; none is thicker than 1


def excess_diffusion(transport: Transport, velocity: Array) -> Array:
    """The numerical conductance of each face, for what is carried across it at `velocity`."""
    transfer = transfer_velocities(transport.conductance, velocity, transport.scheme)
    return transfer.mean(axis=0) - transport.conductance


class SteadyFlow:
    """What the scheme does to the stationary density exp(`logs`), face by face."""

    def __init__(self, q: Generator, log_masses: Array) -> None:
        assert q._transport is not None
        self._q, self._transport, cells = q, q._transport, q.cells
        logs = log_masses - np.log(cells.volumes)
        self.depths = np.minimum(logs.max() - logs, _DEEPEST)
        self.masses = np.exp(log_masses)
        near, far = (self.depths[side] for side in cells.pairs.T)
        self._rise, self._levels = near - far, np.minimum(near, far)
        self._ratios = face_density_ratios(self._rise, "sg")
        self._areas = cells.areas * (np.maximum(near, far) < _DEEPEST)

    @cached_property
    def _carried(self) -> Array:
        """The velocity with which the scheme carries π across each face."""
        out, back = self._transport.transfer / self._ratios
        return out - back

    @cached_property
    def _defect(self) -> Array:
        """Its excess over the velocity of the equation, times the area and the rise of log π."""
        transport = self._transport
        true = transport.velocity - transport.conductance * self._rise
        return (self._carried - true) * self._rise * self._areas

    @cached_property
    def _on_faces(self) -> Array:
        return np.exp(-self._levels) * self._ratios.min(axis=0)

    @cached_property
    def log_errors(self) -> Array:
        """For each cell, the likely error of log π against its peak.

        Across each level of log π, its slope is off by the ratio of the numerical flux to the
        diffusive one. These add up on the way down.
        """
        thickness = min(self.depths.max() / _LEVELS, 1.0)
        if self._transport.balanced or not thickness > 1e-9:
            return np.zeros(len(self.depths))
        levels = (self._levels / thickness).astype(np.int64)
        diffusive = self._transport.conductance * self._rise**2 * self._areas
        numerical, true = (np.bincount(levels, x) for x in (np.abs(self._defect), diffusive))
        sums = np.r_[0.0, np.cumsum(np.minimum(numerical / (true + 1e-300), 1e3)) * thickness]
        return np.interp(self.depths, np.arange(len(sums)) * thickness, sums)

    def density_error(self) -> float:
        """In L¹; infinite if the weights of separate peaks are in doubt."""
        errors, (i, j) = self.log_errors, self._q.cells.pairs.T
        if errors.max() > 3 * NEGLIGIBLE:
            peaks = self.depths < _DEEPEST
            peaks[np.where(self._rise > 0, i, j)[self._rise != 0]] = False
            sure = (errors[i] < 3 * NEGLIGIBLE) & (errors[j] < 3 * NEGLIGIBLE)
            links = np.ones(np.count_nonzero(sure), bool), (i[sure], j[sure])
            graph = sparse.csr_array(links, shape=(len(errors),) * 2)
            if np.ptp(csgraph.connected_components(graph, directed=False)[1][peaks]):
                return np.inf
        return float(self.masses @ np.abs(errors - self.masses @ errors))

    def least_density_error(self) -> float:
        """A lower bound on the root mean square of π's relative error, to first order.

        The error δ obeys ⟨δ, Qφ⟩ = −Σ (numerical flux)·(rise of φ) for any φ; here φ = log π.
        """
        scale = self.masses.sum() / (np.exp(-self.depths) @ self._q.cells.volumes)
        moved = self._q._chain.rates @ self.depths
        size = np.sqrt(self.masses @ moved**2) + 1e-300
        return float(scale * abs(self._on_faces @ self._defect) / size)

    def unresolved_share(self) -> float:
        """Of numerical to true diffusion, on the faces where scheme="high" falls back on `sg`."""
        share = 0.0 if self._transport.resolved is None else 1 - self._transport.resolved
        diffusive = self._transport.conductance * self._rise**2 * self._areas
        numerical = self._on_faces @ (share * np.abs(self._defect))
        return float(numerical / (self._on_faces @ diffusive + numerical + 1e-300))

    def excess_share(self, values: Array, transient: bool) -> float:
        """The ratio of numerical to true diffusion where a column of `values` varies, at worst."""
        (i, j), transport = self._q.cells.pairs.T, self._transport
        # Where there is no π, or the question is not about it, the whole drift counts.
        steady = (self._areas > 0) & (not transient)
        excess = excess_diffusion(transport, np.where(steady, self._carried, transport.velocity))
        worst = 0.0
        for column in values.reshape(len(values), -1).T:
            column = np.where(np.isfinite(column), column, 0.0)
            squares = np.abs((column[j] - column[i]) / (np.abs(column).max() or 1.0)) ** 2
            for weights in (self._q.cells.areas, self._on_faces * self._areas):
                true = (weights * squares) @ transport.conductance
                worst = max(worst, (weights * squares) @ excess / (true + 1e-300))
        return worst
