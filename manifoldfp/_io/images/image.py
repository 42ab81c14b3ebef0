"""What an image reader returns."""

import math
from dataclasses import dataclass

import numpy as np

from ..._runtime.memory import require_memory
from ..._runtime.types import Array


@dataclass(frozen=True)
class Placement:
    """Where an image lies. Each set of bounds has a row (low, high) for each axis."""

    default: Array
    stated: Array | None = None  # by the file, if it has a spacing or a position
    caveat: str = ""  # how `default` differs from what the file says


@dataclass(frozen=True)
class Image:
    channels: Array  # indexed by channel, x, y and z
    placement: Placement
    notes: tuple[str, ...] = ()
    colours: bool = False  # the channels are red, green and blue, and not separate measurements


def in_pixels(shape: tuple[int, ...], spacing: Array | None = None, unit: str = "") -> Placement:
    """A unit for each pixel, with a caveat if the file's `spacing` is a calibration or uneven.

    An even spacing with no `unit` only says how large to print the picture.
    """
    default = np.array([(0.0, size) for size in shape])
    if spacing is None or not (np.isfinite(spacing) & (spacing > 0)).all():
        return Placement(default)
    stated = default * spacing[:, None]
    if np.allclose(spacing, 1.0 if unit else spacing[0], atol=0):
        return Placement(default, stated)
    widths = " × ".join(f"{width:.6g}" for width in spacing)
    caveat = (
        f"the file's spacing is {f'{widths} {unit}'.strip()}, but each pixel is taken as 1 wide; "
        "to use the spacing, give bounds='file'"
    )
    return Placement(default, stated, caveat)


def upright(pages: Array) -> Array:
    """From (channel, page, row, column) to (channel, x, y, z). One page has no z."""
    stack = pages[:, :, ::-1].transpose(0, 3, 2, 1)
    return stack[..., 0] if pages.shape[1] == 1 else stack


def without_alpha(channels: Array) -> Array:
    """The last channel alone if it varies, as it does for a drawing on a clear background."""
    alpha = channels[-1:]
    return alpha if (alpha != alpha.flat[0]).any() else channels[:-1]


def require_room_for_image(shape: tuple[int, ...]) -> None:
    count = math.prod(shape)
    require_memory(16.0 * count, f"an image of {count:,} values", "crop or thin it")
