"""`refined` and `spacing` keep the shape, and what is attached to it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import manifoldfp as mfp

from ..problems import on_sphere, quietly, slope, unchecked
from ..solids import ball

pytestmark = unchecked

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2, 3]]
TENSOR = np.array([[1, 0.6], [0.6, 1]])
BOOK = [[0, 0, 0], [0, 0, 1], [1, 0, 0], [0, 1, 0], [-1, -1, 0]], [[0, 1, 2], [0, 1, 3], [0, 1, 4]]
DOMAINS = {
    "surface": lambda: mfp.tessellate_mesh(*mfp.shapes.sphere(1)),
    "sheet": lambda: mfp.tessellate_mesh(*SQUARE),
    "non-manifold": lambda: quietly(mfp.tessellate_mesh, *BOOK),
    "metric": lambda: mfp.tessellate_mesh(*SQUARE, metric=np.linalg.inv(TENSOR)),
    "solid": lambda: mfp.tessellate_mesh(*ball(1), solid=True),
    "network": lambda: mfp.tessellate_mesh([[0, 0], [1, 0], [0, 1]], [[0, 1], [0, 2]]),
    "periodic": lambda: mfp.tessellate_grid([(0, 1)] * 2, 4, periodic=True),
    "graded": lambda: mfp.tessellate_grid([[0, 0.1, 0.4, 1], (0, 1)], (None, 3)),
    "masked": lambda: mfp.tessellate_grid([(0, 1)] * 2, 4, inside=np.tri(4, dtype=bool)),
    "skewed": lambda: mfp.tessellate_grid(
        [(0, 1)] * 2, 5, periodic=True, metric=np.linalg.inv(TENSOR)
    ),
}
every_domain = pytest.mark.parametrize("kind", DOMAINS)


@every_domain
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_the_shape_stays(kind, seed):
    rng = np.random.default_rng(seed)
    cells = first = DOMAINS[kind]()
    for _ in range(2):
        marked = rng.random(len(cells)) < 0.3
        marked[rng.integers(len(cells))] = True
        finer = cells.refined(marked)
        assert len(finer) > len(cells)
        cells = finer
    assert cells.volumes.sum() == pytest.approx(first.volumes.sum(), rel=1e-10)
    assert cells.components.max() == first.components.max()
    assert cells.volumes.min() > 0


@pytest.mark.parametrize("kind", ["surface", "sheet", "solid", "network", "graded"])
def test_spacing_bounds_the_steps(kind):
    cells = DOMAINS[kind]().refined(spacing=0.3)
    assert np.median(cells.distances) <= 0.3
    assert len(cells.refined(spacing=0.3)) == len(cells)


def test_refinement_is_local():
    cells = mfp.tessellate_mesh(*SQUARE, spacing=0.1)
    for _ in range(3):
        cells = cells.refined(lambda p: np.hypot(*p.T) < 0.1)
    near = np.hypot(*cells.points.T) < 0.05
    far = np.hypot(*cells.points.T) > 0.7
    assert cells.volumes[far].mean() > 40 * cells.volumes[near].mean()


def test_the_error_falls_at_second_order_on_a_square_of_two_triangles():
    cells, errors = mfp.tessellate_mesh(*SQUARE).refined().refined(), []
    for _ in range(3):
        cells = cells.refined()
        errors.append(
            abs(mfp.quasi_stationary(mfp.assemble(cells), mfp.wall()).rate - 2 * np.pi**2)
        )
    assert slope([4, 2, 1], errors) == pytest.approx(2, abs=0.1)


def test_named_arrays_carry_over():
    import pyvista as pv

    mesh = pv.Plane(i_resolution=2, j_resolution=2).triangulate()
    mesh.clear_data()
    mesh["height"] = 2.0 * mesh.points[:, 0] + mesh.points[:, 1]
    cells = mfp.tessellate_mesh(mesh).refined().refined()
    assert_allclose(cells.arrays["height"], cells.points @ [2, 1, 0], atol=1e-12)


def test_a_mesh_keeps_its_sites_first():
    cells = DOMAINS["surface"]()
    assert_array_equal(cells.refined().points[: len(cells)], cells.points)


def test_what_cannot_be_refined_says_so():
    with pytest.raises(ValueError, match="cannot be refined"):
        mfp.tessellate_points(on_sphere(200), dim=2).refined()
    with pytest.raises(ValueError, match="spacing"):
        DOMAINS["sheet"]().refined(spacing=0)


@pytest.mark.parametrize("kind", ["sheet", "solid", "network", "graded"])
def test_an_absurd_spacing_is_refused_at_once(kind):
    with pytest.raises(mfp.TooLargeError):
        DOMAINS[kind]().refined(spacing=1e-13)


def test_integrate():
    cells = mfp.tessellate_grid([(0, 2), (0, 3)], 10)
    assert cells.integrate(1) == pytest.approx(6)
    assert_allclose(cells.integrate(cells.points), [6, 9])
    assert_allclose(cells.integrate(np.outer([1, 2, 3], cells.points[:, 0])), [6, 12, 18])
