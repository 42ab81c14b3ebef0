import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from manifoldfp._linalg.orthonormal import orthonormalize


@given(st.integers(0, 10**6), st.integers(0, 9), st.integers(1, 5), st.integers(0, 12))
def test_a_block_that_lies_nearly_within_the_basis(seed, known, width, decades):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(40, known)))[0].T
    block = rng.normal(size=(width, known)) @ basis + rng.normal(size=(width, 40)) / 10**decades
    rows = np.vstack([basis, block])
    coefficients = orthonormalize(rows, known)
    assert_allclose(rows @ rows.T, np.eye(known + width), atol=1e-13)
    assert_allclose(coefficients.T @ rows, block, atol=1e-13)


def test_dependent_directions_are_dropped():
    a, b = np.random.default_rng(0).normal(size=(2, 70_000))  # long enough for the threads
    rows = np.array([a, b, a - 2 * b, 0 * a])
    coefficients = orthonormalize(rows, 0)
    assert_allclose(coefficients.T @ rows[:2], [a, b, a - 2 * b, 0 * a], atol=1e-12)
    assert len(orthonormalize(np.vstack([np.eye(3), [1.0, 2, 3]]), 3)) == 3


def test_tiny_components_keep_their_relative_accuracy():
    rows = np.array([[1e-100, 1, 0], [3e-100, 1, 2]])
    orthonormalize(rows, 1)
    assert_allclose(np.abs(rows[1]), [1e-100, 0, 1], rtol=1e-14, atol=1e-150)
