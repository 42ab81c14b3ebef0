"""A flashing ratchet: a motor is bound to a lopsided track, and now and then lets go of it."""

import matplotlib.pyplot as plt
import numpy as np

import manifoldfp as mfp

TRACK = mfp.tessellate_grid([(0, 1)], 300, periodic=True)


def sawtooth(p):
    return 4 * (np.sin(2 * np.pi * p[:, 0]) + np.sin(4 * np.pi * p[:, 0]) / 4)


def motor(load):
    bound = mfp.assemble(TRACK, potential=sawtooth, drift=[-load])
    free = mfp.assemble(TRACK, drift=[-load])
    return mfp.couple([bound, free], {(0, 1): 40, (1, 0): 40})


def main():
    """Returns the velocity without a load, and under the largest."""
    loads = np.linspace(0, 1.2, 13)
    motors = [motor(load) for load in loads]
    velocities = np.array([mfp.transport(q).velocity[0] for q in motors])
    heat = np.array([mfp.entropy_production(q) for q in motors])
    print(f"velocity {velocities[0]:.4f}, entropy production {heat[0]:.2f}")
    print(f"it stalls under a load of {np.interp(0, -velocities, loads):.3f}")

    figure, panels = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    title = "bound (state 0) and free (state 1)"
    mfp.plot(motors[0].cells, mfp.stationary(motors[0]), title=title, into=panels[0])
    panels[1].plot(loads, velocities, "o-")
    panels[1].axhline(0, color="grey", linewidth=0.8)
    panels[1].set(xlabel="load, in kT a period", ylabel="velocity")
    figure.savefig("molecular_motor.png")
    return velocities[[0, -1]]


if __name__ == "__main__":
    main()
