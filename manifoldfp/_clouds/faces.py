"""One face from the two that neighbouring cells each think they share."""

from typing import NamedTuple

import numpy as np

from .._geometry.calculus import shortest_image
from .._runtime.checks import Array
from .._runtime.compiled import kernel
from .charts import IMAGE_BASE, Cloud
from .clipping import Clipped


class Faces(NamedTuple):
    pairs: Array
    steps: Array
    weights: Array
    mismatch: float


def shared_faces(cloud: Cloud, cells: Clipped, rows: Array, order: Array) -> Faces:
    """Site i is `cells`' row `rows[i]`, and gets the number `order[i]`."""
    starts = np.r_[0, np.cumsum(cells.face_counts)]
    pairs, images, weights, misfits = _average(
        starts[rows], starts[rows + 1], cells.others, cells.weights, order
    )
    steps = _steps(cloud, pairs, images)
    # Weighted by the volume that a face stands for, so that close pairs do not dominate.
    squared = np.einsum("ij,ij->i", steps, steps)
    mismatch = misfits @ squared / (weights @ squared) if len(weights) else 0.0
    return Faces(order[pairs], steps, weights, float(mismatch))


@kernel
def _average(
    starts: Array, stops: Array, others: Array, weights: Array, order: Array
) -> tuple[Array, Array, Array, Array]:
    pairs, images = np.empty((len(weights), 2), np.int32), np.empty(len(weights), np.int32)
    means, misfits = np.empty(len(weights)), np.empty(len(weights))
    faces = 0
    for i in range(len(starts)):
        for mine in range(starts[i], stops[i]):
            j, image, theirs = others[mine, 0], others[mine, 1], 0.0
            for k in range(starts[j], stops[j]):
                if others[k, 0] == i and others[k, 1] == -image:
                    theirs = weights[k]
            if i < j or theirs == 0:
                rising = order[i] < order[j]
                pairs[faces, 1 - rising], pairs[faces, 0 + rising] = i, j
                images[faces] = image if rising else -image
                means[faces] = (weights[mine] + theirs) / 2
                misfits[faces] = abs(weights[mine] - theirs)
                faces += 1
    return pairs[:faces], images[:faces], means[:faces], misfits[:faces]


def _steps(cloud: Cloud, pairs: Array, images: Array) -> Array:
    steps = np.take(cloud.points, pairs[:, 1], axis=0) - np.take(cloud.points, pairs[:, 0], axis=0)
    steps, further = shortest_image(steps, cloud.period), np.flatnonzero(images)
    digits = images[further]
    for axis in np.flatnonzero(cloud.period):
        digits, shift = np.divmod(digits + IMAGE_BASE // 2, IMAGE_BASE)
        steps[further, axis] += cloud.period[axis] * (shift - IMAGE_BASE // 2)
    return steps
