"""The time and the memory of a rank: `mpiexec -n RANKS python benchmarks/ranks.py [SIZE]`."""

import sys
import time
import warnings

import numpy as np
from harness import peak_gigabytes
from mpi4py import MPI

import manifoldfp as mfp


def lorenz_density(size):
    def drift(points):
        x, y, z = points.T
        return np.column_stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])

    box = [(-25, 25), (-32, 32), (-5, 57)]
    return mfp.DistributedGrid(box, size, diffusion=2.0, drift=drift).stationary()


warnings.simplefilter("ignore", mfp.ManifoldWarning)
lorenz_density(28)
start, at_start = time.perf_counter(), peak_gigabytes()
lorenz_density(int(sys.argv[1]) if sys.argv[1:] else 96)
seconds, memory = (
    time.perf_counter() - start,
    MPI.COMM_WORLD.reduce(peak_gigabytes() - at_start, MPI.MAX),
)
if memory is not None:
    print(f"{MPI.COMM_WORLD.size} ranks: {seconds:.1f} s, {memory:.2f} GB a rank beyond start-up")
