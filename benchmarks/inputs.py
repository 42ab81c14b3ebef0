"""Domains and processes that several benchmarks share."""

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
