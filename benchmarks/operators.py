"""Gradients and distances on random points of a sphere. The times include making the cells."""

import numpy as np
from harness import Case
from inputs import sphere_points
from scipy.spatial import ConvexHull


def hull(count):
    points = sphere_points(count)
    return points, ConvexHull(points).simplices.astype(np.int64)


def field(points):
    x, y, z = points.T
    return x * y + np.sin(2 * z)


def ours(question, as_cloud):
    def prepare(count):
        import manifoldfp as mfp

        points, faces = hull(count)
        if as_cloud:
            return lambda: question(mfp.tessellate_points(points))
        return lambda: question(mfp.tessellate_mesh(points, faces))

    return prepare


def our_gradient(cells):
    return cells.gradient(field)


def our_distance(cells):
    return cells.distance([0])


def libigl_gradient(count):
    import igl

    points, faces = hull(count)

    def work():
        on_faces = (igl.grad(points, faces) @ field(points)).reshape(3, -1).T
        areas = igl.doublearea(points, faces).reshape(-1, 1)
        sums = np.zeros((count, 4))
        np.add.at(sums, faces, np.c_[on_faces * areas, areas][:, None])
        return sums[:, :3] / sums[:, 3:]

    return work


def gradient_error(found, _, count):
    points = sphere_points(count)
    x, y, z = points.T
    exact = np.c_[y, x, 2 * np.cos(2 * z)]
    exact -= points * np.sum(exact * points, axis=1, keepdims=True)
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def potpourri_mesh(count):
    from potpourri3d import compute_distance

    points, faces = hull(count)
    return lambda: compute_distance(points, faces, 0)


def potpourri_cloud(count):
    from potpourri3d import PointCloudHeatSolver

    points = sphere_points(count)
    return lambda: PointCloudHeatSolver(points).compute_distance(0)


def libigl_exact(count):
    from igl import exact_geodesic

    points, faces = hull(count)
    return lambda: exact_geodesic(points, faces, VS=np.array([0]), VT=np.arange(count))


def distance_error(found, _, count):
    points = sphere_points(count)
    return np.abs(found - np.arccos(np.clip(points @ points[0], -1, 1))).max() / np.pi


CASES = {
    "gradient": Case(
        "a gradient on a mesh of 10,000 vertices", 10_000, 500,
        {"manifoldfp": ours(our_gradient, False), "manifoldfp, cloud": ours(our_gradient, True),
         "libigl": libigl_gradient},
        error=gradient_error, error_name="r.m.s. error",
    ),
    "mesh-distance": Case(
        "distances on a mesh of 10,000 vertices", 10_000, 500,
        {"manifoldfp": ours(our_distance, False), "potpourri3d": potpourri_mesh,
         "libigl, exact": libigl_exact},
        error=distance_error, error_name="worst error over the diameter",
    ),
    "cloud-distance": Case(
        "distances in a cloud of 10,000 points", 10_000, 500,
        {"manifoldfp": ours(our_distance, True), "potpourri3d": potpourri_cloud},
        error=distance_error, error_name="worst error over the diameter",
    ),
}  # fmt: skip
