"""TIFF pictures and stacks, which tifffile reads: plain, ImageJ's, OME and LSM.

The values are the stored ones. A colour map, or a tag that shows 0 as white, changes nothing.
"""

import logging
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._runtime.types import Array
from ..files import Refusal, damaged, foreign_reader
from .image import Image, in_pixels, require_room_for_image, upright, without_alpha

_MOST_CHANNELS = 4  # writers call the pages of a stack channels, unless they are told otherwise
_WHITE_IS_ZERO, _CENTIMETRE, _ALPHA = 0, 3, (1, 2)  # values of the tags, in TIFF 6.0
_MICROMETRES = {"nm": 1e-3, "µm": 1.0, "μm": 1.0, "um": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}


def read_tiff(path: Path) -> Image:
    """With x to the right, y upwards, and the pages along z."""
    with foreign_reader("tifffile"), _strictly():
        import tifffile

        with tifffile.TiffFile(path) as file:
            notes: list[str] = []
            series = _full_size(file.series, notes)
            page = series[0].keyframe
            stored = _stored(series, path)
            axes = "I" + series[0].axes
            pages, colours = _channels_and_pages(stored, axes, series[0].kind == "shaped", notes)
            if colours and any(kind in _ALPHA for kind in page.extrasamples[-1:]):
                pages = without_alpha(pages)
            spacing, unit = _spacing(file, page)
            orientation = page.tags.valueof("Orientation", 1)
    if orientation > 4:  # rows and columns are exchanged
        pages, spacing = pages.swapaxes(2, 3), spacing[[1, 0, 2]]
    channels = upright(pages[:, :, *_mirrors(orientation)])
    shape = channels.shape[1:]
    spacing = spacing[: len(shape)]
    if np.isnan(spacing[-1]):  # the distance between pages is not stated
        spacing[-1] = 1.0 if unit else spacing[0]
    return Image(channels, in_pixels(shape, spacing, unit), tuple(notes), colours)


def _mirrors(orientation: int) -> tuple[slice, slice]:
    """Of the rows and the columns, as a viewer shows them."""
    down, across = (-1 if orientation in x else 1 for x in ((3, 4, 7, 8), (2, 3, 6, 7)))
    return slice(None, None, down), slice(None, None, across)


@contextmanager
def _strictly() -> Iterator[None]:
    """tifffile logs a broken chain of pages, and goes on with those that it has."""
    errors: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(re.sub(r"<[^>]*>\s*", "", record.getMessage()))
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.removeFilter(note)
    if errors:
        raise damaged(errors[0][:150])


def _full_size(series: list[Any], notes: list[str]) -> list[Any]:
    """The images that are as large as the largest. A stack may have been written page by page."""
    if not series:
        raise damaged("it has no image")
    largest = max(series, key=lambda one: math.prod(one.shape))
    alike = [one for one in series if (one.shape, one.axes) == (largest.shape, largest.axes)]
    if any(one.shape != largest.shape and not one.keyframe.is_reduced for one in series):
        notes.append("the file has images of several sizes, and only the largest are used")
    return alike


def _stored(series: list[Any], path: Path) -> Array:
    """The values of each series, along a new first axis."""
    import tifffile

    page, size = series[0].keyframe, path.stat().st_size
    for one in series:
        for part in one.pages:
            if part is None:
                raise Refusal("some of its planes are in other files; save it as one file")
            if max(map(sum, zip(part.dataoffsets, part.databytecounts, strict=False))) > size:
                raise damaged("a page reaches past its end")
    shape = (len(series), *series[0].shape)
    require_room_for_image(shape)
    if page.compression in tifffile.TIFF.DECOMPRESSORS:
        try:
            return np.stack([one.asarray() for one in series])
        except (ImportError, NotImplementedError, ValueError) as error:
            if "imagecodecs" not in str(error):
                raise
    pages = [part.index for one in series for part in one.pages]
    return _decoded_by_pillow(path, page, pages).reshape(shape)


def _decoded_by_pillow(path: Path, keyframe: Any, indices: list[int]) -> Array:
    """For LZW, the fax codes and JPEG, which tifffile leaves to the large package imagecodecs."""
    from PIL import Image as pillow

    pages = []
    try:
        with pillow.open(path) as file:
            for index in indices:
                file.seek(index)
                pages.append(np.array(file))
    except (OSError, SyntaxError, KeyError):
        pages = []
    if not pages or pages[0].size != keyframe.size or keyframe.bitspersample in (2, 4):
        name = getattr(keyframe.compression, "name", keyframe.compression)
        raise Refusal(f"its compression, {name}, needs imagecodecs here: pip install imagecodecs")
    stack = np.array(pages)
    orientation = keyframe.tags.valueof("Orientation", 1)  # which Pillow has applied
    stack = stack[:, *_mirrors(orientation)]
    stack = stack.swapaxes(1, 2) if orientation > 4 else stack
    if keyframe.axes.startswith("S"):
        stack = np.moveaxis(stack, -1, 1)
    inverted = keyframe.photometric == _WHITE_IS_ZERO and keyframe.bitspersample <= 8
    return np.asarray(~stack if inverted else stack).astype(keyframe.dtype)


def _channels_and_pages(
    stored: Array, axes: str, from_array: bool, notes: list[str]
) -> tuple[Array, bool]:
    """(channel, page, row, column), and whether the channels are colours.

    `axes` has tifffile's letters: S for a pixel's samples, C for channels and T for time.
    """
    others = [k for k, axis in enumerate(axes) if axis not in "YX" and stored.shape[k] > 1]
    channels = [k for k in others if axes[k] in "CS"]
    if len(others) == 1:
        axis, count = axes[others[0]], stored.shape[others[0]]
        three_slices = axis == "S" and from_array and not axes.endswith("S")
        if three_slices or axis == "T" or (axis == "C" and count > _MOST_CHANNELS):
            channels = []
            kind = "times" if axis == "T" else "channels"
            notes.append(f"its {count} pages are marked as {kind}, and are taken as slices along z")
    stacked = [k for k in others if k not in channels]
    if len(stacked) > 1:
        sizes = ", ".join(f"{axes[k]} = {stored.shape[k]}" for k in stacked)
        raise Refusal(f"it holds several volumes ({sizes}); save the one that is the mask")
    plane = [axes.index("Y"), axes.index("X")]
    ordered = np.moveaxis(stored, channels + stacked + plane, range(-len(others) - 2, 0))
    depth = math.prod(stored.shape[k] for k in stacked)
    colours = bool(channels) and all(axes[k] == "S" for k in channels)
    return ordered.reshape(-1, depth, *ordered.shape[-2:]), colours


def _spacing(file: Any, page: Any) -> tuple[Array, str]:
    """A pixel's size along x, y and z, with NaN for none; and its unit, if it is a calibration."""
    if file.is_ome and (head := re.search(r"<(?:\w+:)?Pixels\s[^>]*>", file.ome_metadata)):
        stated = dict(re.findall(r"PhysicalSize(\w+)=[\"']([^\"']*)", head[0]))
        if "X" in stated:
            units = [stated.get(f"{axis}Unit", "µm") for axis in "XYZ"]
            scales = np.array([_MICROMETRES.get(unit, 1.0) for unit in units])
            sizes = np.array([float(stated.get(axis, "nan")) for axis in "XYZ"])
            return sizes * scales / scales[0], units[0]
    if file.is_lsm:
        return 1e6 * np.array([file.lsm_metadata[f"VoxelSize{axis}"] for axis in "XYZ"]), "µm"
    ratios = (page.tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "XY")
    widths = [length / pixels if pixels else 1.0 for pixels, length in ratios]
    if imagej := file.imagej_metadata:
        unit = str(imagej.get("unit", "units")).replace("\\u00B5", "µ")
        return np.array([*widths, abs(float(imagej.get("spacing", 1.0)))]), unit[:20]
    return np.array([*widths, np.nan]), "cm" * (page.resolutionunit == _CENTIMETRE)
