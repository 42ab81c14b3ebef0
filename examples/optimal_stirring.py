"""Which flow mixes best? Gao and Liu's cellular flow, beside the optimal one of the same speed."""

import matplotlib.pyplot as plt
import numpy as np

import manifoldfp as mfp


def banana(points):
    x, y = points.T
    eyes = sum(
        np.exp(-20 * ((x - centre) ** 2 + (y - 1.2) ** 2 - 0.5) ** 2 - 10 * (y - 2) ** 2)
        for centre in (1.2, -1.2)
    )
    return eyes + np.exp(-20 * (x**2 + y**2 - 2) ** 2 - 10 * (y + 1) ** 2) + 0.1


def cellular(points):
    return 0.1 * np.sin(8 * np.pi * (points + 4.5) / 9).prod(axis=1)


def main():
    """Returns the spectral gaps: at rest, with the paper's flow, and with the optimal one."""
    cells = mfp.tessellate_grid([(-4.5, 4.5)] * 2, 100)
    best = mfp.optimal_stirring(cells, banana, speed=16.5, diffusion=0.5)
    streams = {
        "no flow": np.zeros(len(cells)),
        "the paper's flow": cellular,
        "the optimal flow": best.cells.arrays["stream"],
    }
    figure, panels = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
    gaps = []
    for (name, stream), panel in zip(streams.items(), panels, strict=True):
        q = mfp.assemble_balanced(
            cells, banana, diffusion=0.5, stream=stream, scheme="high", check=False
        )
        gaps.append(-mfp.spectrum(q, 2).eigenvalues[1].real)
        print(title := f"{name}: gap {gaps[-1]:.3f}")
        mfp.plot(cells, mfp.stationary(q), streamlines=mfp.current(q), title=title, into=panel)
    figure.savefig("optimal_stirring.png")
    return gaps


if __name__ == "__main__":
    main()
