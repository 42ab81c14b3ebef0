"""The boundary of a solid: its named parts, and where it lies against itself."""

import numpy as np

from ..._io.shape import Block
from ..._runtime.types import Array
from ..locating import Locator
from ..meshes.simplices import unit_normals

_NEAR = 8  # triangles, among which one that is touched is sought


def labelled(skin: Array, marked: list[Block]) -> tuple[Array, dict[str, list[int]]]:
    """A label for each triangle, and the labels that make up each named group."""
    members: dict[str, Array] = {}
    for block in marked:
        if block.dim == 2:
            both = np.sort(np.vstack([skin, block.nodes]), axis=1)
            numbers = np.unique(both, axis=0, return_inverse=True)[1].ravel()
            own, theirs = np.split(numbers, [len(skin)])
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
