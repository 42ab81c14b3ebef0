"""Strong flows with known answers."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, spatial

import manifoldfp as mfp

from .problems import on_sphere

KRAMERS_GAP = 1.559e-5  # scheme="high" on 200² and 400² cells, extrapolated


def oscillator(cells, scheme="high", friction=0.1):
    """x″ + γx′ + x = noise, at kT = 1: both variances are 1."""
    return mfp.assemble(
        mfp.tessellate_grid([(-6, 6)] * 2, cells),
        diffusion=[0, friction],
        drift=lambda p: np.c_[p[:, 1], -p[:, 0] - friction * p[:, 1]],
        scheme=scheme,
    )


def van_der_pol(cells, scheme="high"):
    return mfp.assemble(
        mfp.tessellate_grid([(-3, 4), (-3, 3)], cells),
        diffusion=0.1,
        drift=lambda p: np.c_[10 * (p[:, 0] - p[:, 0] ** 3 / 3 + p[:, 1]), -p[:, 0]],
        scheme=scheme,
    )


def kramers(cells, scheme="high"):
    return mfp.assemble(
        mfp.tessellate_grid([(-2, 2), (-1.5, 1.5)], cells),
        diffusion=[0, 0.0125],
        drift=lambda p: np.c_[p[:, 1], p[:, 0] - p[:, 0] ** 3 - p[:, 1] / 2],
        scheme=scheme,
    )


def precession(barrier, damping):
    return lambda p: 2 * barrier * p[:, 2:] * np.cross([0, 0, 1], p) / damping


def magnet(cells, barrier, damping, scheme="high"):
    """U = −barrier·z² on the unit sphere, with the whole of it in the drift."""
    turning = precession(barrier, damping)
    return mfp.assemble(
        cells, drift=lambda p: 2 * barrier * p[:, 2:] * [0, 0, 1] + turning(p), scheme=scheme
    )


def magnet_gap(barrier):
    """Precession does not change it. Below 20 kT by Legendre polynomials, else Brown's series."""
    if barrier > 20:
        series = 1 - 1 / barrier - 3 / (4 * barrier**2)
        return 4 * barrier**1.5 * np.exp(-barrier) / np.sqrt(np.pi) * series
    z, weights = legendre.leggauss(300)
    weights, odd = weights * np.exp(barrier * (z * z - 1)), np.eye(30)[:, 1::2]
    values, slopes = legendre.legval(z, odd), legendre.legval(z, legendre.legder(odd))
    stiffness, mass = (slopes * weights * (1 - z * z)) @ slopes.T, (values * weights) @ values.T
    return linalg.eigh(stiffness, mass, eigvals_only=True)[0]


@cache
def random_sphere(count, seed, kind):
    points = on_sphere(count, seed=seed)
    if kind == "cloud":
        return mfp.tessellate_points(points, dim=2)
    return mfp.tessellate_mesh(points, spatial.ConvexHull(points).simplices)


def south(p):
    return p[:, 2] < -0.9


def north(p):
    return p[:, 2] > 0.9


def gap(q):
    return -mfp.spectrum(q, 2).eigenvalues[1].real


def second_moment(q):
    return (mfp.stationary(q) * q.cells.volumes) @ q.cells.points[:, 0] ** 2


def decay_in_a_turn(q):
    """The decay rate of the wave x on a sphere that spins at rate 1, and its error of phase."""
    (x, y, _), volumes = q.cells.points.T, q.cells.volumes
    end = mfp.evolve(q, 1 + 0.9 * x, [2 * np.pi])[0] - 1
    wave = (end * volumes) @ (x + 1j * y) / (0.9 * x * x @ volumes)
    return -np.log(abs(wave)) / (2 * np.pi), np.angle(wave)


def _planar(box, size, diffusion, force):
    cells = mfp.tessellate_grid(box, size)
    return mfp.assemble(cells, diffusion=diffusion, drift=lambda p: force(*p.T), scheme="high")


def brusselator(size):
    def force(x, y):
        return [1 - 3.5 * x + x * x * y, 2.5 * x - x * x * y]

    return _planar([(0, 5), (0, 6)], size, 0.001, force)


def neuron(size, noise=0.001):
    def force(v, w):
        return [10 * (v - v**3 / 3 - w), v + 1.1]

    return _planar([(-2.8, 2.8), (-2, 2)], size, [0, noise], force)


def duffing(size):
    return _planar([(-3, 3), (-3.5, 3.5)], size, [0, 0.02], lambda x, v: [v, x - x**3 - 0.1 * v])


# The level of x that absorbs, the start, and the mean time by simulated paths.
PASSAGES = {
    brusselator: (2.5, [1, 2.5], 22.8),
    neuron: (0, [-1.1, -0.66], 360),
    duffing: (1.8, [1, 0], 6211),
}
BRUSSELATOR_RATE = 0.109
