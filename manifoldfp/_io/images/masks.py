"""From an image file to the pixels that are inside."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..._runtime.checks import require_choice
from ..._runtime.types import Array
from ..files import PathLike, reading, unpacked_path
from ..numpy_files import read_npy
from .image import Image, Placement, in_pixels
from .nifti import read_nifti
from .png import read_png
from .tiff import read_tiff

_READERS: dict[str, Callable[[Path], Image]] = {
    ".png": read_png,
    ".tif": read_tiff,
    ".tiff": read_tiff,
    ".nii": read_nifti,
}
IMAGE_SUFFIXES = tuple(_READERS)
_FEW_LABELS = 200  # an image with more values than this must show that they are no shades
_THIN_EDGE = 0.1  # the most of a picture that the smoothed edge of a white shape covers


@dataclass(frozen=True)
class Mask:
    inside: Array
    placement: Placement
    arrays: dict[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def read_mask(source: PathLike, label: float | None = None) -> Mask:
    """The pixels that have this `label`, or else all but the background."""
    image = _read_image(source)
    values, arrays, notes = _merged(image)
    found = np.unique(values)
    found = found[found == found]  # NaN is background
    if label is not None:
        if label not in found:
            listed = ", ".join(f"{x:g}" for x in found[:12].tolist()) + ", …" * (len(found) > 12)
            raise ValueError(f"{source} has no label {label:g}; it has {listed}")
        inside = values == label
    elif len(found) <= 2:
        inside = values == found[-1] if len(found) and found[-1] else values > 0
        if len(found) == 2 and found.all():
            low, high = found.tolist()
            notes.append(f"the image has no 0, so {high:g} is taken as inside, and {low:g} is not")
    elif _are_labels(values, found):
        inside = (values != 0) & (values == values)
        arrays["label"] = values
        notes.append(
            f"the image has {len(found)} labels; all but 0 are inside, and are the array 'label'"
        )
    else:
        middle = (float(found[0]) + float(found[-1])) / 2
        inside = values > middle
        notes.append(
            f"the image has {len(found):,} shades, and those above {middle:g} are taken as inside"
        )
    return Mask(inside, image.placement, arrays, tuple(notes))


def _read_image(source: PathLike) -> Image:
    with reading(source) as given, unpacked_path(given) as path:
        require_choice(suffix := path.suffix.lower(), "a mask's format", (".npy", *IMAGE_SUFFIXES))
        if suffix == ".npy":
            values = read_npy(path)
            image = Image(values[None], in_pixels(values.shape))
        else:
            image = _READERS[suffix](path)
        channels = image.channels
        if channels.dtype.kind not in "biuf" or channels.ndim < 2 or not channels.size:
            raise ValueError("it holds no image of numbers; save a boolean array")
        return image


def _merged(image: Image) -> tuple[Array, dict[str, Array], list[str]]:
    """The highest channel at each pixel; and if that loses something, each channel and a note."""
    channels, notes = image.channels, list(image.notes)
    values = channels.max(axis=0)
    if (channels == channels[0]).all() or (image.colours and _is_one_colour(channels, values)):
        return values, {}, notes
    notes.append(
        f"the image has {len(channels)} channels that differ; the highest decides what is inside, "
        "and they are the arrays 'channel_0' and so on"
    )
    return values, {f"channel_{k}": channel for k, channel in enumerate(channels)}, notes


def _is_one_colour(channels: Array, brightness: Array) -> bool:
    """Whether the brightness alone tells the picture's colours apart."""
    _, first, kinds = np.unique(brightness, return_index=True, return_inverse=True)
    pixels = channels.reshape(len(channels), -1)
    return bool((pixels == pixels[:, first[kinds.ravel()]]).all())


def _are_labels(values: Array, found: Array) -> bool:
    """Whether the values name parts. Shades vary within a part, or only smooth its edge."""
    if (found != np.round(found)).any():
        return False
    between = (values > found[0]) & (values < found[-1])
    if len(found) <= _FEW_LABELS and (found[-1] != 255 or between.mean() >= _THIN_EDGE):
        return True
    in_a_patch = between.copy()
    steps, jumps = 0, 0
    for axis in np.flatnonzero(np.array(values.shape) > 1):
        rises = np.abs(np.diff(np.moveaxis(values, axis, 0).astype(np.float32), axis=0))
        level = np.pad(rises == 0, [(1, 1)] + [(0, 0)] * (values.ndim - 1))
        in_a_patch &= np.moveaxis(level[1:] | level[:-1], 0, axis)
        steps += int(np.count_nonzero(rises))
        jumps += int(np.count_nonzero(rises > 1))
    # A slow gradient has patches too, but goes from each to the next by a step of 1.
    return bool(in_a_patch.sum() > between.sum() / 2 and jumps > steps / 4)
