"""Gao and Liu's third experiment: the stochastic Van der Pol oscillator."""

import warnings
from itertools import islice

import matplotlib.pyplot as plt
import numpy as np

import manifoldfp as mfp


def oscillator(cells, delta):
    def drift(points):
        x, y = points.T
        return np.column_stack([10 * (x - x**3 / 3 + y), delta - x])

    return mfp.assemble(cells, diffusion=0.1, drift=drift, scheme="upwind")


def main(steps=(1000, 5000, 40_000)):
    """Returns the stationary E[x²] and E[y²], for δ = 0 and 1."""
    # The paper's scheme is of first order, and smears this density.
    warnings.filterwarnings("ignore", "the flow crosses cells", mfp.ManifoldWarning)
    cells, moments = mfp.tessellate_grid([(-3, 4), (-3, 3)], 100), []
    figure, panels = plt.subplots(2, 4, figsize=(16, 6.2), layout="constrained")
    for delta, row in enumerate(panels):
        q = oscillator(cells, delta)
        limit, errors = mfp.stationary(q), []
        for time, density in islice(mfp.iterate(q, 1 / 42, dt=0.05), steps[-1]):
            errors.append(np.sqrt(np.mean((density - limit) ** 2)))
            if len(errors) in steps:
                title = f"δ = {delta}, step {len(errors)} (t = {time:.1f})"
                flow = mfp.current(q) if len(errors) == steps[-1] else None
                mfp.plot(
                    cells,
                    density,
                    title=title,
                    streamlines=flow,
                    into=row[steps.index(len(errors))],
                )
        row[-1].semilogy(errors)
        row[-1].set(xlabel="step", ylabel="root mean square error")
        moments.append((limit * cells.volumes) @ cells.points**2)
        print(f"δ = {delta}: moments {moments[-1]}, entropy production {mfp.entropy_production(q)}")
    figure.savefig("van_der_pol.png")
    return moments


if __name__ == "__main__":
    main()
