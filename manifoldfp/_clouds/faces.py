"""One face from the two that neighbouring cells each think they share."""

from typing import NamedTuple

import numpy as np

from .._geometry.calculus import shortest_image
from .._runtime.compiled import kernel
from .._runtime.tasks import run_chunks
from .._runtime.types import Array
from .charts import IMAGE_BASE, Sample
from .clipping import Clipped
from .polytopes import IMAGE, SITE


class Faces(NamedTuple):
    pairs: Array
    steps: Array
    weights: Array
    centroid_offsets: Array
    one_sided: Array  # a mask of those that only one of the two cells has
    mismatch: float


def shared_faces(cloud: Sample, cells: Clipped, rows: Array, order: Array) -> Faces:
    """Site i is `cells`' row `rows[i]`, and gets the number `order[i]`."""
    stops = np.cumsum(cells.face_counts)[rows]
    starts = stops - cells.face_counts[rows]

    def share(first: int, last: int) -> tuple[Array, ...]:
        room = cells.face_counts[rows[first:last]].sum()
        offsets = np.empty((room, cloud.points.shape[1]))
        pairs, images, weights, misfits = _average(
            first, last, starts, stops, cells, cloud.frames, order, offsets
        )
        steps = _steps(cloud, pairs, images)
        # Weighted by the volume that a face stands for, so that close pairs do not dominate.
        squared = np.einsum("ij,ij->i", steps, steps)
        sums = np.array([[misfits @ squared, weights @ squared]])
        return order[pairs], steps, weights, offsets[: len(pairs)], misfits == 2 * weights, sums

    chunks = run_chunks(share, len(rows), 20_000, "matching faces")
    *parts, sums = map(np.concatenate, zip(*chunks, strict=True))
    misfit, total = sums.sum(axis=0)
    pairs, steps, weights, offsets, one_sided = parts
    return Faces(pairs, steps, weights, offsets, one_sided, float(misfit / total) if total else 0.0)


@kernel
def _average(
    first: int,
    last: int,
    starts: Array,
    stops: Array,
    cells: Clipped,
    frames: Array,
    order: Array,
    offsets: Array,
) -> tuple[Array, Array, Array, Array]:
    """The pairs, images, mean weights and misfits of the faces; their centroids go to `offsets`."""
    room, others, local = len(offsets), cells.others, cells.centroid_offsets
    pairs, images = np.empty((room, 2), np.int32), np.empty(room, np.int32)
    means, misfits = np.empty(room), np.empty(room)
    faces = 0
    for i in range(first, last):
        for mine in range(starts[i], stops[i]):
            j, image, twin = others[mine, SITE], others[mine, IMAGE], -1
            for k in range(starts[j], stops[j]):
                twin = k if (others[k, SITE] == i) & (others[k, IMAGE] == -image) else twin
            if j < i and twin >= 0:  # the other side has listed it
                continue
            own, theirs = cells.weights[mine], cells.weights[twin] * (twin >= 0)
            rising = order[i] < order[j]
            pairs[faces, 1 - rising], pairs[faces, 0 + rising] = i, j
            images[faces] = image * (2 * rising - 1)
            means[faces], misfits[faces] = (own + theirs) / 2, abs(own - theirs)
            share = own / (own + theirs)
            for a in range(offsets.shape[1]):
                total = (
                    0.0 if len(frames) else share * local[mine, a] + (1 - share) * local[twin, a]
                )
                for d in range(frames.shape[1] if len(frames) else 0):
                    total += share * local[mine, d] * frames[i, d, a]
                    total += (1 - share) * local[twin, d] * frames[j, d, a]
                offsets[faces, a] = total
            faces += 1
    return pairs[:faces], images[:faces], means[:faces], misfits[:faces]


def _steps(cloud: Sample, pairs: Array, images: Array) -> Array:
    steps = np.take(cloud.points, pairs[:, 1], axis=0) - np.take(cloud.points, pairs[:, 0], axis=0)
    period = np.asarray(cloud.period)
    steps, further = shortest_image(steps, period), np.flatnonzero(images)
    digits = images[further]
    for axis in np.flatnonzero(period):
        digits, shift = np.divmod(digits + IMAGE_BASE // 2, IMAGE_BASE)
        steps[further, axis] += period[axis] * (shift - IMAGE_BASE // 2)
    return steps
