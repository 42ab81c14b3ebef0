"""The diffusion coefficient across each face."""

import numpy as np

from .._geometry.fields import Field, at_cells, at_faces, is_constant
from .._geometry.tessellation import Tessellation
from .._runtime.checks import Array


def normal_diffusion(cells: Tessellation, diffusion: Field) -> Array:
    if callable(diffusion):
        values = at_faces(cells, diffusion, "diffusion")
        _require_not_negative(values, cells.midpoints)
        return values
    values = at_cells(cells, diffusion, "diffusion")
    _require_not_negative(values, cells.points)
    if is_constant(values):
        return np.full(len(cells.pairs), values[0])
    return _in_series(*values[cells.pairs.T])


def _in_series(near: Array, far: Array) -> Array:
    """The harmonic mean, which is exact where D jumps at the face."""
    total = near + far
    return 2 * near * np.divide(far, total, out=np.zeros(len(total)), where=total > 0)


def _require_not_negative(values: Array, positions: Array) -> None:
    if len(values) and values.min() < 0:
        position = ", ".join(f"{x:.6g}" for x in positions[values.argmin(), :6])
        where = "" if is_constant(values) else f" at ({position})"
        raise ValueError(f"diffusion is negative ({values.min():.6g}{where}); D must be 0 or more")
