"""Gao and Liu's first experiment: a cellular flow speeds up sampling a triple banana."""

from itertools import islice

import matplotlib.pyplot as plt
import numpy as np

import manifoldfp as mfp

STEPS = np.array([50, 200, 1200, 10_000])


def banana(points):
    x, y = points.T
    eyes = sum(
        np.exp(-20 * ((x - centre) ** 2 + (y - 1.2) ** 2 - 0.5) ** 2 - 10 * (y - 2) ** 2)
        for centre in (1.2, -1.2)
    )
    return eyes + np.exp(-20 * (x**2 + y**2 - 2) ** 2 - 10 * (y + 1) ** 2) + 0.1


def four_bumps(points):
    x, y = points.T
    return 0.1 + sum(
        np.exp(-16 * (a + centre) ** 2 - 4 * b**2)
        for a, b in ((x, y), (y, x))
        for centre in (3, -3)
    )


def main():
    """Returns, without and with mixing: the largest exit rate, four errors and the spectral gap."""
    cells = mfp.tessellate_grid([(-4.5, 4.5)] * 2, 100)
    target, start = (
        f(cells.points) / (f(cells.points) @ cells.volumes) for f in (banana, four_bumps)
    )
    figure, panels = plt.subplots(2, 3, figsize=(13, 7), layout="constrained")
    mfp.plot(cells, start, title="start", into=panels.flat[0])
    table, chart = [], panels.flat[-1]
    for amplitude in (0, 0.1):
        q = mfp.assemble_balanced(
            cells,
            target,
            diffusion=0.5,
            stream=lambda y, a=amplitude: a * np.sin(8 * np.pi * (y + 4.5) / 9).prod(axis=1),
            scheme="upwind",
        )
        errors = []
        for _, density in islice(mfp.iterate(q, start, dt=0.01), STEPS[-1]):
            errors.append(np.linalg.norm(density - target) / np.linalg.norm(target))
            if amplitude and len(errors) in STEPS:
                panel = panels.flat[1 + STEPS.searchsorted(len(errors))]
                mfp.plot(cells, density, title=f"A = 0.1, step {len(errors)}", into=panel)
        chart.semilogy(errors, label=f"A = {amplitude}")
        gap = -mfp.spectrum(q, 2).eigenvalues[1].real
        table.append([-q.Q.diagonal().min(), *np.take(errors, STEPS - 1), gap])
        print(f"A = {amplitude}:", *(f"{number:.4g}" for number in table[-1]))
    chart.set(xlabel="step", ylabel="relative error")
    chart.legend()
    figure.savefig("triple_banana.png")
    return table


if __name__ == "__main__":
    main()
