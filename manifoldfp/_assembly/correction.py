"""The second stage of scheme="high": the flux correction that takes the smearing out of Q.

Q carries one density w without smearing: π, or a question's own (see `occupation`). On u = ρ/w its
flux across a face is J ū − (G + E) Δu, where J is the flux of w, G the true conductance, and E ≥ 0
the numerical one. The correction takes E away, and leaves a damping of third order.

That damping is Leonard's QUICK: u is interpolated from upwind. It is stable only while J changes
little from face to face. Where w is steep it is therefore written as a sum of squares, of what a
straight line through each cell cannot fit (Becker and Braack, Calcolo 38, 2001). Then Σ w u² cannot
grow, and no rate is larger than those of Q, however steep w is.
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
_STEEP = 1.0, 2.0  # between these steps of log w, the sum of squares takes over
_DAMPING = 0.5  # the share of E that acts on the squares; on an even flow, that of QUICK
_INTERPOLATION_DIFFUSION = 0.05  # what third-order upwinding leaves, in units of |velocity|·h


def flux_correction(cells: Tessellation, transport: Transport, log_masses: Array) -> FluxCorrection:
    """The correction to the rates of `transport`, which carry the masses exp(`log_masses`)."""
    logs = log_masses - np.log(cells.volumes)
    logs = np.maximum(logs - logs.max(), LEAST_LOG)
    density = np.where(logs > LEAST_LOG, np.exp(logs), 0.0)
    i, j = cells.pairs.T
    rise = logs[j] - logs[i]
    lighter = np.minimum(density[i], density[j])
    forward, backward = transport.transfer() * density[cells.pairs.T] * cells.areas
    has_flow = (np.abs(forward - backward) > _ROUNDING * (forward + backward)) & (lighter > 0)
    flow = (forward - backward) * has_flow
    face_density = face_density_ratios(rise, "sg").max(axis=0) * lighter
    true = face_density * transport.conductance * cells.areas
    numerical = np.maximum((forward + backward) / 2 - true, 0.0) * has_flow

    steepness = largest_on_faces(cells.pairs, np.abs(rise), len(cells))
    steep = ramp(np.maximum(steepness[i], steepness[j]), *_STEEP)
    gentle_flow = flow * (1 - steep)
    damped = _DAMPING * steep * numerical
    reconstruction = Reconstruction(cells, steadiest=True)
    coupling = sparse.diags_array(numerical - damped, format="csr")
    if gentle_flow.any():
        coupling += scaled_rows(reconstruction.upwind_excess(gentle_flow), gentle_flow)
    if damped.any():
        coupling += reconstruction.fitted_form(damped)
    unit = cells.volumes.mean()
    per_mass = np.divide(unit / cells.volumes, density, np.zeros(len(cells)), where=density > 0)
    differences = reconstruction.differences()
    ratios = sparse.csr_array(differences @ sparse.diags_array(per_mass))
    correction = FluxCorrection(coupling / unit, differences, ratios)
    return correction if transport.resolved is None else correction.faded(transport.resolved)


def transport_bound(cells: Tessellation, transport: Transport, log_masses: Array) -> float:
    """About |velocity|²/D at its largest, with the little diffusion that interpolation leaves."""
    i, j = cells.pairs.T
    logs = np.maximum(log_masses - np.log(cells.volumes), -1e3)  # finite in transient cells too
    speed = np.abs(transport.velocity - transport.conductance * (logs[j] - logs[i]))
    diffusion = 2 * transport.conductance + _INTERPOLATION_DIFFUSION * speed
    per_face = cells.areas * speed * speed / (diffusion + TINY)
    per_cell = np.bincount(cells.pairs.ravel(), per_face.repeat(2), len(cells))
    return float((per_cell / cells.volumes).max())
