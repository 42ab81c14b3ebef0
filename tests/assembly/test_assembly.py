import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import manifoldfp as mfp

from ..problems import icosphere, laplace_eigenvalues, slope, tilted_error, unchecked


@given(st.lists(st.tuples(st.integers(1, 4), st.booleans()), min_size=1, max_size=5))
def test_grid_laplacian_is_a_kronecker_sum(axes):
    shape, periodic = zip(*axes, strict=True)
    cells = mfp.tessellate_grid([(-1, k) for k in range(len(shape))], shape, periodic=periodic)
    expected = np.zeros((1, 1))
    for k, (count, wraps) in enumerate(axes):
        ahead = np.roll(np.eye(count), 1, axis=1) if wraps else np.eye(count, k=1)
        line = (ahead + ahead.T - np.diag((ahead + ahead.T).sum(axis=1))) * (count / (k + 1)) ** 2
        expected = np.kron(expected, np.eye(count)) + np.kron(np.eye(len(expected)), line)
    assert_allclose(mfp.assemble(cells).Q.toarray(), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([(1, 0)], 3), "low < high"),
        (([(0, 1)], 0), "at least 1"),
        (([(0, 1)], 2.5), "whole"),
        (([(0, 1)], (3, 3)), "each of 1 axes"),
        (([(0, np.inf)], 3), "infinite"),
        (([(0, 1)] * 4, 10**5), "GB of memory"),
    ],
)
def test_bad_grids(arguments, message):
    with pytest.raises(ValueError, match=message):
        mfp.tessellate_grid(*arguments)


@pytest.mark.parametrize("scheme", ["sg", "upwind"])
def test_rates_against_the_formula_face_by_face(scheme):
    cells, rng = icosphere(1), np.random.default_rng(0)
    energy = rng.normal(0, 2, len(cells))

    def drift(y):
        return np.sin(3 * y[:, ::-1])

    def diffusion(y):
        return 1.5 + y[:, 0]

    def B(x):
        return x / np.expm1(x) if scheme == "sg" else 1 + max(-x, 0)

    expected = np.zeros((len(cells), len(cells)))
    for face, (i, j) in enumerate(cells.pairs):
        middle, h = cells.midpoints[[face]], cells.distances[face]
        D = diffusion(middle)[0]
        P = drift(middle)[0] @ cells.normals[face] * h / D + energy[i] - energy[j]
        expected[i, j] = cells.areas[face] * D / h / cells.volumes[i] * B(-P)
        expected[j, i] = cells.areas[face] * D / h / cells.volumes[j] * B(P)
    Q = mfp.assemble(cells, diffusion=diffusion, drift=drift, potential=energy, scheme=scheme).Q
    assert isinstance(Q, sparse.csr_array)
    assert_allclose(Q.toarray(), expected - np.diag(expected.sum(axis=1)), rtol=1e-12)


@pytest.mark.parametrize(
    ("scheme", "order", "expected"),
    [("upwind", 1, [3.3e-2, 1.7e-2, 8.5e-3]), ("sg", 2, [4.4e-4, 1.1e-4, 2.8e-5])],
)
def test_convergence_on_the_sphere(scheme, order, expected):
    errors = [tilted_error(icosphere(level), scheme) for level in (4, 5, 6)]
    assert_allclose(errors, expected, rtol=0.05)
    assert abs(slope([4, 2, 1], errors) - order) < 0.05


@pytest.mark.parametrize(
    ("delta", "scheme", "expected"),
    [
        (0, "upwind", [2.522294, 0.539259, 0.827436]),
        (0, "sg", [2.460592, 0.514854, 1.022401]),
        (1, "upwind", [2.627052, 0.511066, 1.543478]),
        (1, "sg", [2.569882, 0.483358, 1.873548]),
    ],
)
@unchecked
def test_van_der_pol(delta, scheme, expected):
    def drift(points):
        x, y = points.T
        return np.column_stack([10 * (x - x**3 / 3 + y), delta - x])

    cells = mfp.tessellate_grid([(-3, 4), (-3, 3)], (100, 100))
    density = mfp.stationary(mfp.assemble(cells, diffusion=0.1, drift=drift, scheme=scheme))
    moments = (density * cells.volumes) @ cells.points**2
    assert_allclose([*moments, density.max()], expected, atol=1e-6)


def test_the_normal_part_of_a_drift_does_nothing():
    cells = icosphere(2)
    for drift in (lambda y: 50 * y, 50 * cells.points):
        assert abs(mfp.assemble(cells, drift=drift).Q - mfp.assemble(cells).Q).max() < 1e-10


@pytest.mark.filterwarnings("ignore:the potential jumps")
def test_no_diffusion_is_plain_upwinding():
    ring = mfp.tessellate_grid([(0, 1)], 5, periodic=True)
    Q = mfp.assemble(ring, diffusion=0, drift=2.0, potential=np.arange(5)).Q.toarray()
    assert_allclose(Q, 10 * (np.roll(np.eye(5), 1, axis=1) - np.eye(5)))


def test_a_jump_in_diffusion_acts_in_series():
    cells = mfp.tessellate_grid([(0, 2)], 2)
    assert_allclose(laplace_eigenvalues(mfp.tessellate_grid([(0, np.pi)], 200), 1, 3), 3, rtol=1e-4)
    assert_allclose(mfp.assemble(cells, diffusion=[1, 3]).Q[0, 1], 1 / (0.5 / 1 + 0.5 / 3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"diffusion": -1}, "negative"),
        ({"diffusion": lambda y: y[:, 0]}, r"negative \(.* at \("),
        ({"potential": np.ones(7)}, r"shape \(7,\); give \(42,\)"),
        ({"potential": lambda y: y}, r"shape \(42, 3\)"),
        ({"potential": lambda y: np.log(y[:, 0])}, r"potential at \(.*\) is NaN"),
        ({"potential": np.full(42, np.inf)}, "infinite at cell 0"),
        ({"drift": np.ones(42)}, r"give \(42, 3\)"),
        ({"drift": 1.0}, "drift has shape"),
        ({"drift": [1e308, 1e308, 0]}, "overflows"),
        ({"scheme": "central"}, "choose from 'sg', 'upwind'"),
    ],
)
def test_bad_fields(options, message):
    with pytest.raises(ValueError, match=message):
        mfp.assemble(icosphere(1), **options)


def test_a_users_own_rates():
    given_rates = sparse.csr_array([[0.0, 2], [1, 0]])
    q = mfp.Generator(given_rates)
    assert_array_equal(q.Q.toarray(), [[-2, 2], [1, -1]])
    assert given_rates.data.flags.writeable
    with pytest.raises(ValueError, match="read-only"):
        q.Q.data[0] = 5


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[-1, 2], [1, -2]], r"pass Q\.T"),
        ([[0.9, 0.1], [0.2, 0.8]], "transition matrix"),
        ([[1, -1], [1, -1]], r"Q\[0, 1\] is -1"),
        ([[0, np.nan], [1, 0]], "nan"),
        ([[0, 1, 2]], "square"),
    ],
)
def test_bad_rate_matrices(matrix, message):
    with pytest.raises(ValueError, match=message):
        mfp.Generator(matrix)
