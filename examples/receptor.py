"""Narrow escape: how long a walker on the surface of a molecule takes to find a binding site."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pyvista

import manifoldfp as mfp

MOLECULE = Path(__file__).resolve().parent.parent / "data" / "alanine" / "alanine.pdb"


def molecular_surface(spacing=0.15):
    """A level set of Gaussians on the atoms of alanine dipeptide, in ångströms."""
    rows = [line for line in MOLECULE.read_text().splitlines() if line[:6] in ("ATOM  ", "HETATM")]
    atoms = np.array([[float(row[k : k + 8]) for k in (30, 38, 46)] for row in rows])
    atoms -= atoms.mean(axis=0)
    atoms = atoms @ np.linalg.svd(atoms)[2][[0, 2, 1]].T  # to face the camera
    shape = ((np.ptp(atoms, axis=0) + 5) / spacing).astype(int)
    box = pyvista.ImageData(dimensions=shape, spacing=[spacing] * 3, origin=atoms.min(axis=0) - 2.5)
    return box.contour(
        [0.25], sum(np.exp(-((box.points - atom) ** 2).sum(axis=1)) for atom in atoms)
    )


def main(path=None):
    """Takes any mesh file. Returns the mean time, by two different routes."""
    cells = mfp.tessellate_mesh(path or molecular_surface()).largest_component()
    points, size = cells.points, np.sqrt(cells.volumes.sum())
    length = points[:, np.ptp(points, axis=0).argmax()]
    start, along = points[length.argmin()], (length - length.min()) / np.ptp(length)
    # One receptor near the start, and one twice as wide at the far end.
    facing = points @ [0.2, -1, 0.6]
    centres = [
        points[np.where(abs(along - x) < 0.03, facing, -np.inf).argmax()] for x in (0.25, 0.8)
    ]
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
