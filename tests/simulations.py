"""Diffusions with known answers, simulated by the Euler–Maruyama method."""

import numpy as np

import manifoldfp as mfp


def simulate(drift, start, frames, dt, diffusion, substeps=10, seed=0, period=None, settle=True):
    """One run from each row of `start`. `diffusion` is a constant, or a function of position."""
    rng, y, step = np.random.default_rng(seed), np.array(start, float), dt / substeps
    runs = np.empty((len(y), frames, y.shape[1]))
    for frame in range(-frames // 5 * settle, frames):
        for _ in range(substeps):
            here = diffusion(y) if callable(diffusion) else np.asarray(diffusion)
            y += drift(y) * step + np.sqrt(2 * here * step) * rng.standard_normal(y.shape)
        runs[:, max(frame, 0)] = y
    return mfp.md.Samples(list(runs), dt=dt, period=period)


def two_wells(y):
    return 3 * (y[:, 0] ** 2 - 1) ** 2 + 2 * (y[:, 1:] ** 2).sum(axis=1)


def in_two_wells(dim, diffusion=0.5, runs=200, frames=1000):
    def drift(y):
        return -np.asarray(diffusion) * np.c_[12 * y[:, :1] * (y[:, :1] ** 2 - 1), 4 * y[:, 1:]]

    start = np.zeros((runs, dim))
    start[:, 0] = (-1.0) ** np.arange(runs)
    return simulate(drift, start, frames, 0.04, diffusion, substeps=16)


def two_well_rate(diffusion=0.5):
    line = mfp.tessellate_grid([(-2.5, 2.5)], 2000)
    q = mfp.assemble(line, potential=two_wells, diffusion=diffusion)
    return -mfp.spectrum(q, 2).eigenvalues[1].real


def driven_ring(force):
    """The frames, and the generator that they sample."""

    def drift(y):
        return force + 0.6 * np.sin(y)

    ring = mfp.tessellate_grid([(0, 2 * np.pi)], 2000, periodic=True)
    samples = simulate(drift, np.zeros((100, 1)), 1000, 0.05, 0.4, period=2 * np.pi)
    return samples, mfp.assemble(ring, diffusion=0.4, drift=drift)
