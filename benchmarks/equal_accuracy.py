"""How long each scheme takes to get within 1% in a strong flow, from nothing to the number.

Each is run on finer and finer grids. One that runs out of time first is extrapolated, with the
order of its last two errors and with a cost in proportion to the cells, which flatters it.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import eigs

import manifoldfp as mfp

GOAL = 0.01
FIPY_SCHEMES = "CentralDifference", "Exponential", "Hybrid"  # PowerLaw is all but Exponential


class Problem(NamedTuple):
    bounds: list
    noise: float  # D along the second axis; the first has none
    drift: Callable
    truth: float  # the gap; or 0 for the oscillator, whose density is known
    variance_only: bool = False


OSCILLATOR = Problem([(-6, 6)] * 2, 0.1, lambda x, y: np.array([y, -x - 0.1 * y]), 0)
PROBLEMS = {
    "Kramers gap": Problem(
        [(-2, 2), (-1.5, 1.5)], 0.0125, lambda x, y: np.array([y, x - x**3 - y / 2]), 1.559e-5
    ),
    "oscillator, variance": OSCILLATOR._replace(variance_only=True),
    "oscillator, density in L1": OSCILLATOR,
}


def density_error(problem, points, masses):
    if problem.variance_only:
        return abs(masses @ points[:, 0] ** 2 - 1)
    exact = np.exp(-(points**2).sum(axis=1) / 2)
    return np.abs(masses - exact / exact.sum()).sum()


def ours(scheme, problem, size):
    cells = mfp.tessellate_grid(problem.bounds, size)
    drift = lambda p: problem.drift(*p.T).T  # noqa: E731
    q = mfp.assemble(cells, diffusion=[0, problem.noise], drift=drift, scheme=scheme)
    if scheme == "sg":
        q = mfp.Generator(q.Q, cells)  # so that it is not charged for estimating its own error
    if problem.truth:
        return abs(-mfp.spectrum(q, 2).eigenvalues[1].real / problem.truth - 1)
    return density_error(problem, cells.points, mfp.stationary(q) * cells.volumes)


def with_fipy(scheme, problem, size):
    import fipy

    low, high = np.array(problem.bounds).T
    dx, dy = (high - low) / size
    mesh = fipy.Grid2D(nx=size, ny=size, dx=dx, dy=dy) + low[:, None]
    density = fipy.CellVariable(mesh=mesh, value=1.0)
    drift = fipy.FaceVariable(mesh=mesh, rank=1, value=problem.drift(*mesh.faceCenters.value))
    noise = fipy.FaceVariable(mesh=mesh, value=problem.noise * mesh.faceNormals[1] ** 2 + 1e-12)
    convection = getattr(fipy, f"{scheme}ConvectionTerm")(drift)
    equation = fipy.TransientTerm() == fipy.DiffusionTerm(noise) - convection
    equation.cacheMatrix()
    equation.solve(density, dt=1e8, solver=fipy.LinearLUSolver())
    if not problem.truth:
        return density_error(problem, mesh.cellCenters.value.T, density.value / density.value.sum())
    rates = eigs(equation.matrix.matrix / (dx * dy), 2, sigma=-1e-6, return_eigenvectors=False)
    return abs(np.ptp(rates.real) / problem.truth - 1)


def time_to_goal(solve, patience):
    """Seconds, the grid's side, and whether they were extrapolated.

    An error that changes sign passes through 0 by luck, so the next grid must meet the goal too.
    """
    solve(12)
    runs, size = [], 8
    while size < 300 or runs[-1][1] < patience or runs[-1][2] < GOAL:
        seconds = []
        while sum(seconds) < 0.5:
            start = time.perf_counter()
            try:
                error = solve(size)
            except RuntimeError:
                error = np.inf
            seconds.append(time.perf_counter() - start)
        runs.append((size, min(seconds), error))
        if len(runs) > 1 and max(error, runs[-2][2]) < GOAL:
            return runs[-2][1], runs[-2][0], False
        size = round(size * 1.25)
    (coarse, _, before), (fine, seconds, error) = runs[-2:]
    order = np.log(np.log1p(before) / np.log1p(error)) / np.log(fine / coarse)
    growth = (np.log1p(error) / GOAL) ** (1 / np.clip(order, 1, 2))
    return seconds * growth**2, round(fine * growth), True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patience", type=float, default=1.5, help="seconds, for one run")
    patience = parser.parse_args().patience
    contenders = {name: partial(ours, name) for name in ("high", "sg")}
    contenders |= {f"FiPy {name}": partial(with_fipy, name) for name in FIPY_SCHEMES}
    warnings.simplefilter("ignore")
    for title, problem in PROBLEMS.items():
        print(title)
        first = None
        for name, solve in contenders.items():
            seconds, size, guessed = time_to_goal(partial(solve, problem), patience)
            first = first or seconds
            line = f"  {name:24}{size:7}² cells {seconds:10.3g} s  ratio {seconds / first:8.3g}"
            print(line + "  (extrapolated)" * guessed, flush=True)


if __name__ == "__main__":
    main()
