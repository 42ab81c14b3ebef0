"""Domains and processes with known answers."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import eigsh

import manifoldfp as mfp

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared" / "data"


# For tests of the chain itself, on cells that are too coarse for the equation.
unchecked = pytest.mark.usefixtures("no_checks")


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mfp.ManifoldWarning)
        return function(*arguments, **options)


@cache
def icosphere(subdivisions):
    return mfp.tessellate_mesh(*mfp.shapes.sphere(subdivisions))


def on_sphere(count, ambient=3, seed=0):
    points = np.random.default_rng(seed).normal(size=(count, ambient))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def sheet(columns, rows):
    """Vertices in the unit square, and quads."""
    x, y = np.meshgrid(np.linspace(0, 1, columns), np.linspace(0, 1, rows), indexing="ij")
    at = np.arange(columns * rows).reshape(columns, rows)
    quads = np.stack([at[:-1, :-1], at[1:, :-1], at[1:, 1:], at[:-1, 1:]], axis=-1)
    return np.column_stack([x.ravel(), y.ravel()]), quads.reshape(-1, 4)


def normalised(cells, density):
    return density / (density @ cells.volumes)


def l1(cells, a, b):
    return np.abs(a - b) @ cells.volumes


def slope(spacings, errors):
    return np.polyfit(np.log(spacings), np.log(errors), 1)[0]


def conductances(cells):
    half = sparse.csr_array(
        (cells.areas / cells.distances, tuple(cells.pairs.T)), (len(cells),) * 2
    )
    return half + half.T


def laplace_eigenvalues(cells, count, diffusion=1.0):
    """The first non-zero eigenvalues, by SciPy alone."""
    mass = sparse.diags_array(cells.volumes)
    stiffness = (-mass @ mfp.assemble(cells, diffusion=diffusion).Q).tocsc()
    shift = -(cells.volumes.sum() ** (-2 / cells.dim))
    start = np.random.default_rng(0).random(len(cells))
    values = eigsh(stiffness, count + 4, mass, sigma=shift, v0=start, return_eigenvectors=False)
    return np.sort(values)[1 : count + 1]


def tilted_density(y):
    return np.exp(y[:, 0] + 2 * y[:, 2])


def tilted_current(y):
    """normal × ∇(3xy) on the unit sphere."""
    y = y / np.linalg.norm(y, axis=1, keepdims=True)
    return np.cross(y, 3 * y[:, [1, 0, 2]] * [1, 1, 0])


def tilted_drift(y):
    """An irreversible drift whose stationary density, at D = 1, is tilted_density."""
    y = y / np.linalg.norm(y, axis=1, keepdims=True)
    return np.array([1.0, 0.0, 2.0]) + tilted_current(y) / tilted_density(y)[:, None]


def tilted_error(cells, scheme="sg"):
    density = mfp.stationary(mfp.assemble(cells, drift=tilted_drift, scheme=scheme))
    return l1(cells, density, normalised(cells, tilted_density(cells.points)))


def rotation(y):
    return np.column_stack([-y[:, 1], y[:, 0], np.zeros(len(y))])[:, : y.shape[1]]


def double_well(barrier, shape):
    """Cells, and a slightly tilted potential with wells at x = ±1."""
    cells = mfp.tessellate_grid([(-1.4, 1.4), (0, 1), (0, 1)][: np.size(shape)], shape)
    x = cells.points[:, 0]
    return cells, barrier * (x**2 - 1) ** 2 + 0.5 * x


def driven_double_well(barrier, shape):
    """Irreversible, with exp(−U) still exactly stationary: the drift runs round a periodic y."""
    cells = mfp.tessellate_grid(
        [(-1.4, 1.4), (0, 1), (0, 1)][: len(shape)],
        shape,
        periodic=[False, True, True][: len(shape)],
    )
    x = cells.points[:, 0]
    potential = barrier * (x**2 - 1) ** 2 + 0.5 * x
    return mfp.assemble(cells, potential=potential, drift=[0, 3.0, 0][: len(shape)]), potential


def random_rates(count, seed, decades=3):
    """An irreducible, irreversible rate matrix with some one-way jumps."""
    rng = np.random.default_rng(seed)
    rates = (rng.random((count, count)) < 3 / count) * 10 ** -rng.uniform(
        0, decades, (count, count)
    )
    rates[np.arange(count), np.roll(np.arange(count), 1)] += 10 ** -rng.uniform(0, decades, count)
    np.fill_diagonal(rates, 0)
    return rates - np.diag(rates.sum(axis=1))


def random_cells(seed):
    """A small mesh, curved cloud, periodic cloud or grid."""
    rng = np.random.default_rng(seed)
    if seed % 4 == 0:
        vertices, faces = mfp.shapes.sphere(1)
        return mfp.tessellate_mesh(vertices * rng.uniform(0.7, 1.3, vertices.shape), faces)
    if seed % 4 == 1:
        return quietly(mfp.tessellate_points, on_sphere(90, seed=seed), dim=2)
    if seed % 4 == 2:
        return mfp.tessellate_points(rng.random((40, 2)), period=1, dim=2)
    return mfp.tessellate_grid([(0, 1)] * 3, rng.integers(3, 5, 3), periodic=rng.random(3) < 0.5)


def random_process(seed, scheme="upwind"):
    """A generator with a rough drift, and two densities."""
    rng, cells = np.random.default_rng(seed), random_cells(seed)
    drift, diffusion = rng.normal(0, 3, cells.points.shape), rng.uniform(0.3, 2, len(cells))
    q = mfp.assemble(cells, diffusion=diffusion, drift=drift, scheme=scheme)
    return q, *(normalised(cells, rng.random(len(cells)) ** 6) for _ in range(2))


def disk(count):
    """Points on rings in the unit disk, with the outermost on its edge."""
    rings = round(np.sqrt(count / np.pi))
    parts = [
        k / rings * np.exp(2j * np.pi * np.arange(n) / n)
        for k in range(rings + 1)
        for n in [round(2 * np.pi * k) or 1]
    ]
    return np.concatenate(parts).view(float).reshape(-1, 2)
