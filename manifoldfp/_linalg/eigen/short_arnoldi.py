"""Arnoldi's iteration for an operator so costly that no product may be wasted.

ARPACK fills its whole basis before it looks at the Ritz values. Where a few slow modes stand far
above all others, they have converged after as many steps.
"""

from collections.abc import Callable

import numpy as np

from ..._runtime.types import Array


def largest_in_few_steps(
    apply: Callable[[Array], Array],
    start: Array,
    count: int,
    tolerance: float,
    noise: float,
    most: int,
) -> tuple[Array, Array] | None:
    """At most `count` eigenpairs: those below the `noise` are left out, but for one.

    None if they have not converged in the `most` steps.
    """
    basis, hessenberg = np.empty((most + 1, len(start))), np.zeros((most + 1, most))
    basis[0] = start / np.linalg.norm(start)
    for k in range(1, most + 1):
        image = apply(basis[k - 1])
        for _ in range(2):
            overlaps = basis[:k] @ image
            image, hessenberg[:k, k - 1] = (
                image - overlaps @ basis[:k],
                hessenberg[:k, k - 1] + overlaps,
            )
        hessenberg[k, k - 1] = length = np.linalg.norm(image)
        values, vectors = np.linalg.eig(hessenberg[:k, :k])
        order = np.argsort(-np.abs(values))[:count]
        order = order[(np.abs(values[order]) > 100 * noise) | (order == order[0])]
        misses = length * np.abs(vectors[-1, order])
        exhausted = length <= noise or (k > len(order) and len(order) < count)
        if (exhausted or k > count) and (
            misses <= np.maximum(tolerance * np.abs(values[order]), noise)
        ).all():
            return values[order], (vectors[:, order].T @ basis[:k]).T
        basis[k] = image / length
    return None
