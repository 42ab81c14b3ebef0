"""Building cells."""

import numpy as np
from harness import Case
from inputs import sphere_points, stretched_icosphere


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


def our_cloud(count):
    import manifoldfp as mfp

    points = sphere_points(count)

    def work():
        cells = mfp.tessellate_points(points)
        z = cells.points[:, 2]
        rises = z[cells.pairs[:, 1]] - z[cells.pairs[:, 0]]
        return rises**2 @ (cells.areas / cells.distances) / (z**2 @ cells.volumes)

    return work


def robust_cloud(count):
    from robust_laplacian import point_cloud_laplacian

    points = sphere_points(count)

    def work():
        (stiffness, mass), z = point_cloud_laplacian(points), points[:, 2]
        return z @ (stiffness @ z) / (z @ (mass @ z))

    return work


def eigenvalue_error(quotient, ours, size):
    """The Rayleigh quotient of z on a sphere is 2."""
    return np.abs(quotient / 2 - 1)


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
    "cloud": Case(
        "cells of 200,000 random points on a sphere",
        200_000,
        2000,
        {"manifoldfp": our_cloud, "robust-laplacian": robust_cloud},
        {"robust-laplacian": 15},
        eigenvalue_error,
        "eigenvalue error",
    ),
    "large-cloud": Case(
        "cells of a million random points on a sphere",
        1_000_000,
        2000,
        {"manifoldfp": our_cloud},
        error=eigenvalue_error,
        error_name="eigenvalue error",
        memory_target=2,
    ),
}
