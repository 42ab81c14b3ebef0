"""Where a region ends: between the sites, or on the wall."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._runtime.errors import warn
from ..._runtime.types import Array
from ..calculus import frames_at, steps_across, tangential
from ..cells import Cells
from ..functions import PositionFunction, attempt
from ..walls import Walls, no_walls
from .coverage import covered_walls, on_walls
from .crossings import bisect, into_period
from .masks import Region, cells_of_state, region_mask
from .wall import InState, Wall

ON_THE_EDGE = 1e-4  # of a cell's width: a site so near a region's edge counts as on it


@dataclass(frozen=True, eq=False)
class Edge:
    """A region's cells; the faces that lead into them; and the pieces of wall that it covers."""

    name: str
    region: Region
    inside: Array  # a mask
    faces: Array
    outer: Array  # the cell on the outside of each
    inner: Array
    fractions: Array  # of the step from the outer site to the inner one, up to the edge
    crossings: Array  # the positions there
    walls: Walls
    coverage: Array  # the share of each wall face
    reactivity: Array = field(default_factory=lambda: np.empty(0))  # of each wall face
    sharp: bool = False  # given by positions, and not by cells

    @property
    def takes_all(self) -> bool:
        """Whether all that reaches it is absorbed."""
        return bool(np.isinf(self.reactivity).all())

    @property
    def function(self) -> PositionFunction | None:
        """That which says where it ends, if one does."""
        region = self.region.where if isinstance(self.region, InState) else self.region
        return region if self.sharp and callable(region) else None


def find_edge(
    cells: Cells,
    region: Region,
    name: str,
    if_lost: str = "Nothing enters it, so arrivals come too late",
) -> Edge:
    """`if_lost` is what a warning says of a part of the region that holds no site."""
    if isinstance(region, InState):
        return _in_one_state(cells, region, name, if_lost)
    if isinstance(region, Wall):
        walls, coverage = covered_walls(cells, region, name)
        reactivity = on_walls(cells, walls, region.reactivity, f"the reactivity of {name}")
        if not reactivity.min() >= 0:
            raise ValueError(
                f"the reactivity of {name} is {reactivity.min():g} somewhere; it must be from 0 to "
                "infinity"
            )
        nothing = np.zeros(len(cells), bool)
        cut = cut_faces(cells, nothing)
        return Edge(name, region, nothing, *cut, walls, coverage, reactivity, True)
    inside, none = region_mask(cells, region, name), (no_walls(len(cells.period)), np.empty(0))
    faces, outer, inner, fractions, crossings = cut_faces(cells, inside)
    if not (callable(region) and cells.dim and _is_pointwise(region, cells, outer, inner)):
        return Edge(name, region, inside, faces, outer, inner, fractions, crossings, *none)
    _warn_of_lost_pieces(cells, region, inside, outer, name, if_lost)
    found, steps = np.ones(len(cells.pairs)), steps_across(cells, faces, outer)
    found[faces] = bisect(
        region, cells.points[outer], steps, cells, sag_of(cells, outer, inner, steps)
    )
    inside[outer[found[faces] < ON_THE_EDGE]] = True
    faces, outer, inner, _, _ = cut_faces(cells, inside)
    ends = cells.points[outer] + found[faces, None] * steps_across(cells, faces, outer)
    ends = into_period(cells)(ends)
    return Edge(name, region, inside, faces, outer, inner, found[faces], ends, *none, sharp=True)


def _in_one_state(cells: Cells, region: InState, name: str, if_lost: str) -> Edge:
    """The edge on that state's own cells, in the numbers of all."""
    part, own = cells_of_state(cells, region, name)
    where = np.ones(len(own), bool) if region.where is None else region.where
    edge = find_edge(own, where, name, if_lost)
    inside = np.zeros(len(cells), bool)
    inside[part] = edge.inside
    return replace(
        edge,
        region=region,
        inside=inside,
        faces=edge.faces + np.count_nonzero(cells.pairs[:, 0] < part.start),
        outer=edge.outer + part.start,
        inner=edge.inner + part.start,
        walls=replace(edge.walls, cells=edge.walls.cells + part.start),
        sharp=edge.sharp or region.where is None,
    )


def cut_faces(cells: Cells, inside: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The parts of an `Edge` for whole cells: the edge is at the inner sites."""
    i, j = cells.pairs.T
    faces = np.flatnonzero(inside[i] != inside[j]) if inside.any() else np.empty(0, np.int64)
    outer, inner = np.where(inside[j[faces]], cells.pairs[faces].T, cells.pairs[faces].T[::-1])
    return faces, outer, inner, np.ones(len(faces)), cells.points[inner]


def sag_of(cells: Cells, outer: Array, inner: Array, steps: Array) -> Array | float:
    """How the surface bulges over each step; nothing where its ends disagree, as at a crease."""
    if cells.dim == cells.points.shape[1]:
        return 0.0
    frames = frames_at(cells, np.r_[outer, inner]).reshape(2, len(steps), cells.dim, -1)
    leaving, arriving = tangential(frames[0], steps) - steps, steps - tangential(frames[1], steps)
    sag, doubt = (leaving + arriving) / 2, (leaving - arriving) / 2
    sizes, doubts, lengths = (np.linalg.norm(v, axis=1, keepdims=True) for v in (sag, doubt, steps))
    return sag * ((doubts < 0.5 * sizes) & (sizes < 0.2 * lengths))


def _is_pointwise(region: PositionFunction, cells: Cells, outer: Array, inner: Array) -> bool:
    """A function that compares sites with each other, as with their maximum, only picks cells."""
    return len(outer) > 0 and all(
        np.array_equal(
            np.asarray(attempt(region, cells.points[side])), np.full(len(side), expected)
        )
        for side, expected in ((outer, 0.0), (inner, 1.0))
    )


def _warn_of_lost_pieces(
    cells: Cells, region: PositionFunction, inside: Array, outer: Array, name: str, effect: str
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
            f"a part of {name}, as at ({place}), lies between the sites and holds none. "
            f"{effect}; use finer cells there"
        )
