"""Stationary densities. Each contender returns the cells' masses."""

from functools import partial

import numpy as np
from harness import Case
from inputs import l1_difference, stretched_icosphere, superlu, swirling


def on_ellipsoid(subdivisions):
    import manifoldfp as mfp

    return swirling(mfp.tessellate_mesh(*stretched_icosphere(subdivisions)))


def ours(process, size):
    import manifoldfp as mfp

    q = process(size)
    return lambda: mfp.stationary(q) * q.cells.volumes


def with_splu(process, size, pinned=0):
    Q = process(size).Q
    others = np.arange(Q.shape[0]) != pinned

    def work():
        inflow = Q[[pinned]].toarray()[0, others]
        masses = np.insert(superlu(-Q[others][:, others].T).solve(inflow), pinned, 1.0)
        return masses / masses.sum()

    return work


def against_splu(title, process, size, small, target, **options):
    contenders = {"manifoldfp": partial(ours, process), "splu": partial(with_splu, process)}
    return Case(
        title, size, small, contenders, {"splu": target}, l1_difference, "L1 difference", **options
    )


CASES = {
    "ellipsoid": against_splu(
        "stationary density on that icosphere", on_ellipsoid, 8, 4, 3, memory_target=3
    ),
}
