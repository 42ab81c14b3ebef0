"""The faces in which a domain ends."""

from dataclasses import dataclass, fields, replace

import numpy as np

from .._runtime.types import Array


@dataclass(frozen=True, eq=False)
class Walls:
    """A row for each face that has a cell on one side only."""

    cells: Array
    areas: Array
    distances: Array  # from the site, along the normal; 0 for a site on the wall itself
    normals: Array  # outward
    centroids: Array
    labels: Array = None  # type: ignore[assignment]  # of the named groups that it is in, or −1

    def __post_init__(self) -> None:
        if self.labels is None:
            object.__setattr__(self, "labels", np.full(len(self.cells), -1))

    def __len__(self) -> int:
        return len(self.cells)

    def rows(self, chosen: Array) -> "Walls":
        return Walls(*(getattr(self, part.name)[chosen] for part in fields(self)))

    def renumbered(self, numbers: Array) -> "Walls":
        """Without the walls of the cells whose new number is −1."""
        kept = self.rows(numbers[self.cells] >= 0)
        return replace(kept, cells=numbers[kept.cells])


def no_walls(ambient: int) -> Walls:
    vectors = np.empty((0, ambient))
    return Walls(np.empty(0, np.int64), np.empty(0), np.empty(0), vectors, vectors)


def joined_walls(parts: list[Walls]) -> Walls:
    names = [part.name for part in fields(Walls)]
    return Walls(*(np.concatenate([getattr(walls, name) for walls in parts]) for name in names))


def outward_normals(tails: Array, heads: Array, inside: Array) -> tuple[Array, Array]:
    """For edges of a surface: the unit normal that points away from `inside`, and the distance."""
    along, away = heads - tails, tails - inside
    squares = np.einsum("ma,ma->m", along, along) + np.finfo(float).tiny
    away = away - along * (np.einsum("ma,ma->m", away, along) / squares)[:, None]
    heights = np.linalg.norm(away, axis=1)
    return away / (heights + np.finfo(float).tiny)[:, None], heights
