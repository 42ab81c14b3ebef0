"""Where a region ends: between the sites, or on the wall."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from .._runtime.errors import counted, warn
from .._runtime.types import Array
from .calculus import frames_at, steps_across, tangential
from .drawing import Lattice, Network, Solid, Surface
from .fields import Region, region_mask
from .functions import PositionFunction, attempt, call
from .locating import wrap
from .tessellation import Tessellation, walls_of
from .wall_region import Wall
from .walls import Walls, no_walls

ON_THE_EDGE = 1e-4  # of a cell's width: a site so near a region's edge counts as on it
_BISECTIONS = 34
_SAMPLES = {1: 32, 2: 8}  # along each axis of a face of so many dimensions; else 4


@dataclass(frozen=True, eq=False)
class Edge:
    """A region's cells; the faces that lead into them; and the pieces of wall that it covers."""

    name: str
    inside: Array  # a mask
    faces: Array
    outer: Array  # the cell on the outside of each
    inner: Array
    fractions: Array  # of the step from the outer site to the inner one, up to the edge
    crossings: Array  # the positions there
    walls: Walls
    coverage: Array  # the share of each wall face
    reactivity: float = np.inf
    sharp: bool = False  # given by positions, and not by cells


def listed(regions: Sequence[Region] | Region) -> list[Region]:
    """A list or a tuple holds several regions, unless it is a mask. Anything else is one."""
    if isinstance(regions, list | tuple) and not (
        regions and isinstance(regions[0], bool | np.bool_)
    ):
        return list(cast(Sequence[Region], regions))
    return [cast(Region, regions)]


def find_edge(cells: Tessellation, region: Region, name: str) -> Edge:
    if isinstance(region, Wall):
        walls, coverage = _covered_walls(cells, region, name)
        nothing = np.zeros(len(cells), bool)
        return Edge(
            name, nothing, *cut_faces(cells, nothing), walls, coverage, region.reactivity, True
        )
    inside, none = region_mask(cells, region, name), (no_walls(len(cells.period)), np.empty(0))
    faces, outer, inner, fractions, crossings = cut_faces(cells, inside)
    if not (callable(region) and cells.dim and _is_pointwise(region, cells, outer, inner)):
        return Edge(name, inside, faces, outer, inner, fractions, crossings, *none)
    _warn_of_lost_pieces(cells, region, inside, outer, name)
    found, steps = np.ones(len(cells.pairs)), steps_across(cells, faces, outer)
    found[faces] = bisect(
        region, cells.points[outer], steps, cells, _sag(cells, outer, inner, steps)
    )
    inside[outer[found[faces] < ON_THE_EDGE]] = True
    faces, outer, inner, _, _ = cut_faces(cells, inside)
    ends = cells.points[outer] + found[faces, None] * steps_across(cells, faces, outer)
    ends = _into_box(cells)(ends)
    return Edge(name, inside, faces, outer, inner, found[faces], ends, *none, sharp=True)


def cut_faces(cells: Tessellation, inside: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The parts of an `Edge` for whole cells: the edge is at the inner sites."""
    i, j = cells.pairs.T
    faces = np.flatnonzero(inside[i] != inside[j]) if inside.any() else np.empty(0, np.int64)
    outer, inner = np.where(inside[j[faces]], cells.pairs[faces].T, cells.pairs[faces].T[::-1])
    return faces, outer, inner, np.ones(len(faces)), cells.points[inner]


def _sag(cells: Tessellation, outer: Array, inner: Array, steps: Array) -> Array | float:
    """How the surface bulges over each step; nothing where its ends disagree, as at a crease."""
    if cells.dim == cells.points.shape[1]:
        return 0.0
    frames = frames_at(cells, np.r_[outer, inner]).reshape(2, len(steps), cells.dim, -1)
    leaving, arriving = tangential(frames[0], steps) - steps, steps - tangential(frames[1], steps)
    sag, doubt = (leaving + arriving) / 2, (leaving - arriving) / 2
    sizes, doubts, lengths = (np.linalg.norm(v, axis=1, keepdims=True) for v in (sag, doubt, steps))
    return sag * ((doubts < 0.5 * sizes) & (sizes < 0.2 * lengths))


def _into_box(cells: Tessellation) -> Callable[[Array], Array]:
    """What takes positions on a periodic axis to the period that the sites lie in."""
    low: Array | float = 0.0
    if cells.period.any():
        low = (cells.points.min(axis=0) + cells.points.max(axis=0) - cells.period) / 2
    return partial(wrap, period=cells.period, low=low)


def bisect(
    region: PositionFunction,
    starts: Array,
    steps: Array,
    cells: Tessellation,
    sag: Array | float = 0.0,
) -> Array:
    """The share t of each step, from outside `region` to inside it, at which it is entered.

    The path is a parabola, which lies t(1 − t)·`sag` off the straight step.
    """
    low, width, into_box = np.zeros(len(starts)), 1.0, _into_box(cells)
    for _ in range(_BISECTIONS if len(starts) else 0):
        width /= 2
        shares = (low + width)[:, None]
        trial = into_box(starts + shares * (steps + (1 - shares) * sag))
        low += width * ~verdicts(region, trial, "the region")
    return low + width


def verdicts(region: PositionFunction, positions: Array, name: str) -> Array:
    result = np.asarray(call(region, positions, name))
    if result.dtype != bool or result.shape != (len(positions),):
        raise ValueError(
            f"{name} must give True or False for each position, but gives {result.dtype} of shape "
            f"{result.shape} for {len(positions):,}; write a condition, such as p[:, 0] > 0.9"
        )
    return result


def _is_pointwise(
    region: PositionFunction, cells: Tessellation, outer: Array, inner: Array
) -> bool:
    """A function that compares sites with each other, as with their maximum, only picks cells."""
    return len(outer) > 0 and all(
        np.array_equal(
            np.asarray(attempt(region, cells.points[side])), np.full(len(side), expected)
        )
        for side, expected in ((outer, 0.0), (inner, 1.0))
    )


def _warn_of_lost_pieces(
    cells: Tessellation, region: PositionFunction, inside: Array, outer: Array, name: str
) -> None:
    near = inside.copy()
    near[outer] = True
    found = attempt(region, cells.midpoints)
    if found is None or found.shape != (len(cells.pairs),):
        return
    faces = np.flatnonzero(found)
    if len(lost := faces[~near[cells.pairs[faces]].any(axis=1)]):
        place = ", ".join(f"{x:.4g}" for x in cells.midpoints[lost[0], :6])
        warn(
            f"a part of {name}, as at ({place}), lies between the sites and holds none. Nothing "
            "enters it, so arrivals come too late; use finer cells there"
        )


def _covered_walls(cells: Tessellation, region: Wall, name: str) -> tuple[Walls, Array]:
    walls = walls_of(cells)
    if not len(walls):
        cause = "the domain is closed or periodic, and has none; give a region of cells instead"
        if not cells._knows_face_shapes:
            cause = (
                "these cells do not know theirs: they come from a file of format 1, or from a "
                "bare matrix. Tessellate the original input again"
            )
        raise ValueError(f"{name} is a wall, but {cause}")
    if region.where is None:
        return walls, np.ones(len(walls))
    if isinstance(region.where, str):
        walls = walls.rows(_in_group(cells, walls, region.where, name))
        return walls, np.ones(len(walls))
    into_box = _into_box(cells)
    # Rounding must not leave a point of a cloud's wall inside a condition such as x >= 1.
    exact = isinstance(cells._drawing, Lattice | Surface | Solid | Network)
    centres = walls.centroids + walls.normals * (0 if exact else 1e-11 * np.ptp(cells.points))
    coverage = verdicts(region.where, into_box(centres), f"the function of {name}") * 1.0
    doubtful = _near_a_change(cells, walls, coverage > 0) if coverage.any() else coverage == 0
    # A solid's wall comes in several pieces for each cell, and they are samples enough.
    in_pieces = isinstance(cells._drawing, Solid) and coverage.any()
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
        raise ValueError(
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


def _in_group(cells: Tessellation, walls: Walls, group: str, name: str) -> Array:
    """By the file's marked faces; or else where an array is not 0 at any corner of the face."""
    if group in cells._wall_groups:
        chosen = np.isin(walls.labels, cells._wall_groups[group])
    elif group in cells.arrays and cells.arrays[group].ndim == 1:
        marked = (np.nan_to_num(cells.arrays[group]) != 0) * 1.0
        chosen = marked[walls.cells] > 0
        if isinstance(cells._drawing, Surface | Solid):
            chosen = cells.interpolate(marked, walls.centroids) > 1 - 1e-6
    else:
        known = ", ".join(map(repr, dict.fromkeys([*cells._wall_groups, *cells.arrays]))) or "none"
        raise ValueError(f"{name}: the input has no group named {group!r} (it has {known})")
    if not chosen.any():
        raise ValueError(
            f"{name} is empty: {group!r} is nowhere on the boundary; give its name as the region, "
            "without wall"
        )
    return chosen


def _near_a_change(cells: Tessellation, walls: Walls, chosen: Array) -> Array:
    """The wall faces of cells that have, or lie beside, both chosen faces and others."""
    (i, j), seen = cells.pairs.T, []
    for kind in (chosen, ~chosen):
        has = np.zeros(len(cells), bool)
        has[walls.cells[kind]] = True
        near = has.copy()
        near[i[has[j]]] = near[j[has[i]]] = True
        seen.append(near[walls.cells])
    return seen[0] & seen[1]


def _spread_over(cells: Tessellation, walls: Walls) -> Array:
    """(faces, samples, ambient): offsets from each centroid that cover the face evenly."""
    axes = wall_axes(cells, walls)
    count = _SAMPLES.get(cells.dim - 1, 4)
    shares = (np.indices((count,) * (cells.dim - 1)).reshape(cells.dim - 1, -1) + 0.5) / count - 0.5
    return np.einsum("ds,wda->wsa", shares, axes)


def wall_axes(cells: Tessellation, walls: Walls) -> Array:
    """(faces, dim − 1, ambient): the sides of each face, or of a square of its area."""
    if isinstance(lattice := cells._drawing, Lattice):
        low, high = lattice.corners(walls.cells)
        along = np.argsort(np.abs(walls.normals), axis=1)[:, :-1]
        return np.eye(cells.dim)[along] * (high - low)[:, None]
    frames = frames_at(cells, walls.cells)
    normals = np.einsum("wda,wa->wd", frames, walls.normals)
    axes = np.linalg.svd(normals[:, None, :])[2][:, 1:] @ frames
    axes *= walls.areas[:, None, None] ** (1 / (cells.dim - 1))
    if isinstance(cells._drawing, Surface):  # the face runs from its site, exactly along an edge
        halves = walls.centroids - cells.points[walls.cells]
        from_site = (walls.distances == 0) & np.isclose(
            np.linalg.norm(halves, axis=1), walls.areas / 2
        )
        axes[from_site, 0] = 2 * halves[from_site]
    return axes
