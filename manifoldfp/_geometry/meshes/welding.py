"""Finding points that coincide, and merging them.

trimesh's `merge_vertices` rounds to a lattice, so it misses close points that straddle a boundary.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._runtime.checks import positive_number
from ..._runtime.errors import counted
from ..._runtime.types import Array


def exact_copies(points: Array, weld: bool | float) -> Array:
    """For each point, its first copy: to within rounding, within the distance `weld`, or none."""
    first_copy = np.arange(len(points))
    present = np.flatnonzero(~np.isnan(points[:, 0]))
    if not isinstance(weld, bool | np.bool_):
        tolerance = positive_number(weld, "weld")
    elif weld:
        tolerance = 16 * np.finfo(float).eps * np.ptp(points[present], axis=0).max()
    else:
        return first_copy
    first_copy[present] = present[first_coincident(points[present], tolerance)]
    return first_copy


def note_welded(first_copy: Array, notes: list[str]) -> bool:
    if merged := np.count_nonzero(first_copy != np.arange(len(first_copy))):
        notes.append(f"welded {counted(merged, 'duplicate vertex', 'duplicate vertices')}")
    return bool(merged)


def drop_unused(
    points: Array, elements: Array, first_copy: Array, notes: list[str]
) -> tuple[Array, Array]:
    """The points that `elements` use, and the number among them of each point, or −1."""
    used = np.zeros(len(points), bool)
    used[elements] = True
    if used.all():
        return points, np.arange(len(points))
    vertex_of = np.where(used, np.cumsum(used) - 1, -1)[first_copy]
    if unused := np.count_nonzero((vertex_of < 0) & ~np.isnan(points[:, 0])):
        notes.append(f"dropped {counted(unused, 'unreferenced vertex', 'unreferenced vertices')}")
    return points[used], vertex_of


def first_coincident(points: Array, tolerance: float, own_tolerances: Array | None = None) -> Array:
    """For each point, the first of the points that it coincides with (usually itself).

    Two points coincide if they are within `tolerance`, and within one of their `own_tolerances`.
    """
    first = np.arange(len(points))
    candidates = _close_in_projection(points, tolerance)
    if not len(candidates):
        return first
    from scipy.spatial import KDTree

    # Exact copies go first: a vertex of triangle soup may have hundreds.
    exact = np.ascontiguousarray(points[candidates] + 0.0)  # adding zero turns −0.0 into 0.0
    keys = exact.view(f"V{exact.itemsize * exact.shape[1]}").ravel()
    _, distinct, copy_of = np.unique(keys, return_index=True, return_inverse=True)
    close = KDTree(exact[distinct], balanced_tree=False).query_pairs(
        tolerance, output_type="ndarray"
    )
    if own_tolerances is not None and len(close):
        longest = np.zeros(len(distinct))
        np.maximum.at(longest, copy_of, own_tolerances[candidates])
        gaps = np.linalg.norm(np.subtract(*exact[distinct[close.T]]), axis=1)
        close = close[gaps <= longest[close].max(axis=1)]
    links = sparse.csr_array((np.ones(len(close)), tuple(close.T)), (len(distinct), len(distinct)))
    groups, group = csgraph.connected_components(links, directed=False)
    earliest = np.full(groups, len(points))
    np.minimum.at(earliest, group, candidates[distinct])
    first[candidates] = earliest[group[copy_of]]
    return first


def _close_in_projection(points: Array, tolerance: float) -> Array:
    """A quick sieve, in rising order: every point with another within `tolerance` passes.

    Close points share a slab along one direction in at least one of two staggered slicings, and
    in that slab they lie close along a second direction.
    """
    directions = np.random.default_rng(0).normal(size=(points.shape[1], 2))
    heights = (directions / np.linalg.norm(directions, axis=0)).T @ (points - points[0]).T
    heights -= heights.min(axis=1, keepdims=True)
    extent = heights.max() or 1.0
    margin = max(1.01 * tolerance, 1e-11 * extent)
    slabs = heights[0] / max(4 * margin, 1e-4 * extent)
    passed = np.zeros(len(points), bool)
    for stagger in (0.0, 0.5):
        keys = np.floor(slabs + stagger) * (2 * extent) + heights[1]
        if (np.diff(np.sort(keys)) > margin + 1e-11 * extent).all():  # usual, and much quicker
            continue
        order = np.argsort(keys)
        near = np.flatnonzero(np.diff(keys[order]) <= margin + 1e-11 * extent)
        passed[order[near]] = passed[order[near + 1]] = True
    return np.flatnonzero(passed)
