"""Narrow escape: diffusion from one lobe of a dumbbell, through its neck, to the other."""

import matplotlib.pyplot as plt
import numpy as np

import manifoldfp as mfp


def exact_time(neck, end):
    """From the tip to x = `end`. On a surface of revolution it is ∫ area(s) / 2πr(s) ds."""
    x = -2 * np.cos(np.linspace(0, np.arccos(-end / 2), 20_001))
    radius = np.sqrt(1 - x**2 / 4) * (neck + 1.3 * x**2 / (0.5 + x**2))
    steps, radius = np.hypot(np.diff(x), np.diff(radius)), (radius[1:] + radius[:-1]) / 2
    return (np.cumsum(radius * steps) - radius * steps / 2) / radius @ steps


def main(resolution=64):
    """Returns the times from one tip to the other lobe, and the exact ones, for several necks."""
    necks, found, exact = (0.03, 0.06, 0.12, 0.25, 0.5), [], []
    figure, panels = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
    for neck in necks:
        cells = mfp.tessellate_mesh(*mfp.shapes.dumbbell(resolution, neck=neck))
        q, x = mfp.assemble(cells), cells.points[:, 0]
        other_lobe = x > 0.99
        times = mfp.mean_first_passage_time(q, other_lobe)
        found.append(times[x.argmin()])
        exact.append(exact_time(neck, x[other_lobe].min()))
        print(f"neck {neck}: {found[-1]:.4f}, exactly {exact[-1]:.4f}")
        if neck == 0.12:
            mfp.plot(
                cells,
                times,
                label="mean first passage time",
                contours=True,
                view=(0.2, -1, 0.4),
                into=panels[0],
            )
            clock, rate = np.linspace(0, 30, 60), mfp.quasi_stationary(q, other_lobe).rate
            panels[1].semilogy(
                clock, mfp.survival(q, other_lobe, x < -1.9, clock), label="from the tip"
            )
            panels[1].semilogy(clock, np.exp(-rate * clock), "--", label="quasi-stationary")
    panels[1].set(xlabel="time", ylabel="survival probability")
    panels[2].plot(necks, exact, label="exact")
    panels[2].plot(necks, found, "o", label="computed")
    panels[2].set(xlabel="radius of the neck", ylabel="mean first passage time")
    panels[1].legend()
    panels[2].legend()
    figure.savefig("narrow_escape.png")
    return found, exact


if __name__ == "__main__":
    main()
