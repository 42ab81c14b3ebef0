"""PNG pictures, which Pillow reads."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..._runtime.types import Array
from ..files import foreign_reader
from .image import Image, in_pixels, require_room_for_image, upright, without_alpha


def read_png(path: Path) -> Image:
    """With x to the right, y upwards, and the frames of an animation along z."""
    from PIL import Image as pillow
    from PIL import ImageSequence

    with foreign_reader("Pillow"), warnings.catch_warnings(action="ignore"):
        with pillow.open(path) as file:
            require_room_for_image((getattr(file, "n_frames", 1), *file.size))
            pages = np.stack([_channels(page) for page in ImageSequence.Iterator(file)], axis=1)
            density = file.info.get("dpi") or file.info.get("aspect")
        channels = upright(pages)
    spacing = None
    if density and min(density) > 0 and channels.ndim == 3:
        spacing = 1 / np.array(density, float)
    return Image(channels, in_pixels(channels.shape[1:], spacing), colours=True)


def _channels(page: Any) -> Array:
    """(channel, row, column)."""
    if page.mode == "P":
        return _palette_values(page)[None]
    if len(page.getbands()) == 1:
        return np.array(page)[None]
    return without_alpha(np.moveaxis(np.array(page.convert("RGBA")), 2, 0))


def _palette_values(page: Any) -> Array:
    """The indices, where they are labels; the shades, where the palette only packs a picture.

    An encoder orders such a palette as it likes, so its indices mean nothing.
    """
    indices, colours = np.array(page), np.array(page.convert("RGBA"))
    used, first = np.unique(indices, return_index=True)
    palette = colours.reshape(-1, 4)[first].astype(int)
    shades = without_alpha(palette.T).max(axis=0)
    is_grey = (palette[:, :3] == palette[:, :1]).all()
    is_one_colour = len(used) == 2 and shades.min() == 0
    if (np.diff(shades) >= 0).all() or not (is_grey or is_one_colour):
        return indices
    return np.asarray(shades[np.searchsorted(used, indices)])
