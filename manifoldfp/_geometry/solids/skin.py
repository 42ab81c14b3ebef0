"""The boundary of a solid: its named parts, and where it lies against itself."""

from itertools import combinations

import numpy as np

from ..._io.shape import Block
from ..._runtime.types import Array
from ..locating import Locator

_NEAR = 8  # triangles, among which one that is touched is sought


def unit_normals(points: Array, triangles: Array) -> Array:
    a, b, c = points[triangles.T]
    normals = np.cross(b - a, c - a)
    return normals / (np.linalg.norm(normals, axis=1, keepdims=True) + np.finfo(float).tiny)


def labelled(skin: Array, marked_faces: list[Block]) -> tuple[Array, dict[str, list[int]]]:
    """A label for each triangle, and the labels that make up each named group."""
    members: dict[str, Array] = {}
    for block in marked_faces:
        if not block.arrays:
            continue
        # A quadrilateral was cut along one diagonal or the other.
        triples = list(combinations(range(block.nodes.shape[1]), 3))
        both = np.sort(np.vstack([skin, block.nodes[:, triples].reshape(-1, 3)]), axis=1)
        numbers = np.unique(both, axis=0, return_inverse=True)[1].ravel()
        own, theirs = numbers[: len(skin)], numbers[len(skin) :].reshape(-1, len(triples))
        for name, mask in block.arrays.items():
            members[name] = members.get(name, False) | np.isin(own, theirs[mask])
    if not members:
        return np.full(len(skin), -1), {}
    kinds, labels = np.unique(np.column_stack(list(members.values())), axis=0, return_inverse=True)
    groups = zip(members, kinds.T, strict=True)
    return labels.ravel(), {name: np.flatnonzero(has).tolist() for name, has in groups}


def touching(points: Array, skin: Array) -> Array:
    """The triangles whose centres lie on another that faces them."""
    corners, normals = points[skin], unit_normals(points, skin)
    centres = corners.mean(axis=1)
    near = Locator(centres, np.zeros(3)).nearest(centres, min(_NEAR, len(skin)))[1]
    own, k = np.nonzero(np.einsum("ta,tka->tk", normals, normals[near]) < -0.95)
    other = near[own, k]
    arms = corners[other] - centres[own, None]
    turns = np.einsum("tca,ta->tc", np.cross(arms, np.roll(arms, -1, axis=1)), normals[other])
    gaps = -np.einsum("ta,ta->t", arms[:, 0], normals[other])
    widths = np.sqrt(np.abs(turns.sum(axis=1)))
    on_it = (turns.min(axis=1) >= -1e-9 * widths**2) & (np.abs(gaps) < 1e-6 * widths)
    return np.unique(own[on_it])
