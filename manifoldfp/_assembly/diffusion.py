"""The diffusion coefficient across each face."""

import numpy as np

from .._geometry.calculus import shortest_image, tangent_frames, tangential
from .._geometry.fields import Field, at_cells, at_faces, is_constant
from .._geometry.metrics import require_symmetric
from .._geometry.tessellation import Tessellation
from .._runtime.errors import warn
from .._runtime.types import Array

_WORST_ANGLE = 0.02  # radians, between Dn and the step from site to site
_FACES_CHECKED = 20_000


def normal_diffusion(cells: Tessellation, diffusion: Field) -> Array:
    """n·Dn at each face."""
    shapes = (), (cells.points.shape[1],) * 2
    on_faces = callable(diffusion)
    values = (at_faces if on_faces else at_cells)(cells, diffusion, "diffusion", *shapes)
    if values.ndim == 1:
        _require_not_negative(values, cells.midpoints if on_faces else cells.points)
    else:
        require_symmetric(values, "diffusion", definite=False)
    if values.ndim > 1 or cells._skewed:
        _check_alignment(cells, values, on_faces)

    def across(values: Array) -> Array:
        if values.ndim == 1:
            return np.array(values)
        return np.maximum(np.einsum("ma,mab,mb->m", cells.normals, values, cells.normals), 0.0)

    if on_faces:
        return across(values)
    if is_constant(values):
        return across(np.broadcast_to(values[0], (len(cells.pairs), *values.shape[1:])))
    return _in_series(*(across(values[side]) for side in cells.pairs.T))


def _in_series(near: Array, far: Array) -> Array:
    """The harmonic mean, which is exact where D jumps at the face."""
    total = near + far
    return 2 * near * np.divide(far, total, out=np.zeros(len(total)), where=total > 0)


def _require_not_negative(values: Array, positions: Array) -> None:
    if len(values) and values.min() < 0:
        position = ", ".join(f"{x:.6g}" for x in positions[values.argmin(), :6])
        where = "" if is_constant(values) else f" at ({position})"
        raise ValueError(f"diffusion is negative ({values.min():.6g}{where}); D must be 0 or more")


def _check_alignment(cells: Tessellation, values: Array, on_faces: bool) -> None:
    """A two-point flux is consistent only where Dn points from one site to the other."""
    faces = np.random.default_rng(0).choice(
        len(cells.pairs), min(len(cells.pairs), _FACES_CHECKED), replace=False
    )
    (i, j), frames = cells.pairs[faces].T, tangent_frames(cells)
    steps = pushed = cells.normals[faces]
    if cells._skewed:
        steps = shortest_image(cells.midpoints[faces] - cells.points[i], cells.period)
    if values.ndim > 1:
        pushed = np.einsum(
            "mab,mb->ma", values[faces] if on_faces else values[i] + values[j], pushed
        )
    pushed, steps = (tangential(frames[i], v) + tangential(frames[j], v) for v in (pushed, steps))
    steps /= np.linalg.norm(steps, axis=1, keepdims=True) + 1e-300
    astray = pushed - steps * np.einsum("ma,ma->m", pushed, steps)[:, None]
    weights = (cells.areas * cells.distances)[faces]
    wrong, total = (weights @ np.linalg.norm(v, axis=1) for v in (astray, pushed))
    if wrong > _WORST_ANGLE * total:
        warn(
            f"the faces do not suit this diffusion: on average {wrong / total:.0%} of the flux is "
            "along them and is lost, however fine the cells are. Build the cells with metric= set "
            "to the inverse of D (for a grid, pass its points to tessellate_points)"
        )
