"""How much of each face of the boundary a `wall` covers."""

import numpy as np

from ..._runtime.errors import EmptyRegionError, counted, warn
from ..._runtime.types import Array
from ..cells import Cells, knows_face_shapes, walls_of
from ..fields import Field, at_cells, at_points
from ..walls import Walls
from .crossings import into_period, verdicts
from .wall import Wall

_SAMPLES = {1: 32, 2: 8}  # along each axis of a face of so many dimensions; else 4


def covered_walls(cells: Cells, region: Wall, name: str) -> tuple[Walls, Array]:
    walls = walls_of(cells)
    if not len(walls):
        cause = "the domain is closed or periodic, and has none; give a region of cells instead"
        if not knows_face_shapes(cells):
            cause = (
                "these cells do not know theirs: they come from a file of format 1, or from a "
                "bare matrix. Tessellate the original input again"
            )
        raise EmptyRegionError(f"{name} is a wall, but {cause}")
    if region.where is None:
        return walls, np.ones(len(walls))
    if isinstance(region.where, str):
        walls = walls.rows(_in_group(cells, walls, region.where, name))
        return walls, np.ones(len(walls))
    into_box = into_period(cells)
    # Rounding must not leave a point of a cloud's wall inside a condition such as x >= 1.
    exact = cells._domain.has_exact_walls
    centres = walls.centroids + walls.normals * (0 if exact else 1e-11 * np.ptp(cells.points))
    coverage = verdicts(region.where, into_box(centres), f"the function of {name}") * 1.0
    doubtful = _near_a_change(cells, walls, coverage > 0) if coverage.any() else coverage == 0
    # A solid's wall comes in several pieces for each cell, and they are samples enough.
    in_pieces = cells._domain.has_walls_in_pieces and coverage.any()
    if cells.dim > 1 and doubtful.any() and not in_pieces:
        points = centres[doubtful, None] + _spread_over(cells, walls.rows(doubtful))
        found = verdicts(
            region.where,
            into_box(points.reshape(-1, points.shape[2])),
            f"the function of {name}",
        )
        coverage[doubtful] = found.reshape(points.shape[:2]).mean(axis=1)
    if not coverage.any():
        low, high = walls.centroids.min(axis=0)[:6], walls.centroids.max(axis=0)[:6]
        extent = " by ".join(f"[{a:.6g}, {b:.6g}]" for a, b in zip(low, high, strict=True))
        raise EmptyRegionError(
            f"{name} is empty: its function is false all along the wall, which lies within "
            f"{extent}, so nothing would ever reach it; widen it"
        )
    widest = coverage.max()
    if in_pieces:  # as a share of a cell's cross-section
        covered = np.bincount(walls.cells, coverage * walls.areas, len(cells))
        widest = 2 * (covered / cells.volumes ** (2 / 3)).max()
    if cells.dim > 1 and widest < 1:
        faces = counted(np.count_nonzero(coverage), "face")
        warn(
            f"{name} is narrower than the cells (it touches {faces}, and covers none), so its "
            "size is only roughly right; use finer cells there"
        )
    return walls.rows(coverage > 0), coverage[coverage > 0]


def on_walls(cells: Cells, walls: Walls, field: Field, name: str) -> Array:
    """A number for each face, finite or not: a function's at its centroid, else its cell's."""
    if callable(field):
        return at_points(field, into_period(cells)(walls.centroids), name, finite=False)
    return at_cells(cells, field, name, finite=False)[walls.cells]


def _in_group(cells: Cells, walls: Walls, group: str, name: str) -> Array:
    """By the file's marked faces; or else where an array is not 0 at any corner of the face."""
    if group in cells._wall_groups:
        chosen = np.isin(walls.labels, cells._wall_groups[group])
    elif group in cells.arrays and cells.arrays[group].ndim == 1:
        marked = np.nan_to_num(cells.arrays[group]) != 0
        chosen = cells._domain.walls_within(cells, walls, marked)
    else:
        known = ", ".join(map(repr, dict.fromkeys([*cells._wall_groups, *cells.arrays]))) or "none"
        raise ValueError(f"{name}: the input has no group named {group!r} (it has {known})")
    if not chosen.any():
        raise EmptyRegionError(
            f"{name} is empty: {group!r} is nowhere on the boundary; give its name as the region, "
            "without wall"
        )
    return chosen


def _near_a_change(cells: Cells, walls: Walls, chosen: Array) -> Array:
    """The wall faces of cells that have, or lie beside, both chosen faces and others."""
    (i, j), seen = cells.pairs.T, []
    for kind in (chosen, ~chosen):
        has = np.zeros(len(cells), bool)
        has[walls.cells[kind]] = True
        near = has.copy()
        near[i[has[j]]] = near[j[has[i]]] = True
        seen.append(near[walls.cells])
    return seen[0] & seen[1]


def _spread_over(cells: Cells, walls: Walls) -> Array:
    """(faces, samples, ambient): offsets from each centroid that cover the face evenly."""
    axes = cells._domain.wall_sides(cells, walls)
    count = _SAMPLES.get(cells.dim - 1, 4)
    shares = (np.indices((count,) * (cells.dim - 1)).reshape(cells.dim - 1, -1) + 0.5) / count - 0.5
    return np.einsum("ds,wda->wsa", shares, axes)
