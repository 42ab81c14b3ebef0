"""A magnetic nanoparticle: the moment precesses fast, and now and then heat turns it over."""

import matplotlib.pyplot as plt
import numpy as np

import manifoldfp as mfp

BARRIER = 10  # kT


def moment(cells, damping, scheme):
    """Brown's equation on the unit sphere, for U = −BARRIER·z²."""
    return mfp.assemble(
        cells,
        potential=lambda p: -BARRIER * p[:, 2] ** 2,
        drift=lambda p: 2 * BARRIER * p[:, 2:] * np.cross([0, 0, 1], p) / damping,
        scheme=scheme,
    )


def reversal_rate(q):
    """That of the chain as it stands. Asked of `q` itself, `sg` would warn, and say how far off."""
    return -mfp.spectrum(mfp.Generator(q.Q, q.cells), 2).eigenvalues[1].real


def main(subdivisions=5, dampings=(1, 0.3, 0.1, 0.03, 0.01)):
    """Returns the rates by "sg" and by "high", over the true one, which no precession changes."""
    cells = mfp.tessellate_mesh(*mfp.shapes.sphere(subdivisions))
    true, ratios = reversal_rate(moment(cells, np.inf, "sg")), []
    for damping in dampings:
        q = moment(cells, damping, "high")
        high = -mfp.spectrum(q, 2).eigenvalues[1].real
        ratios.append([reversal_rate(moment(cells, damping, "sg")) / true, high / true])
        print(
            f"damping {damping}: rate {high:.6f}; sg and high over the truth",
            np.round(ratios[-1], 3),
        )
    figure, panels = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
    view = {"view": (1, -1, 0.6), "contours": True}
    mfp.plot(cells, mfp.stationary(q), log=True, arrows=mfp.current(q), into=panels[0], **view)
    chances = mfp.committor(q, lambda p: p[:, 2] < -0.9, lambda p: p[:, 2] > 0.9)
    mfp.plot(cells, chances, label="committor", cmap="coolwarm", into=panels[1], **view)
    panels[2].loglog(dampings, ratios, "o-", label=['scheme="sg"', 'scheme="high"'])
    panels[2].set(xlabel="damping", ylabel="reversal rate / true rate")
    panels[2].legend()
    figure.savefig("magnet.png")
    return np.array(ratios)


if __name__ == "__main__":
    main()
