"""Building cells."""

import numpy as np
from harness import Case
from inputs import stretched_icosphere


def our_mesh(subdivisions):
    import manifoldfp as mfp

    vertices, faces = stretched_icosphere(subdivisions)

    def work():
        cells = mfp.tessellate_mesh(vertices, faces)
        return 2 * (cells.areas / cells.distances).sum()

    return work


def robust_mesh(subdivisions):
    from robust_laplacian import mesh_laplacian

    vertices, faces = stretched_icosphere(subdivisions)
    return lambda: mesh_laplacian(vertices, faces)[0].trace()


def libigl_mesh(subdivisions):
    from igl import intrinsic_delaunay_cotmatrix

    vertices, faces = stretched_icosphere(subdivisions)
    return lambda: -intrinsic_delaunay_cotmatrix(vertices, faces)[0].trace()


CASES = {
    "mesh": Case(
        "cells of a stretched icosphere, 655,362 vertices",
        8,
        3,
        {"manifoldfp": our_mesh, "robust-laplacian": robust_mesh, "libigl": libigl_mesh},
        {"robust-laplacian": 5, "libigl": 1.5},
        lambda trace, ours, size: np.abs(trace / ours - 1),
        "difference in total weight",
    ),
}
