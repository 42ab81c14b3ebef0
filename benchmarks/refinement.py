"""The speed of refinement, and the time to 0.1% beside adaptive finite elements."""

import time
import timeit

import numpy as np
import skfem
from known_answers import LANDSCAPES, bricks, escape_rate, gap, l_shape, on_a_line
from scipy.sparse.linalg import eigsh
from skfem.helpers import dot, grad

import manifoldfp as mfp

RTOL = 1e-3
ELEMENTS = {"P2": skfem.ElementTriP2, "P3": skfem.ElementTriP3, "P4": skfem.ElementTriP4}
BARRIER = LANDSCAPES["barrier"][0]


def new_cells():
    arms = [[0, 0], [1, 0], [0, 1]], [[0, 1], [0, 2]]
    domains = {
        "surface": lambda small: mfp.tessellate_mesh(*mfp.shapes.torus(12 if small else 350)),
        "solid": lambda small: bricks([2 if small else 30] * 3, 1),
        "network": lambda small: mfp.tessellate_mesh(*arms, spacing=0.1 if small else 2e-6),
        "grid": lambda small: mfp.tessellate_grid([(0, 1)] * 2, 4 if small else 580),
    }
    for name, make in domains.items():
        make(True).refined()  # compiles
        cells = make(False)
        start = time.perf_counter()
        count = len(cells.refined()) - len(cells)
        seconds = time.perf_counter() - start
        print(f"{name}: {count:,} new cells, {1e6 * seconds / count:.1f} s a million", flush=True)


def finite_elements(mesh, element, energy, absorbs):
    """Refined by the jumps of the gradient, until the slowest rate changes by under RTOL twice."""
    stiffness = skfem.BilinearForm(lambda u, v, w: np.exp(-energy(w.x[0])) * dot(grad(u), grad(v)))
    mass = skfem.BilinearForm(lambda u, v, w: np.exp(-energy(w.x[0])) * u * v)
    jump = skfem.Functional(
        lambda w: w.h * np.exp(-energy(w.x[0])) * dot(grad(w["a"]) - grad(w["b"]), w.n) ** 2
    )
    rates = []
    while True:
        basis = skfem.Basis(mesh, element)
        free = basis.complement_dofs(basis.get_dofs()) if absorbs else np.arange(basis.N)
        K, M = (form.assemble(basis)[free][:, free] for form in (stiffness, mass))
        values, vectors = eigsh(K, 2 - absorbs, M, sigma=-0.01)
        rates.append(values[-1])
        if len(rates) > 2 and np.abs(np.diff(rates[-3:])).max() < RTOL * rates[-1]:
            return rates[-1]
        mode = np.zeros(basis.N)
        mode[free] = vectors[:, -1]
        a, b = (skfem.InteriorFacetBasis(mesh, element, side=side) for side in (0, 1))
        jumps = np.zeros(mesh.nfacets)
        jumps[a.find] = jump.elemental(a, a=a.interpolate(mode), b=b.interpolate(mode))
        mesh = mesh.refined(skfem.adaptive_theta(jumps[mesh.t2f].sum(axis=0)))


def barrier_gap(cells):
    return gap(mfp.assemble(cells, potential=lambda p: BARRIER(p[:, 0])))


def timed(work, truth):
    return min(timeit.repeat(work, number=1, repeat=3)), abs(work() / truth - 1)


def race(name, cells, answer, truth, *peer):
    ours, error = timed(lambda: mfp.converge(answer, cells, rtol=RTOL).value, truth)
    print(f"{name}: converge {ours:.3f} s, error {error:.0e}")
    mesh, energy, absorbs = peer
    for label, element in ELEMENTS.items():
        seconds, error = timed(lambda e=element: finite_elements(mesh, e(), energy, absorbs), truth)
        print(
            f"  scikit-fem {label} {seconds:.3f} s, error {error:.0e}, ratio {seconds / ours:.2f}"
        )


def main():
    corner, square = skfem.MeshTri.init_lshaped().refined(), skfem.MeshTri().refined(2)
    race("L-shape", l_shape(4), escape_rate, 9.6397238440, corner, np.zeros_like, True)
    cells = mfp.tessellate_mesh(square.p.T, square.t.T)
    race(
        "barrier", cells, barrier_gap, on_a_line("barrier").rates(False)[1], square, BARRIER, False
    )
    new_cells()


if __name__ == "__main__":
    main()
