"""Triangles to pixels, with a depth buffer (Catmull, 1974).

Matplotlib can only sort whole polygons by depth, and a CAD part's facets have no such order.
"""

import numpy as np

from .._runtime.compiled import kernel
from .._runtime.types import Array

_LEAST_AREA = 1e-9  # in pixels; a triangle that is seen edge on covers none


@kernel
def fill_triangles(
    corners: Array,
    shades: Array,
    light: Array,
    palette: Array,
    blended: bool,
    opacity: Array,
    image: Array,
    depths: Array,
) -> None:
    """Paint them into `image` in turn, wherever they are nearer than `depths`.

    A corner is a column, a row, and a depth that grows towards the viewer. It has a place along
    the `palette` in `shades`, and a brightness in `light`. Unless `blended`, a pixel has the
    shade of its nearest corner. Only an opaque triangle hides those that follow.
    """
    height, width = depths.shape
    planes = np.empty((3, 3))  # each corner's barycentric weight is a·column + b·row + c
    for t in range(len(corners)):
        x, y = corners[t, :, 0], corners[t, :, 1]
        area = (x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])
        if not abs(area) > _LEAST_AREA:
            continue
        for k in range(3):
            i, j = (k + 1) % 3, (k + 2) % 3
            planes[k, 0] = (y[i] - y[j]) / area
            planes[k, 1] = (x[j] - x[i]) / area
            planes[k, 2] = (x[i] * y[j] - x[j] * y[i]) / area
        top = max(int(np.ceil(min(y[0], y[1], y[2]))), 0)
        bottom = min(int(np.floor(max(y[0], y[1], y[2]))), height - 1)
        for row in range(top, bottom + 1):
            # The stretch of this row in which no weight is negative.
            left, right = 0.0, width - 1.0
            for k in range(3):
                start = planes[k, 1] * row + planes[k, 2]
                if planes[k, 0] > 0:
                    left = max(left, -start / planes[k, 0])
                elif planes[k, 0] < 0:
                    right = min(right, -start / planes[k, 0])
            if left > right:
                continue
            for column in range(int(np.ceil(left)), int(right) + 1):
                depth = shade = brightness = 0.0
                largest, nearest = -1.0, 0
                for k in range(3):
                    weight = planes[k, 0] * column + planes[k, 1] * row + planes[k, 2]
                    depth += weight * corners[t, k, 2]
                    shade += weight * shades[t, k]
                    brightness += weight * light[t, k]
                    if weight > largest:
                        largest, nearest = weight, k
                if depth < depths[row, column]:
                    continue
                if opacity[t] == 1:
                    depths[row, column] = depth
                entry = int((shade if blended else shades[t, nearest]) + 0.5)
                entry = min(max(entry, 0), len(palette) - 1)
                for channel in range(3):
                    change = brightness * palette[entry, channel] - image[row, column, channel]
                    image[row, column, channel] += opacity[t] * change
