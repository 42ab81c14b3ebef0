"""The domain of curves and networks."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._io.shape import ragged_range
from ..._runtime.types import Array
from ..cells import Cells, Part
from ..meshes.domain import SimplicialDomain
from ..meshes.seams import Hanging, split_edges
from ..meshes.subdivision import Subdivision, interpolation_along, require_room_for_cells
from ..tessellation import Tessellation
from .cells import segment_cells
from .thickness import Thickness


@dataclass(frozen=True, eq=False)
class Network(SimplicialDomain):
    """Straight segments between the sites: one for each face."""

    segments: Array
    thickness: Thickness | None = None

    def simplices(self, cells: Cells) -> Array:
        return self.segments

    def restricted(self, renumber: Array) -> Self:
        segments = renumber[self.segments]
        whole = segments.min(axis=1) >= 0
        thickness = self.thickness
        if thickness is not None:
            ends, balls = thickness.ends[whole], thickness.balls[renumber >= 0]
            thickness = replace(thickness, ends=ends, balls=balls)
        return replace(
            self._keeping(renumber, whole), segments=segments[whole], thickness=thickness
        )

    def sizes(self, cells: Cells) -> Array:
        if self.thickness is None:
            return cells.volumes
        return np.bincount(cells.pairs.ravel(), cells.distances.repeat(2) / 2, len(cells))

    def _for_pieces(self, cells: Cells, mesh: Subdivision) -> Self:
        if self.thickness is None:
            return self
        old, new = cells.points[self.segments], mesh.points[mesh.simplices]
        balls = np.pad(self.thickness.balls, (0, len(mesh.points) - len(cells)))
        return replace(self, thickness=self.thickness.on_pieces(old, new, mesh.origins, balls))

    def tessellate(self, mesh: Subdivision, arrays: dict[str, Array]) -> Tessellation:
        domain = replace(self, segments=mesh.simplices)
        return segment_cells(mesh.points, mesh.simplices, arrays, domain, self.thickness)

    def refined_to(self, cells: Cells, spacing: float, part: Part | None) -> Cells:
        """Each segment is cut into equal pieces, which takes fewer than halving does."""
        if part is not None:
            return super().refined_to(cells, spacing, part)
        segments = self.segments
        cuts = np.ceil(cells.distances / spacing * (1 - 1e-12)).clip(1) - 1
        require_room_for_cells(len(cells) + cuts.sum(), segments)
        cuts = cuts.astype(np.int64)
        edges = np.arange(len(segments)).repeat(cuts)
        places = ragged_range(np.ones_like(cuts), cuts) / (cuts + 1)[edges]
        new = Hanging(edges, len(cells) + np.arange(len(edges)), 0 * places, cells.distances[edges])
        pieces, origins = split_edges(segments, new)
        tails, heads = cells.points[segments[edges].T]
        points = np.vstack([cells.points, tails + (heads - tails) * places[:, None]])
        interpolation = interpolation_along(segments[edges], places, len(cells))
        return self._on(cells, Subdivision(points, pieces, origins, interpolation, []))[0]


def network_of(points: Array, segments: Array) -> Tessellation:
    """The cells of segments that need no repair."""
    return segment_cells(points, segments, {}, Network(segments), None)
