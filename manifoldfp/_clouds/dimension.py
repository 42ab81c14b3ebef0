"""Estimating the intrinsic dimension, from gaps in the local principal components."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._geometry.locating import Locator
from .._runtime.types import Array
from .noise import sample_of
from .tangents import WIDEST_NEIGHBOURHOOD, offsets_to

HIGHEST_DIMENSION = 4
NO_MANIFOLD = "the data does not look like a manifold"
_GAP = 0.3  # width across over width along; points that fill their space give about 0.5
_STRANDS = 4.0


def estimate_dimension(points: Array, locator: Locator) -> tuple[int, str | None]:
    """The dimension, and the reason to doubt it if there is one."""
    count, ambient = points.shape
    if ambient == 1:
        return 1, None
    sites = sample_of(count, 120)
    widest = min(max(count // 3, 8), WIDEST_NEIGHBOURHOOD, count - 1)
    distances, near = locator.nearest(points[sites], widest + 1)
    sizes = [size for size in (5, 8, 12, 20, 32, 64, 128, 256, 512, 1024) if size <= widest]
    ratios = np.ones((len(sizes) + 1, HIGHEST_DIMENSION + 1))
    for row, size in enumerate(sizes):
        offsets = offsets_to(points, locator.period, sites, near[:, : size + 1 : 1 + size // 70])
        widths = np.linalg.svd(offsets - offsets.mean(axis=1, keepdims=True), compute_uv=False)
        for dim in range(1, min(HIGHEST_DIMENSION, ambient - 1, (size - 2) // 3) + 1):
            flatness = widths[:, dim] / (widths[:, dim - 1] + 1e-300)
            ratios[row, dim] = np.quantile(
                np.where(widths[:, dim - 1] > 1e-6 * widths[:, 0], flatness, 1), 0.35
            )
        ratios[row] *= 1.5 if size < 8 else 1.0  # so few points are often flat by chance
    clear = ratios < (_GAP if count > 20 else _GAP / 2)
    clear[np.searchsorted(sizes, 256, side="right") :] = False
    if not clear.any():
        if ambient > HIGHEST_DIMENSION:
            best = ratios[3:].min(axis=0, initial=1.0)
            dim = int(best.argmin()) if best.min() < 1.5 * _GAP else HIGHEST_DIMENSION - 1
            return dim, f"{NO_MANIFOLD} of dimension {HIGHEST_DIMENSION} or less"
        if count < 20 * ambient:
            return ambient, f"{count} points are too few to be sure"
        return ambient, "the points are somewhat flat" if ratios.min() < 1.2 * _GAP else None
    row = int(clear.any(axis=1).argmax())
    dim = int(clear[row].argmax())
    # Scan lines are curves at close range, but many more of them pass by than a curve explains.
    growth = np.median(distances[:, widest] / distances[:, sizes[row]])
    crowded = widest / sizes[row] > _STRANDS * growth**dim
    higher = dim + 1
    fills = higher <= HIGHEST_DIMENSION and (
        higher == ambient or ratios[row + 1 :, higher].min() < _GAP
    )
    if crowded and fills:
        if _pieces(points, locator) < _STRANDS:  # a coil
            return dim, f"the points also fill a space of dimension {higher} at long range"
        return higher, f"at close range the points lie on strands of dimension {dim}"
    if sizes[row] > 64 and ambient <= HIGHEST_DIMENSION:
        return dim, "the points are flat only at long range: noisy, or in a thin solid"
    return dim, None


def _pieces(points: Array, locator: Locator) -> int:
    near = locator.nearest(points, 13)[1]
    graph = sparse.csr_array(
        (np.ones(near.size), near.ravel(), np.arange(0, near.size + 1, 13)), (len(near),) * 2
    )
    return int(csgraph.connected_components(graph, directed=False)[0])
