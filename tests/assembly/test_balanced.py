import numpy as np
import pytest
from numpy.testing import assert_allclose

import manifoldfp as mfp

from ..problems import (
    icosphere,
    l1,
    normalised,
    on_sphere,
    quietly,
    rotation,
    sheet,
    slope,
    tilted_current,
    tilted_density,
    tilted_drift,
    unchecked,
)


def relative_error(cells, found, exact):
    return (
        cells.volumes
        @ np.linalg.norm(found - exact, axis=1)
        / (cells.volumes @ np.linalg.norm(exact, axis=1))
    )


@pytest.mark.parametrize(("scheme", "order"), [("upwind", 1), ("sg", 2)])
def test_both_assemblies_travel_the_right_way(scheme, order):
    errors = []
    for cells in map(icosphere, (3, 4, 5)):
        x, y, _ = cells.points.T
        exact = 1 + np.exp(-2 * 0.5 * 0.7) * (x * np.cos(0.7) + y * np.sin(0.7))
        options = {"diffusion": 0.5, "scheme": scheme}
        processes = (
            mfp.assemble(cells, drift=rotation, **options),
            mfp.assemble_balanced(cells, 1.0, drift=rotation, **options),
            mfp.assemble_balanced(cells, 1.0, stream=lambda y: -y[:, 2] / (4 * np.pi), **options),
        )
        errors.append(
            [l1(cells, mfp.evolve(q, 1 + x, [0.7])[0], exact) / 4 / np.pi for q in processes]
        )
    assert_allclose(slope([4, 2, 1], errors), order, atol=0.15)
    assert max(errors[-1]) < (5e-3 if order == 1 else 1e-4)


def test_the_assemblies_agree_for_an_uneven_density():
    gaps = []
    for cells in map(icosphere, (3, 4, 5)):
        pair = (
            mfp.assemble(cells, drift=tilted_drift),
            mfp.assemble_balanced(cells, tilted_density, drift=tilted_drift),
        )
        gaps.append(
            l1(
                cells,
                *(mfp.evolve(q, normalised(cells, 1 + cells.points[:, 1]), [0.2])[0] for q in pair),
            )
        )
    assert slope([4, 2, 1], gaps) > 1.8
    assert gaps[-1] < 4e-4


def test_without_a_flow_it_is_the_scheme_for_a_potential():
    cells = icosphere(2)
    balanced = mfp.assemble_balanced(cells, 900 * cells.points[:, 2], log=True, diffusion=0.3)
    plain = mfp.assemble(cells, potential=-900 * cells.points[:, 2], diffusion=0.3)
    assert_allclose(balanced.Q.toarray(), plain.Q.toarray(), rtol=1e-10)


@pytest.mark.parametrize("kind", ["mesh", "inside out", "mixed winding", "cloud", "coarse"])
def test_a_stream_function_on_a_sphere(kind):
    vertices, faces = mfp.shapes.sphere(4)
    flipped = {"inside out": 1.0, "mixed winding": 0.5}.get(kind, 0.0)
    faces = np.where(
        np.random.default_rng(0).random((len(faces), 1)) < flipped, faces[:, ::-1], faces
    )
    cells = mfp.tessellate_mesh(vertices, faces, sites=250 if kind == "coarse" else None)
    cells = mfp.tessellate_points(on_sphere(3000)) if kind == "cloud" else cells

    def stream(y):
        return 3 * y[:, 0] * y[:, 1]

    for flow in ({"stream": stream}, {"stream": stream(cells.points)}, {"current": tilted_current}):
        found = mfp.current(mfp.assemble_balanced(cells, tilted_density, **flow))
        assert relative_error(cells, found, tilted_current(cells.points)) < {
            "coarse": 0.1,
            "cloud": 0.05,
        }.get(kind, 0.01)


def test_flat_stream_functions_and_vector_potentials():
    def stream(y):
        return np.sin(np.pi * y[:, 0]) * np.sin(np.pi * y[:, 1])

    def exact(y):
        (sx, sy), (cx, cy) = np.sin(np.pi * y[:, :2].T), np.cos(np.pi * y[:, :2].T)
        return np.pi * np.c_[-sx * cy, cx * sy, 0 * sx][:, : y.shape[1]]

    points, quads = sheet(30, 30)
    clockwise = mfp.tessellate_mesh(np.c_[points, np.zeros(900)], quads[:, ::-1])
    for cells in (mfp.tessellate_grid([(0, 1)] * 2, (30, 20)), clockwise):
        found = mfp.current(mfp.assemble_balanced(cells, lambda y: 1 + y[:, 0], stream=stream))
        assert relative_error(cells, found, exact(cells.points)) < 0.03
    cells = mfp.tessellate_grid([(0, 1)] * 3, (20, 16, 4))
    q = mfp.assemble_balanced(cells, 1.0, stream=lambda y: np.outer(stream(y), [0, 0, -1]))
    assert relative_error(cells, mfp.current(q), exact(cells.points)) < 0.04


@unchecked
def test_a_density_beyond_the_range_of_floats():
    cells = mfp.tessellate_grid([(-1.5, 1.5)] * 2, 50)
    x, y = cells.points.T
    logs = -100 * (x**2 - 1) ** 2 - 400 * y**2

    def drift(p):
        slopes = np.c_[-400 * p[:, 0] * (p[:, 0] ** 2 - 1), -800 * p[:, 1]]
        return slopes + 0.3 * slopes[:, ::-1] * [-1, 1]

    q = quietly(mfp.assemble_balanced, cells, logs, drift=drift, log=True)
    assert_allclose(mfp.stationary(q), normalised(cells, np.exp(logs)), rtol=1e-10, atol=1e-280)
    assert mfp.entropy_production(q) > 1


def test_a_current_with_sources_is_projected_with_a_warning():
    cells = icosphere(3)
    with pytest.warns(mfp.ManifoldWarning, match="free of divergence"):
        q = mfp.assemble_balanced(cells, 1.0, current=lambda y: rotation(y) + np.array([0, 0, 1]))
    assert relative_error(cells, mfp.current(q), rotation(cells.points)) < 0.01


@unchecked
def test_entropy_production():
    errors = []
    for cells in map(icosphere, (3, 4, 5)):
        assert (
            0
            <= mfp.entropy_production(mfp.assemble(cells, potential=lambda y: 30 * y[:, 0]))
            < 1e-22
        )
        q = mfp.assemble_balanced(cells, lambda y: 2 + y[:, 2], current=rotation, diffusion=2)
        exact = 8 * np.pi**2 * (4 - 3 * np.log(3))  # ∫ (1 − z²) / (2 (2 + z) / 8π)
        errors.append(abs(mfp.entropy_production(q) / exact - 1))
        assert_allclose(
            mfp.entropy_production(q, per_cell=True) @ cells.volumes, mfp.entropy_production(q)
        )
    assert slope([4, 2, 1], errors) > 1.8
    assert errors[-1] < 1e-3
    assert mfp.entropy_production(mfp.Generator([[0, 1, 0], [0, 0, 1], [1, 0, 0]])) == np.inf


def test_detailed_balance_sees_a_tiny_flux():
    cells = mfp.tessellate_grid([(0, 1), (0, 1)], 20, periodic=[False, True])
    options = {"potential": lambda y: 500 * y[:, 0]}
    assert mfp.is_reversible(mfp.assemble(cells, **options))
    assert not mfp.is_reversible(
        mfp.assemble(cells, drift=lambda y: (y[:, :1] > 0.9) * [0, 1e-6], **options)
    )


def test_bad_flows():
    points, quads = sheet(41, 5)
    u, v = 2 * np.pi * points[:, 0], 0.4 * points[:, 1] - 0.2
    radius = 1 + v * np.cos(u / 2)
    strip = quietly(
        mfp.tessellate_mesh, np.c_[radius * np.cos(u), radius * np.sin(u), v * np.sin(u / 2)], quads
    )
    for cells, density, options, message in (
        (strip, 1.0, {"stream": 1.0}, "only one side"),
        (icosphere(1), 1.0, {"stream": 1.0, "drift": rotation}, "only one of them"),
        (icosphere(1), np.arange(42), {}, "log=True"),
        (mfp.tessellate_grid([(0, 1)], 4), 1.0, {"stream": 1.0}, "current="),
        (
            icosphere(1),
            lambda y: 900 * y[:, 0],
            {"current": rotation, "log": True},
            "infinitely fast",
        ),
    ):
        with pytest.raises(ValueError, match=message):
            mfp.assemble_balanced(cells, density, **options)
