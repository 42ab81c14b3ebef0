"""Second differences of a function along the steps between sites, on any cells.

They come from how far the derivative along each step is from the gradients at its two ends
(Zienkiewicz and Zhu, International Journal for Numerical Methods in Engineering 24, 1987).
"""

import numpy as np

from ..._geometry.calculus import steps_across
from ..._geometry.cells import Cells
from ..._runtime.compiled import inline_kernel, lean_kernel
from ..._runtime.types import Array

# A direction in which a cell's steps have less than this share is left out of its gradient. That is
# the normal of a smooth surface; across a crease it counts, and both planes are fitted at once.
_LEAST_SHARE = 0.02


def squared_second_differences(
    cells: Cells, rises: Array, fractions: Array | float, used: Array
) -> Array:
    """About (h² ∂²u/∂s²)² at each face, from the `rises` of u over these `fractions` of the steps.

    Only the faces in the mask `used` are looked at.
    """
    near = far = cells.normals
    lengths = cells.distances
    if cells._skewed:
        steps = steps_across(cells, slice(None), cells.pairs[:, 0])
        lengths = np.linalg.norm(steps, axis=1)
        near = far = steps / lengths[:, None]
    if near.shape[1] > max(3, cells.dim) and cells._tangents is not None:
        near, far = (np.einsum("mda,ma->md", cells._tangents[side], near) for side in cells.pairs.T)
    lengths = lengths * fractions
    arrays = [
        np.require(x, None, "C").view() for x in (cells.pairs, near, far, rises / lengths, used)
    ]
    for array in arrays:
        array.flags.writeable = False  # so that the kernel is compiled for one type only
    moments = np.zeros((len(cells), near.shape[1], near.shape[1] + 1))
    deviations = np.zeros(len(rises))
    axes = tuple(range(near.shape[1]))
    _squared_deviations(axes, *arrays, moments, np.empty(moments.shape[1:]), deviations)
    deviations *= 4 * lengths * lengths
    return deviations


@lean_kernel
def _squared_deviations(
    axes: tuple[int, ...], pairs: Array, near: Array, far: Array, derivatives: Array, used: Array,
    moments: Array, system: Array, deviations: Array,
) -> None:  # fmt: skip
    """`moments` comes as zeros. Each cell's gradient ends up in the last column of its own.

    The length of the tuple `axes` is known when this is compiled, which unrolls the short loops.
    """
    size = len(axes)
    for face in range(len(pairs)):
        if used[face]:
            i = pairs[face, 0]
            j = pairs[face, 1]
            for a in range(size):
                for b in range(size):
                    moments[i, a, b] += near[face, a] * near[face, b]
                    moments[j, a, b] += far[face, a] * far[face, b]
                moments[i, a, size] += near[face, a] * derivatives[face]
                moments[j, a, size] += far[face, a] * derivatives[face]
    for cell in range(len(moments)):
        _fit_gradient(size, moments, cell, system)
    for face in range(len(pairs)):
        if used[face]:
            at_i = at_j = derivatives[face]
            for a in range(size):
                at_i -= moments[pairs[face, 0], a, size] * near[face, a]
                at_j -= moments[pairs[face, 1], a, size] * far[face, a]
            deviations[face] = (at_i * at_i + at_j * at_j) / 2


@inline_kernel
def _fit_gradient(size: int, moments: Array, cell: int, system: Array) -> None:
    """Solve (M² + ε²) g = M r by Gaussian elimination, where the cell's moments are [M, r]."""
    trace = 1e-100
    for a in range(size):
        trace += moments[cell, a, a]
    for a in range(size):
        for b in range(size + 1):
            total = 0.0
            for c in range(size):
                total += moments[cell, a, c] * moments[cell, c, b]
            system[a, b] = total
        system[a, a] += (_LEAST_SHARE * trace) ** 2
    for a in range(size):
        for b in range(a + 1, size):
            factor = system[b, a] / system[a, a]
            for c in range(a + 1, size + 1):
                system[b, c] -= factor * system[a, c]
    for a in range(size - 1, -1, -1):
        total = system[a, size]
        for b in range(a + 1, size):
            total -= system[a, b] * moments[cell, b, size]
        moments[cell, a, size] = total / system[a, a]
