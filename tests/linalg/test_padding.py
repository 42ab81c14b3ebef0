"""The SIMD kernels run past the end of a row, but never past the padding of an array."""

import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's mprotect")

# Each padded array ends at a page that may not be touched, so any overrun kills the process.
GUARDED = """
import ctypes, mmap, sys
import numpy as np
from scipy import sparse
from manifoldfp._linalg.chains.chain import Chain
from manifoldfp._linalg import lanes
from manifoldfp._linalg.direct import plan
from manifoldfp._linalg.direct.solver import DirectSolver

def guarded(length):
    length = int(length) - int(sys.argv[1])
    size = -(-8 * length // mmap.PAGESIZE) * mmap.PAGESIZE
    pages = np.frombuffer(mmap.mmap(-1, size + mmap.PAGESIZE), float)
    guard = ctypes.c_void_p(pages.ctypes.data + size)
    assert ctypes.CDLL(None).mprotect(guard, ctypes.c_size_t(mmap.PAGESIZE), 0) == 0
    array = pages[size // 8 - length : size // 8]
    array[:] = np.nan  # and anything that is read too far, and then used, spoils the answer
    return array

lanes._allocate = guarded
rng = np.random.default_rng(0)
for count in [*range(2, 45), 95, 96, 97, 104, 200, 333]:
    for plan._ONE_TASK_BELOW in (0, 1e99):
        points = rng.random((count, 2))
        near = np.linalg.norm(points[:, None] - points, axis=2) < rng.uniform(0.1, 1.5)
        rates = rng.random((count, count)) * near
        Q = rates - np.diag(rates.sum(axis=1))
        solver, b = DirectSolver(Chain(sparse.csr_array(Q), points)), rng.random((count, 3))
        for transposed in (False, True):
            exact = np.linalg.solve(np.eye(count) - (Q.T if transposed else Q), b)
            assert np.allclose(solver.factor(1.0).solve(b, transposed), exact)
            assert np.allclose(solver.solve(b, 1.0, transposed=transposed), exact)
"""


def run_with_padding_cut_by(numbers):
    return subprocess.run([sys.executable, "-c", GUARDED, str(numbers)], capture_output=True)


def test_no_kernel_runs_past_the_padding():
    run = run_with_padding_cut_by(0)
    assert run.returncode == 0, run.stderr.decode()


def test_an_overrun_would_be_caught():
    assert run_with_padding_cut_by(4).returncode == -signal.SIGSEGV
