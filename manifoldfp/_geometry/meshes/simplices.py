"""The nearest points of segments, triangles and tetrahedra."""

import numpy as np

from ..._runtime.types import Array


def closest_to_origin(corners: Array, groups: Array) -> tuple[Array, Array]:
    """For (k, corners, ambient) simplices: the nearest point's barycentric shares, and its square.

    Once a tetrahedron holds the origin, the others in its group are reported as infinitely far.
    """
    size = corners.shape[1]
    arms = corners[:, 1:] - corners[:, :1]
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = _projection(arms, -corners[:, 0])
    shares = np.column_stack([1 - steps.sum(axis=1), steps])
    if size == 2:
        shares = np.where(np.isfinite(shares), shares.clip(0, 1), 0.5)
    within = (shares >= (-1e-12 if size == 4 else 0)).all(axis=1) & np.isfinite(shares).all(axis=1)
    shares[~within] = 0.0
    squares = (np.einsum("kc,kca->ka", shares, corners) ** 2).sum(axis=1)
    if size == 4:
        within &= squares < 1e-16 * (arms**2).sum(axis=(1, 2))  # a flat one gives only noise
        squares[within] = 0.0
    squares[~within] = np.inf
    rest = np.flatnonzero(~np.isin(groups, groups[within]) if size == 4 else ~within)
    for left_out in range(size if len(rest) else 0):
        side = np.delete(np.arange(size), left_out)
        on_side, nearness = closest_to_origin(corners[rest][:, side], groups[rest])
        better = nearness < squares[rest]
        squares[rest[better]] = nearness[better]
        shares[rest[better]] = np.insert(on_side[better], left_out, 0.0, axis=1)
    return shares, squares


def _projection(arms: Array, targets: Array) -> Array:
    """The multiples of one to three `arms` that come nearest to each target, by Cramer's rule."""
    if arms.shape[1] == 3:
        duals = np.cross(np.roll(arms, -1, axis=1), np.roll(arms, -2, axis=1))
        volumes = np.einsum("ka,ka->k", duals[:, 0], arms[:, 0])
        return np.einsum("kca,ka->kc", duals, targets) / volumes[:, None]
    gram, along = np.einsum("kca,kda->cdk", arms, arms), np.einsum("kca,ka->ck", arms, targets)
    if arms.shape[1] == 1:
        return (along / gram[0]).T
    ((uu, uv), (_, vv)), (u, v) = gram, along
    return (np.array([vv * u - uv * v, uu * v - uv * u]) / (uu * vv - uv * uv)).T


def unit_normals(points: Array, triangles: Array) -> Array:
    a, b, c = points[triangles.T]
    normals = np.cross(b - a, c - a)
    return normals / (np.linalg.norm(normals, axis=1, keepdims=True) + np.finfo(float).tiny)
