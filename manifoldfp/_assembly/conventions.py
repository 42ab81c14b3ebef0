"""From the drift of a stochastic differential equation to that of Fick's law.

With S = √D, the drift of ∂ρ/∂t = −∇·(bρ) + ∇·(D∇ρ) is that of Itô less ∇·D, and that of
Stratonovich less S(∇·S) (Risken, "The Fokker–Planck equation", chapter 3).
"""

from typing import Literal, get_args

import numpy as np

from .._geometry.calculus import gradient, tangent_frames
from .._geometry.fields import Field, is_constant
from .._geometry.tessellation import Tessellation
from .._runtime.checks import require_choice
from .._runtime.types import Array
from .diffusion import diffusion_values

Convention = Literal["fick", "ito", "stratonovich"]


def fickian_terms(
    cells: Tessellation, diffusion: Field, convention: Convention
) -> tuple[Array, Array | None]:
    """What to add to the velocity across each face, and to the potential."""
    require_choice(convention, "convention", get_args(Convention))
    none = np.zeros(len(cells.pairs))
    if convention == "fick":
        return none, None
    values = diffusion_values(cells, diffusion)
    power = 1.0 if convention == "ito" else 0.5
    if is_constant(values) and (values.ndim == 1 or cells.dim == cells.points.shape[1]):
        return none, None
    i, j = cells.pairs.T
    if values.ndim == 1:
        if values.min() > 0:  # as a potential it is exact, even where D jumps
            return none, power * np.log(values)
        if not cells._skewed:
            return power * (values[i] - values[j]) / cells.distances, None
        values = values[:, None, None] * np.eye(cells.points.shape[1])
    vectors = _noise_induced_drift(cells, values, convention)
    return -np.einsum("ma,ma->m", vectors[i] + vectors[j], cells.normals) / 2, None


def _noise_induced_drift(cells: Tessellation, matrices: Array, convention: Convention) -> Array:
    """On a curved domain only the tangential part of D counts, and so it turns with the domain."""
    frames = tangent_frames(cells)
    local = np.einsum("nda,nab,neb->nde", frames, matrices, frames)
    if convention == "stratonovich":
        sizes, axes = np.linalg.eigh(local)
        local = np.einsum("ndk,nk,nek->nde", axes, np.sqrt(np.maximum(sizes, 0)), axes)
    tensors = np.einsum("nda,nde,neb->nab", frames, local, frames)
    rows = range(tensors.shape[1])
    divergence = np.column_stack(
        [np.einsum("nbb->n", gradient(cells, tensors[:, a])) for a in rows]
    )
    return divergence if convention == "ito" else np.einsum("nab,nb->na", tensors, divergence)
