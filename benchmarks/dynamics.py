"""Evolution, random walks and rates; and a page to show them on."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from harness import Case
from inputs import geodesic_sphere, l1_difference, sphere_points, superlu, swirling

TIME, MODES = 0.05, 10


def spreading(count):
    import manifoldfp as mfp

    cells = mfp.tessellate_points(sphere_points(count))
    density = np.exp(8 * cells.points[:, 0])
    return swirling(cells), density / (density @ cells.volumes)


def our_evolution(count):
    import manifoldfp as mfp

    q, density = spreading(count)
    return lambda: mfp.evolve(q, density, [TIME])[0] * q.cells.volumes


def scipy_evolution(count):
    from scipy.sparse.linalg import expm_multiply

    q, density = spreading(count)
    forward = (TIME * q.Q.T).tocsr()
    return lambda: expm_multiply(forward, density * q.cells.volumes)


def our_walks(jumps):
    """From the stationary density, for so long that this many jumps are expected."""
    import manifoldfp as mfp

    q, walkers = swirling(geodesic_sphere(40_000)), 1000
    masses = mfp.stationary(q) * q.cells.volumes
    starts = np.random.default_rng(0).choice(len(masses), walkers, p=masses)
    time = jumps / walkers / (masses @ -q.Q.diagonal())
    return lambda: mfp.sample_paths(q, starts, [time], walkers=walkers, seed=0)


def between_poles(count):
    q = swirling(geodesic_sphere(count))
    return q, q.cells.points[:, 2] < -0.9, q.cells.points[:, 2] > 0.9


def our_rates(count):
    import manifoldfp as mfp

    q, source, target = between_poles(count)

    def work():
        committor, modes = mfp.committor(q, source, target), mfp.spectrum(q, MODES)
        return np.r_[committor, modes.eigenvalues.real, np.abs(modes.right[0, 0])]

    return work


def scipy_rates(count):
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator, eigs

    q, source, target = between_poles(count)
    Q, free = q.Q, ~source & ~target

    def work():
        committor = target.astype(float)
        committor[free] = superlu(-Q[free][:, free]).solve((Q @ committor)[free])
        shifted = superlu(Q - 0.5 * sparse.eye_array(Q.shape[0]))
        inverse = LinearOperator(Q.shape, shifted.solve, dtype=float)
        values = eigs(Q, MODES, sigma=0.5, OPinv=inverse, tol=1e-10)[0]
        return np.r_[committor, -np.sort(-values.real), 1.0]

    return work


def kramers_gap(scheme, size):
    from equal_accuracy import PROBLEMS, ours

    warnings.simplefilter("ignore")
    return lambda: np.array([ours(scheme, PROBLEMS["Kramers gap"], size)])


def our_page(count):
    import manifoldfp as mfp

    cells = geodesic_sphere(count)

    def work():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "view.html"
            mfp.view(cells, dict(zip("abc", np.sin(3 * cells.points.T), strict=True)), path=path)
            return np.array([path.stat().st_size / 1e6])

    return work


CASES = {
    "high": Case(
        "the gap of Kramers' problem on 400 x 400 cells, from nothing", 400, 60,
        {scheme: partial(kramers_gap, scheme) for scheme in ("high", "sg")},
        error=lambda answer, *_: answer[0], error_name="error",
    ),
    "page": Case(
        "a page of 200,000 cells on a sphere, with three fields", 200_000, 500,
        {"manifoldfp": our_page}, error=lambda answer, *_: answer[0], error_name="megabytes",
    ),
    "evolve": Case(
        "evolution to t = 0.05 on 20,000 random points of a sphere", 20_000, 300,
        {"manifoldfp": our_evolution, "expm_multiply": scipy_evolution}, {"expm_multiply": 100},
        l1_difference, "L1 difference",
    ),
    "walks": Case(
        "100 million jumps of 1,000 walkers on 40,000 cells", 100_000_000, 100_000,
        {"manifoldfp": our_walks}, time_target=10,
    ),
    "rates": Case(
        "a committor and ten eigenpairs, a million cells on a sphere", 1_000_000, 2000,
        {"manifoldfp": our_rates, "splu and eigs": scipy_rates}, {"splu and eigs": 3},
        lambda answer, ours, size: np.abs(answer - ours).max(), "largest difference",
        memory_target=4,
    ),
}  # fmt: skip
