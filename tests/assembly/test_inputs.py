"""What people type, and the slips that used to pass in silence."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import manifoldfp as mfp

from ..problems import icosphere, l1, normalised, on_sphere

BOX = mfp.tessellate_grid([(0, 1), (0, 2)], (6, 8))


def same_rates(a, b):
    assert_allclose(a.Q.toarray(), b.Q.toarray(), rtol=1e-13)


@pytest.mark.parametrize("unit", [1e-6, 1e-2, 1, 1e5])
def test_no_check_of_a_tensor_depends_on_the_units(unit):
    cells, units = mfp.tessellate_grid([(-5, 5), (-5 * unit, 5 * unit)], 20), np.diag([1, unit])
    with pytest.warns(mfp.ManifoldWarning, match="90% of the flux is along them"):
        mfp.assemble(cells, diffusion=units @ [[1, 0.9], [0.9, 1]] @ units)
    mfp.assemble(cells, diffusion=units @ [[1, 1e-3], [1e-3, 1]] @ units)
    with pytest.raises(ValueError, match="negative eigenvalue"):
        mfp.assemble(cells, diffusion=units @ [[1, 1.1], [1.1, 1]] @ units)
    with pytest.raises(ValueError, match="not symmetric"):
        mfp.assemble(cells, diffusion=units @ [[1, 0.1], [0, 1]] @ units)


@pytest.mark.parametrize("as_array", [False, True])
@pytest.mark.parametrize("kind", ["ring", "torus", "cloud"])
def test_a_tilt_on_a_periodic_axis(kind, as_array):
    cells = {
        "ring": lambda: mfp.tessellate_grid([(0, 2 * np.pi)], 100, periodic=True),
        "torus": lambda: mfp.tessellate_grid([(-np.pi, np.pi)] * 2, 40, periodic=True),
        "cloud": lambda: mfp.tessellate_points(
            np.random.default_rng(0).uniform(0, 2 * np.pi, (3000, 2)), period=2 * np.pi
        ),
    }[kind]()

    def build(potential):
        return mfp.assemble(cells, potential=potential(cells.points) if as_array else potential)

    with pytest.warns(mfp.ManifoldWarning, match=r"jumps by 1.[89].* seam .* axis x.* drift="):
        build(lambda p: 3 * np.cos(p[:, 0] + 1) - 0.3 * p[:, 0])
    build(lambda p: 3 * np.cos(p[:, 0] + 1))
    build(lambda p: np.abs(np.sin(p[:, 0] / 2)))
    build(lambda p: 4.0 * (np.sin(p[:, 0]) > 0))


@pytest.mark.parametrize(
    "options",
    [
        {"potential": lambda p: np.linalg.norm(p - [0.5, 1])},
        {"potential": lambda p: -p[0]},
        {"potential": lambda p: math.exp(p[0])},
        {"potential": lambda p: 1 if p[0] > 0.5 else 0},
        {"potential": lambda p: p[0][0]},
        {"drift": lambda p: -p[0]},
        {"drift": lambda p: np.array([-p[1], p[0]])},
        {"diffusion": lambda p: 1 + p[0] ** 2},
        {"diffusion": lambda p: 1 + np.sum(p**2)},
    ],
)
def test_a_function_of_one_point(options):
    with pytest.raises(ValueError, match=r"written for a single point.*p\[:, 0\]"):
        mfp.assemble(BOX, **options)


def test_other_functions():
    with pytest.raises(ValueError, match=r"must take one argument.*shape \(m, 2\)"):
        mfp.assemble(BOX, potential=lambda x, y: x * y)
    with pytest.raises(ValueError, match="must take one argument"):
        mfp.committor(mfp.assemble(BOX), lambda x, y: x < 0.2, [47])
    with pytest.raises(ValueError, match="single point"):
        mfp.committor(mfp.assemble(BOX), lambda p: p[0] < 0.2, [47])
    with pytest.warns(mfp.ManifoldWarning, match="lacks its axis"):
        mfp.assemble(BOX, drift=lambda p: p / np.linalg.norm(p))
    with pytest.raises(ZeroDivisionError):
        mfp.assemble(BOX, potential=lambda p: 1 / 0)
    constants = mfp.assemble(BOX, diffusion=lambda p: 2, drift=lambda p: [1, 0])
    same_rates(constants, mfp.assemble(BOX, diffusion=2, drift=[1, 0]))


@pytest.mark.parametrize("scheme", ["sg", "high"])
@pytest.mark.parametrize(
    ("convention", "mean"), [("ito", 1), ("stratonovich", 1.25), ("fick", 1.5)]
)
def test_the_conventions_on_a_square_root_process(convention, mean, scheme):
    cells = mfp.tessellate_grid([(0, 12)], 600)
    q = mfp.assemble(
        cells, diffusion=lambda p: p[:, 0] / 2, drift=lambda p: 1 - p,
        convention=convention, scheme=scheme,
    )  # fmt: skip
    assert (mfp.stationary(q) * cells.volumes) @ cells.points[:, 0] == pytest.approx(mean, rel=1e-3)


@pytest.mark.parametrize(("convention", "power"), [("ito", 1), ("stratonovich", 0.5)])
def test_the_conventions_with_a_matrix(convention, power):
    cells = mfp.tessellate_grid([(0, 2), (0, 1)], 60)

    def diagonal(p):
        return np.c_[1 + p[:, 0] ** 2, 2 + np.sin(3 * p[:, 1])]

    density = mfp.stationary(mfp.assemble(cells, diffusion=diagonal, convention=convention))
    exact = normalised(cells, diagonal(cells.points).prod(axis=1) ** -power)
    assert l1(cells, density, exact) < 3e-4


@pytest.mark.parametrize("convention", ["ito", "stratonovich"])
def test_a_full_matrix_that_turns(convention):
    """D = 1 along the radius and 4 round it: π is r³ by Itô, and r by Stratonovich."""

    def matrices(p):
        unit = p / np.linalg.norm(p, axis=1, keepdims=True)
        return 4 * np.eye(2) - 3 * unit[:, :, None] * unit[:, None, :]

    r, angle = np.meshgrid(np.linspace(1, 2, 40), np.arange(200) * np.pi / 100, indexing="ij")
    at = np.arange(r.size).reshape(r.shape)
    on = np.roll(at, -1, axis=1)
    quads = np.stack([at[:-1], at[1:], on[1:], on[:-1]], axis=-1).reshape(-1, 4)
    points = np.c_[(r * np.cos(angle)).ravel(), (r * np.sin(angle)).ravel()]
    cells = mfp.tessellate_mesh(points, quads, metric=lambda p: np.linalg.inv(matrices(p)))
    density = mfp.stationary(mfp.assemble(cells, diffusion=matrices, convention=convention))
    exact = normalised(cells, r.ravel() ** (3 if convention == "ito" else 1))
    assert l1(cells, density, exact) < 3e-3


def test_a_constant_diffusion_has_no_convention():
    for cells in (BOX, icosphere(2), mfp.tessellate_points(on_sphere(300), dim=2)):
        same_rates(
            mfp.assemble(cells, diffusion=2, convention="ito"), mfp.assemble(cells, diffusion=2)
        )
    with pytest.raises(ValueError, match="unknown convention 'Ito'"):
        mfp.assemble(BOX, convention="Ito")


@pytest.mark.parametrize("scheme", ["sg", "high"])
def test_an_infinite_potential_is_a_wall(scheme):
    wide, narrow = (mfp.tessellate_grid([(0, w), (0, 1)], (20 * w, 20)) for w in (4, 1))
    inside = wide.points[:, 0] < 1

    def build(cells):
        potential = lambda p: np.where(p[:, 0] < 1, p[:, 0] * p[:, 1], np.inf)  # noqa: E731
        return mfp.assemble(cells, potential=potential, scheme=scheme)

    q, plain = build(wide), build(narrow)
    assert mfp.is_reversible(q)
    assert_array_equal(mfp.stationary(q)[~inside], 0)
    assert_allclose(mfp.stationary(q)[inside], mfp.stationary(plain), rtol=1e-9)
    assert_allclose(*(mfp.spectrum(x, 4).eigenvalues for x in (q, plain)), rtol=1e-7)
    rates = [mfp.transition_paths(x, [0], [399]).rate for x in (q, plain)]
    assert rates[0] == pytest.approx(rates[1], rel=1e-7)
    assert mfp.evolve(q, 1.0, [0.5])[0, ~inside].max() < 1e-8
    assert_allclose(*(mfp.metastable_sets(x, 2).populations for x in (q, plain)), atol=1e-3)


def test_infinities_that_are_no_wall():
    with pytest.raises(ValueError, match="at every cell joined to it"):
        mfp.assemble(BOX, potential=np.inf)
    with pytest.raises(ValueError, match="infinite at cell 0"):
        mfp.assemble(BOX, potential=np.r_[-np.inf, np.zeros(47)])


def test_arrays_in_the_shape_of_the_grid():
    x, y = BOX.points.T.reshape(2, 6, 8)
    flat = mfp.assemble(BOX, diffusion=1 + y.ravel(), potential=x.ravel(), drift=BOX.points)
    for drift in (np.stack([x, y], axis=-1), [x, y]):
        same_rates(mfp.assemble(BOX, diffusion=1 + y, potential=x, drift=drift), flat)
    assert_array_equal(
        mfp.committor(flat, x < 0.2, x > 0.8), mfp.committor(flat, range(8), range(40, 48))
    )
    assert_array_equal(mfp.evolve(flat, x, [1]), mfp.evolve(flat, x.ravel(), [1]))
    with pytest.raises(ValueError, match=r"transpose it.*indexing='ij'"):
        mfp.assemble(BOX, potential=x.T)


def test_a_diagonal():
    same_rates(mfp.assemble(BOX, diffusion=[1, 2]), mfp.assemble(BOX, diffusion=np.diag([1, 2])))
    two = mfp.tessellate_grid([(0, 2), (0, 1)], (2, 1))
    assert mfp.assemble(two, diffusion=[1, 3]).Q[0, 1] == 1.5  # a value for each cell
