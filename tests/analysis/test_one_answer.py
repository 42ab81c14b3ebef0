"""One process gives one answer, however it is stated, asked, or solved."""

import pickle

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, spatial, stats

import manifoldfp as mfp
from manifoldfp._analysis.integration import Evolution, Integration
from manifoldfp._analysis.passage import HittingProbability, PassageTimes
from manifoldfp._geometry.regions.absorbing import find_edges

from ..problems import on_sphere, quietly, unchecked
from ..solids import ball

# These are identities of the discrete process, on cells that are too coarse for the equation.
pytestmark = [unchecked, pytest.mark.filterwarnings("ignore::manifoldfp.ManifoldWarning")]

KINDS = "grid", "graded", "masked", "surface", "cloud", "solid", "network"
few = settings(max_examples=2, phases=[Phase.generate])
seeds = st.integers(0, 10**6)
every_kind = pytest.mark.parametrize("kind", KINDS)
every_scheme = pytest.mark.parametrize("scheme", ["sg", "upwind", "high"])


def make_cells(kind, scale=1.0, turn=None, shuffle=False):
    """A domain about the origin, of radius 1 or so."""
    if kind in ("grid", "graded", "masked"):
        edges = np.linspace(-1, 1, 15)
        edges = scale * (np.sinh(edges) / np.sinh(1) if kind == "graded" else edges)
        inside = (lambda p: np.hypot(*p.T) < 0.97 * scale) if kind == "masked" else None
        return mfp.tessellate_grid([edges, edges], inside=inside)
    if kind == "solid":
        points, simplices = ball(2)
        points = points + 0.02 * np.random.default_rng(0).normal(size=points.shape)
    elif kind == "network":
        angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
        points = np.c_[np.cos(angles), np.sin(angles), np.sin(2 * angles) / 3]
        simplices = np.c_[np.arange(60), np.roll(np.arange(60), 1)]
    else:
        points = on_sphere(300)
        simplices = spatial.ConvexHull(points).simplices
    points = scale * (points if turn is None else points @ turn.T)
    if shuffle:
        order = np.random.default_rng(1).permutation(len(points))
        points, simplices = points[order], np.argsort(order)[simplices]
    if kind == "cloud":
        return mfp.tessellate_points(points, dim=2)
    return mfp.tessellate_mesh(points, simplices, solid=kind == "solid")


def left(p):
    return p[:, 0] < -0.63


def right(p):
    return p[:, 0] > 0.63


def forces(seed, ambient):
    """A smooth potential, and a drift that is no gradient."""
    rng = np.random.default_rng(seed)
    tilt, swirl = rng.normal(size=ambient), rng.normal(size=(ambient, ambient))
    return (lambda p: p @ tilt + np.sin(2 * p[:, 1])), (lambda p: p @ (swirl - swirl.T))


def process(kind, scheme, seed, driven=True):
    cells = make_cells(kind)
    potential, drift = forces(seed, cells.points.shape[1])
    drift = drift if driven else None
    return mfp.assemble(cells, diffusion=0.7, potential=potential, drift=drift, scheme=scheme)


def answers(q, source=left, target=right, solver="auto"):
    """Probabilities, then times."""
    masses = mfp.stationary(q, solver=solver) * q.cells.volumes
    times = [
        masses @ mfp.mean_first_passage_time(q, target, solver=solver),
        mfp.spectrum(q, 2, solver=solver).timescales[1],
        1 / mfp.quasi_stationary(q, target, solver=solver).rate,
        1 / mfp.transition_paths(q, source, target, solver=solver).rate,
    ]
    return np.array([masses @ mfp.committor(q, source, target, solver=solver), *times])


@every_kind
@every_scheme
@few
@given(seeds, st.booleans())
def test_questions_that_share_a_quantity_agree(kind, scheme, seed, driven):
    q = process(kind, scheme, seed, driven)
    volumes, paths = q.cells.volumes, mfp.transition_paths(q, left, right)
    assert_allclose(paths.forward, mfp.committor(q, left, right), atol=1e-9)
    assert_allclose(paths.backward, mfp.committor(q, left, right, backward=True), atol=1e-9)
    density, rate = mfp.quasi_stationary(q, right)
    assert density * volumes @ mfp.mean_first_passage_time(q, right) == pytest.approx(1 / rate)
    late = mfp.survival(q, right, density, [8 / rate, 9 / rate])
    assert late[0] / late[1] == pytest.approx(np.e, rel=1e-3)
    x = q.cells.points[:, 0]
    forward = mfp.evolve(q, np.exp(x), [0.3])[0] * volumes @ x
    assert np.exp(x) * volumes @ mfp.expectation(q, x, [0.3])[0] == pytest.approx(forward, abs=1e-7)
    occupation = mfp.steady_state(q, source=1.0, fixed=[(right, 0)])
    assert occupation @ volumes == pytest.approx(mfp.mean_first_passage_time(q, right) @ volumes)


@every_kind
@every_scheme
@few
@given(seeds)
def test_a_force_acts_alike_as_a_drift_and_as_a_potential(kind, scheme, seed):
    cells = make_cells(kind)
    force = np.random.default_rng(seed).uniform(-4, 4, cells.points.shape[1])
    pulled = mfp.assemble(cells, diffusion=0.7, drift=0.7 * force, scheme=scheme)
    tilted = mfp.assemble(cells, diffusion=0.7, potential=lambda p: -p @ force, scheme=scheme)
    # On a curved domain a step is longer than its chord, which only the potential feels.
    is_flat = kind not in ("surface", "cloud")
    assert_allclose(answers(pulled), answers(tilted), rtol=1e-6 if is_flat else 0.03)


def test_a_strong_oblique_force_is_not_smeared_by_either_keyword():
    cells, D = mfp.tessellate_grid([(0, 1)] * 2, 40), 0.004
    regions = lambda p: (p[:, 0] > 0.9) & (p[:, 1] < 0.7), lambda p: p[:, 1] > 0.8
    for force in ({"drift": [1, 1]}, {"potential": lambda p: -p.sum(axis=1) / D}):
        q = mfp.assemble(cells, diffusion=D, scheme="high", **force)
        for values in (mfp.committor(q, *regions), mfp.transition_paths(q, *regions).forward):
            assert cells.interpolate(values, [0.4, 0.1]) == pytest.approx(0.15, abs=0.03)


@every_kind
@every_scheme
@few
@given(seeds, st.sampled_from([2.0**-20, 1e3]), st.sampled_from([1e-9, 1e6]))
def test_units_do_not_matter(kind, scheme, seed, length, time):
    cells = make_cells(kind, scale=length)
    potential, drift = forces(seed, cells.points.shape[1])
    q = mfp.assemble(
        cells,
        diffusion=0.7 * length**2 / time,
        potential=lambda p: potential(p / length),
        drift=lambda p: drift(p / length) * length / time,
        scheme=scheme,
    )
    found = answers(q, lambda p: left(p / length), lambda p: right(p / length))
    assert_allclose(found / [1, *[time] * 4], answers(process(kind, scheme, seed)), rtol=1e-4)


@pytest.mark.parametrize("kind", ["surface", "cloud", "solid", "network"])
@every_scheme
@few
@given(seeds)
def test_a_rotation_and_a_reordering_do_not_matter(kind, scheme, seed):
    turn = stats.special_ortho_group.rvs(3, random_state=seed)
    potential, drift = forces(seed, 3)
    q = mfp.assemble(
        make_cells(kind, turn=turn, shuffle=True),
        diffusion=0.7,
        potential=lambda p: potential(p @ turn),
        drift=lambda p: drift(p @ turn) @ turn.T,
        scheme=scheme,
    )
    found = answers(q, lambda p: left(p @ turn), lambda p: right(p @ turn))
    # A gradient that is carried between two tangent planes depends a little on which comes first.
    assert_allclose(found, answers(process(kind, scheme, seed)), 2e-3 if scheme == "high" else 1e-6)


@pytest.mark.parametrize("kind", ["grid", "surface", "solid"])
@every_scheme
def test_the_solver_does_not_matter(kind, scheme):
    q = process(kind, scheme, 5)
    assert_allclose(answers(q, solver="multigrid"), answers(q, solver="direct"), rtol=1e-6)


@every_scheme
@pytest.mark.parametrize("target", [mfp.wall(), mfp.wall(reactivity=3.0), right])
@pytest.mark.parametrize("shape", [(20,), (20, 5)])
def test_answers_are_continuous_in_the_drift(scheme, target, shape):
    cells = mfp.tessellate_grid([(0, 1)] * len(shape), shape)

    def log_time(speed):
        q = mfp.assemble(cells, drift=[speed, speed / 2][: len(shape)], scheme=scheme)
        return np.log(mfp.mean_first_passage_time(q, target) @ cells.volumes)

    logs = [log_time(speed) for speed in np.linspace(0.05, 4, 40)]
    assert np.abs(np.diff(logs, 3)).max() < 1e-4


@every_kind
@every_scheme
@few
@given(seeds)
def test_mass_and_signs_hold_before_any_clipping(kind, scheme, seed):
    q = process(kind, scheme, seed)
    inner, start = q._process, np.exp(q.cells.points[:, 0]) * q.cells.volumes
    frames = Evolution(inner, "auto", np.array([0.01, 1, 100]), start, Integration()).solve().values
    assert_allclose(frames @ q.cells.volumes, start.sum(), rtol=1e-8)
    assert frames.min() > 0
    edges = find_edges(q.cells, [left, right], ["left", "right"])
    ours, theirs = (HittingProbability(inner, "auto", x).solve() for x in (edges, edges[::-1]))
    assert_allclose(ours + theirs, 1, rtol=1e-8)
    assert min(ours.min(), theirs.min()) >= 0
    assert PassageTimes(inner, "auto", edges).solve().min() >= 0


SHAPE = np.array([[1, -0.21], [-0.21, 0.09]])


@pytest.mark.parametrize("kind", ["grid", "cloud", "mesh"])
@pytest.mark.parametrize("convention", ["ito", "stratonovich"])
def test_the_drift_of_a_varying_full_tensor(kind, convention):
    """With D = (y + 3)·SHAPE/3, the mean moves by 0, or at the constant speed SHAPE[:, 1]/6."""
    bounds, metric = [(-5, 7), (-2, 4)], np.linalg.inv(SHAPE)
    cells = mfp.tessellate_grid(bounds, 64, metric=metric)
    if kind != "grid":
        points = cells.points + np.random.default_rng(0).uniform(-0.03, 0.03, cells.points.shape)
        triangles = spatial.Delaunay(points @ linalg.cholesky(metric).T).simplices
        cells = (
            mfp.tessellate_points(points, bounds=bounds, metric=metric)
            if kind == "cloud"
            else mfp.tessellate_mesh(points, triangles, metric=metric)
        )
    q = mfp.assemble(
        cells, diffusion=lambda p: (p[:, 1, None, None] + 3) * SHAPE / 3, convention=convention
    )
    start = cells.point_mass([1, 1])
    mean = mfp.evolve(q, start, [0.5])[0] * cells.volumes @ cells.points
    speed = SHAPE[:, 1] / 6 * (convention == "stratonovich")
    assert_allclose(mean, 1 + 0.5 * speed, atol=2e-3)


def test_a_heston_call():
    """At the money for a year: κ = 2, θ = v₀ = 0.04, σ = 0.3, ρ = −0.7. The price is Lewis's."""
    u = np.linspace(0, 200, 20001) - 0.5j
    b = 2 + 0.21j * u
    d = np.sqrt(b * b + 0.09 * (u * u + 1j * u))
    g = (b - d) / (b + d) * np.exp(-d)
    mean_part = 0.08 / 0.09 * (b - d - 2 * np.log((1 - g) / (1 - g * np.exp(d))))
    transform = np.exp(mean_part + 0.04 * (b - d) / 0.09 * (1 - np.exp(-d)) / (1 - g))
    exact = 1 - np.trapezoid((transform / (u.real**2 + 0.25)).real, u.real) / np.pi
    cells = mfp.tessellate_grid([(-1.5, 1), (0, 0.3)], (200, 80), metric=np.linalg.inv(SHAPE))
    q = mfp.assemble(
        cells,
        diffusion=lambda p: p[:, 1, None, None] * SHAPE / 2,
        drift=lambda p: [-p[:, 1] / 2, 2 * (0.04 - p[:, 1])],
        convention="ito",
    )
    prices = mfp.expectation(q, lambda p: np.maximum(np.exp(p[:, 0]) - 1, 0), [1])[0]
    assert cells.interpolate(prices, [0, 0.04]) == pytest.approx(exact, rel=0.03)


def test_a_square_array_must_say_which_axis_has_the_cells():
    line = mfp.tessellate_grid([(0, 1)], 30)
    frames = mfp.evolve(mfp.assemble(line), line.point_mass([0.2]), np.linspace(0.1, 1, 30))
    with pytest.raises(ValueError, match=r"either axis.*axis=1"):
        line.interpolate(frames, [0.8])
    each = [line.interpolate(frame, [0.8, 0.3]) for frame in frames]
    assert_allclose(line.interpolate(frames, [0.8, 0.3], axis=1), each)
    assert_allclose(line.interpolate(frames[:-1], [0.8, 0.3]), each[:-1])
    assert_allclose(line.interpolate(frames.T, [0.8, 0.3], axis=0).T, each)
    with pytest.raises(ValueError, match=r"either axis.*times="):
        mfp.view(line, frames)


@pytest.mark.parametrize("shape", [(1, 3), (2, 2), (6, 5)])  # the first has as many faces as axes
def test_a_function_may_list_its_components(shape):
    cells = mfp.tessellate_grid([(1, 2), (1, 3)], shape)
    listed = mfp.assemble(
        cells, drift=lambda p: [p[:, 1], -p[:, 0]], diffusion=lambda p: [[p[:, 0], 0], [0, 2]]
    )
    stacked = mfp.assemble(
        cells,
        drift=lambda p: np.c_[p[:, 1], -p[:, 0]],
        diffusion=lambda p: np.array([np.diag([x, 2]) for x in p[:, 0]]),
    )
    by_rows = mfp.assemble(
        cells,
        drift=lambda p: [[y, -x] for x, y in p],
        diffusion=lambda p: [np.diag([x, 2]) for x in p[:, 0]],
    )
    assert_allclose(listed.Q.toarray(), stacked.Q.toarray())
    assert_allclose(by_rows.Q.toarray(), stacked.Q.toarray())


@every_kind
@every_scheme
def test_a_generator_with_lambdas_pickles_and_saves(kind, scheme, tmp_path):
    q = process(kind, scheme, 3)
    expected = answers(q)
    mfp.save(tmp_path / "q.npz", q)
    for other in (pickle.loads(pickle.dumps(q)), mfp.load(tmp_path / "q.npz")):
        assert_allclose(answers(other), expected, rtol=1e-9)


@pytest.mark.parametrize("diffusion", ["scalar", "varying", lambda p: 1 + p[:, 0] ** 2])
def test_a_fitted_model_pickles(diffusion):
    frames = np.sin(np.random.default_rng(0).normal(0, 0.1, 20_000).cumsum())
    model = quietly(mfp.md.fit, mfp.md.Samples([frames[:, None]], dt=0.1), diffusion=diffusion)
    expected = model._spectrum(2).timescales
    other = pickle.loads(pickle.dumps(model))
    assert_allclose(mfp.spectrum(other.generator, 2).timescales, expected)
    assert (other.assign(frames[:50]) == model.assign(frames[:50])).all()
