"""The diffusion coefficient across each face."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from .._geometry.calculus import steps_across, tangent_frames
from .._geometry.cells import only_faces
from .._geometry.compartments.division import Division
from .._geometry.compartments.piecewise import Piecewise
from .._geometry.fields import Field, at_cells, at_faces, at_points, is_array, is_constant
from .._geometry.functions import PositionFunction
from .._geometry.metrics import require_symmetric
from .._geometry.tessellation import Tessellation
from .._runtime.errors import warn
from .._runtime.types import Array

_WORST_ANGLE = 0.02  # radians, between Dn and the step from site to site
_FACES_CHECKED = 20_000  # a sample, which gives the mean angle to a percent
_SINGULAR = 1e-9  # an eigenvalue of D, scaled to a unit diagonal, that counts as zero


def diffusion_values(cells: Tessellation, diffusion: Field, on_faces: bool = False) -> Array:
    """A number or a matrix for each cell, or for each face."""
    ambient = cells.points.shape[1]
    if isinstance(diffusion, Piecewise) and len(cells) != ambient > 1:  # numbers beside diagonals
        pieces = [
            np.diag(x) if is_array(x) and x.shape == (ambient,) else x for x in diffusion.fields
        ]
        diffusion = replace(diffusion, fields=tuple(pieces))
    read = at_faces if on_faces else at_cells
    try:
        values = read(cells, diffusion, "diffusion", (), (ambient, ambient))
    except ValueError as refusal:
        try:
            diagonals = read(cells, diffusion, "diffusion", (ambient,))
        except ValueError:
            raise refusal from None
        distinct = diagonals[:1] if is_constant(diagonals) else diagonals
        shape = len(diagonals), ambient, ambient
        values = np.broadcast_to(distinct[:, :, None] * np.eye(ambient), shape)
    if values.ndim == 1:
        _require_not_negative(values, cells.midpoints if on_faces else cells.points)
    else:
        require_symmetric(values, "diffusion", definite=False)
    return values


def diffusion_at(diffusion: PositionFunction, points: Array) -> Array:
    """A number or a matrix for each of `points`, unchecked."""
    ambient = points.shape[1]
    try:
        return at_points(diffusion, points, "diffusion", ((), (ambient, ambient)))
    except ValueError:
        diagonals = at_points(diffusion, points, "diffusion", ((ambient,),))
    return diagonals[:, :, None] * np.eye(ambient)


class FaceDiffusion(NamedTuple):
    """n·Dn at each face; and for a piecewise D, what that is made of."""

    across: Array
    sides: Array  # (2, m): in the pieces of site i and of site j
    division: Division | None = None
    side_by_side: Array = np.empty((0, 0))  # each piece's part of it, in the faces along an edge


def face_diffusion(cells: Tessellation, diffusion: Field) -> FaceDiffusion:
    if not isinstance(diffusion, Piecewise):
        across = _normal_diffusion(cells, diffusion)
        return FaceDiffusion(across, np.broadcast_to(across, (2, len(across))))
    division = diffusion.division(cells, "diffusion")
    labels = division.labels[cells.pairs.T]
    sides = np.empty(labels.shape)
    side_by_side = division.widths.copy()
    for piece, field in enumerate(diffusion.fields):
        used = (labels == piece).any(axis=0)
        used[division.along] |= division.widths[:, piece] > 0
        values = np.zeros(len(used))
        if used.any():
            values[used] = face_diffusion(cast(Tessellation, only_faces(cells, used)), field).across
        sides = np.where(labels == piece, values, sides)
        side_by_side[:, piece] *= values[division.along]
    across = _in_series(sides[0], sides[1], division.fractions)
    across[division.along] = side_by_side.sum(axis=1)
    return FaceDiffusion(across, sides, division, side_by_side)


def _normal_diffusion(cells: Tessellation, diffusion: Field) -> Array:
    on_faces = callable(diffusion)
    values = diffusion_values(cells, diffusion, on_faces)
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
    near, far = (across(values[side]) for side in cells.pairs.T)
    return _in_series(near, far, cells._domain.face_places(cells))


def _in_series(near: Array, far: Array, share: Array | float) -> Array:
    """The harmonic mean, which is exact where D jumps at the face, `share` of the way across."""
    total = (1 - share) * near + share * far
    mean = near * np.divide(far, total, out=np.zeros(len(total)), where=total > 0)
    return np.where(share == 0, far, np.where(share == 1, near, mean)) if np.ndim(share) else mean


def _require_not_negative(values: Array, positions: Array) -> None:
    if len(values) and values.min() < 0:
        position = ", ".join(f"{x:.6g}" for x in positions[values.argmin(), :6])
        where = "" if is_constant(values) else f" at ({position})"
        raise ValueError(f"diffusion is negative ({values.min():.6g}{where}); D must be 0 or more")


def _check_alignment(cells: Tessellation, values: Array, on_faces: bool) -> None:
    """A two-point flux is consistent only where Dn points from one site to the other.

    The angle is measured where D is the identity, so the units of the axes do not matter.
    """
    faces = np.random.default_rng(0).choice(
        len(cells.pairs), min(len(cells.pairs), _FACES_CHECKED), replace=False
    )
    i, j = cells.pairs[faces].T
    frames = tangent_frames(cells)
    steps = normals = cells.normals[faces]
    if cells._skewed:
        steps = steps_across(cells, faces, i)
    matrices = values[faces] if on_faces else values[i] + values[j]
    if values.ndim == 1:
        matrices = matrices[:, None, None] * np.eye(normals.shape[1])
    frames = _between(frames[i], frames[j])
    normals, steps = (np.einsum("mda,ma->md", frames, v) for v in (normals, steps))
    matrices = np.einsum("mda,mab,meb->mde", frames, matrices, frames)
    # To units in which the diagonal is 1. An axis with no noise at all is infinitely long in them.
    spreads = np.sqrt(np.abs(np.einsum("mdd->md", matrices)))
    spreads = np.maximum(spreads, 1e-30 * spreads.max(axis=1, keepdims=True) + 1e-100)
    matrices = matrices / spreads[:, :, None] / spreads[:, None, :]
    normals = normals * spreads
    steps = steps / spreads
    across = np.einsum("md,mde,me->m", normals, matrices, normals)
    crossed = across > _SINGULAR * np.einsum("md,md->m", normals, normals)
    guarded = matrices + _SINGULAR * np.eye(matrices.shape[1])
    lengths = np.einsum("md,md->m", steps, np.linalg.solve(guarded, steps[..., None])[..., 0])
    squared_cosines = (
        np.einsum("md,md->m", normals, steps)[crossed] ** 2 / (across * lengths)[crossed]
    )
    weights = (cells.areas * cells.distances)[faces][crossed]
    wrong = weights @ np.sqrt(np.clip(1 - squared_cosines, 0, 1))
    total = weights.sum()
    if wrong > _WORST_ANGLE * total:
        warn(
            f"the faces do not suit this diffusion: on average {wrong / total:.0%} of the flux is "
            "along them and is lost, however fine the cells are. Build the cells with metric= set "
            "to the inverse of D"
        )


def _between(near: Array, far: Array) -> Array:
    """A frame of the plane halfway between two tangent planes."""
    if near.shape[1] == near.shape[2]:
        return near
    projectors = np.einsum("mda,mdb->mab", near, near) + np.einsum("mda,mdb->mab", far, far)
    return np.linalg.eigh(projectors)[1][:, :, -near.shape[1] :].transpose(0, 2, 1)
