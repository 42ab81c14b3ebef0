"""Estimating the intrinsic dimension, from gaps in the local principal components."""

from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._geometry.locating import Locator
from .._runtime.types import Array
from .noise import sample_of
from .sheets import heights_above, principal_frames
from .surface_fits import quadratic_fit, quadric_fit
from .tangents import WIDEST_NEIGHBOURHOOD, offsets_to

HIGHEST_DIMENSION = 4
NO_MANIFOLD = "the data does not look like a manifold"
_GAP = 0.3  # width across over width along; points that fill their space give about 0.5
_THICK = "at long range the points form a thick layer, which may be noise round dimension {}"
_TAPERED = 2.4  # a kurtosis: 1.8 for an even spread, and 3 for normal noise
_THICKEST_SHELL = 0.45  # as `_GAP`; its bend shows that it is hollow
_BENT = 1.1  # the scatter about a plane, over that about a quadratic surface
_STRANDS, _MANY_STRANDS = 4, 6
_CURLED = 0.45  # scatter about a quadric, over the least width; a solid gives about 0.6
_HOLLOW = 0.27  # scatter over mean, of the distance from the axis: 0.35 in a rod, 0.52 in noise


class Estimate(NamedTuple):
    dim: int
    doubt: str | None = None
    reach: int = 0  # for scan lines, the neighbours that it takes to meet the next one


class _Strands(NamedTuple):
    number: int  # of those that are much longer than they are apart
    close: bool  # so close that they are the rows of a lattice, whether they join or not
    reach: int  # the neighbours that it takes to meet the next one


def estimate_dimension(points: Array, locator: Locator) -> Estimate:
    count, ambient = points.shape
    if ambient == 1:
        return Estimate(1)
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
            return Estimate(dim, f"{NO_MANIFOLD} of dimension {HIGHEST_DIMENSION} or less")
        if ambient == 3 and _on_quadrics(points, locator, sites, near):
            return Estimate(2)
        if count < 20 * ambient:
            return Estimate(ambient, f"{count} points are too few to be sure")
        is_noisy = _layer(points, locator.period) == "noisy"
        return Estimate(ambient, _THICK.format(ambient - 1) if is_noisy else None)
    row = int(clear.any(axis=1).argmax())
    dim = int(clear[row].argmax())
    higher = dim + 1
    if higher <= HIGHEST_DIMENSION and (
        higher == ambient or ratios[row + 1 :, higher].min() < _GAP
    ):
        # Scan lines are curves at close range, but many more pass by than a curve explains.
        growth = np.median(distances[:, widest] / distances[:, sizes[row]])
        crowded = widest / sizes[row] > _STRANDS * growth**dim
        strands = _strands(points, locator, sites, near, sizes[row], dim)
        if strands.number >= (_STRANDS if crowded else _MANY_STRANDS) or (
            crowded and strands.close
        ):
            return Estimate(
                higher,
                f"at close range the points lie on strands of dimension {dim}",
                strands.reach,
            )
        if crowded:  # a coil
            return Estimate(
                dim, f"the points also fill a space of dimension {higher} at long range"
            )
    if dim == 1 and ambient > 2 and _is_hollow(points, locator, sites, near[:, : sizes[row] + 1]):
        return Estimate(2)
    if sizes[row] >= 64 and dim == ambient - 1 and _layer(points, locator.period) == "solid":
        return Estimate(ambient)
    if sizes[row] > 64 and ambient <= HIGHEST_DIMENSION:
        return Estimate(dim, "the points are flat only at long range: noisy, or in a thin solid")
    return Estimate(dim)


def _layer(points: Array, period: Array) -> Literal["solid", "noisy"] | None:
    """What the points are, if at long range they form a layer that is thin in one direction.

    Across a strip or a slab they are spread evenly, up to sharp sides. Noise thins out gradually,
    and a curved shell in space is in doubt either way.
    """
    points = points[sample_of(len(points), 4000)]
    sites, dim = sample_of(len(points), 60), points.shape[1] - 1
    locator = Locator(points, period)
    for size in (size for size in (128, 384, 1152, 2304) if size < 0.6 * len(points)):
        near = locator.nearest(points[sites], size)[1][:, :: 1 + size // 400]
        offsets = offsets_to(points, period, sites, near)
        widths = np.linalg.svd(offsets - offsets.mean(axis=1, keepdims=True), compute_uv=False)
        widths /= np.sqrt(near.shape[1])
        fit = quadratic_fit(offsets, dim, np.ones(near.shape, bool))
        thickness = np.median(fit.scatter / (widths[:, dim - 1] + 1e-300))
        is_curved = dim > 1 and np.median(widths[:, dim] / (fit.scatter + 1e-300)) > _BENT
        if thickness < (_THICKEST_SHELL if is_curved else _GAP):
            kurtosis = np.median((fit.squares**2).mean(axis=1) / fit.squares.mean(axis=1) ** 2)
            return "noisy" if kurtosis > _TAPERED or is_curved else "solid"
    return None


def _is_hollow(points: Array, locator: Locator, sites: Array, near: Array) -> bool:
    """Whether what is a curve from afar is a tube: its points keep one distance from its axis."""
    if near.shape[1] < 20:
        return False
    offsets = offsets_to(points, locator.period, sites, near[:, :: 1 + near.shape[1] // 100])
    axes = principal_frames(offsets, np.ones(offsets.shape[:2]), 1)[0]
    powers = (offsets @ axes.swapaxes(1, 2) / np.abs(offsets).max()) ** np.arange(3)
    across = offsets - powers @ np.linalg.pinv(powers) @ offsets  # from a parabola
    radii = np.linalg.norm(across, axis=2)
    widths = np.linalg.svd(across, compute_uv=False)
    is_round = np.median(widths[:, 1] / (widths[:, 0] + 1e-300)) > 0.5
    return bool(is_round and np.median(radii.std(axis=1) / radii.mean(axis=1)) < _HOLLOW)


def _on_quadrics(points: Array, locator: Locator, sites: Array, near: Array) -> bool:
    """Whether the points lie on a surface that curls too tightly, for its noise, to look flat."""
    for size in (size for size in (64, 256, 1024) if size < near.shape[1]):
        offsets = offsets_to(points, locator.period, sites, near[:, : size + 1 : size // 64])
        widths = np.linalg.svd(offsets - offsets.mean(axis=1, keepdims=True), compute_uv=False)
        if np.median(quadric_fit(offsets).scatter / (widths[:, 2] / 8 + 1e-300)) < _CURLED:
            return True
    return False


def _strands(
    points: Array, locator: Locator, sites: Array, near: Array, size: int, dim: int
) -> _Strands:
    """`size` neighbours lie on a site's own strand. The next strand is the first thing overhead."""
    offsets = offsets_to(points, locator.period, sites, near)
    frames = principal_frames(offsets[:, : size + 1], np.ones((len(sites), size + 1)), dim)[0]
    distances, heights = np.linalg.norm(offsets, axis=2), heights_above(offsets, frames)
    overhead = (heights > 0.85 * distances) & (heights > 0.8 * distances[:, [size]])
    if (found := overhead.any(axis=1)).mean() < 0.7:
        return _Strands(0, False, 0)
    first = overhead[found].argmax(axis=1)
    reach, gap = int(np.median(first)), np.median(distances[found, first])
    if reach < 2.5 * max(size, 8):
        return _Strands(0, True, reach)
    lengths, others = locator.nearest(points, reach // 2 if size > 12 else 13)
    linked = lengths < gap / 2
    links = linked[linked], (linked.nonzero()[0], others[linked])
    labels = csgraph.connected_components(sparse.csr_array(links, (len(points),) * 2), False)[1]
    return _Strands(int(np.count_nonzero(np.bincount(labels) > 2 * reach)), False, reach)
