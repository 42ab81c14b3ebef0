"""An addition C to a rate matrix that keeps mass and constants, but need not keep signs."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._runtime.types import Array

_ROUNDING = 2e-14  # a smaller rise, beside the values that make it, counts as zero
_FLAT = 1e-8  # of a function's largest value: a smaller rise needs no correction


class FluxCorrection:
    """Cᵀ = differencesᵀ · coupling · ratios.

    `differences` takes values to their rise across each face. `ratios` takes masses to the rise of
    ρ/w, for some density w, and `coupling` takes those rises to an extra flux across each face.
    So C does nothing to w, nor to constants.
    """

    def __init__(
        self, coupling: sparse.csr_array, differences: sparse.csr_array, ratios: sparse.csr_array
    ) -> None:
        self.coupling = coupling
        self.differences = differences
        self.ratios = ratios
        self._transposes = coupling.T, differences.T, ratios.T

    @cached_property
    def _sums(self) -> sparse.csr_array:
        """Takes values to their sum over the two cells of each face."""
        return abs(self.differences)

    @cached_property
    def _sums_of_ratios(self) -> sparse.csr_array:
        return abs(self.ratios)

    def apply(self, x: Array, transposed: bool = False) -> Array:
        """C x for values, or Cᵀ x for masses."""
        rises = (self.ratios if transposed else self.differences) @ x
        sizes = (self._sums_of_ratios if transposed else self._sums) @ np.abs(x)
        # Deep in a well these are all rounding, which a high barrier would magnify.
        rises *= np.abs(rises) > _ROUNDING * sizes
        adjoint, to_masses, to_values = self._transposes
        return to_masses @ (self.coupling @ rises) if transposed else to_values @ (adjoint @ rises)

    def of_rises(self, rises: Array) -> Array:
        """C x, for values that are known only by their rises, as a position on a period is."""
        adjoint, _, to_values = self._transposes
        return np.asarray(to_values @ (adjoint @ rises))

    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array(self.ratios.T @ self.coupling.T @ self.differences)

    def mixed(self, other: "FluxCorrection", share: float) -> "FluxCorrection":
        """With this `share` of the `other` in place of its own."""
        return FluxCorrection(
            sparse.block_diag([(1 - share) * self.coupling, share * other.coupling], "csr"),
            sparse.vstack([self.differences, other.differences], "csr"),
            sparse.vstack([self.ratios, other.ratios], "csr"),
        )

    def faded(self, shares: Array) -> "FluxCorrection":
        """With only these `shares` of each face. Fading rows and columns alike keeps it stable."""
        if (shares == 1).all():
            return self
        fading = sparse.diags_array(1.0 * shares)
        coupling = sparse.csr_array(fading @ self.coupling @ fading)
        return FluxCorrection(coupling, self.differences, self.ratios)

    def away_from(self, states: Array | None) -> "FluxCorrection":
        """Without the faces of `states`, across whose edge nothing is smooth."""
        return self if states is None else self.faded(self._sums @ states.astype(float) == 0)

    def where_varying(self, columns: Array) -> "FluxCorrection":
        """Without the faces round which all these functions are flat, as deep in a well.

        A wide stencil carries a disturbance there that the true solution lacks, and the well's
        stationary mass would magnify it without bound.
        """
        rises = np.abs(self.differences @ columns)
        varies = (rises > 2 * _FLAT * np.abs(columns).max(axis=0)).any(axis=1)
        # A face along a contour has neighbours that vary.
        return self.faded(self._sums @ (self._sums.T @ varies) > 0)

    def reversed(self) -> "FluxCorrection":
        """For the time-reversed chain: the adjoint under w."""
        return FluxCorrection(sparse.csr_array(self.coupling.T), self.differences, self.ratios)

    def flow(self, masses: Array, values: Array, pairs: Array) -> sparse.csr_array:
        """masses_k C_kl values_l, as a flow between the `pairs` of neighbours.

        C also joins states that are two steps apart. Their flow is shared among the ways between.
        The very little that goes farther is left as it is.
        """
        links = np.ones(pairs.size), (pairs.ravel(), pairs[:, ::-1].ravel())
        neighbors = sparse.csr_array(links, shape=(len(masses),) * 2).sign()
        whole = sparse.diags_array(masses) @ self.matrix() @ sparse.diags_array(values)
        direct = whole * neighbors
        far = whole - direct - sparse.diags_array(whole.diagonal())
        ways = neighbors @ neighbors
        ways.data = 1 / ways.data
        farther, far = far - far * ways.sign(), far * ways
        return sparse.csr_array(direct + farther + neighbors * (far @ neighbors + neighbors @ far))
