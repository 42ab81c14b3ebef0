"""Segmented images: NPY, PNG and TIFF, which Pillow reads, and NIfTI, which nibabel does."""

import math
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._runtime.checks import require_choice
from .._runtime.memory import require_memory
from .._runtime.types import Array
from .files import PathLike, foreign_reader, reading, unpacked_path
from .numpy_files import read_npy

IMAGE_SUFFIXES = ".png", ".tif", ".tiff", ".nii"


_MOST_LABELS = 200  # an image with more shades than this is not yet segmented


class _Image(NamedTuple):
    values: Array  # indexed by x, y and z
    bounds: Array


@dataclass(frozen=True)
class Mask:
    inside: Array
    bounds: Array
    arrays: dict[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def read_mask(source: PathLike, label: float | None = None) -> Mask:
    """The pixels that have this `label`, or else all but the background."""
    values, bounds = _read_image(source)
    found = np.unique(values)
    found = found[found == found]  # NaN is background
    if label is not None:
        if label not in found:
            listed = ", ".join(f"{x:g}" for x in found[:12].tolist()) + ", …" * (len(found) > 12)
            raise ValueError(f"{source} has no label {label:g}; it has {listed}")
        return Mask(values == label, bounds)
    if len(found) <= 2:
        return Mask(values == found[-1] if len(found) and found[-1] else values > 0, bounds)
    if len(found) > _MOST_LABELS or (found != np.round(found)).any() or _edged(values, found):
        middle = (float(found[0]) + float(found[-1])) / 2
        note = (
            f"the image has {len(found):,} shades, and those above {middle:g} are taken as inside"
        )
        return Mask(values > middle, bounds, notes=(note,))
    note = f"the image has {len(found)} labels; all but 0 are inside, and are the array 'label'"
    return Mask((values != 0) & (values == values), bounds, {"label": values}, (note,))


def _edged(values: Array, found: Array) -> bool:
    """Whether the shades between the lowest and the highest only smooth their common edge."""
    return bool(found[-1] == 255 and np.mean((values > found[0]) & (values < 255)) < 0.1)


def pixel_bounds(image: Array) -> Array:
    return np.array([(0.0, size) for size in image.shape])


def _read_image(source: PathLike) -> _Image:
    """A picture has x to the right, y upwards, and a TIFF's pages along z; a pixel is 1 wide."""
    with reading(source) as given, unpacked_path(given) as path:
        require_choice(suffix := path.suffix.lower(), "a mask's format", (".npy", *IMAGE_SUFFIXES))
        if suffix == ".nii":
            return _nifti(path)
        values = read_npy(path) if suffix == ".npy" else _picture(path)
        if values.dtype.kind not in "biuf" or not values.ndim or not values.size:
            raise ValueError("it holds no image of numbers; save a boolean array")
        return _Image(values, pixel_bounds(values))


def _picture(path: Path) -> Array:
    from PIL import Image, ImageSequence

    with foreign_reader(), warnings.catch_warnings(action="ignore"), Image.open(path) as file:
        count = getattr(file, "n_frames", 1) * math.prod(file.size)
        require_memory(12.0 * count, f"an image of {count:,} pixels", "crop or thin it")
        pages = []
        for page in ImageSequence.Iterator(file):
            if len(page.getbands()) == 1:
                pages.append(np.array(page))
                continue
            colours = np.array(page.convert("RGBA"))
            brightness, opacity = colours[..., :3].max(axis=2), colours[..., 3]
            pages.append(opacity if np.ptp(opacity) else brightness)
        stack = np.array(pages)[:, ::-1].T
    return stack[..., 0] if len(pages) == 1 else stack


def _nifti(path: Path) -> _Image:
    """In the scanner's coordinates, as far as a grid along the axes allows."""
    with foreign_reader():
        import nibabel

        scan: Any = nibabel.load(path)
        count = math.prod(scan.shape)
        if count * scan.get_data_dtype().itemsize > path.stat().st_size:
            raise ValueError(f"its header claims {count:,} voxels, and it has fewer")
        require_memory(16.0 * count, f"an image of {count:,} voxels", "crop or thin it")
        scan = nibabel.squeeze_image(scan)
        scan = nibabel.as_closest_canonical(scan) if scan.ndim == 3 else scan
        values, widths = np.asarray(scan.dataobj), np.array(scan.header.get_zooms(), float)
    if values.ndim > 3 or values.dtype.kind not in "biuf":
        raise ValueError("it holds several volumes, or colours; save the mask on its own")
    low = scan.affine[: values.ndim, 3] - widths / 2
    return _Image(values, np.column_stack([low, low + widths * values.shape]))
