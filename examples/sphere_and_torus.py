"""Irreversible stationary densities on a sphere and a torus: from a mesh, and from a raw cloud."""

import matplotlib.pyplot as plt
import numpy as np

import manifoldfp as mfp

MAJOR, MINOR = 1.0, 0.4


def potential(y):
    return 1.5 * y[:, 0] * y[:, 1] - y[:, 2]


def swirl(y):
    return np.cross([0, 0, 3.0], y)


def sphere_cloud(count, rng):
    points = rng.normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def torus_cloud(count, rng):
    u, v = rng.uniform(0, 2 * np.pi, (2, count))
    radius = MAJOR + MINOR * np.cos(v)
    return np.column_stack([radius * np.cos(u), radius * np.sin(u), MINOR * np.sin(v)])


def main(count=6000):
    """Returns the mean potential on each surface, from the mesh and from the cloud."""
    rng, means = np.random.default_rng(0), np.empty((2, 2))
    meshes = mfp.shapes.sphere(4), mfp.shapes.torus(40, major=MAJOR, minor=MINOR)
    figure, panels = plt.subplots(2, 2, figsize=(10, 8.4), layout="constrained")
    for row, (mesh, cloud) in enumerate(zip(meshes, (sphere_cloud, torus_cloud), strict=True)):
        pair = mfp.tessellate_mesh(*mesh), mfp.tessellate_points(cloud(count, rng))
        for column, cells in enumerate(pair):
            q = mfp.assemble(cells, diffusion=0.5, potential=potential, drift=swirl)
            density = mfp.stationary(q)
            means[row, column] = (density * cells.volumes) @ potential(cells.points)
            name = f"{('sphere', 'torus')[row]}, from a {('mesh', 'cloud')[column]}"
            print(f"{name}: mean potential {means[row, column]:.4f}")
            mfp.plot(
                cells,
                density,
                outlines=column == 1,
                arrows=swirl,
                title=name,
                into=panels[row, column],
            )
    figure.savefig("sphere_and_torus.png")
    return means


if __name__ == "__main__":
    main()
