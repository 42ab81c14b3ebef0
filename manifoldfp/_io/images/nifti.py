"""NIfTI volumes, which nibabel reads."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..._runtime.types import Array
from ..files import Refusal, damaged, foreign_reader
from .image import Image, Placement, require_room_for_image

_SAME_DIRECTION = 0.01  # degrees; the header holds single precision


def read_nifti(path: Path) -> Image:
    """In the scanner's coordinates, as far as a grid along their axes allows.

    The affine decides the voxels' size, whatever `pixdim` says.
    """
    with foreign_reader("nibabel"):
        import nibabel

        scan: Any = nibabel.load(path)
        count = math.prod(scan.shape)
        if scan.dataobj.offset + count * scan.get_data_dtype().itemsize > path.stat().st_size:
            raise damaged(f"its header claims {count:,} voxels, and it has fewer")
        require_room_for_image(scan.shape)
        if math.prod(scan.shape[3:]) > 1 or scan.get_data_dtype().kind not in "biuf":
            raise Refusal("it holds several volumes, or colours; save the mask on its own")
        values = np.asarray(scan.dataobj).reshape(scan.shape[:3])
        values = _whole_labels(values, scan.dataobj.slope)
        steps, origin = scan.affine[:3, : values.ndim], scan.affine[:3, 3]
        if not np.isfinite(scan.affine).all() or np.linalg.matrix_rank(steps) < values.ndim:
            raise Refusal("its affine gives the voxels no size; set the sform or the qform")
        nearest = nibabel.io_orientation(scan.affine[:, [*range(values.ndim), 3]])
    world_axes, signs = nearest[:, 0].astype(int), nearest[:, 1]
    bounds, caveat = _along_axes(values, steps, origin, world_axes, signs)
    order = np.argsort(world_axes)
    values = np.flip(values, tuple(np.flatnonzero(signs < 0))).transpose(order)
    return Image(values[None], Placement(bounds[order], bounds[order], caveat))


def _whole_labels(values: Array, slope: float) -> Array:
    """Labels that were stored as scaled integers are whole only to within a step of the scale."""
    if not 0 < abs(slope) < 0.1:
        return values
    rounded = np.round(values)
    return rounded if (np.abs(values - rounded) <= abs(slope)).all() else values


def _along_axes(
    values: Array, steps: Array, origin: Array, world_axes: Array, signs: Array
) -> tuple[Array, str]:
    """The bounds of each of the array's axes, and what a grid along the scanner's leaves out.

    `steps` has a column for each axis. An oblique volume is turned about the centroid of what it
    shows, which so stays in its place.
    """
    widths, axes = np.linalg.norm(steps, axis=0), np.arange(values.ndim)
    shown = (values != 0) & (values == values)
    profiles = [shown.sum(axis=tuple(np.delete(axes, k))) for k in axes]
    pivot = np.array([x @ np.arange(len(x)) / max(x.sum(), 1) for x in profiles])
    ends = np.column_stack([np.zeros(values.ndim), values.shape]) - 0.5 - pivot[:, None]
    bounds = (origin + steps @ pivot)[world_axes, None] + (signs * widths)[:, None] * ends

    directions = steps / widths
    overlap = np.abs(directions.T @ directions - np.eye(values.ndim)).max()
    shear = np.degrees(np.arcsin(min(overlap, 1.0)))
    tilt = np.degrees(np.arccos(min(np.abs(directions[world_axes, axes]).min(), 1.0)))
    caveat = ""
    if shear > _SAME_DIRECTION:
        caveat = (
            f"its voxels have a shear of {shear:.3g}°, and are taken as square, which changes "
            "distances and volumes; resample the image onto a rectangular grid"
        )
    elif tilt > _SAME_DIRECTION:
        caveat = (
            f"the image is oblique, and is turned by {tilt:.3g}° about its centroid, onto the "
            "scanner's axes; distances are kept, but other positions are not the scanner's"
        )
    return np.sort(bounds, axis=1), caveat
