"""Flipping the edges that lie in a flat part of a surface, until its triangles are Delaunay's.

A CAD program cuts a flat face into slivers, and halving a sliver gives three. Flips give the same
shape in triangles that refine well (Lawson, "Software for C¹ surface interpolation", 1977).
"""

import numpy as np

from ..._runtime.compiled import inline_kernel, inner_kernel, kernel
from ..._runtime.types import Array
from ..meshes.halfedges import EdgeTable, next_halfedge

_ROUNDING = 1e-14  # of a column's largest value: the most by which a flip may change it anywhere
_MOST_CONDITIONING = 1e3  # by which that is widened for slivers
_ON_A_CIRCLE = 1e-6  # four points so nearly on one stay as they are
_INSIDE = 1e-9  # how far from their ends the two diagonals must cross


def flipped(points: Array, triangles: Array, values: Array, kinds: Array) -> Array:
    """The triangles after all flips that change neither the shape nor the interpolated `values`.

    Only two triangles of one kind, which run opposite ways along their edge, are flipped.
    """
    corners = triangles.astype(np.int64).ravel()
    table = EdgeTable(corners.reshape(-1, 3), len(points))
    first = table.starts[:-1][np.diff(table.starts) == 2]
    one, other = table.halfedges[first], table.halfedges[first + 1]
    may_flip = (corners[one] != corners[other]) & (kinds[one // 3] == kinds[other // 3])
    twins = np.full(len(corners), -1)
    twins[one[may_flip]] = other[may_flip]
    twins[other[may_flip]] = one[may_flip]
    columns = np.ascontiguousarray(np.column_stack([points, np.nan_to_num(values)]))
    tolerances = _ROUNDING * np.abs(columns).max(axis=0)
    tolerances[: points.shape[1]] = tolerances[: points.shape[1]].max()
    _flip_all(
        columns,
        points.shape[1],
        tolerances,
        corners,
        twins,
        np.flatnonzero(twins >= 0),
        np.empty_like(twins),
    )
    return corners.reshape(-1, 3)


@kernel
def _flip_all(
    columns: Array,
    axes: int,
    tolerances: Array,
    corners: Array,
    twins: Array,
    start: Array,
    stack: Array,
) -> None:
    """Halfedges are numbered as in `halfedges`. One whose twin is −1 stays."""
    is_stacked = twins >= 0
    depth = len(start)
    for k in range(depth):
        stack[k] = start[k]
    while depth:
        depth -= 1
        h = stack[depth]
        is_stacked[h] = False
        g = twins[h]
        if g < 0:
            continue
        # Before: h = a→b, h1 = b→c, h2 = c→a and g = b→a, g1 = a→d, g2 = d→b.
        h1, g1 = next_halfedge(h), next_halfedge(g)
        h2, g2 = next_halfedge(h1), next_halfedge(g1)
        a, b, c, d = corners[h], corners[g], corners[h2], corners[g2]
        if not _is_worth_flipping(columns, axes, tolerances, a, b, c, d):
            continue
        # After: h = d→b, h1 = b→c, h2 = c→d and g = c→a, g1 = a→d, g2 = d→c.
        corners[h], corners[g] = d, c
        beyond_db, beyond_ca = twins[g2], twins[h2]
        twins[h], twins[g], twins[h2], twins[g2] = beyond_db, beyond_ca, g2, h2
        for outer in (h, h1, g, g1):
            if twins[outer] >= 0:
                twins[twins[outer]] = outer
                if not is_stacked[outer]:
                    is_stacked[outer] = True
                    stack[depth] = outer
                    depth += 1


@inner_kernel
def _is_worth_flipping(
    columns: Array, axes: int, tolerances: Array, a: int, b: int, c: int, d: int
) -> bool:
    """Whether the diagonal cd is better than ab, and meets it in every column."""
    ab_ab = _product(columns, axes, a, b, a, b)
    cd_cd = _product(columns, axes, c, d, c, d)
    ab_cd = _product(columns, axes, a, b, c, d)
    ab_ac = _product(columns, axes, a, b, a, c)
    cd_ac = _product(columns, axes, c, d, a, c)
    determinant = ab_ab * cd_cd - ab_cd * ab_cd
    along_ab = (ab_ac * cd_cd - ab_cd * cd_ac) / determinant
    along_cd = (ab_ac * ab_cd - ab_ab * cd_ac) / determinant
    if not (_INSIDE < along_ab < 1 - _INSIDE and _INSIDE < along_cd < 1 - _INSIDE):
        return False
    # d is inside the circle through a, b and c if the chords meet in p with |ap||pb| > |cp||pd|.
    of_ab = along_ab * (1 - along_ab) * ab_ab
    if not along_cd * (1 - along_cd) * cd_cd < of_ab * (1 - _ON_A_CIRCLE):
        return False
    # Nearly parallel diagonals fix their crossing less precisely.
    conditioning = ab_ab * cd_cd / determinant
    for k in range(columns.shape[1]):
        on_ab = columns[a, k] + along_ab * (columns[b, k] - columns[a, k])
        on_cd = columns[c, k] + along_cd * (columns[d, k] - columns[c, k])
        if abs(on_ab - on_cd) > tolerances[k] * min(conditioning, _MOST_CONDITIONING):
            return False
    return True


@inline_kernel
def _product(columns: Array, axes: int, a: int, b: int, c: int, d: int) -> float:
    """(b − a)·(d − c)"""
    total = 0.0
    for k in range(axes):
        total += (columns[b, k] - columns[a, k]) * (columns[d, k] - columns[c, k])
    return total
