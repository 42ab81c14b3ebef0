"""An addition C to a rate matrix that keeps mass and constants, but need not keep signs."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._runtime.types import Array

_ROUNDING = 2e-14  # a smaller sum, beside the terms that make it, counts as zero
_FLAT = 1e-8  # of a function's largest value: a smaller rise needs no correction
_LEAST_MASS = 1e-200


class FluxCorrection:
    """C = fluxesᵀ · differences, where both have a row for each of some faces.

    `fluxes` takes masses to an extra flux across the face, and `differences` takes values to
    their rise across it.
    """

    def __init__(self, fluxes: sparse.csr_array, differences: sparse.csr_array) -> None:
        self.fluxes, self.differences = fluxes, differences
        self._transposes = fluxes.T, differences.T

    @cached_property
    def _magnitudes(self) -> list[sparse.csr_array]:
        return [
            sparse.csr_array((np.abs(part.data), part.indices, part.indptr), part.shape)
            for part in (self.differences, self.fluxes)
        ]

    def apply(self, x: Array, transposed: bool = False) -> Array:
        """C x for values, or Cᵀ x for masses."""
        on_faces = (self.fluxes if transposed else self.differences) @ x
        # Deep in a well these are all rounding, which a high barrier would magnify.
        on_faces *= np.abs(on_faces) > _ROUNDING * (self._magnitudes[transposed] @ np.abs(x))
        return self._transposes[transposed] @ on_faces

    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array(self.fluxes.T @ self.differences)

    def away_from(self, states: Array | None) -> "FluxCorrection":
        """Without the faces that look at `states`, across whose edge nothing is smooth."""
        if states is None or not states.any():
            return self
        kept = sum(part @ states.astype(float) for part in self._magnitudes) == 0
        return FluxCorrection(self.fluxes[kept], self.differences[kept])

    def where_varying(self, columns: Array) -> "FluxCorrection":
        """Without the faces round which all these functions are flat, as deep in a well.

        A wide stencil carries a disturbance there that the true solution lacks, and the well's
        stationary mass would magnify it without bound.
        """
        sides = self._magnitudes[0]
        rises = np.abs(self.differences @ columns)
        scales = np.outer(sides.sum(axis=1), np.abs(columns).max(axis=0))
        varies = (rises > _FLAT * scales).any(axis=1)
        kept = sides @ (sides.T @ varies) > 0  # a face along a contour has neighbours that vary
        return FluxCorrection(self.fluxes[kept], self.differences[kept])

    def reversed(self, masses: Array, steep: Array, own: "FluxCorrection") -> "FluxCorrection":
        """For the time-reversed chain: the adjoint under the stationary `masses`.

        Dividing by masses would magnify ripples on the faces of `steep` states, so those are taken
        from the reversed chain's `own` correction.
        """
        marks = (steep | (masses < _LEAST_MASS)).astype(float)
        ours, theirs = self._magnitudes[0] @ marks == 0, own._magnitudes[0] @ marks > 0
        scaling = sparse.diags_array(np.maximum(masses, _LEAST_MASS))
        inverse = sparse.diags_array(1 / scaling.diagonal())
        return FluxCorrection(
            sparse.vstack([self.differences[ours] @ inverse, own.fluxes[theirs]], "csr"),
            sparse.vstack([self.fluxes[ours] @ scaling, own.differences[theirs]], "csr"),
        )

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
