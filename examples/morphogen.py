"""A morphogen is held high on one cap of an embryo, spreads over its surface, and decays."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import hyp2f1

import manifoldfp as mfp

CAP, DECAY = 0.4, 0.2  # an angle; and a rate, on the unit sphere with D = 1


def on_the_sphere(angle):
    """The exact profile, a Legendre function, for a decay below 1/4."""
    degree = np.sqrt(0.25 - DECAY) - 0.5
    profile = [hyp2f1(-degree, degree + 1, 1, np.cos(x / 2) ** 2) for x in (angle, CAP)]
    return profile[0] / profile[1]


def main(subdivisions=5):
    """Returns the largest relative error on the sphere."""
    vertices, faces = mfp.shapes.sphere(subdivisions)
    figure, panels = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
    egg = mfp.tessellate_mesh(
        vertices * [2.4, 1, 1] * (1 - 0.15 * vertices[:, :1] * [0, -1, -1]), faces
    )
    held = [(lambda p: p[:, 0] < -2.1, 1.0)]
    steady = mfp.steady_state(q := mfp.assemble(egg), decay=1.0, fixed=held)
    mfp.plot(
        egg, steady, log=True, contours=True, regions=[held[0][0]], label="concentration",
        view=(-0.4, -1, 0.4), into=panels[0],
    )  # fmt: skip
    times, along = [0.1, 0.5, 2, 10], np.argsort(egg.points[:, 0])
    for time, frame in zip(times, mfp.evolve(q, 0, times, decay=1.0, fixed=held), strict=True):
        panels[1].semilogy(egg.points[along, 0], frame[along], label=f"t = {time}")
    panels[1].set(xlabel="position along the embryo", ylabel="concentration", ylim=(1e-3, 1.5))

    sphere, angles = mfp.tessellate_mesh(vertices, faces), np.linspace(CAP + 0.1, np.pi, 12)
    cap = [(lambda p: p[:, 2] > np.cos(CAP), 1.0)]
    found = mfp.steady_state(mfp.assemble(sphere), decay=DECAY, fixed=cap)
    found = sphere.interpolate(found, np.c_[np.sin(angles), 0 * angles, np.cos(angles)])
    panels[2].plot(smooth := np.linspace(CAP, np.pi), on_the_sphere(smooth), label="exact")
    panels[2].plot(angles, found, "o", label="computed")
    panels[2].set(xlabel="angle from the source, on a sphere", ylabel="concentration")
    panels[1].legend()
    panels[2].legend()
    figure.savefig("morphogen.png")
    error = np.abs(found / on_the_sphere(angles) - 1).max()
    print(f"on the sphere, the largest relative error is {error:.1e}")
    return error


if __name__ == "__main__":
    main()
