"""⟨f, (iω − Q)⁻¹ f⟩ under the stationary masses, for many ω from few factorisations.

With Z = (σ − Q)⁻¹ for a real σ, (iω − Q)⁻¹ = Z (1 + (iω − σ) Z)⁻¹. So one Krylov space of Z serves
all frequencies within a few decades of σ (Grimme, "Krylov projection methods for model reduction",
1997). Under the stationary masses, the projected Z is as stable as Z is.
"""

import numpy as np
from scipy.linalg import schur, solve_triangular

from ..._runtime.errors import ConvergenceError
from ..._runtime.memory import require_memory
from ..._runtime.tasks import progress
from ..._runtime.types import Array
from ..arnoldi import Arnoldi
from ..poisson import Poisson

_WIDEST_BAND = 1e4  # the ratio of the frequencies that one σ is tried for
_VECTORS = 60, 400  # before a wide band is split; and at the most
_NARROW_BAND = 10.0
_LEAST_WEIGHT = 1e-20  # of the largest mass, in the inner product
_RESIDUAL = 1e-2  # above it, two answers may agree by accident
_ROUNDING = 1e-11  # of the complex value, whose real part may be far smaller
_CHECK_EVERY = 4


def real_responses(poisson: Poisson, values: Array, frequencies: Array, tolerance: float) -> Array:
    """The real parts, for centred `values` and distinct frequencies of 0 or more, rising."""
    result = np.empty(len(frequencies))
    if not frequencies[0]:
        result[0] = (poisson.masses * values) @ poisson.of_values(values)
    bands = [np.flatnonzero(frequencies > 0)]
    while bands:
        if not len(band := bands.pop()):
            continue
        low, high = frequencies[band[[0, -1]]]
        middle = np.sqrt(low) * np.sqrt(high)
        is_done = np.zeros(len(band), bool)
        if high <= _WIDEST_BAND * low:
            is_narrow = high <= _NARROW_BAND * low
            result[band], is_done = _in_one_space(
                poisson, values, frequencies[band], middle, tolerance, _VECTORS[int(is_narrow)]
            )
            if is_narrow and not is_done.all():
                raise ConvergenceError(
                    f"the spectrum near the frequency {middle:.4g} has too many sharp lines to "
                    "resolve; raise the tolerance, or add diffusion"
                )
        left = band[~is_done]
        bands += [left[frequencies[left] <= middle], left[frequencies[left] > middle]]
    return result


def _in_one_space(
    poisson: Poisson, values: Array, frequencies: Array, shift: float, tolerance: float, most: int
) -> tuple[Array, Array]:
    """The real parts, and a mask of those that have settled."""
    require_memory(8.0 * len(values) * most, "a power spectrum", "use fewer cells")
    factor = poisson.solver.factor(shift)
    roots = np.sqrt(np.maximum(poisson.masses, _LEAST_WEIGHT * poisson.masses.max()))
    start = roots * values

    def apply(rows: Array) -> Array:
        return roots * poisson.centred(shift * factor.solve(rows[0] / roots))

    arnoldi = Arnoldi(apply, start[None] / np.linalg.norm(start), most)
    offsets = 1j * frequencies / shift - 1
    before = np.full(len(frequencies), np.inf)
    with progress("sweeping the frequencies", None) as bar:
        while True:
            arnoldi.step()
            bar.update()
            is_exact = arnoldi.has_ended or arnoldi.hessenberg[-1, -1] < 1e-15
            is_due = arnoldi.size % (_CHECK_EVERY * (1 + arnoldi.size // _VECTORS[0])) == 0
            if not (is_due or is_exact or arnoldi.size == most):
                continue
            H = arnoldi.hessenberg[:-1]
            weights = _shifted_solutions(H, offsets)
            outputs = arnoldi.basis @ (poisson.masses * values / roots) * np.linalg.norm(start)
            found = weights @ H.T @ outputs / shift
            residuals = np.abs(offsets * weights[:, -1] * arnoldi.hessenberg[-1, -1])
            allowed = max(tolerance, factor.error) * np.abs(found.real) + _ROUNDING * np.abs(found)
            is_done = is_exact | (
                (np.abs(found.real - before) <= allowed) & (residuals < _RESIDUAL)
            )
            if is_done.all() or arnoldi.size == most:
                return found.real, is_done
            before = found.real


def _shifted_solutions(H: Array, offsets: Array) -> Array:
    """A row y for each offset z, with (1 + zH) y = e₁."""
    upper, turn = schur(H, output="complex")
    identity = np.eye(len(H))
    rows = [
        solve_triangular(identity + z * upper, turn[0].conj(), check_finite=False) for z in offsets
    ]
    return np.asarray(np.array(rows) @ turn.T)
