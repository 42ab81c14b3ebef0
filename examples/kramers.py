"""Kramers' problem: a particle with inertia escapes over a barrier. Only its velocity has noise."""

import matplotlib.pyplot as plt
import numpy as np

import manifoldfp as mfp

KT = 0.025  # the barrier of (x² − 1)²/4 is ten times this


def particle(cells, friction):
    def drift(points):
        x, v = points.T
        return np.column_stack([v, x - x**3 - friction * v])

    return mfp.assemble(cells, diffusion=[0, friction * KT], drift=drift, scheme="high")


def kramers_rate(friction):
    """His formula for a high barrier and a friction that is not small."""
    return (np.sqrt(1 + friction**2 / 4) - friction / 2) / (np.sqrt(2) * np.pi) * np.exp(-0.25 / KT)


def main(shape=140, frictions=(4, 2, 1, 0.25, 0.5)):
    """Returns the rates over Kramers' formula."""
    cells, rates = mfp.tessellate_grid([(-1.8, 1.8), (-1.1, 1.1)], shape), []
    wells = [lambda p, x=x: np.hypot(p[:, 0] - x, p[:, 1]) < 0.2 for x in (-1, 1)]
    for friction in frictions:
        paths = mfp.transition_paths(q := particle(cells, friction), *wells)
        rates.append(paths.rate)
        print(
            f"friction {friction}: rate {paths.rate:.4g}, by Kramers {kramers_rate(friction):.4g}"
        )
    figure, panels = plt.subplots(1, 3, figsize=(15, 3.8), layout="constrained")
    title = f"friction {friction}, in position and velocity"
    mfp.plot(cells, mfp.stationary(q), streamlines=mfp.current(q), title=title, into=panels[0])
    mfp.plot(cells, paths.forward, label="committor", cmap="coolwarm", into=panels[1])
    smooth = np.geomspace(0.2, 5, 50)
    panels[2].loglog(smooth, kramers_rate(smooth), label="Kramers' formula")
    panels[2].loglog(frictions, rates, "o", label="computed")
    panels[2].set(xlabel="friction", ylabel="rate", xticks=frictions, xticklabels=frictions)
    panels[2].tick_params(axis="x", which="minor", labelbottom=False)
    panels[2].legend()
    figure.savefig("kramers.png")
    return rates / kramers_rate(np.array(frictions))


if __name__ == "__main__":
    main()
