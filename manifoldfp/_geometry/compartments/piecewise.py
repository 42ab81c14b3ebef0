"""A field that is one thing in each of several regions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._runtime.types import Array
from ..cells import Cells
from ..fields import (
    CompositeField,
    Field,
    any_shape_at_cells,
    at_cells,
    at_points,
    carried_field,
    copied_field,
)
from ..functions import PositionFunction
from ..regions.masks import Region, carried_region, copied_region, region_mask, region_pairs
from ..regions.wall import InState, Wall
from ..transfer import Transfer
from .division import Division, divide


def piecewise(pieces: Sequence[tuple[Region, Field]], elsewhere: Field) -> "Piecewise":
    """A field that jumps exactly at the edges of regions.

    A cell that an edge cuts has the mean over its volume. As a diffusion or a potential, the field
    puts its pieces in series along each step, so that the flux is continuous.

    Parameters
    ----------
    pieces : sequence of (region, field)
        Where regions overlap, the first counts. A function ends where it says, a mesh file's named
        group at the faces of its elements, and a mask at the faces of its cells.
    elsewhere : field
        Outside them all.

    Returns
    -------
    field
        For any argument that takes one, on any cells.

    See Also
    --------
    assemble : Takes it as the diffusion or the potential, and takes ``membranes``.

    Examples
    --------
    The edge need not fall between two cells:

    >>> line = mfp.tessellate_grid([(0, 1)], 4)
    >>> line.integrate(mfp.piecewise([(lambda p: p[:, 0] < 0.3, 10)], 0)).round(6)
    np.float64(3.0)
    """
    pairs = region_pairs(pieces, "pieces", "[('nucleus', 0.1)]")
    fields = [field for _, field in pairs] + [elsewhere]
    return Piecewise(
        tuple(copied_region(region) for region, _ in pairs),
        tuple(copied_field(field, "a piece") for field in fields),
    )


@dataclass(frozen=True, eq=False)
class Piecewise(CompositeField):
    """What `piecewise` makes. It has a field for each region, and one more for the rest."""

    regions: tuple[Region, ...]
    fields: tuple[Field, ...]

    def division(self, cells: Cells, name: str) -> Division:
        names = [f"the region of piece {k} of {name}" for k in range(len(self.regions))]
        return divide(cells, self.regions, names)

    def values_of_pieces(
        self, cells: Cells, division: Division, name: str, shapes: Sequence[tuple[int, ...]]
    ) -> Array:
        """(pieces, n, …): each at the sites of the cells that it has a share in, and else 0."""
        shapes = tuple(shapes)
        has_a_share = (division.shares > 0) | np.eye(len(self.fields), dtype=bool)[division.labels]
        pieces = []
        for field, used in zip(self.fields, has_a_share.T, strict=True):
            if callable(field) and used.any():
                pieces.append(at_points(field, cells.points[used], name, shapes, finite=False))
            else:
                given = field if used.any() else 0.0
                pieces.append(at_cells(cells, given, name, *shapes, finite=False)[used])
        shape = max((piece.shape[1:] for piece in pieces), key=len)
        values = np.zeros((len(pieces), len(cells), *shape))
        for row, piece, used in zip(values, pieces, has_a_share.T, strict=True):
            is_number_among_matrices = piece.ndim == 1 and len(shape) == 2
            row[used] = piece[:, None, None] * np.eye(*shape) if is_number_among_matrices else piece
        return values

    def at_cells(self, cells: Cells, name: str, shapes: Sequence[tuple[int, ...]]) -> Array:
        if len(states := cells._domain.states(cells)) > 1:
            each = (self._of_state(cells, k, name, shapes) for k in range(len(states)))
            pairs = zip(each, states, strict=True)
            return np.concatenate([field.at_cells(own, name, shapes) for field, (_, own) in pairs])
        division = self.division(cells, name)
        values = self.values_of_pieces(cells, division, name, shapes)
        values[division.shares.T == 0] = 0.0
        return np.asarray(np.einsum("nk,kn...->n...", division.shares, values))

    def _of_state(
        self, cells: Cells, state: int, name: str, shapes: Sequence[tuple[int, ...]]
    ) -> "Piecewise":
        """For that state's own cells, with the regions that reach them."""
        part, _ = cells._domain.states(cells)[state]

        def own(field: Field) -> Field:
            if callable(field) or isinstance(field, str):
                return field
            return at_cells(cells, field, name, *shapes, finite=False)[part]

        regions, fields = [], []
        for region, field in zip(self.regions, self.fields, strict=False):
            if isinstance(region, Wall):
                raise ValueError(f"a region of {name} is a wall; give one of the domain")
            if (mask := region_mask(cells, region, f"a region of {name}")[part]).any():
                where = region.where if isinstance(region, InState) else region
                regions.append(where if callable(where) or isinstance(where, str) else mask)
                fields.append(own(field))
        return Piecewise(tuple(regions), (*fields, own(self.fields[-1])))

    def row_shape(self, cells: Cells, name: str) -> tuple[int, ...]:
        return max((_row_shape(cells, field, name) for field in self.fields), key=len)

    def carried(self, cells: Cells, transfer: Transfer) -> "Piecewise":
        return Piecewise(
            tuple(carried_region(cells, region, transfer) for region in self.regions),
            tuple(carried_field(cells, field, transfer) for field in self.fields),
        )

    @property
    def functions(self) -> list[PositionFunction]:
        regions = [x.where if isinstance(x, InState) else x for x in self.regions]
        return [given for given in (*regions, *self.fields) if callable(given)]


def _row_shape(cells: Cells, field: Field, name: str) -> tuple[int, ...]:
    """A constant vector or matrix has no rows."""
    try:
        return any_shape_at_cells(cells, field, name).shape[1:]
    except ValueError:
        if not isinstance(field, np.ndarray) or field.shape[0] != cells.points.shape[1]:
            raise
        return field.shape
