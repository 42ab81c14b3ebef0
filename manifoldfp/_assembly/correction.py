"""The second stage of scheme="high": the flux correction that takes the smearing out of Q.

Q is exact on π, so the correction must vanish there. There are two ways to have that.

- Where the cells resolve π, the steady flux carries ρ/π, which is interpolated to the faces. That
  suits slow modes and committors, in which ρ/π is smooth.
- Where π is steep, as upstream of a wall that the drift runs into, it is ρ itself that is smooth.
  The correction for ρ is then relieved of as much π as ρ holds nearby, which is measured by the
  ratio of their second differences along the face's step. In one dimension that is the complete
  flux scheme (ten Thije Boonkkamp and Anthonissen, Journal of Scientific Computing 46, 2011).
"""

import numpy as np
from scipy import sparse

from .._geometry.reconstruction import Reconstruction, scaled_rows
from .._geometry.tessellation import Tessellation
from .._linalg.chains.flux_correction import FluxCorrection
from .._runtime.floats import LEAST_LOG, TINY
from .._runtime.types import Array
from .fluxes import Transport, face_density_ratios, largest_on_faces, ramp

_ROUNDING = 1e-10  # of the two fluxes across a face: a smaller difference is no steady flow
# The step of log π over which ρ takes over from ρ/π starts here, and ends at twice as much. It is
# larger where the steady flow outruns the gradient flow.
_STEEP_AT_REST = 0.3
_STEEP_IN_A_FLOW = 1.5
_TOO_STEEP = 3.0, 5.0  # between these steps of log π, ρ/π is given up altogether
_MOST_AMPLIFICATION = 1e4  # of a face's flux over that of Q
# A correction for ρ is as large as the flux of Q for second-order upwinding. Between these sizes it
# is given up, since modes would grow.
_TOO_LARGE = 1.1, 2.2
_CONVEX = 0.1, 0.3  # the share of an exponential's Laplacian over which π counts as convex
_LEAST_RISE = -2.0  # of log π towards a neighbour, in that Laplacian
_INTERPOLATION_DIFFUSION = 0.05  # what third-order upwinding leaves, in units of |velocity|·h


def flux_correction(cells: Tessellation, transport: Transport, log_masses: Array) -> FluxCorrection:
    """The correction to the rates of `transport`, whose stationary masses are exp(`log_masses`)."""
    fluxes = _HighOrderFluxes(cells, transport, log_masses)
    density_shares, ratio_shares = fluxes.shares()
    # Both ways are weighted as the cell upwind of the whole drift has it, so that they add up.
    ways = (
        (fluxes.of_ratio, ratio_shares[fluxes.upwind] * (fluxes.steady_flux != 0)),
        (fluxes.of_density, density_shares[fluxes.upwind]),
    )
    total = sparse.csr_array(fluxes.differences.shape)
    for extra_flux, shares in ways:
        if len(faces := np.flatnonzero(shares)):
            parts = (shares * cells.areas)[faces], faces, np.arange(len(faces) + 1)
            placing = sparse.csc_array(parts, shape=(len(shares), len(faces)))
            total += placing.tocsr() @ extra_flux(faces)
    total.data /= cells.volumes[total.indices]
    used = np.diff(total.indptr) > 0
    return FluxCorrection(total[used], fluxes.differences[used])


class _HighOrderFluxes:
    """Matrices from densities to what each way adds to the flux of Q, per unit area of a face."""

    def __init__(self, cells: Tessellation, transport: Transport, log_masses: Array) -> None:
        self._cells = cells
        self._transport = transport
        self._transfer = transport.transfer()
        self._reconstruction = Reconstruction(cells, steadiest=True)
        self.differences = self._reconstruction.differences()
        i, j = cells.pairs.T
        self.upwind = np.where(transport.velocity > 0, i, j)
        logs = log_masses - np.log(cells.volumes)
        logs = np.maximum(logs - logs.max(), LEAST_LOG)
        self._density = density = np.where(logs > LEAST_LOG, np.exp(logs), 0.0)
        self._rise = logs[j] - logs[i]
        largest_ratio = face_density_ratios(self._rise, "sg").max(axis=0)
        self._face_density = largest_ratio * np.minimum(density[i], density[j])
        forward = self._transfer[0] * density[i]
        backward = self._transfer[1] * density[j]
        is_flow = np.abs(forward - backward) > _ROUNDING * (forward + backward)
        self.steady_flux = np.where(is_flow, forward - backward, 0.0)

    def shares(self) -> tuple[Array, Array]:
        """Each cell's share of interpolating ρ, and of interpolating ρ/π."""
        cells = self._cells

        def largest(values: Array) -> Array:
            return largest_on_faces(cells.pairs, values, len(cells))

        steepness = largest(np.where(self._face_density > 0, np.abs(self._rise), np.inf))
        steady_flow = largest(np.abs(self.steady_flux) / (self._face_density + TINY) * cells.areas)
        gradient_flow = largest(np.abs(self._transport.conductance * self._rise) * cells.areas)
        irreversibility = steady_flow / (steady_flow + gradient_flow + TINY)
        steep = _STEEP_AT_REST + (_STEEP_IN_A_FLOW - _STEEP_AT_REST) * irreversibility
        of_density = ramp(steepness, steep, 2 * steep)
        if of_density.any():
            of_density *= _convexity(
                cells, self._reconstruction.laplacian() @ self._density, self._density
            )
        return of_density, (1 - of_density) * (1 - ramp(steepness, *_TOO_STEEP))

    def _of_chain(self, faces: Array) -> sparse.csr_array:
        """The flux of Q itself."""
        entries = self._transfer[:, faces].T * [1, -1]
        parts = entries.ravel(), self._cells.pairs[faces].ravel(), 2 * np.arange(len(faces) + 1)
        return sparse.csr_array(parts, shape=(len(faces), len(self._cells)))

    def _convection_diffusion(
        self, faces: Array, velocity: Array, conductance: Array
    ) -> sparse.csr_array:
        """The flux of a value that is interpolated to `faces` from upwind."""
        flows = (velocity * self._cells.areas)[faces]
        convection = scaled_rows(self._reconstruction.upwind_stencil(faces, flows), velocity[faces])
        return convection - scaled_rows(self.differences[faces], conductance[faces])

    def of_ratio(self, faces: Array) -> sparse.csr_array:
        conductance = self._face_density * self._transport.conductance
        flux = self._convection_diffusion(faces, self.steady_flux, conductance)
        flux.data /= np.maximum(self._density, np.exp(LEAST_LOG))[flux.indices]
        # A wide stencil may reach a cell that is far emptier, where the ratio means nothing.
        is_bounded = abs(flux).sum(axis=1) < _MOST_AMPLIFICATION * self._transfer[:, faces].sum(0)
        return scaled_rows(flux - self._of_chain(faces), 1.0 * is_bounded)

    def of_density(self, faces: Array) -> sparse.csr_array:
        transport = self._transport
        flux = self._convection_diffusion(faces, transport.velocity, transport.conductance)
        flux -= self._of_chain(faces)
        curvatures = self._reconstruction.second_differences(faces, transport.velocity[faces] > 0)
        curvature_of_pi = curvatures @ self._density
        is_curved = curvature_of_pi != 0
        for _ in range(2):  # the first round cancels the largest terms, and leaves their rounding
            flux_of_pi = flux @ self._density
            relief = np.divide(flux_of_pi, curvature_of_pi, np.zeros(len(faces)), where=is_curved)
            flux -= scaled_rows(curvatures, relief)
        sizes = abs(flux).sum(axis=1) / (self._transfer[:, faces].sum(axis=0) + TINY)
        return scaled_rows(flux, (1 - ramp(sizes, *_TOO_LARGE)) * (is_curved | (flux_of_pi == 0)))


def _convexity(cells: Tessellation, laplacian: Array, density: Array) -> Array:
    """1 where π bends upwards about as an exponential would, or is absent; 0 where it does not."""
    expected = np.zeros(len(cells))
    for near, far in (cells.pairs.T, cells.pairs.T[::-1]):
        rise = np.log(np.maximum(density[far], TINY) / np.maximum(density[near], TINY))
        tangent = density[near] * (1 + np.maximum(rise, _LEAST_RISE))
        expected += np.bincount(near, density[far] - tangent, len(cells))
    shares = ramp(laplacian / np.maximum(expected, TINY), *_CONVEX)
    return np.where(expected > 0, shares, density == 0)


def transport_bound(cells: Tessellation, transport: Transport, log_masses: Array) -> float:
    """About |velocity|²/D at its largest, with the little diffusion that interpolation leaves."""
    i, j = cells.pairs.T
    logs = np.maximum(log_masses - np.log(cells.volumes), -1e3)  # finite in transient cells too
    speed = np.abs(transport.velocity - transport.conductance * (logs[j] - logs[i]))
    diffusion = 2 * transport.conductance + _INTERPOLATION_DIFFUSION * speed
    per_face = cells.areas * speed * speed / (diffusion + TINY)
    per_cell = np.bincount(cells.pairs.ravel(), per_face.repeat(2), len(cells))
    return float((per_cell / cells.volumes).max())
