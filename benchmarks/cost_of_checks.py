"""What the checks cost where they find nothing, and what a small solve costs without them.

With another checkout as PYTHONPATH, the first part gives that one's times to compare with.
"""

import inspect
import timeit

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import manifoldfp as mfp


def best_time(work):
    number = max(1, int(0.1 / timeit.timeit(work, number=1)))
    return min(timeit.repeat(work, number=number, repeat=5)) / number


def well(p):
    return 3 * np.cos(2.5 * p[:, 0]) + p[:, 0]


def swirl(p):
    return np.c_[-p[:, 1], p[:, 0], p[:, 2:] * 0]


def cap(p):
    return p[:, 0] > 0.8


QUESTIONS = {
    "stationary": mfp.stationary,
    "passage time": lambda q: mfp.mean_first_passage_time(q, cap),
    "rate": lambda q: mfp.transition_paths(q, lambda p: cap(-p), cap),
    "spectrum": lambda q: mfp.spectrum(q, 3),
    "evolve": lambda q: mfp.evolve(q, 1.0, [0.1, 1]),
}
DOMAINS = {
    "line, 200": lambda: mfp.tessellate_grid([(-1, 1)], 200),
    "grid, 100²": lambda: mfp.tessellate_grid([(-1, 1)] * 2, 100),
    "sphere, 10,242": lambda: mfp.tessellate_mesh(*mfp.shapes.sphere(5)),
    "sphere, 163,842": lambda: mfp.tessellate_mesh(*mfp.shapes.sphere(7)),
}


def silent_calls():
    print(f"{'ms, with assembly':18}", *(f"{name:>13}" for name in QUESTIONS))
    for name, make in DOMAINS.items():
        cells = make()
        fields = {"potential": well, "drift": swirl if cells.dim > 1 else None}
        times = [
            best_time(lambda ask=ask, c=cells, f=fields: ask(mfp.assemble(c, **f)))
            for ask in QUESTIONS.values()
        ]
        print(f"{name:18}", *(f"{1e3 * time:13.2f}" for time in times), flush=True)


def small_solves():
    cells = mfp.tessellate_grid([(-1, 1)], 200)
    target = cap(cells.points)

    def assembled():
        return mfp.assemble(cells, potential=well, check=False)

    def times_by_scipy():
        return spsolve(-assembled().Q[~target][:, ~target].tocsc(), np.ones((~target).sum()))

    def density_by_scipy():
        pinned = assembled().Q.T - sparse.diags_array(1.0 * (np.arange(200) == 0))
        return spsolve(pinned.tocsc(), -1.0 * (np.arange(200) == 0))

    for name, ours, theirs in (
        ("passage time", lambda: mfp.mean_first_passage_time(assembled(), target), times_by_scipy),
        ("stationary", lambda: mfp.stationary(assembled()), density_by_scipy),
    ):
        both = best_time(ours), best_time(theirs)
        print(f"200 cells, {name}: {1e3 * both[0]:.2f} ms, {both[0] / both[1]:.1f} times SciPy's")


if __name__ == "__main__":
    silent_calls()
    if "check" in inspect.signature(mfp.assemble).parameters:
        small_solves()
