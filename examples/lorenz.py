"""The stochastic Lorenz system. Usage: python lorenz.py [CELLS ALONG EACH AXIS]."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import manifoldfp as mfp

SIGMA, RHO, BETA, D = 10.0, 28.0, 8 / 3, 2.0


def drift(points):
    x, y, z = points.T
    return np.column_stack([SIGMA * (y - x), x * (RHO - z) - y, x * y - BETA * z])


def main(size=96):
    """Returns E[z], and E[xy]/β, which equals it in the steady state."""
    cells = mfp.tessellate_grid([(-25, 25), (-32, 32), (-5, 57)], size)
    density = mfp.stationary(mfp.assemble(cells, diffusion=D, drift=drift))
    figure, panels = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
    mfp.plot(
        cells,
        density,
        style="isosurfaces",
        log=True,
        clim=(1e-5, 2e-3),
        view=(1, -1, 0.2),
        into=panels[0],
    )
    side = mfp.tessellate_grid([(-25, 25), (-5, 57)], size)
    marginal = density.reshape(size, size, size).sum(axis=1) * 64 / size
    mfp.plot(side, marginal.ravel(), label="density of (x, z)", into=panels[1])
    panels[1].set_ylabel("z")
    figure.savefig("lorenz.png")
    x, y, z = cells.points.T
    moments = np.array([z, x * y / BETA]) @ (density * cells.volumes)
    print("E[z] = {:.3f}, E[xy]/β = {:.3f}".format(*moments))
    return moments


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
