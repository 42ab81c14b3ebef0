"""One face from the two that neighbouring cells each think they share."""

from typing import NamedTuple

import numpy as np

from .._geometry.calculus import shortest_image
from .._runtime.compiled import kernel
from .._runtime.tasks import run_chunks
from .._runtime.types import Array
from .charts import IMAGE_BASE, Cloud
from .clipping import Clipped
from .polytopes import IMAGE, SITE


class Faces(NamedTuple):
    pairs: Array
    steps: Array
    weights: Array
    mismatch: float


def shared_faces(cloud: Cloud, cells: Clipped, rows: Array, order: Array) -> Faces:
    """Site i is `cells`' row `rows[i]`, and gets the number `order[i]`."""
    stops = np.cumsum(cells.face_counts)[rows]
    starts = stops - cells.face_counts[rows]

    def share(first: int, last: int) -> tuple[Array, ...]:
        room = cells.face_counts[rows[first:last]].sum()
        pairs, images, weights, misfits = _average(
            first, last, room, starts, stops, cells.others, cells.weights, order
        )
        steps = _steps(cloud, pairs, images)
        # Weighted by the volume that a face stands for, so that close pairs do not dominate.
        squared = np.einsum("ij,ij->i", steps, steps)
        return order[pairs], steps, weights, np.array([[misfits @ squared, weights @ squared]])

    chunks = run_chunks(share, len(rows), 20_000, "matching faces")
    pairs, steps, weights, sums = map(np.concatenate, zip(*chunks, strict=True))
    misfit, total = sums.sum(axis=0)
    return Faces(pairs, steps, weights, float(misfit / total) if len(weights) else 0.0)


@kernel
def _average(
    first: int,
    last: int,
    room: int,
    starts: Array,
    stops: Array,
    others: Array,
    weights: Array,
    order: Array,
) -> tuple[Array, Array, Array, Array]:
    pairs, images = np.empty((room, 2), np.int32), np.empty(room, np.int32)
    means, misfits = np.empty(room), np.empty(room)
    faces = 0
    for i in range(first, last):
        for mine in range(starts[i], stops[i]):
            j, image, theirs = others[mine, SITE], others[mine, IMAGE], 0.0
            for k in range(starts[j], stops[j]):
                theirs = (
                    weights[k] if (others[k, SITE] == i) & (others[k, IMAGE] == -image) else theirs
                )
            # Always written, and only then kept: a branch here could not be predicted.
            rising = order[i] < order[j]
            pairs[faces, 1 - rising], pairs[faces, 0 + rising] = i, j
            images[faces] = image * (2 * rising - 1)
            means[faces] = (weights[mine] + theirs) / 2
            misfits[faces] = abs(weights[mine] - theirs)
            faces += (i < j) | (theirs == 0)
    return pairs[:faces], images[:faces], means[:faces], misfits[:faces]


def _steps(cloud: Cloud, pairs: Array, images: Array) -> Array:
    steps = np.take(cloud.points, pairs[:, 1], axis=0) - np.take(cloud.points, pairs[:, 0], axis=0)
    period = np.asarray(cloud.period)
    steps, further = shortest_image(steps, period), np.flatnonzero(images)
    digits = images[further]
    for axis in np.flatnonzero(period):
        digits, shift = np.divmod(digits + IMAGE_BASE // 2, IMAGE_BASE)
        steps[further, axis] += period[axis] * (shift - IMAGE_BASE // 2)
    return steps
