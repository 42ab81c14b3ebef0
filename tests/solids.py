"""Volume meshes whose answers are known."""

import numpy as np
from scipy.spatial import Delaunay

BRICK = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


def bricks(present, width=1.0):
    """The vertices and hexahedra of a boolean image."""
    corners = np.argwhere(present)[:, None] + BRICK
    points, nodes = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    return points * width, nodes.reshape(-1, 8)


def cube(count, jitter=0.0):
    """The unit cube, with its vertices shaken within its faces and edges."""
    points, nodes = bricks(np.ones((count,) * 3, bool))
    points /= count
    shifts = np.random.default_rng(0).uniform(-jitter, jitter, points.shape) / count
    return points + shifts * ((points > 0) & (points < 1)), nodes


def ball(layers):
    """Shells of Fibonacci points."""
    shells = [np.zeros((1, 3))]
    for k in range(1, layers + 1):
        steps = np.arange(count := 13 * k * k)
        z, angle = 1 - (2 * steps + 1) / count, steps * np.pi * (3 - np.sqrt(5)) + k
        radius = np.sqrt(1 - z * z)
        shells.append(np.c_[radius * np.cos(angle), radius * np.sin(angle), z] * k / layers)
    points = np.concatenate(shells)
    return points, Delaunay(points).simplices


def with_slit(count, width):
    """The unit cube, cut at x = 1/2 from y = 0 up to y = 3/4."""
    points, nodes = cube(count)
    cut = np.flatnonzero((points[:, 0] == 0.5) & (points[:, 1] < 0.75))
    copy = np.arange(len(points))
    copy[cut] = len(points) + np.arange(len(cut))
    right = points[nodes].mean(axis=1)[:, 0] > 0.5
    nodes[right] = copy[nodes[right]]
    return np.r_[points, points[cut] + [width, 0, 0]], nodes
