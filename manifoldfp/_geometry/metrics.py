"""Cells built in a metric G, the inverse of a diffusion tensor, but measured in the ordinary one.

Only the shape of G matters, so it is scaled to determinant 1 in each tangent space. The face
between sites a step e apart then has the normal Ge/|Ge|, and D n is parallel to e.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._runtime.checks import require_finite
from .._runtime.types import Array
from .cells import Cells
from .fields import Field, at_points, fit_rows, is_constant, named_array
from .functions import PositionFunction, can_pickle


def require_symmetric(matrices: Array, name: str, definite: bool) -> None:
    """Positive semidefinite, or with `definite` positive definite, whatever the axes' units."""
    distinct = matrices[:1] if matrices.strides[0] == 0 else matrices
    rounding = 4e-15 * np.abs(distinct).max(axis=(1, 2), initial=0)[:, None, None] + 1e-300
    padded = distinct if definite else distinct + rounding * np.eye(distinct.shape[1])
    spreads = np.sqrt(np.abs(np.einsum("ndd->nd", padded)) + 1e-300)
    scales = spreads[:, :, None] * spreads[:, None, :]
    skew = (np.abs(distinct - distinct.swapaxes(1, 2)) > 1e-6 * scales + rounding).any(axis=(1, 2))
    if skew.any():
        raise ValueError(f"{name} is not symmetric (row {skew.argmax()}); give a symmetric matrix")
    with np.errstate(over="ignore"):
        lowest = np.linalg.eigvalsh(np.clip(padded / scales, -2, 2))[:, 0]
    if (bad := lowest <= 1e-14 if definite else lowest < -1e-11).any():
        value = np.linalg.eigvalsh(distinct[bad.argmax()])[0]
        raise ValueError(
            f"{name} has the {'negative' if value < 0 else 'vanishing'} eigenvalue "
            f"{value:.6g} (row {bad.argmax()}); it must be positive "
            f"{'' if definite else 'semi'}definite"
        )


def diffusion_of(
    metric: Field, points: Array, rows: Array, inputs: int, arrays: dict[str, Array]
) -> Array:
    """G⁻¹ at each of `points`, which are the rows `rows` of the input."""
    shape = (points.shape[1],) * 2
    if callable(metric):
        matrices = at_points(metric, points, "metric", (shape,))
    elif isinstance(metric, str):
        matrices = fit_rows(
            named_array(arrays, metric, "metric"), (len(rows),), (shape,), "metric", "point"
        )
    else:
        matrices = fit_rows(
            named_array({}, metric, "metric"), (inputs,), (shape,), "metric", "point"
        )
        matrices = matrices[: len(rows)] if matrices.strides[0] == 0 else matrices[rows]
    require_finite(matrices, "metric")
    require_symmetric(matrices, "metric", definite=True)
    if matrices.strides[0] == 0:
        return np.broadcast_to(np.linalg.inv(matrices[0]), matrices.shape)
    return np.linalg.inv(matrices)


def tangent_metrics(diffusion: Array, frames: Array) -> Array:
    """The inverse of the tangential part of each D, with determinant 1."""
    local = frames @ diffusion @ frames.swapaxes(1, 2)
    local /= np.trace(local, axis1=1, axis2=2)[:, None, None]
    return np.linalg.inv(local) * np.linalg.det(local)[:, None, None] ** (1 / frames.shape[1])


def skewed_faces(
    pairs: Array, steps: Array, weights: Array, frames: Array, metrics: Array
) -> tuple[Array, Array, Array]:
    """Normals, areas and distances, given each face's area over distance in the metric."""
    pulled = steps.copy()
    for side in pairs.T:
        local = np.einsum("mda,ma->md", frames[side], steps)
        change = np.einsum("mde,me->md", metrics[side], local) - local
        pulled += np.einsum("md,mda->ma", change, frames[side]) / 2
    lengths = np.linalg.norm(pulled, axis=1)
    normals = pulled / lengths[:, None]
    return normals, weights * lengths, np.einsum("ma,ma->m", normals, steps)


@dataclass(frozen=True, eq=False)
class Metric:
    """The metric that cells were built in, kept so that finer ones can be."""

    diffusion: Array  # its inverse at each site
    function: PositionFunction | None  # that gave it, if one did

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"function": self.function if can_pickle(self.function) else None}

    def of_rows(self, rows: Array) -> "Metric":
        if is_constant(self.diffusion):
            return self._constant(len(np.empty(len(self.diffusion), bool)[rows]))
        return replace(self, diffusion=self.diffusion[rows])

    def carried(self, points: Array, carry: Callable[[Array], Array]) -> "Metric":
        """At other `points`, to which `carry` takes values from the sites."""
        if is_constant(self.diffusion):
            return self._constant(len(points))
        if self.function is None:
            return replace(self, diffusion=carry(self.diffusion))
        rows = np.arange(len(points))
        return replace(self, diffusion=diffusion_of(self.function, points, rows, len(rows), {}))

    def _constant(self, count: int) -> "Metric":
        return Metric(np.broadcast_to(self.diffusion[0], (count, *self.diffusion.shape[1:])), None)


def kept_metric(given: Field | None, diffusion: Array | None) -> Metric | None:
    return None if diffusion is None else Metric(diffusion, given if callable(given) else None)


def why_no_metric(cells: Cells, metric: Metric | None) -> str | None:
    if cells._skewed and metric is None:
        return "a saved file does not hold the metric that they were built in; tessellate again"
    return None
