"""The outlines of cells on a surface, for drawing them."""

from dataclasses import dataclass

import numpy as np

from .._runtime.types import Array


@dataclass(frozen=True, eq=False)
class Patches:
    """Polygons, each with `sizes[k]` corners of its own, that belong to the cells `owner`.

    A corner is `outlined` if the edge that starts at it lies on the boundary of the cell.
    """

    vertices: Array
    sizes: Array
    owner: Array
    outlined: Array

    def restricted(self, renumber: Array) -> "Patches":
        """The polygons of the cells whose new number is not −1."""
        kept = renumber[self.owner] >= 0
        corners = kept.repeat(self.sizes)
        owner = renumber[self.owner[kept]]
        return Patches(self.vertices[corners], self.sizes[kept], owner, self.outlined[corners])


def following_corners(sizes: Array) -> Array:
    """For each corner of a run of polygons, the next one around its polygon."""
    following, ends = np.arange(1, sizes.sum() + 1), np.cumsum(sizes)
    following[ends - 1] = ends - sizes
    return following
