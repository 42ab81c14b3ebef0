"""Stationary densities. Each contender returns the cells' masses."""

from functools import partial

import numpy as np
from harness import Case
from inputs import geodesic_sphere, l1_difference, lorenz, stretched_icosphere, superlu, swirling
from scipy import sparse
from solids import against_petsc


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


def on_sphere(count):
    return swirling(geodesic_sphere(count))


def van_der_pol(x, y):
    return np.array([10 * (x - x**3 / 3 + y), -x])


def our_oscillator(size):
    import manifoldfp as mfp

    def work():
        cells = mfp.tessellate_grid([(-3, 4), (-3, 3)], size)
        q = mfp.assemble(cells, diffusion=0.1, drift=lambda y: van_der_pol(*y.T).T)
        return mfp.stationary(q) * cells.volumes

    return work


def fipy_oscillator(size):
    import fipy

    def work():
        mesh = fipy.Grid2D(nx=size, ny=size, dx=7 / size, dy=6 / size) + np.array([[-3], [-3]])
        density = fipy.CellVariable(mesh=mesh, value=1.0)
        drift = fipy.FaceVariable(mesh=mesh, rank=1, value=van_der_pol(*mesh.faceCenters.value))
        flux = fipy.DiffusionTerm(0.1) - fipy.ExponentialConvectionTerm(drift)
        (fipy.TransientTerm() == flux).solve(density, dt=1e8, solver=fipy.LinearLUSolver())
        return density.value.reshape(size, size).T.ravel() / density.value.sum()

    return work


def fplanck_oscillator(size):
    from fplanck.solver import FokkerPlanck
    from scipy.constants import k

    def work():
        extent = np.array([7.0, 6.0])
        return FokkerPlanck(
            temperature=0.1 / k, drag=1.0, extent=extent, resolution=extent / size * (1 + 1e-12),
            force=lambda x, y: van_der_pol(x + 0.5, y),
        ).steady_state().ravel()  # fmt: skip

    return work


def oscillator_case(size, peer, contender, target):
    return Case(
        f"Van der Pol on {size} x {size} cells, from nothing to the stationary density",
        size, 40, {"manifoldfp": our_oscillator, peer: contender}, {peer: target},
        l1_difference, "L1 difference",
    )  # fmt: skip


def with_pardiso(size):
    from pypardiso import spsolve

    Q = on_sphere(size).Q

    def work():
        masses = np.r_[1.0, spsolve(sparse.csr_matrix(-Q[1:][:, 1:].T), Q[[0]].toarray()[0, 1:])]
        return masses / masses.sum()

    return work


CASES = {
    "direct-peers": Case(
        "stationary density, a million cells on a sphere", 1_000_000, 4000,
        {
            "manifoldfp": partial(ours, on_sphere), "PARDISO": with_pardiso,
            "MUMPS": partial(against_petsc, on_sphere, "mumps"),
        },
        {"PARDISO": 2.5, "MUMPS": 2.5}, l1_difference, "L1 difference",
    ),
    "ellipsoid": against_splu(
        "stationary density on that icosphere", on_ellipsoid, 8, 4, 3, memory_target=3
    ),
    "sphere": against_splu(
        "stationary density, a million cells on a sphere", on_sphere, 1_000_000, 4000, 8
    ),
    "fipy": oscillator_case(1000, "FiPy", fipy_oscillator, 5),
    "fplanck": oscillator_case(400, "fplanck", fplanck_oscillator, 15),
    "lorenz": against_splu("stochastic Lorenz system, 40³ cells", lorenz, 40, 10, 20),
}  # fmt: skip
