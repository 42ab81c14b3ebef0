"""Drift and diffusion on a Klein bottle in R⁴, which has no orientation, from its points alone."""

import numpy as np

import manifoldfp as mfp


def angles(y):
    u = np.arctan2(y[:, 1], y[:, 0])
    twisted = y[:, 2] * np.cos(u / 2) + y[:, 3] * np.sin(u / 2)
    return u, np.arctan2(twisted, np.hypot(y[:, 0], y[:, 1]) - 2)


def embedding(u, v):
    radius = 2 + np.cos(v)
    return np.column_stack(
        [
            radius * np.cos(u),
            radius * np.sin(u),
            np.sin(v) * np.cos(u / 2),
            np.sin(v) * np.sin(u / 2),
        ]
    )


def figure_eight(y):
    """The usual picture in three dimensions, in which the bottle has to pass through itself."""
    u, v = angles(y)
    across = np.cos(u / 2) * np.sin(v) - np.sin(u / 2) * np.sin(2 * v)
    up = np.sin(u / 2) * np.sin(v) + np.cos(u / 2) * np.sin(2 * v)
    return np.column_stack([(2.5 + across) * np.cos(u), (2.5 + across) * np.sin(u), up])


def circulation(y):
    """Round the bottle, at the rate of one radian in unit time."""
    return np.column_stack([-y[:, 1], y[:, 0], -y[:, 3] / 2, y[:, 2] / 2])


def main(count=20_000):
    """Returns the area found, over the exact one."""
    u, v = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, count))
    cells = mfp.tessellate_points(embedding(u, v))
    q = mfp.assemble(cells, potential=lambda y: 1.2 * y[:, 0], drift=circulation)
    print(cells, q, sep="\n")
    mfp.plot(cells, mfp.stationary(q), positions=figure_eight, screenshot="klein_bottle.png")
    v = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    exact = 4 * np.pi**2 * np.hypot(2 + np.cos(v), np.sin(v) / 2).mean()
    print(f"area {cells.volumes.sum():.3f}, exactly {exact:.3f}")
    return cells.volumes.sum() / exact


if __name__ == "__main__":
    main()
