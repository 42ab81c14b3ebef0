"""Seeded problems for the campaign: every kind of cell, with fields of every difficulty."""

from typing import NamedTuple

import numpy as np
from scipy import spatial

import manifoldfp as mfp


class Problem(NamedTuple):
    name: str
    q: mfp.Generator
    source: list[int]
    target: list[int]


def _line(rng, count, length):
    return mfp.tessellate_grid([(-length, length)], count, periodic=bool(rng.integers(2)))


def _grid(rng, count, length):
    periodic = [False, bool(rng.integers(2))]
    return mfp.tessellate_grid([(-length, length)] * 2, round(count**0.5), periodic=periodic)


def _graded(rng, count, length):
    edges = length * (2 * np.linspace(0, 1, round(count**0.5) + 1) ** rng.uniform(1, 3) - 1)
    return mfp.tessellate_grid([edges, edges])


def _parts(rng, count, length):
    rows = max(round(count**0.5), 5) | 1
    return mfp.tessellate_grid(
        [(-length, length)] * 2,
        (max(count // rows, 2), rows),
        inside=lambda p: np.abs(p[:, 1]) > 0.5 * length / rows,
    )


def _box(rng, count, length):
    return mfp.tessellate_grid([(-length, length)] * 3, max(round(count ** (1 / 3)), 2))


def _surface(rng, count, length):
    points = rng.normal(size=(count, 3))
    points *= length / np.linalg.norm(points, axis=1, keepdims=True)
    return mfp.tessellate_mesh(points, spatial.ConvexHull(points).simplices)


def _cloud(rng, count, length):
    points = rng.uniform(-length, length, (count, 2))
    return mfp.tessellate_points(points, dim=2, bounds=[(-length, length)] * 2)


def _solid(rng, count, length):
    points = rng.uniform(-length, length, (count, 3))
    return mfp.tessellate_mesh(points, spatial.Delaunay(points).simplices, solid=True)


def _network(rng, count, length):
    points = rng.uniform(-length, length, (count, 2))
    later = np.arange(1, count)
    edges = np.c_[later, np.maximum(later - rng.integers(1, 4, count - 1), 0)]
    return mfp.tessellate_mesh(points, np.vstack([edges, [0, count - 1]]))


KINDS = _line, _grid, _graded, _parts, _box, _surface, _cloud, _solid, _network


def random_problem(seed, count, check):
    """On about `count` cells. The barrier is up to 200 kT, and the Péclet number up to 1e4."""
    rng = np.random.default_rng(seed)
    kind = KINDS[rng.integers(len(KINDS))]
    length, time = rng.choice([1.0, 1.0, 1e-9, 1e6]), rng.choice([1.0, 1.0, 1e-15, 1e9])
    cells = kind(rng, count, length)
    ambient = cells.points.shape[1]
    scheme = rng.choice(["sg", "sg", "upwind", "high"])
    barrier = rng.choice([0, 3, 20, 60, 200])
    peclet = rng.choice([0, 0, 1, 30, 1e3, 1e4])
    flow = rng.choice(["straight", "turning"])
    noise = rng.choice(["even", "even", "jumping", "varying", "partly none", "none"])
    wave, push = rng.normal(size=(2, ambient))
    swirl = rng.normal(size=(ambient, ambient))
    swirl = (swirl - swirl.T) * (flow == "turning")
    push = push / np.linalg.norm(push) * (flow == "straight" or ambient == 1)

    def diffusion(points):
        x = points @ wave / length
        shape = {
            "even": 1 + 0 * x,
            "jumping": np.where(x > 0, 1.0, 1e-4),
            "varying": 1e3 ** np.sin(2 * x),
            "partly none": 1.0 * (x < 0.5),
            "none": 0 * x,
        }
        return shape[noise] * length**2 / time

    def potential(points):
        return barrier / 2 * np.cos(2 * np.pi * points[:, 0] / length)

    def drift(points):
        return peclet * (points @ swirl + push * length) / time

    q = mfp.assemble(
        cells, diffusion=diffusion, potential=potential, drift=drift, scheme=scheme, check=check
    )
    order = np.argsort(cells.points[:, 0] + 0.01 * cells.points[:, -1]).tolist()
    ends = 1 + len(cells) // 12
    name = (
        f"{kind.__name__[1:]} of {len(cells)}, {scheme}, {barrier} kT, Péclet {peclet:g} {flow}, "
        f"D {noise}, units {length:g} and {time:g}"
    )
    return Problem(name, q, order[:ends], order[-ends:])
