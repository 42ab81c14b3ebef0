"""Domains and processes that several benchmarks share."""

import warnings
from functools import cache

import numpy as np


@cache
def stretched_icosphere(subdivisions):
    """Stretched threefold, so that many edges are not Delaunay."""
    import manifoldfp as mfp

    vertices, faces = mfp.shapes.sphere(subdivisions)
    return vertices * [3.0, 1.0, 1.0], faces


def sphere_points(count):
    points = np.random.default_rng(0).normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def swirling(cells, depth=2.0):
    """An irreversible process with two wells."""
    import manifoldfp as mfp

    return mfp.assemble(
        cells,
        potential=lambda y: -depth * y[:, 2] ** 2 + 0.5 * y[:, 0],
        drift=lambda y: np.cross([0.0, 0.0, 2.0], y),
    )


def superlu(matrix):
    """The fastest settings found for these matrices: 2 to 3 times faster than the defaults."""
    from scipy.sparse.linalg import splu

    return splu(
        matrix.tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        options={"SymmetricMode": True},
    )


def l1_difference(masses, ours, size):
    return np.abs(masses - ours).sum()


def geodesic_sphere(count):
    """An icosahedron with each face cut into a triangular lattice: about `count` cells."""
    import manifoldfp as mfp

    corners, faces = mfp.shapes.sphere(0)
    side = round(np.sqrt(count / 10))
    i, j = np.nonzero(np.add.outer(np.arange(side + 1), np.arange(side + 1)) <= side)
    at = np.full((side + 2, side + 2), -1, np.int32)
    at[i, j] = np.arange(len(i))
    up = np.column_stack([at[i, j], at[i + 1, j], at[i, j + 1]])
    down = np.column_stack([at[i + 1, j], at[i + 1, j + 1], at[i, j + 1]])
    patch = np.vstack([up, down])
    patch = patch[(patch >= 0).all(axis=1)]
    points = (np.column_stack([side - i - j, i, j]) @ corners[faces]).reshape(-1, 3)
    triangles = (patch + len(i) * np.arange(20, dtype=np.int32)[:, None, None]).reshape(-1, 3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mfp.ManifoldWarning)  # that it welds the twenty patches
        return mfp.tessellate_mesh(points / np.linalg.norm(points, axis=1)[:, None], triangles)


def lorenz(size):
    import manifoldfp as mfp

    def drift(points):
        x, y, z = points.T
        return np.column_stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])

    cells = mfp.tessellate_grid([(-25, 25), (-32, 32), (-5, 57)], size)
    return mfp.assemble(cells, diffusion=2.0, drift=drift)
