import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal

import manifoldfp as mfp
from manifoldfp._linalg.eigen import exponential, slow_modes, subspaces

from ..problems import (
    double_well,
    driven_double_well,
    icosphere,
    random_process,
    rotation,
    unchecked,
)


def assert_same_values(found, expected, rtol):
    """Equal as multisets, in whatever order equal real parts come."""
    left = list(found)
    for value in expected:
        nearest = left.pop(int(np.argmin(np.abs(np.array(left) - value))))
        assert abs(nearest - value) <= rtol * abs(value), (value, found)


def assert_consistent(q, modes):
    volumes, scale = q.cells.volumes, 1e-9 * abs(q.Q).max()
    right, masses = modes.right, modes.left * volumes[:, None]
    assert_allclose(q.Q @ right, right * modes.eigenvalues, atol=scale * np.abs(right).max())
    assert_allclose(q.Q.T @ masses, masses * modes.eigenvalues, atol=scale * np.abs(masses).max())
    assert_allclose(masses.T @ right, np.eye(right.shape[1]), atol=1e-7)
    assert_allclose(masses[:, 0].real @ np.abs(right) ** 2, 1, rtol=1e-7)
    assert_allclose(modes.left[:, 0], mfp.stationary(q), rtol=1e-6, atol=1e-9)
    assert (np.diff(modes.eigenvalues.real) <= 0).all()


@pytest.fixture(params=["restarted", "blocks"])
def either_iteration(request, monkeypatch):
    if request.param == "blocks":
        monkeypatch.setattr(subspaces, "_BLOCKS_ABOVE", 0)


@pytest.mark.usefixtures("either_iteration")
def test_rotation_on_a_sphere():
    q = mfp.assemble(icosphere(5), drift=lambda y: 2 * rotation(y))
    modes = mfp.spectrum(q, 9)
    exact = [-n * (n + 1) + 2j * m for n in range(3) for m in range(-n, n + 1)]
    assert_same_values(modes.eigenvalues, exact, 0.002)
    assert_consistent(q, modes)


@pytest.mark.parametrize("count", [2, 7, 19, 27])
@pytest.mark.usefixtures("either_iteration")
def test_copies_of_repeated_eigenvalues(count):
    q = mfp.assemble(mfp.tessellate_grid([(0, 12)] * 3, 12, periodic=True))
    one = 2 * np.cos(np.arange(12) * np.pi / 6) - 2
    exact = np.sort(np.add.outer(np.add.outer(one, one), one).ravel())[::-1]
    modes = mfp.spectrum(q, count)
    assert_allclose(modes.eigenvalues, exact[:count], rtol=1e-10)
    assert_consistent(q, modes)


@pytest.mark.parametrize("shape", [(40, 30), (30, 900)])
@pytest.mark.usefixtures("either_iteration")
@unchecked
def test_a_slow_mode_that_rotates_fast(shape):
    cells = mfp.tessellate_grid([(0, 2 * np.pi), (0, np.pi)], shape, periodic=[True, False])
    q = mfp.assemble(cells, diffusion=np.diag([0.01, 5]), drift=[60.0, 0])
    row = q.Q[[0]].toarray().reshape(shape)
    row[0, 0] += row[0, 1]
    along = np.fft.fft(row[:, 0])[1:]
    across = 2 * row[0, 1] * (np.cos(np.arange(shape[1]) * np.pi / shape[1]) - 1)
    exact = np.add.outer(np.r_[0, along], across).ravel()
    modes = mfp.spectrum(q, 6)
    assert_same_values(modes.eigenvalues, exact[np.argsort(-exact.real)][:6], 1e-7)
    assert np.abs(modes.eigenvalues.imag).max() > 50


def test_it_says_when_it_cannot_be_sure(monkeypatch):
    monkeypatch.setattr(exponential, "_BUDGET", 0)
    cells = mfp.tessellate_grid([(0, 2 * np.pi), (0, np.pi)], (40, 30), periodic=[True, False])
    q = mfp.assemble(cells, diffusion=np.diag([0.01, 0.05]), drift=[60.0, 0])
    with pytest.warns(mfp.ManifoldWarning, match="incomplete"):
        assert not mfp.spectrum(q, 4).complete


def precise_rates(q, count):
    """By bisection on Sturm's sequence for a birth–death chain, in 150 digits."""
    with mpmath.workdps(150):
        up = [*map(mpmath.mpf, q.Q.diagonal(1)), 0]
        down = [0, *map(mpmath.mpf, q.Q.diagonal(-1))]

        def below(x):
            pivot, found = 1, 0
            for i in range(len(up)):
                pivot = up[i] + down[i] - x - down[i] * up[i - 1] / pivot
                found += pivot < 0
            return found

        rates = []
        for k in range(1, count):
            low, high = mpmath.mpf(10) ** -120, mpmath.mpf(10) ** 9
            for _ in range(45):
                middle = mpmath.sqrt(low * high)
                low, high = (low, middle) if below(middle) > k else (middle, high)
            rates.append(float(low))
    return np.array([0, *rates])


@pytest.mark.parametrize(("barrier", "size"), [(60, 100), (60, 400), (200, 400)])
def test_a_tiny_rate_beside_ordinary_ones(barrier, size):
    cells, potential = double_well(barrier, size)
    q = mfp.assemble(cells, potential=potential, diffusion=1 / barrier)
    exact = precise_rates(q, 5)
    assert exact[1] < np.exp(2 - barrier)
    for count in (2, 5):
        modes = mfp.spectrum(q, count)
        assert_allclose(-modes.eigenvalues, exact[:count], rtol=1e-9)
        assert_consistent(q, modes)
    assert (np.diff(modes.right[:, 1]) * modes.right[-1, 1] > -1e-7).all()


@pytest.mark.usefixtures("either_iteration")
def test_a_ladder_of_barriers():
    cells = mfp.tessellate_grid([(0, 4)], 300)
    x = cells.points[:, 0]
    q = mfp.assemble(
        cells,
        potential=np.array([5, 20, 45, 80, 5])[np.round(x).astype(int)] * np.cos(np.pi * x) ** 2,
    )
    assert_allclose(-mfp.spectrum(q, 6).eigenvalues, precise_rates(q, 6), rtol=1e-8)


@pytest.mark.usefixtures("either_iteration")
@unchecked
def test_a_tiny_rate_in_a_driven_system():
    q, _ = driven_double_well(60, (80, 12))
    cells, potential = double_well(60, 80)
    modes = mfp.spectrum(q, 4)
    assert_allclose(
        -modes.eigenvalues[:2],
        precise_rates(mfp.assemble(cells, potential=potential), 2),
        rtol=1e-8,
    )
    assert abs(modes.eigenvalues[2].imag) > 10
    assert_consistent(q, modes)


def test_strong_reversible_drift():
    q = mfp.assemble(mfp.tessellate_grid([(0, 1)], 500), drift=[150.0])
    exact = eigvalsh_tridiagonal(q.Q.diagonal(), np.sqrt(q.Q.diagonal(1) * q.Q.diagonal(-1)))[::-1]
    assert_allclose(mfp.spectrum(q, 5).eigenvalues[1:], exact[1:5], rtol=1e-9)


@given(st.integers(0, 999), st.integers(1, 8), st.booleans())
@unchecked
def test_against_dense_eigenvalues(seed, count, iterative):
    q = random_process(4 * seed + 1 if iterative else seed)[0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(slow_modes, "_DENSE_BELOW", 0 if iterative else 200)
        modes = mfp.spectrum(q, count)
        assert_consistent(q, modes)
    assert_allclose(
        modes.eigenvalues.real,
        np.sort(np.linalg.eigvals(q.Q.toarray()).real)[::-1][:count],
        atol=1e-8,
    )


def test_components_and_transient_cells():
    Q = mfp.assemble(icosphere(3)).Q
    modes = mfp.spectrum(mfp.Generator(sparse.block_diag([Q, 2 * Q])), 6)
    assert_allclose(modes.eigenvalues, [0, 0, -2, -2, -2, -4], rtol=1e-3)
    leaky = mfp.spectrum(mfp.Generator([[0, 0, 0], [1, 0, 3], [0, 0, 0]]), 3)
    assert_allclose(leaky.eigenvalues, [0, 0, -4])
    assert_allclose(leaky.left.T @ leaky.right, np.eye(3), atol=1e-12)


@unchecked
def test_metastable_sets_of_a_double_well():
    cells, potential = double_well(60, (80, 4))
    q = mfp.assemble(cells, potential=potential)
    sets, left = mfp.metastable_sets(q, 2), cells.points[:, 0] < 0
    assert ((sets.labels == 0) == left).all()
    assert_allclose(sets.populations[0], (mfp.stationary(q) * cells.volumes)[left].sum(), rtol=1e-6)
    paths = mfp.transition_paths(q, lambda y: y[:, 0] < -0.8, lambda y: y[:, 0] > 0.8)
    assert_allclose(sets.rates[0, 1], paths.rate, rtol=1e-5)


def test_metastable_sets_on_a_driven_ring():
    cells = mfp.tessellate_grid([(0, 3)], 300, periodic=True)
    q = mfp.assemble(
        cells,
        potential=lambda y: 6 * np.cos(2 * np.pi * y[:, 0]) + 0.1 * np.sin(2 * np.pi * y[:, 0] / 3),
        drift=[3.0],
    )
    sets = mfp.metastable_sets(q, 3)
    a, b, c = sets.labels[[50, 150, 250]]
    assert sets.crispness > 0.99
    assert_allclose(sets.memberships.sum(axis=1), 1)
    assert_allclose(sets.populations @ sets.rates, 0, atol=1e-8)
    loop = sets.rates[[a, b, c], [b, c, a]].prod() / sets.rates[[b, c, a], [a, b, c]].prod()
    assert_allclose(np.log(loop), 9, rtol=0.02)  # the work done in one turn
    with pytest.raises(ValueError, match="complex"):
        mfp.metastable_sets(q, 2)
