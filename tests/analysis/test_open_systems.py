import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, spatial, special, stats

import manifoldfp as mfp
from manifoldfp import wall

from ..problems import (
    disk,
    icosphere,
    l1,
    on_sphere,
    quietly,
    random_process,
    random_rates,
    sheet,
    slope,
    unchecked,
)

LEFT, RIGHT = wall(lambda p: p[:, 0] <= 0), wall(lambda p: p[:, 0] >= 1)


def line(count, low=0, high=1):
    return mfp.tessellate_grid([(low, high)], count)


def square(kind, side):
    if kind == "grid":
        return mfp.tessellate_grid([(0, 1)] * 2, side)
    if kind == "mesh":
        return mfp.tessellate_mesh(*sheet(side + 1, side + 1))
    if kind == "rim":
        return mfp.tessellate_points(sheet(side + 1, side + 1)[0])
    if kind == "coarse":
        return mfp.tessellate_mesh(*sheet(6 * side, 6 * side), sites=side**2)
    return mfp.tessellate_points(
        np.random.default_rng(side).random((side**2, 2)), bounds=[(0, 1)] * 2
    )


def order(sizes, error):
    errors = np.abs([error(size) for size in sizes])
    return slope(1 / np.array(sizes), errors), errors[-1]


def cap_error(cells):
    times = mfp.mean_first_passage_time(mfp.assemble(cells), lambda p: p[:, 2] > np.cos(0.2))
    return cells.interpolate(times, [0, 0, -1]) / (-2 * np.log(np.sin(0.1))) - 1


def square_error(cells):
    times = mfp.mean_first_passage_time(mfp.assemble(cells), wall())
    return cells.interpolate(times, [0.5, 0.5]) / 0.0736713533 - 1


def robin_error(count):
    rate = mfp.quasi_stationary(mfp.assemble(line(count)), wall(RIGHT.where, reactivity=2)).rate
    return rate / 1.0768739863118**2 - 1


def decision_error(count, scheme="sg"):
    cells = line(count, -1)
    q = mfp.assemble(cells, diffusion=0.5, drift=[1.0], scheme=scheme)
    return (
        mfp.first_passage(q, [RIGHT, LEFT], cells.point_mass([0]), [0.3]).flux[0, 0] / 1.072883 - 1
    )


def window_error(cells, turn=0.0):
    window = wall(
        lambda p: np.abs(np.angle((p[:, 0] + 1j * p[:, 1]) * np.exp(-1j * turn))) < np.pi / 15
    )
    return (
        cells.interpolate(mfp.mean_first_passage_time(mfp.assemble(cells), window), [0, 0])
        / 2.508296
        - 1
    )


def cosh_error(count):
    cells = line(count)
    exact = (1 - np.cosh(2 * cells.points[:, 0] - 1) / np.cosh(1)) / 4
    found = mfp.steady_state(mfp.assemble(cells), source=1, decay=4, fixed=[(wall(), 0)])
    return np.abs(found - exact).max() / exact.max()


def test_the_time_to_a_cap():
    rate, last = order([8, 16, 32, 64], lambda n: cap_error(icosphere(int(np.log2(n)))))
    assert rate > 1.8
    assert last < 5e-4
    assert abs(cap_error(mfp.tessellate_points(on_sphere(40_962)))) < 3e-3


@pytest.mark.parametrize(
    ("error", "sizes", "target"),
    [
        (lambda n: square_error(square("grid", n)), [26, 50, 100], 3e-4),
        (lambda n: square_error(square("mesh", n)), [26, 50, 100], 3e-4),
        (lambda n: square_error(square("rim", n)), [26, 50, 100], 3e-4),
        (robin_error, [25, 50, 100], 1e-4),
        (decision_error, [50, 100, 200], 1e-3),
        (lambda n: decision_error(n, "high"), [50, 100, 200], 1e-3),
        (cosh_error, [25, 50, 100], 1e-3),
    ],
)
def test_walls_are_of_second_order(error, sizes, target):
    rate, last = order(sizes, error)
    assert rate == pytest.approx(2, abs=0.1)
    assert last < target


@pytest.mark.parametrize("kind", ["mesh", "cloud"])
def test_a_narrow_window_wherever_its_ends_fall(kind):
    points = disk(20_000)
    cells = (
        mfp.tessellate_points(points)
        if kind == "cloud"
        else mfp.tessellate_mesh(points, spatial.Delaunay(points).simplices)
    )
    assert max(abs(window_error(cells, turn)) for turn in (0, 0.004, 0.008, 1, 2)) < 0.01


@pytest.mark.parametrize("kind", ["grid", "mesh", "cloud", "coarse"])
@pytest.mark.parametrize("reactivity", [np.inf, 3.0])
def test_a_made_up_solution_with_drift_and_a_varying_diffusion(kind, reactivity):
    """c = exp(x + y/2), with D = 1 + x and the drift (2, −1)."""

    def exact(p):
        return np.exp(p[:, 0] + p[:, 1] / 2)

    def held(normal):
        def value(p):
            flux = (np.array([2, -1]) - (1 + p[:, :1]) * [1, 0.5]) @ normal
            return exact(p) * (1 - flux / reactivity)

        return wall(lambda p: p @ normal > max(sum(normal), 0) - 1e-9, reactivity=reactivity), value

    def error(side):
        cells = square(kind, side)
        q = mfp.assemble(cells, diffusion=lambda p: 1 + p[:, 0], drift=[2, -1])
        found = mfp.steady_state(
            q, source=lambda p: exact(p) * (2.5 - 1.25 * (1 + p[:, 0])), decay=2,
            fixed=[held(normal) for normal in np.vstack([np.eye(2), -np.eye(2)])],
        )  # fmt: skip
        return l1(cells, found, exact(cells.points))

    if kind == "coarse":  # these converge only as the mesh under them is refined faster
        assert error(20) < 2e-3
    else:
        assert order([16, 32, 64, 128], error)[0] > 1.8


def test_a_mesh_with_slivers_along_its_wall():
    inner = np.random.default_rng(0).random((8000, 2))
    points = np.vstack([inner, [[0, 0], [0, 1], [1, 0], [1, 1]]])
    assert abs(square_error(mfp.tessellate_mesh(points, spatial.Delaunay(points).simplices))) < 2e-3


def test_a_wall_of_cells_built_in_a_metric():
    D, points = np.array([[1, 0.6], [0.6, 0.8]]), np.random.default_rng(0).random((4000, 2))
    cells = mfp.tessellate_points(
        points, bounds=[(0, 1), None], period=[0, 1], metric=np.linalg.inv(D)
    )
    times, x = mfp.mean_first_passage_time(mfp.assemble(cells, diffusion=D), wall()), points[:, 0]
    assert_allclose(times, x * (1 - x) / 2, atol=5e-4)


def test_a_cube_and_a_hemisphere():
    cube = mfp.tessellate_grid([(0, 1)] * 3, 20)
    assert mfp.quasi_stationary(mfp.assemble(cube), wall()).rate == pytest.approx(
        3 * np.pi**2, rel=3e-3
    )
    points = on_sphere(8000)
    dome = mfp.tessellate_points(np.c_[points[:, :2], np.abs(points[:, 2])])
    assert mfp.quasi_stationary(mfp.assemble(dome), wall()).rate == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("periodic", [False, True])
@unchecked
def test_a_sharp_region_is_exact_for_a_constant_drift(periodic):
    cells = mfp.tessellate_grid([(0, 1)], 10, periodic=periodic)
    q, x = mfp.assemble(cells, drift=[3.0]), cells.points[1:8, 0]
    found = mfp.committor(
        q,
        lambda p: p[:, 0] < 0.083,
        lambda p: p[:, 0] > 0.8 if not periodic else (p[:, 0] > 0.8) & (p[:, 0] < 0.9),
    )
    assert_allclose(found[1:8], np.expm1(-3 * (x - 0.083)) / np.expm1(-3 * 0.717), rtol=1e-8)


@pytest.mark.parametrize("ends", ["regions", "walls", "a site on the edge"])
def test_transition_paths_between_sharp_ends(ends):
    q, (a, b) = (
        mfp.assemble(line(50)),
        {"regions": (0.123, 0.816), "walls": (0, 1)}.get(ends, (0.11, 0.89)),
    )
    regions = (LEFT, RIGHT) if ends == "walls" else (lambda p: p[:, 0] < a, lambda p: p[:, 0] > b)
    paths = mfp.transition_paths(q, *regions)
    assert paths.flux == pytest.approx(1 / (b - a), rel=1e-7)
    assert paths.rate == pytest.approx(paths.flux / ((a + b) / 2), rel=1e-3)
    assert paths.duration == pytest.approx((b - a) ** 2 / 6, rel=2e-3)
    assert_allclose(paths.forward + paths.backward, 1)
    assert paths.pathways(1)[1] == pytest.approx([1])


def test_masks_keep_their_meaning_and_so_do_functions_that_rank_the_sites():
    q = mfp.assemble(line(10))
    exact = mfp.mean_first_passage_time(mfp.Generator(q.Q), [9])
    for region in (
        [9],
        np.arange(10) == 9,
        lambda p: p[:, 0] == p[:, 0].max(),
        lambda _: np.arange(10) == 9,
    ):
        assert_allclose(mfp.mean_first_passage_time(q, region), exact, rtol=1e-13)


@unchecked
def test_messages_about_regions():
    q = mfp.assemble(square("grid", 10))
    with pytest.raises(
        ValueError, match=r"holds no cell's site.*nothing would ever reach it.*wall"
    ):
        mfp.mean_first_passage_time(q, lambda p: p[:, 0] <= 0)
    with pytest.warns(mfp.ManifoldWarning, match=r"lies between the sites.*too late"):
        mfp.mean_first_passage_time(q, lambda p: (p[:, 0] < 0.1) | (np.abs(p[:, 0] - 0.7) < 0.01))
    for question in (mfp.committor, mfp.transition_paths):
        with pytest.warns(mfp.ManifoldWarning, match=r"touch.*set by the size of the cells"):
            question(q, lambda p: p[:, 0] < 0.5, lambda p: p[:, 0] > 0.51)
    with pytest.warns(mfp.ManifoldWarning, match="touch, and hold different values"):
        mfp.steady_state(
            q, fixed=[(lambda p: p[:, 0] < 0.2, 0), (lambda p: abs(p[:, 0] - 0.3) < 0.1, 1)]
        )
    with pytest.warns(mfp.ManifoldWarning, match="narrower than the cells"):
        mfp.mean_first_passage_time(q, wall(lambda p: np.abs(p[:, 0] - 0.52) < 0.01))
    with pytest.raises(ValueError, match="overlap in 10 faces of the wall"):
        mfp.first_passage(q, [wall(), LEFT], 1, [1])
    with pytest.raises(ValueError, match=r"false all along the wall.*\[0, 1\] by \[0, 1\]"):
        mfp.mean_first_passage_time(q, wall(lambda p: p[:, 0] > 1))
    for cells in (icosphere(1), mfp.tessellate_grid([(0, 1)], 5, periodic=True)):
        with pytest.raises(ValueError, match="closed or periodic, and has none"):
            mfp.mean_first_passage_time(mfp.assemble(cells), wall())
    for options in ({"where": 2.0}, {"reactivity": -1}, {"reactivity": np.nan}):
        with pytest.raises(ValueError, match="reactivity"):
            wall(**options)
    assert np.isinf(mfp.mean_first_passage_time(q, wall(reactivity=0))).all()


@pytest.mark.parametrize("kind", ["grid", "mesh", "cloud"])
def test_survival_from_a_uniform_start(kind):
    cells, times = square(kind, 40), [0, 0.05, 0.1, 10]
    result = mfp.first_passage(mfp.assemble(cells), [LEFT, RIGHT], 7.0, times)
    odd = np.pi * np.arange(1, 60, 2)
    waves = np.exp(-np.outer(times[1:], odd**2))
    assert result.survival[0] == 1
    assert_allclose(result.survival[1:3], (waves @ (8 / odd**2))[:2], rtol=4e-3)
    assert_allclose(result.flux[1:3], np.outer(4 * waves.sum(axis=1), [1, 1])[:2], rtol=4e-3)
    assert_allclose(result.densities @ cells.volumes, result.survival, rtol=1e-9)
    assert result.survival[-1] / (8 / np.pi**2 * waves[-1, 0]) == pytest.approx(
        1, abs=0.15
    )  # 1e-43
    assert_allclose(
        mfp.survival(
            mfp.assemble(cells), wall(lambda p: abs(p[:, 0] - 0.5) > 0.5 - 1e-9), 1, times
        ),
        result.survival,
        rtol=1e-6,
    )


def test_a_start_that_covers_a_sharp_exit_is_of_second_order():
    def error(count):
        q = mfp.assemble(line(count))
        result = mfp.first_passage(q, [lambda p: p[:, 0] > 2**-0.5], 1, [0, 0.3])
        assert result.survival[0] == 1
        return result.survival[1] - 8 / np.pi**2 * np.exp(-0.3 * np.pi**2 / 2)

    assert max(abs(error(n)) * n**2 for n in range(20, 200, 17)) < 1


def test_a_process_that_changes_in_time():
    """A change of clock: D(t) = 1 + t has the survival of D = 1 at t + t²/2."""
    cells, times = line(40), np.array([0.2, 0, 0.1])
    start = cells.point_mass([0.3])
    driven = mfp.first_passage(
        lambda t: mfp.assemble(cells, diffusion=1 + t), [LEFT, RIGHT], start, times
    )
    steady = mfp.first_passage(mfp.assemble(cells), [LEFT, RIGHT], start, times + times**2 / 2)
    assert_allclose(driven.survival, steady.survival, rtol=1e-5)
    assert_allclose(driven.flux, steady.flux * (1 + times[:, None]), rtol=1e-4)


def test_a_fast_arrival_needs_the_high_scheme():
    cells, times = line(400, -0.3), np.linspace(0.8, 1.2, 41)
    start = stats.norm(0, 0.03).pdf(cells.points[:, 0])
    spread = np.sqrt(0.03**2 + 2 * 5e-4 * times)
    options = {"diffusion": 5e-4, "drift": [1.0]}
    result = mfp.first_passage(mfp.assemble(cells, scheme="high", **options), RIGHT, start, times)
    assert_allclose(result.survival, special.ndtr((1 - times) / spread), atol=0.02)
    with pytest.warns(mfp.ManifoldWarning, match="scheme='high'"):
        mfp.first_passage(mfp.assemble(cells, **options), RIGHT, start, times)


def test_a_plume_across_the_grid():
    cells, velocity = mfp.tessellate_grid([(0, 1)] * 2, 80), np.array([1, 1]) / np.sqrt(2)
    along, aside = ((cells.points - 0.2) @ np.array([velocity, [velocity[0], -velocity[1]]]).T).T
    options = {"source": np.exp(-(along**2 + aside**2) / (2 * 0.03**2)), "fixed": [(wall(), 0)]}

    def width(scheme):
        found = mfp.steady_state(
            mfp.assemble(cells, diffusion=3e-4, drift=velocity, scheme=scheme), **options
        )
        return np.average(aside**2, weights=found * (np.abs(along - 0.6) < 0.05))

    assert width("high") == pytest.approx(0.03**2 + 2 * 3e-4 * 0.6, rel=0.1)
    with pytest.warns(mfp.ManifoldWarning, match=r"moved the steady state.*scheme='high'"):
        assert width("sg") > 3e-3


def test_a_concentration_of_1e_minus_100():
    cells, decay = line(2000), 230.0**2
    q, options = mfp.assemble(cells), {"decay": decay, "fixed": [([0], 1)]}
    step = np.arccosh(1 + decay / 2000**2 / 2)
    exact = np.cosh(step * (1999.5 - np.arange(2000))) / np.cosh(step * 1999.5)
    assert exact[-1] < 1e-99
    assert_allclose(mfp.steady_state(q, **options), exact, rtol=1e-10)
    for method in ("auto", "implicit"):
        assert_allclose(mfp.evolve(q, 0, [0.1], method=method, **options)[0], exact, rtol=1e-8)
    assert_allclose(
        mfp.evolve(q, 1, [1e-3, 5e-3], decay=decay)[:, 0],
        np.exp(-decay * np.array([1e-3, 5e-3])),
        rtol=1e-5,
    )


@pytest.mark.parametrize("form", ["steady", "function", "implicit"])
@pytest.mark.parametrize("sinks", [False, True])
def test_open_evolution_against_the_dense_exponential(form, sinks):
    rng, Q = np.random.default_rng(0), random_rates(12, 0, 1)
    source, start, decay = rng.random((3, 12)) * [[1], [1], [sinks]]
    whole = np.zeros((13, 13))
    whole[:12, :12], whole[12, :12] = Q - np.diag(decay), source
    if sinks:
        whole[:, 3], start[3] = 0, 2
    q, times = mfp.Generator(Q), [0, 1e-4, 0.5, 30]
    found = mfp.evolve(
        (lambda _: q) if form == "function" else q, start, times, source=source, decay=decay,
        fixed=[([3], 2)] * sinks, method="implicit" if form == "implicit" else "auto",
    )  # fmt: skip
    exact = [(np.r_[start, 1] @ linalg.expm(t * whole))[:12] for t in times]
    assert_allclose(found, exact, rtol={"steady": 1e-7, "function": 1e-4, "implicit": 0.02}[form])


def test_why_there_is_no_steady_state():
    q = mfp.assemble(line(5))
    with pytest.raises(ValueError, match="no steady state: nothing is ever taken out"):
        mfp.steady_state(q, source=1)
    with pytest.raises(ValueError, match="every multiple of the stationary"):
        mfp.steady_state(q)
    with pytest.raises(ValueError, match="growth is not supported"):
        mfp.steady_state(q, decay=-1)
    with pytest.raises(ValueError, match=r"list of .region, value. pairs"):
        mfp.steady_state(q, fixed=(wall(), 0))
    apart = mfp.Generator(linalg.block_diag(q.Q.toarray(), q.Q.toarray()))
    with pytest.raises(ValueError, match="taken out of 5 cells"):
        mfp.steady_state(apart, source=1, fixed=[([0], 0)])
    with pytest.warns(mfp.ManifoldWarning, match="taken as 0"):
        assert_array_equal(mfp.steady_state(apart, fixed=[([0], 0)]), 0)


def test_multigrid_takes_walls_too():
    q = mfp.assemble(mfp.tessellate_grid([(0, 1)] * 3, 12), drift=[1, 0, 0])
    for question in (
        lambda solver: mfp.mean_first_passage_time(q, RIGHT, solver=solver),
        lambda solver: mfp.steady_state(q, source=1, fixed=[(wall(), 1)], solver=solver),
    ):
        assert_allclose(question("multigrid"), question("direct"), rtol=1e-6)


@given(st.integers(0, 10**6))
def test_the_forward_and_backward_answers_agree(seed):
    """What a unit source leaves in the steady state is the mean time that it takes to leave."""
    q, density, _ = random_process(seed, "sg")
    cells, x = q.cells, q.cells.points[:, 0]
    region = (
        wall(reactivity=2)
        if cells.rim.any() and seed % 8 > 3
        else lambda p: p[:, 0] > 0.9 * x.max()
    )
    times = quietly(mfp.mean_first_passage_time, q, region)
    steady = quietly(mfp.steady_state, q, source=density, fixed=[(region, 0)])
    assert steady @ cells.volumes == pytest.approx(times @ (density * cells.volumes), rel=1e-9)
    result = quietly(mfp.first_passage, q, [region], density, [0.1 - 1e-5, 0.1, 0.1 + 1e-5])
    assert result.flux[1, 0] == pytest.approx(-np.diff(result.survival[::2])[0] / 2e-5, rel=1e-3)


@pytest.mark.parametrize("barrier", [25, 60])
@unchecked
def test_escape_over_a_high_barrier_is_exponential(barrier):
    cells = mfp.tessellate_grid([(-1, 1)] * 2, 60)
    q = mfp.assemble(cells, potential=lambda p: barrier * (p**2).sum(axis=1))
    rate = mfp.quasi_stationary(q, wall()).rate
    result = mfp.first_passage(q, wall(), cells.point_mass([0, 0]), np.array([1, 3]) / rate)
    assert_allclose([result.survival, result.flux[:, 0] / rate], [np.exp([-1, -3])] * 2, rtol=1e-6)


def test_no_answer_depends_on_the_units_of_an_axis():
    def times(unit):
        q = mfp.assemble(
            mfp.tessellate_grid([(-5, 5), (-4 * unit, 4 * unit)], 30), diffusion=[0, 0.1 * unit**2],
            drift=lambda p: np.c_[p[:, 1] / unit, -unit * p[:, 0] - 0.1 * p[:, 1]], scheme="high",
        )  # fmt: skip
        with pytest.warns(mfp.ManifoldWarning, match="too coarse|ripples"):
            return mfp.mean_first_passage_time(q, wall())

    assert_allclose([times(2.0**-30), times(2.0**20)], [times(1)] * 2, rtol=1e-4)


@unchecked
def test_a_wall_across_one_cell_warns():
    with pytest.warns(mfp.ManifoldWarning, match="one cell thick"):
        mfp.mean_first_passage_time(mfp.assemble(mfp.tessellate_grid([(0, 1)] * 2, (5, 1))), wall())


def test_where_an_oblique_drift_arrives():
    """The process is reversible, and still `sg` spreads it across the stream."""
    cells, top = square("grid", 60), wall(lambda p: p[:, 1] == 1)

    def chance(scheme):
        q = mfp.assemble(cells, diffusion=2e-3, drift=[1, 1], scheme=scheme)
        return cells.interpolate(mfp.committor(q, top, RIGHT), [0.28, 0.2])

    assert chance("high") == pytest.approx(special.ndtr(0.08 / np.sqrt(8e-3 * 0.76)), abs=0.03)
    with pytest.warns(mfp.ManifoldWarning, match="moved the committor"):
        assert chance("sg") < 0.75
