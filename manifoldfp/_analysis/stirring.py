"""The incompressible flow that mixes best, which Gao and Liu leave open.

A flow J adds a skew matrix K(J) to the symmetric form S of the diffusion. A time average of f then
has the asymptotic variance 2⟨f, (S + K)⁻¹ f⟩ (Duncan, Lelièvre and Pavliotis, J. Stat. Phys. 163,
2016). That is smooth in the stream function, and its gradient costs one transposed solve.

A flow can lower that variance by turning a slow mode round, without damping it. So by default the
search also lowers ∫‖exp(tQ)f‖² dt for the slowest modes, which a few steps of the ADI iteration
give (Lu and Wachspress, Comput. Math. Appl. 21, 1991).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import SuperLU, splu

from .._assembly.balanced import assemble_balanced
from .._assembly.fluxes import Scheme, logarithmic_mean
from .._assembly.generator import Generator, process_of
from .._assembly.streams import stream_matrix
from .._geometry.calculus import differences
from .._geometry.fields import Field, any_shape_at_cells
from .._geometry.tessellation import Tessellation, require_cells
from .._linalg.quasi_newton import minimize
from .._runtime.checks import positive_number
from .._runtime.errors import muted
from .._runtime.tasks import progress, single_blas_thread
from .._runtime.types import Array
from .spectrum import spectrum

_MODES = 60  # fewer leave the next one as slow as it was
_CELLS_A_MODE = 20  # at the least, or the modes would be those of the cells
_DAMPED_MODES = 12
_ADI_STEPS = 8
_GAIN_A_STEP = 2e-3  # of the variance: three steps that gain less end the search
_SMOOTHINGS = 1, 4  # of the noise that each search starts from: eddies of all sizes, or large ones
_LEAST_DENSITY = 1e-12  # of the peak: no flow is worth its speed below it
_LEAK = 1e-10  # of each cell's conductance, which makes the forms regular


def optimal_stirring(
    cells: Tessellation,
    density: Field,
    *,
    speed: float,
    diffusion: Field = 1.0,
    observables: Sequence[Field] | Field | None = None,
    scheme: Scheme = "high",
    seed: int = 0,
) -> Generator:
    """The process with this stationary density whose current, of a given speed, mixes best.

    It minimises the summed asymptotic variance of the `observables`. The minimum is a local one.

    Parameters
    ----------
    cells : Tessellation
        Of two dimensions: a flat domain, or a surface with two sides.
    density : field
        π, which stays exactly stationary.
    speed : float
        The root mean square of the velocity J/π under π.
    diffusion : field
        D > 0.
    observables : list of fields, or one field with a column for each, optional
        By default the 60 slowest modes of the process at rest, each with the variance 1. The
        flow must then damp the slowest too, and not only turn them round, so that the gap grows.
    scheme : {"high", "sg", "upwind"}
        Of the result. The other two add numerical diffusion to the mixing.
    seed : int
        For the flow that the search starts from.

    Returns
    -------
    Generator
        Its ``cells.arrays["stream"]`` is the stream function, for `assemble_balanced`.

    See Also
    --------
    power_spectrum : At 0, the variance that is minimised.
    assemble_balanced : With a flow of your own.

    Examples
    --------
    At rest in the unit square, x has the asymptotic variance 1/60:

    >>> square = mfp.tessellate_grid([(0, 1), (0, 1)], 24)
    >>> q = mfp.optimal_stirring(square, 1, speed=20)
    >>> bool(mfp.power_spectrum(q, square.points[:, 0], 0) < 1 / 240)
    True
    """
    _require_surface(cells)
    speed = positive_number(speed, "speed")
    at_rest = assemble_balanced(cells, density, diffusion=diffusion, check=False)
    variance = StirredVariance(
        at_rest, _columns(at_rest, observables), speed, damps=observables is None
    )
    noise = np.random.default_rng(seed).normal(size=variance.size)
    smoothings = _SMOOTHINGS[:1] if observables is None else _SMOOTHINGS
    with progress("stirring", None) as bar, single_blas_thread():

        def loss(unknowns: Array) -> tuple[float, Array]:
            bar.update()
            return variance.log_and_gradient(unknowns)

        starts = [variance.at_speed(variance.random_flow(noise, count)) for count in smoothings]
        ends = [minimize(loss, x, variance.smoothed, _GAIN_A_STEP, np.abs(x).max()) for x in starts]
        best = min(ends, key=lambda unknowns: loss(unknowns)[0])
    stream = variance.basis @ variance.at_speed(best)
    stirred = replace(cells, arrays={**cells.arrays, "stream": stream})
    return assemble_balanced(stirred, density, diffusion=diffusion, stream="stream", scheme=scheme)


def _require_surface(cells: Tessellation) -> None:
    require_cells(cells)
    if cells.dim != 2:
        raise ValueError(
            f"optimal_stirring seeks a stream function, which needs two dimensions, and these "
            f"cells have {cells.dim}; give a flow of your own to assemble_balanced"
        )
    if cells._skewed or len(cells.parts) > 1:
        raise ValueError("optimal_stirring takes cells with no metric and one state")


def _columns(at_rest: Generator, observables: Sequence[Field] | Field | None) -> Array:
    cells = at_rest.cells
    if process_of(at_rest).chain.classes.any():
        raise ValueError(
            "no flow can mix separate components; keep one with cells.largest_component(), and "
            "give a positive diffusion"
        )
    if observables is None:
        with muted():
            count = int(np.clip(len(cells) // _CELLS_A_MODE, 1, _MODES))
            return np.nan_to_num(spectrum(at_rest, count + 1).right[:, 1:].real)
    is_list = isinstance(observables, list | tuple) and len(observables) not in (0, len(cells))
    fields = cast(Sequence[Field], observables if is_list else [observables])
    columns = np.column_stack([any_shape_at_cells(cells, x, "observables") for x in fields])
    if not np.isfinite(columns).all() or not np.ptp(columns, axis=0).any():
        raise ValueError("observables must be finite, and not constant")
    return columns


class StirredVariance:
    """Of the unknowns of a stream function, which is scaled to the given speed.

    If it `damps`, the observables are modes, the slowest first, and their persistence counts too.
    Fluxes are centred, or the search would profit from numerical diffusion.
    """

    def __init__(
        self, at_rest: Generator, observables: Array, speed: float, damps: bool = False
    ) -> None:
        cells = at_rest.cells
        masses = np.exp(process_of(at_rest).precise_log_masses())
        density = masses / cells.volumes
        self._i, self._j = cells.pairs.T
        self._speed = speed
        self._gains = masses[:, None] * (observables - masses @ observables)
        form = -sparse.diags_array(masses) @ at_rest.Q
        self._form = form + sparse.diags_array(_LEAK * form.diagonal() + 1e-300)
        self._masses = masses[:, None]
        self._damped = observables[:, : _DAMPED_MODES * damps]
        self._shift = float(observables[:, -1] @ form @ observables[:, -1])  # the last one's rate
        least = _LEAST_DENSITY * density.max()
        self.basis = _stream_basis(cells, density < least)
        self.size = self.basis.shape[1]
        if not self.size:
            raise ValueError("every cell touches the wall, which leaves no flow; use finer cells")
        self._fluxes = sparse.diags_array(cells.areas) @ stream_matrix(cells) @ self.basis
        on_faces = np.maximum(logarithmic_mean(density[self._i], density[self._j]), least)
        self._costs = cells.distances / (cells.areas * on_faces)  # of a unit flux, in speed²
        self._rises = differences(cells)
        self._projection = _factor(
            self._rises.T @ sparse.diags_array(1 / self._costs) @ self._rises
        )
        rises = self._rises @ self.basis
        stiffness = rises.T @ sparse.diags_array(cells.areas / (cells.distances * on_faces)) @ rises
        self._smoothing = _factor(stiffness)
        self._stiffness = stiffness.diagonal()

    def smoothed(self, vector: Array) -> Array:
        """Nearly the inverse Hessian of the squared speed, over that square."""
        vector = vector - vector.mean() * self._is_closed
        return np.asarray(self._speed**2 * self._smoothing.solve(vector))

    def random_flow(self, noise: Array, smoothings: int) -> Array:
        unknowns = self.smoothed(noise * np.sqrt(self._stiffness))
        for _ in range(smoothings - 1):
            unknowns = self.smoothed(unknowns / np.abs(unknowns).max() * self._stiffness.min())
        return unknowns

    @property
    def _is_closed(self) -> bool:
        """Then a constant may be added to the stream function."""
        return self.basis.sum() == self.basis.shape[0]

    def _flow(self, unknowns: Array) -> Array:
        """The flux through each face, free of divergence."""
        fluxes = self._fluxes @ unknowns
        pressure = self._projection.solve(self._rises.T @ fluxes)
        return np.asarray(fluxes - self._rises @ pressure / self._costs)

    def at_speed(self, unknowns: Array) -> Array:
        return np.asarray(unknowns * self._speed / np.sqrt(self._costs @ self._flow(unknowns) ** 2))

    def log_and_gradient(self, unknowns: Array) -> tuple[float, Array]:
        i, j = self._i, self._j
        flow = self._flow(unknowns)
        scale = self._speed / np.sqrt(self._costs @ flow**2)
        flow *= scale
        entries = np.r_[flow, -flow] / 2, (np.r_[i, j], np.r_[j, i])
        matrix = self._form - sparse.csr_array(entries, self._form.shape)
        factor = _skew_factor(matrix)
        forward, adjoint = factor.solve(self._gains), factor.solve(self._gains, "T")
        total = float(np.sum(self._gains * forward))
        by_flux = self._by_flux(adjoint, forward) / total
        if self._damped.size:
            persistence, gradient = self._persistence(matrix)
            total *= persistence
            by_flux += gradient / persistence
        # Back through the scaling to the speed, and then through the projection.
        by_flux -= self._costs * flow * (by_flux @ flow) / self._speed**2
        by_flux -= self._rises @ self._projection.solve(self._rises.T @ (by_flux / self._costs))
        return float(np.log(total)), scale * (self._fluxes.T @ by_flux)

    def _by_flux(self, adjoint: Array, forward: Array) -> Array:
        """The derivative of Σ adjoint·K forward by the flux through each face."""
        i, j = self._i, self._j
        products = np.einsum("mk,mk->m", adjoint[i], forward[j])
        return np.asarray(products - np.einsum("mk,mk->m", adjoint[j], forward[i])) / 2

    def _persistence(self, matrix: sparse.sparray) -> tuple[float, Array]:
        """In proportion to Σ ∫‖exp(tQ)f‖² dt; and its derivative by the fluxes."""
        masses, shift = self._masses, self._shift
        factor = _skew_factor(matrix + sparse.diags_array(shift * masses[:, 0]))
        left, terms = self._damped, []
        for _ in range(_ADI_STEPS):
            terms.append(factor.solve(masses * left))
            left = 2 * shift * terms[-1] - left
        by_left, by_flux = np.zeros(left.shape), np.zeros(len(self._i))
        for term in reversed(terms):
            adjoint = factor.solve(2 * masses * term + 2 * shift * by_left, "T")
            by_left = masses * adjoint - by_left
            by_flux += self._by_flux(adjoint, term)
        return float(sum(np.sum(masses * term**2) for term in terms)), by_flux


def _skew_factor(matrix: sparse.sparray) -> SuperLU:
    """Its symmetric part is positive, so the diagonal nearly always serves as the pivots."""
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})


def _factor(form: sparse.sparray) -> SuperLU:
    regular = sparse.csc_array(form + sparse.diags_array(_LEAK * form.diagonal()))
    return splu(regular, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})


def _stream_basis(cells: Tessellation, is_empty: Array) -> sparse.csr_array:
    """(n, unknowns). Each piece of the wall shares one value, so that no flow crosses it.

    So does each part that holds next to no mass. The first such value is 0.
    """
    is_still = cells.rim | is_empty
    i, j = cells.pairs.T
    links = sparse.csr_array((np.ones(len(i)), (i, j)), (len(cells),) * 2)
    near = (links + links.T + sparse.eye_array(len(cells)))[is_still]
    # A staircase's cells may touch only by a corner, and so through a common neighbour.
    pieces = csgraph.connected_components(near @ near.T, directed=False)[1]
    columns = np.empty(len(cells), np.int64)
    columns[~is_still] = np.arange(free := np.count_nonzero(~is_still))
    columns[is_still] = np.where(pieces > 0, free + pieces - 1, -1)
    rows = np.flatnonzero(columns >= 0)
    return sparse.csr_array(
        (np.ones(len(rows)), (rows, columns[rows])), (len(cells), columns.max() + 1)
    )
