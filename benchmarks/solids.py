"""Large solids: multigrid beside our own elimination, and beside PETSc.

The peers that need conda-forge run in the environment that MANIFOLDFP_PETSC names.
"""

import os
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from harness import Case
from inputs import lorenz
from scipy import sparse


def triple_well(size, barrier, dim=3):
    """Three wells round a ring, stirred about a tilted axis. No check of smearing is timed."""
    import manifoldfp as mfp

    def potential(p):
        x, y = p[:, 0], p[:, 1]
        squares = x * x + y * y
        ripple = (1 - (x**3 - 3 * x * y * y) / (squares + 1e-9) ** 1.5) * np.minimum(squares, 1) / 2
        return barrier * (2 * (squares - 1) ** 2 + ripple + 2 * (p[:, 2:] ** 2).sum(axis=1)) + x

    def drift(p):
        flow = np.zeros_like(p)
        flow[:, 0], flow[:, 1], flow[:, -1] = p[:, -1] - p[:, 1], p[:, 0], -p[:, 0]
        return 3 * flow

    cells = mfp.tessellate_grid([(-1.7, 1.7)] * 2 + [(-1, 1)] * (dim - 2), size)
    q = mfp.assemble(cells, potential=potential, drift=drift)
    return mfp.Generator(q.Q, cells)  # the chain alone, whose answers are not checked


def ask(question, barrier, solver, size, dim=3):
    import manifoldfp as mfp

    q = triple_well(size, barrier, dim)
    x, y = q.cells.points.T[:2]
    first, second = np.hypot(x - 1, y) < 0.2, np.hypot(x + 0.5, y - 0.866) < 0.2
    warnings.simplefilter("ignore", mfp.ManifoldWarning)
    return {
        "stationary": lambda: mfp.stationary(q, solver=solver),
        "committor": lambda: mfp.committor(q, first, second, solver=solver),
        "passage": lambda: mfp.mean_first_passage_time(q, second, solver=solver),
        "rate": lambda: -mfp.spectrum(q, 2, solver=solver).eigenvalues[1:].real,
    }[question]


def solvers(question, barrier):
    """Elimination would need over ten minutes for the slowest rate at 100 kT."""
    return ["multigrid"] if (question, barrier) == ("rate", 100) else ["multigrid", "direct"]


def worst_cell(values, ours, size):
    """Among those that float64 can hold."""
    held = np.minimum(values, ours) > 1e-260 * ours.max()
    return np.abs(values[held] / ours[held] - 1).max()


def our_lorenz(size):
    import manifoldfp as mfp

    q = lorenz(size)
    q = mfp.Generator(q.Q, q.cells)
    return lambda: mfp.stationary(q, solver="multigrid") * q.cells.volumes


def against_petsc(process, method, size):
    """On all cores. It times its own solve, without the start of MPI."""
    programs, q = Path(os.environ["MANIFOLDFP_PETSC"]) / "bin", process(size)

    def work():
        with tempfile.TemporaryDirectory() as folder:
            sparse.save_npz(f"{folder}/Q.npz", q.Q, compressed=False)
            words = [programs / "mpiexec", "-n", str(os.cpu_count()), programs / "python"]
            script = Path(__file__).with_name("petsc_peer.py")
            settings = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            run = subprocess.run(
                [*words, script, folder, method], env=settings, capture_output=True, check=True
            )
            work.seconds = float(run.stdout)
            return np.load(f"{folder}/masses.npy")

    return work


CASES = {
    **{
        f"{question}-{barrier}": Case(
            f"irreversible triple well of {barrier} kT, 96³ cells: {question}", 96, 20,
            {name: partial(ask, question, barrier, name) for name in solvers(question, barrier)},
            {"direct": 10 if question == "stationary" else 5}, worst_cell, "worst cell",
        )
        for barrier in (30, 100)
        for question in ("stationary", "committor", "passage", "rate")
    },
    "lorenz-96": Case(
        "stochastic Lorenz system, 96³ cells", 96, 12,
        {"manifoldfp": our_lorenz, "BiCGStab with ILU": partial(against_petsc, lorenz, "bcgs")},
        {"BiCGStab with ILU": 1}, worst_cell, "worst cell",
    ),
    **{
        f"well-{size}": Case(
            f"stationary density of the 30 kT well, {size}^{dim} cells", size, 12,
            {"manifoldfp": partial(ask, "stationary", 30, "auto", dim=dim)},
        )
        for size, dim in ((119, 3), (256, 3), (27, 4), (48, 4))
    },
}  # fmt: skip
