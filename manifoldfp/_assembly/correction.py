"""The second stage of scheme="high": the flux correction that takes the smearing out of Q.

Q is exact on π, so the correction must vanish there. There are two ways to have that.

- Where the cells resolve π, the steady flux carries ρ/π, which is interpolated to the faces. That
  suits slow modes and committors, in which ρ/π is smooth.
- Where π is steep, as upstream of a wall that the drift runs into, it is ρ itself that is smooth.
  The correction for ρ is then relieved of as much π as ρ holds nearby, which is measured by the
  ratio of their Laplacians. In one dimension that is the complete flux scheme (ten Thije Boonkkamp
  and Anthonissen, Journal of Scientific Computing 46, 2011).
"""

import numpy as np
from scipy import sparse

from .._geometry.reconstruction import Reconstruction, scaled_rows
from .._geometry.tessellation import Tessellation
from .._linalg.chains.flux_correction import FluxCorrection
from .._runtime.types import Array
from .fluxes import Transport, face_density_ratios, largest_on_faces, ramp

_LEAST_LOG = -550.0  # beside the peak; a smaller density counts as none
_ROUNDING = 1e-10


def flux_correction(cells: Tessellation, transport: Transport, log_masses: Array) -> FluxCorrection:
    logs = log_masses - np.log(cells.volumes)
    logs = np.maximum(logs - logs.max(), _LEAST_LOG)
    density = np.where(logs > _LEAST_LOG, np.exp(logs), 0.0)
    reconstruction, (i, j) = Reconstruction(cells, steadiest=True), cells.pairs.T
    rise, conductance = logs[j] - logs[i], transport.conductance
    mean = face_density_ratios(rise, "sg").max(axis=0) * np.minimum(density[i], density[j])
    out, back = transport.transfer[0] * density[i], transport.transfer[1] * density[j]
    steady = np.where(np.abs(out - back) > _ROUNDING * (out + back), out - back, 0.0)

    # Each cell's share of the two ways.
    steps = np.where(mean > 0, np.abs(rise), np.inf)
    steepness = largest_on_faces(cells.pairs, steps, len(cells))
    circling, sliding = (
        largest_on_faces(cells.pairs, np.abs(velocity) * cells.areas, len(cells))
        for velocity in (steady / (mean + 1e-300), conductance * rise)
    )
    start = 0.3 + 1.2 * circling / (circling + sliding + 1e-300)
    of_density = ramp(steepness, start, 2 * start)
    laplacian, bends = None, np.zeros(len(cells))
    if of_density.any():
        laplacian = reconstruction.laplacian()
        bends = laplacian @ density
        of_density *= _convexity(cells, bends, density)
    of_ratio = (1 - of_density) * (1 - ramp(steepness, 3.0, 5.0))

    differences = reconstruction.differences()

    def plain(faces: Array) -> sparse.csr_array:
        """The flux of Q, per unit area."""
        data = transport.transfer[:, faces].T * [1, -1]
        parts = data.ravel(), cells.pairs[faces].ravel(), 2 * np.arange(len(faces) + 1)
        return sparse.csr_array(parts, shape=(len(faces), len(cells)))

    def for_ratio(faces: Array) -> sparse.csr_array:
        flux = scaled_rows(
            reconstruction.upwind_stencil(faces, (steady * cells.areas)[faces]), steady[faces]
        )
        flux -= scaled_rows(differences[faces], (mean * conductance)[faces])
        flux.data /= np.maximum(density, 1e-250)[flux.indices]
        # A wide stencil may reach a cell that is far emptier, where the ratio means nothing.
        tame = abs(flux).sum(axis=1) < 1e4 * transport.transfer[:, faces].sum(axis=0)
        return scaled_rows(flux - plain(faces), 1.0 * tame)

    def for_density(faces: Array) -> sparse.csr_array:
        velocity, upwind = transport.velocity[faces], source[faces]
        flux = scaled_rows(
            reconstruction.upwind_stencil(faces, velocity * cells.areas[faces]), velocity
        )
        flux -= scaled_rows(differences[faces], conductance[faces]) + plain(faces)
        assert laplacian is not None
        bend = bends[upwind]
        excess = np.divide(flux @ density, bend, out=np.zeros(len(faces)), where=bend > 0)
        return flux - scaled_rows(laplacian[upwind], excess)

    # Both ways are weighted as the cell upwind of the whole drift has it, so that they add up.
    source = np.where(transport.velocity > 0, i, j)
    ways = (
        (for_ratio, of_ratio[source] * (steady != 0)),
        (for_density, of_density[source]),
    )
    total = sparse.csr_array(differences.shape)
    for way, shares in ways:
        if len(faces := np.flatnonzero(shares)):
            parts = (shares * cells.areas)[faces], faces, np.arange(len(faces) + 1)
            placing = sparse.csc_array(parts, shape=(len(shares), len(faces)))
            total += placing.tocsr() @ way(faces)
    total.data /= cells.volumes[total.indices]
    used = np.diff(total.indptr) > 0
    return FluxCorrection(total[used], differences[used])


def _convexity(cells: Tessellation, bend: Array, density: Array) -> Array:
    """1 where π bends upwards about as an exponential would, or is absent; 0 where it does not."""
    expected = np.zeros(len(cells))
    for near, far in (cells.pairs.T, cells.pairs.T[::-1]):
        here, there = density[near], density[far]
        rise = np.log(np.maximum(there, 1e-300) / np.maximum(here, 1e-300))
        expected += np.bincount(near, there - here * (1 + np.maximum(rise, -2.0)), len(cells))
    return np.where(expected > 0, ramp(bend / np.maximum(expected, 1e-300), 0.1, 0.3), density == 0)


def transport_bound(cells: Tessellation, transport: Transport, log_masses: Array) -> float:
    """About |velocity|²/D at its largest, with the little diffusion that interpolation leaves."""
    i, j = cells.pairs.T
    logs = np.maximum(log_masses - np.log(cells.volumes), -1e3)
    speed = np.abs(transport.velocity - transport.conductance * (logs[j] - logs[i]))
    rates = cells.areas * speed * speed / (2 * transport.conductance + 0.05 * speed + 1e-300)
    return float(
        (np.bincount(cells.pairs.ravel(), rates.repeat(2), len(cells)) / cells.volumes).max()
    )
