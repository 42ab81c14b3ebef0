"""How time and memory grow, from nothing to a stationary density. Each size has its own process.

Usage: python benchmarks/scaling.py [KIND [SIZE...]], where KIND is sphere, 2, 3 or 4. The size of a
sphere is its number of cells, and that of a grid the number along each axis.
"""

import subprocess
import sys
import time

import numpy as np
from harness import peak_gigabytes
from inputs import geodesic_sphere, swirling

import manifoldfp as mfp

SIZES = {"sphere": (10**5, 10**6, 3 * 10**6, 10**7), "2": (5200,), "3": (230,), "4": (52,)}


def process(kind, size):
    if kind == "sphere":
        return swirling(geodesic_sphere(size))
    cells = mfp.tessellate_grid([(-1, 1)] * int(kind), size)
    signs = [-1, 1] if kind == "2" else 1  # (y, x) would be a gradient
    return mfp.assemble(
        cells, potential=lambda y: 3 * (y**2).sum(axis=1) + y[:, 0],
        drift=lambda y: np.roll(y, 1, axis=1) * signs,
    )  # fmt: skip


def measure(kind, size):
    mfp.stationary(process(kind, 1000 if kind == "sphere" else 5))
    start = time.perf_counter()
    q = process(kind, size)
    built = time.perf_counter()
    mfp.stationary(q)
    print(
        f"{kind:>6} {len(q):12,} cells: built in {built - start:6.1f} s, solved in "
        f"{time.perf_counter() - built:6.1f} s, peak {peak_gigabytes():5.2f} GB"
    )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        try:
            measure(sys.argv[1], int(sys.argv[2]))
        except mfp.TooLargeError as error:
            sys.exit(str(error))
    else:
        for kind in sys.argv[1:2] or SIZES:
            for size in sys.argv[2:] or SIZES[kind]:
                subprocess.run([sys.executable, __file__, kind, str(size)])
