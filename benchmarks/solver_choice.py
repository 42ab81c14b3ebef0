"""How far solver="auto" is from the quicker of elimination and multigrid.

python benchmarks/solver_choice.py [DOMAIN…] [--cells 200000]
"""

import argparse
import signal
import time

import numpy as np
from scipy import spatial

import manifoldfp as mfp


def _refined(cells, count, where=None):
    while len(cells) < count / 2:
        cells = cells.refined(where)
    return cells


def plate(count):
    """The skin of a thin, bent plate, from long triangles as a CAD program writes them."""
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    rim = np.c_[3 * np.cos(angles), np.sin(angles)]
    points = np.vstack([np.c_[rim, np.full(40, height)] for height in (0, 0.02)])
    return _refined(mfp.tessellate_mesh(points, spatial.ConvexHull(points).simplices), count)


def graded_sheet(count):
    """Points that crowd towards a line and a corner."""
    points = np.random.default_rng(0).random((count, 2)) ** [3, 1.5]
    return mfp.tessellate_mesh(points, spatial.Delaunay(points).simplices)


def graded_grid(count):
    edges = np.linspace(0, 1, round(count ** (1 / 3)) + 1)
    return mfp.tessellate_grid([edges**2, edges**1.5, edges])


def slab(count):
    side = round((count / 6) ** 0.5)
    return mfp.tessellate_grid([(0, 1), (0, 1), (0, 6 / side)], (side, side, 6))


def rod(count):
    return mfp.tessellate_grid([(0, count / 20**3), (0, 1), (0, 1)], (count // 400, 20, 20))


def cube(count):
    return mfp.tessellate_grid([(0, 1)] * 3, round(count ** (1 / 3)))


def tetrahedra(count):
    points = np.random.default_rng(0).random((count // 3, 3))
    return mfp.tessellate_points(points, bounds=[(0, 1)] * 3)


DOMAINS = {f.__name__: f for f in (plate, graded_sheet, graded_grid, slab, rod, cube, tetrahedra)}


def _give_up(*_):
    raise TimeoutError


def seconds(cells, question, solver, most=600.0):
    """From a new generator, so that no plan is handed on. Infinite if it takes over `most`."""
    x = cells.points[:, 0]
    x = (x - x.min()) / np.ptp(x)
    q = mfp.assemble(cells, potential=3 * np.cos(3 * np.pi * x), check=False)
    signal.signal(signal.SIGALRM, _give_up)
    signal.setitimer(signal.ITIMER_REAL, most)
    start = time.perf_counter()
    try:
        if question == "passage time":
            mfp.mean_first_passage_time(q, x > 0.9, solver=solver)
        else:
            mfp.spectrum(q, 4, solver=solver)
    except (TimeoutError, SystemError, mfp.ConvergenceError):  # Numba may wrap the alarm
        return np.inf
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("domains", nargs="*", default=list(DOMAINS))
    parser.add_argument("--cells", type=int, default=200_000)
    arguments = parser.parse_args()
    for solver in ("direct", "multigrid"):  # to compile
        seconds(cube(20_000), "spectrum", solver)
    print("| domain | cells | question | elimination | multigrid | auto | ratio |")
    for name in arguments.domains:
        cells = DOMAINS[name](arguments.cells)
        for question in ("passage time", "spectrum"):
            auto = seconds(cells, question, "auto")
            times = [
                *(seconds(cells, question, x, 1.3 * auto) for x in ("direct", "multigrid")),
                auto,
            ]
            listed = " | ".join(f"{x:.1f} s" if x < np.inf else "slower" for x in times)
            ratio = auto / min(*times[:2], 1.3 * auto)
            print(f"| {name} | {len(cells):,} | {question} | {listed} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
