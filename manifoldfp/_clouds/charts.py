"""A site's chart: the other points, mapped onto its tangent space."""

import math
from collections.abc import Sized
from typing import NamedTuple

import numpy as np

from .._runtime.compiled import inline_kernel, inner_kernel
from .._runtime.types import Array
from .kd_tree import NODE, SQUARED, KDTree, box_distance, start_search

IMAGE_BASE = 9  # a periodic image is numbered by its shifts, as signed digits in this base
_STEEPEST = 0.9  # the sine of the angle out of the tangent space
_STEEPEST_IF_FAR = 0.45  # the same, for a chord that is longer than a neighbourhood's radius
_OFF_AN_ARC = 0.1  # of its length
_SHEET_MISFIT = 0.2
_TOUCHING = 0.15  # of a neighbourhood's radius; so short a chord may be all noise
CRUMPLED = 0.43  # a roughness that neither a crease nor a coarse bend reaches
# The points that one search may try from a crumpled site. The rougher a site, the less a far point
# says of its cell, and the more of them lie in the way; a smooth one has no limit to speak of.
_MOST_TRIED = 100

Periods = Array | tuple[float, ...]  # see `sized_for_compiler`


class Sample(NamedTuple):
    """Points in tree order. `frames` is empty if the cloud is flat, `metrics` if Euclidean."""

    points: Array
    period: Periods
    frames: Array
    roughness: Array
    radii: Array  # of the smallest neighbourhood that spreads in every direction
    metrics: Array  # in the frames' coordinates, with determinant 1
    stretch: Array  # the greatest squared length of a unit vector of each metric
    tree: KDTree


class Scratch(NamedTuple):
    """One thread's working vectors."""

    step: Array  # to another point, in the cloud's coordinates
    local: Array  # the same in the tangent space
    target: Array  # of a search, in the cloud's coordinates
    place: Array  # the same in the tangent space
    stack: Array  # of the search
    axes: Sized  # as long as the manifold has dimensions


def sized_for_compiler(dim: int, period: Periods) -> tuple[Sized, Periods]:
    """Something of length `dim`, and the periods.

    The compiler knows a tuple's length, so surfaces in space get kernels of their own.
    """
    if (dim, len(period)) == (2, 3):
        return (0, 1), tuple(map(float, period))
    return np.empty(dim), period


def new_scratch(axes: Sized, ambient: int) -> Scratch:
    step, local = np.empty(ambient), np.empty(len(axes))
    return Scratch(step, local, step.copy(), local.copy(), np.empty((64, 2)), axes)


@inline_kernel
def log_map(cloud: Sample, scratch: Scratch, i: int, j: int, image: int) -> bool:
    """Set `scratch.step` to the chord from i to j, and `scratch.local` to the same laid flat.

    Projected, but with its length kept, it is the logarithmic map to third order. Returns False if
    the chord stands upright.
    """
    points, period, frames = cloud.points, cloud.period, cloud.frames
    step, to = scratch.step, scratch.local
    squared = 0.0
    for axis in range(len(period)):
        along = points[j, axis] - points[i, axis]
        if period[axis]:
            shift = (image + IMAGE_BASE // 2) % IMAGE_BASE - IMAGE_BASE // 2
            along += period[axis] * (shift - np.rint(along / period[axis]))
            image = (image - shift) // IMAGE_BASE
        step[axis] = along
        squared += along * along
    if not len(frames):
        for k in range(len(scratch.axes)):
            to[k] = step[k]
        return squared > 0
    projected = 0.0
    for k in range(len(scratch.axes)):
        along = 0.0
        for axis in range(len(period)):
            along += frames[i, k, axis] * step[axis]
        to[k] = along
        projected += along * along
    if projected <= 1e-8 * squared:
        return False
    scale = math.sqrt(squared / projected)
    for k in range(len(scratch.axes)):
        to[k] *= scale
    return True


@inline_kernel
def same_sheet(cloud: Sample, scratch: Scratch, i: int, j: int) -> bool:
    """A chord of one sheet lies between its two ends' tangent spaces. One across a gap does not."""
    period, frames, step = cloud.period, cloud.frames, scratch.step
    if not len(frames):
        return True
    dim = len(scratch.axes)
    squared = mine = theirs = mixed = overlap = 0.0
    # Most chords are decided by their angle to this site's own tangent space.
    for axis in range(len(period)):
        squared += step[axis] ** 2
    for a in range(dim):
        here = 0.0
        for axis in range(len(period)):
            here += frames[i, a, axis] * step[axis]
        mine += here * here
    is_far = squared > min(cloud.radii[i], cloud.radii[j]) ** 2
    is_level = squared - mine < 1e-2 * squared and not is_far
    if is_level or squared < (_TOUCHING * cloud.radii[i]) ** 2:
        return True
    if squared - mine > _STEEPEST**2 * squared:
        return False
    for b in range(dim):
        there = 0.0
        for axis in range(len(period)):
            there += frames[j, b, axis] * step[axis]
        theirs += there * there
        for a in range(dim):
            here = cosine = 0.0
            for axis in range(len(period)):
                here += frames[i, a, axis] * step[axis]
                cosine += frames[i, a, axis] * frames[j, b, axis]
            mixed += here * cosine * there
            overlap += cosine * cosine
    misfit = squared - 0.75 * (mine + theirs) + mixed / 2  # |step − mean of its projections|²
    # A long chord, as from the end of a roll, must be level at both ends or follow an arc.
    slack = min(cloud.roughness[i], cloud.roughness[j])
    is_steep = squared - min(mine, theirs) > (_STEEPEST_IF_FAR + slack) ** 2 * squared
    off_the_arc = misfit - (squared - (mine + theirs) / 2) ** 2 / squared
    is_arc = off_the_arc < (_OFF_AN_ARC + slack / 2) ** 2 * squared and theirs > 0.4 * squared
    if is_far and is_steep and not is_arc:
        return False
    turning = math.sqrt(max(dim - overlap, 0.0))  # from one tangent space to the other
    allowed = _SHEET_MISFIT + cloud.roughness[i] + cloud.roughness[j] + turning / 2
    return misfit <= allowed**2 * squared


@inline_kernel
def squared_length(cloud: Sample, scratch: Scratch, i: int, vector: Array) -> float:
    metrics, total = cloud.metrics, 0.0
    for a in range(len(scratch.axes)):
        if not len(metrics):
            total += vector[a] ** 2
            continue
        for b in range(len(scratch.axes)):
            total += vector[a] * metrics[i, a, b] * vector[b]
    return total


@inner_kernel
def nearest_within(cloud: Sample, scratch: Scratch, i: int, squared: float) -> tuple[int, int]:
    """The point of i's sheet nearest to `scratch.place`, and its image; −1 if none is that near."""
    points, period, frames = cloud.points, cloud.period, cloud.frames
    boxes, leaf_starts = cloud.tree.boxes, cloud.tree.leaf_starts
    local, target, place, stack = scratch.local, scratch.target, scratch.place, scratch.stack
    # The tree knows only the cloud's own coordinates: lift the place, and widen the search to suit.
    for axis in range(len(period)):
        target[axis] = points[i, axis] + (0.0 if len(frames) else place[axis])
        for k in range(len(scratch.axes) if len(frames) else 0):
            target[axis] += place[k] * frames[i, k, axis]
    widen = cloud.stretch[i] if len(cloud.metrics) else 1.0
    if len(frames):  # the logarithmic map moves a point, the more so the more the cloud bends
        widen *= min(1.1 + 30 * cloud.roughness[i], 9.0)
    first_leaf = len(leaf_starts) - 2
    best, best_image = -1, 0
    left_to_try = np.inf
    if len(frames):
        left_to_try = _MOST_TRIED * max(CRUMPLED / (cloud.roughness[i] + 1e-9), 1.0) ** 5
    depth = start_search(boxes, len(points), i, target, period, squared * widen, stack)
    while depth and left_to_try > 0:  # depth first, the nearer child first
        depth -= 1
        node = int(stack[depth, NODE])
        if stack[depth, SQUARED] > squared * widen:
            continue
        if node < first_leaf:
            left = box_distance(boxes, 2 * node + 1, target, period)
            right = box_distance(boxes, 2 * node + 2, target, period)
            stack[depth, NODE], stack[depth, SQUARED] = (
                2 * node + 1 + (left < right),
                max(left, right),
            )
            stack[depth + 1, NODE] = 2 * node + 2 - (left < right)
            stack[depth + 1, SQUARED] = min(left, right)
            depth += 2
            continue
        for j in range(leaf_starts[node - first_leaf], leaf_starts[node - first_leaf + 1]):
            left_to_try -= 1
            image, digit, apart = 0, 1, 0.0
            for axis in range(len(period)):
                along = target[axis] - points[j, axis]
                if period[axis]:
                    turns = np.rint(along / period[axis])
                    along -= period[axis] * turns
                    if not len(frames):
                        turns += np.rint((points[j, axis] - points[i, axis]) / period[axis])
                        image, digit = image + digit * int(turns), digit * IMAGE_BASE
                apart += along * along
            if apart > squared * widen:
                continue
            if log_map(cloud, scratch, i, j, image):
                for k in range(len(scratch.axes)):
                    local[k] -= place[k]
                apart = squared_length(cloud, scratch, i, local)
                if apart < squared and same_sheet(cloud, scratch, i, j):
                    best, best_image, squared = j, image, apart
    return best, best_image
