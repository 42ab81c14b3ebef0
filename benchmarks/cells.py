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


def solid_mesh(count):
    """A cube with its vertices shaken, in six tetrahedra for each of count³ bricks."""
    from skfem import MeshTet

    mesh = MeshTet.init_tensor(*[np.linspace(0, 1, count + 1)] * 3)
    shifts = np.random.default_rng(0).uniform(-0.15, 0.15, mesh.p.shape) / count
    return mesh.p + shifts * ((mesh.p > 0) & (mesh.p < 1)), mesh.t


def our_solid(count):
    import manifoldfp as mfp

    points, tetrahedra = (np.ascontiguousarray(rows.T) for rows in solid_mesh(count))

    def work():
        cells = mfp.tessellate_mesh(points, tetrahedra, solid=True)
        mode = np.cos(np.pi * points[:, 0])
        return -(cells.volumes * mode) @ (mfp.assemble(cells).Q @ mode)

    return work


def skfem_solid(count):
    from skfem import Basis, ElementTetP1, MeshTet
    from skfem.models import laplace

    points, tetrahedra = solid_mesh(count)

    def work():
        stiffness = laplace.assemble(Basis(MeshTet(points, tetrahedra), ElementTetP1()))
        mode = np.cos(np.pi * points[0])
        return mode @ (stiffness @ mode)

    return work


CASES = {
    "solid": Case(
        "cells and rates of a million tetrahedra",
        55,
        6,
        {"manifoldfp": our_solid, "scikit-fem": skfem_solid},
        {"scikit-fem": 0.2},
        lambda energy, ours, size: np.abs(energy / (np.pi**2 / 2) - 1),
        "error in the energy of cos πx",
        memory_target=4,
    ),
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
