"""Format 1 has neither the faces' centroids nor the walls. They are worked out again."""

from dataclasses import replace

import numpy as np

from ..._geometry.cells import knows_face_shapes
from ..._geometry.surfaces.domain import Surface
from ..._geometry.tessellation import Tessellation
from ..._runtime.errors import ConvergenceError, muted


def with_face_shapes(cells: Tessellation) -> Tessellation:
    """The cells as they are, if building them anew does not give the very same ones.

    That is so with `sites`, `metric` or `bounds`, which the file does not hold.
    """
    if not cells.dim or cells._skewed or knows_face_shapes(cells):
        return cells
    try:
        with muted():
            again = _rebuilt(cells)
    except (ValueError, ConvergenceError):
        return cells
    if len(again) != len(cells) or again.pairs.shape != cells.pairs.shape:
        return cells
    same = np.array_equal(again.pairs, cells.pairs) and all(
        np.allclose(ours, theirs, rtol=1e-6, atol=1e-9 * ours.max(initial=0))
        for ours, theirs in ((cells.volumes, again.volumes), (cells.areas, again.areas))
    )
    if not same:
        return cells
    return replace(cells, _centroid_offsets=again._centroid_offsets, _walls=again._walls)


def _rebuilt(cells: Tessellation) -> Tessellation:
    from ..._clouds.points import tessellate_points
    from ..._geometry.mesh import tessellate_mesh

    if isinstance(cells._domain, Surface) and cells._tangents is None:
        return tessellate_mesh(cells.points, cells._domain.triangles, weld=False)
    return tessellate_points(cells.points, dim=cells.dim, period=cells.period)
