"""Mixing speeds up sampling on a curved surface too, and leaves the target exactly as it is."""

import matplotlib.pyplot as plt
import numpy as np

import manifoldfp as mfp


def log_target(y):
    return 1.5 * np.cos(3 * np.arctan2(y[:, 1], y[:, 0])) + 2 * y[:, 2]


def stream(y):
    """Its level lines run round the hole: one way on the outside, and back on the inside."""
    return 0.25 * y[:, 2] / np.hypot(y[:, 2], np.hypot(y[:, 0], y[:, 1]) - 1)


def main(resolution=48, frames=30):
    """Returns the spectral gap without and with mixing."""
    cells = mfp.tessellate_mesh(*mfp.shapes.torus(resolution))
    start = np.exp(-8 * np.linalg.norm(cells.points - [1.2, 0, 0.3], axis=1) ** 2)
    start /= start @ cells.volumes
    figure, panels = plt.subplots(1, 3, figsize=(14, 4.4), layout="constrained")
    times, gaps = np.linspace(0, 30, 61), []
    for panel, name, flow in zip(panels, ("reversible", "mixing"), (None, stream), strict=False):
        q = mfp.assemble_balanced(cells, log_target, log=True, diffusion=0.1, stream=flow)
        densities = mfp.evolve(q, start, times)
        panels[2].semilogy(times, mfp.divergence(q, densities, "kl"), label=name)
        walk = mfp.sample_paths(q, start.argmax(), np.linspace(0, 10, 5000), seed=1)
        mfp.plot(cells, densities[20], paths=walk, title=f"{name}, t = 10", into=panel)
        gaps.append(-mfp.spectrum(q, 2).eigenvalues[1].real)
        print(f"{name}: gap {gaps[-1]:.4f}, entropy production {mfp.entropy_production(q):.3f}")
    panels[2].set(xlabel="time", ylabel="KL divergence from the target")
    panels[2].legend()
    figure.savefig("mixing_on_a_torus.png")
    movie = mfp.evolve_frames(q, start, np.linspace(0.3, 9, frames))
    mfp.animate(
        cells,
        movie,
        "mixing_on_a_torus.gif",
        clim=(0, 0.4),
        streamlines=mfp.current(q),
        size=(520, 400),
    )
    return gaps


if __name__ == "__main__":
    main()
