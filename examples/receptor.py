"""Narrow escape on a mesh file: how long a molecule in a membrane takes to find a receptor."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import manifoldfp as mfp

SHAPE = Path(__file__).resolve().parent.parent / "data" / "dumbbell.obj"


def main(path=SHAPE):
    """Takes any mesh. Returns the mean time by the backward equation, and from the survival."""
    cells = mfp.tessellate_mesh(path).largest_component()
    points, size = cells.points, np.sqrt(cells.volumes.sum())
    longest = np.ptp(points, axis=0).argmax()
    start = points[points[:, longest].argmin()]
    # One receptor near the start, and one twice as wide at the far end.
    facing = (points - points.mean(axis=0)) @ [0.2, -1, 0.6]
    centres = [points[np.argmax(facing + side * points[:, longest])] for side in (-0.4, 0.4)]
    receptors = [
        lambda p, centre=centre, radius=radius: np.linalg.norm(p - centre, axis=1) < radius * size
        for centre, radius in zip(centres, (0.025, 0.05), strict=True)
    ]
    q = mfp.assemble(cells)
    waits = mfp.mean_first_passage_time(q, lambda p: receptors[0](p) | receptors[1](p))
    mean = cells.interpolate(waits, start)
    times = mean * np.r_[0, np.geomspace(3e-3, 15, 200)]
    result = mfp.first_passage(q, receptors, cells.point_mass(start), times)
    shares = np.trapezoid(result.flux, times, axis=0)
    print(f"mean time {mean:.4g}; shares of the near and the far receptor {shares.round(3)}")

    figure, panels = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    options = {"label": "mean first passage time", "view": (0.2, -1, 0.6)}
    mfp.plot(cells, waits, regions=receptors, into=panels[0], **options)
    panels[1].set_prop_cycle(color=["#ff1f1f", "#ff9f00"])
    panels[1].semilogx(times[1:], result.flux[1:], label=["near receptor", "far receptor"])
    panels[1].set(xlabel="time", ylabel="density of the passage time")
    panels[1].legend()
    figure.savefig("receptor.png")
    return mean, np.trapezoid(result.survival, times)


if __name__ == "__main__":
    main(*sys.argv[1:])
