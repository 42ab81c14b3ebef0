"""A ligand is made in a slow nucleus, passes its envelope, and binds to the cell's membrane."""

import matplotlib.pyplot as plt
import numpy as np

import manifoldfp as mfp

CENTRE, RADIUS = np.array([0.35, 0.1]), 0.4


def nucleus(p):
    return np.linalg.norm(p - CENTRE, axis=1) < RADIUS


def main():
    """Returns the amount that is bound, and what the balance of making and decay says it is."""
    cells = mfp.tessellate_grid(
        [(-1.5, 1.5), (-1, 1)], (180, 120), inside=lambda p: np.hypot(p[:, 0] / 1.5, p[:, 1]) < 1
    )
    diffusion = mfp.piecewise([(nucleus, 0.2)], 1)
    free = mfp.assemble(cells, diffusion=diffusion, membranes=[(nucleus, 0.8)])
    bound = mfp.assemble(cells.boundary(), diffusion=0.05)
    q = mfp.couple([free, bound], {(0, 1): 4, (1, 0): 1})
    on_membrane = mfp.piecewise([(mfp.in_state(1), 1)], 0)
    made = mfp.piecewise([(mfp.in_state(0, nucleus), 1)], 0)
    concentration = mfp.steady_state(q, source=made, decay=on_membrane)
    amount = bound.cells.integrate(concentration[q.cells.parts[1]])
    waits = mfp.mean_first_passage_time(q, mfp.in_state(1))[q.cells.parts[0]]
    print(f"bound {amount:.4f}; first binding after {cells.interpolate(waits, CENTRE):.3f}")

    figure, axes = plt.subplots(figsize=(11, 3.6), layout="constrained")
    mfp.plot(q.cells, concentration, regions=nucleus, label="concentration", into=axes)
    figure.savefig("cell.png")
    return amount, np.pi * RADIUS**2


if __name__ == "__main__":
    main()
