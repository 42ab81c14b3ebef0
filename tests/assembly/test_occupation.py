"""scheme="high" for questions that live where π is negligible."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import manifoldfp as mfp
from manifoldfp._assembly.occupation import losses_of, until_absorbed

from .. import flows
from ..problems import l1, quietly, unchecked
from ..published import assert_as_published

TARGETS = {"brusselator": (0.12, 0.05), "neuron": (0.25, 0.1), "duffing": (0.1, 0.05)}


@pytest.mark.parametrize("size", [100, pytest.param(200, marks=pytest.mark.slow)])
@pytest.mark.parametrize("model", flows.PASSAGES)
@unchecked
def test_passage_times_of_oscillators(model, size):
    level, start, right = flows.PASSAGES[model]
    q, most = model(size), TARGETS[model.__name__][size == 200]
    target = lambda p: p[:, 0] > level  # noqa: E731
    times = quietly(mfp.mean_first_passage_time, q, target)
    errors = [q.cells.interpolate(times, start) / right - 1]
    if model is flows.brusselator:
        errors.append(mfp.quasi_stationary(q, target).rate / flows.BRUSSELATOR_RATE - 1)
    assert np.abs(errors).max() < most
    assert times[~target(q.cells.points)].min() > 0
    row = {"brusselator": "Brusselator", "neuron": "neuron", "duffing": "Duffing"}[model.__name__]
    assert_as_published(errors, row, column=1 + (size == 200))


@unchecked
def test_an_edge_between_two_faces_is_met_where_it_lies():
    level, start, right = flows.PASSAGES[flows.duffing]
    for size in (94, 96):
        q = flows.duffing(size)
        times = quietly(mfp.mean_first_passage_time, q, lambda p: p[:, 0] > level)
        assert q.cells.interpolate(times, start) == pytest.approx(right, rel=0.13)


@pytest.mark.slow
def test_the_neuron_warns():
    with pytest.warns(mfp.ManifoldWarning, match="too coarse.*passage times|ripples"):
        mfp.mean_first_passage_time(flows.neuron(100), lambda p: p[:, 0] > 0)


@pytest.mark.slow
@unchecked
def test_the_neuron_evolves():
    q = flows.neuron(100, noise=0.005)
    density = mfp.evolve(q, q.cells.point_mass([-1.1, -0.66]), [30], tolerance=1e-5)[0]
    assert q.cells.integrate(density * (q.cells.points[:, 0] > 0)) == pytest.approx(0.071, rel=0.1)


@pytest.mark.parametrize("model", flows.PASSAGES)
def test_no_mode_grows_on_very_coarse_cells(model):
    process = model(24)._process
    inside = process.cells.points[:, 0] > flows.PASSAGES[model][0]
    solver = until_absorbed(process, losses_of(process)._replace(inside=inside)).solver("auto")
    correction = solver.correction.away_from(inside).matrix()
    absorbed = (solver.chain.rates + correction).toarray()[np.ix_(~inside, ~inside)]
    assert linalg.eigvals(absorbed).real.max() < 0
    assert linalg.eigvals(process.solver("auto").matrix().toarray()).real.max() < 1e-9


@unchecked
def test_a_steady_state_makes_no_mass():
    cells = mfp.tessellate_points(
        np.random.default_rng(0).uniform(-1, 1, (700, 2)), bounds=[(-1, 1)] * 2
    )
    source = np.exp(-8 * ((cells.points + 0.3) ** 2).sum(axis=1))
    q = mfp.assemble(cells, diffusion=0, drift=[0.8, 0.6], scheme="high")
    concentration = mfp.steady_state(q, source=source, decay=0.5)
    assert cells.integrate(concentration) == pytest.approx(2 * cells.integrate(source), rel=1e-8)


@unchecked
def test_the_eras_of_an_evolution_are_one_process():
    q = flows.oscillator(32, friction=1)
    cells, density = q.cells, mfp.stationary(q)
    start = np.exp(-((cells.points - [3, 0]) ** 2).sum(axis=1))
    start /= cells.integrate(start)
    times = [0.2, 3, 80]
    frames = mfp.evolve(q, start, times)
    assert l1(cells, frames[1], mfp.evolve(q, start, [3])[0]) < 1e-7
    assert l1(cells, frames[2], density) < 1e-7
    assert l1(cells, mfp.evolve(q, density, [1])[0], density) < 1e-9
    means = mfp.expectation(q, cells.points[:, 0], times) @ (start * cells.volumes)
    flow = np.array([[0, 1], [-1, -1]])
    assert_allclose(means, [3 * linalg.expm(t * flow)[0, 0] for t in times], atol=0.02)
    assert_allclose(mfp.current(q, density), mfp.current(q), atol=1e-12)


@unchecked
def test_answers_are_continuous_where_the_occupation_takes_over():
    cells = mfp.tessellate_grid([(0, 1)] * 2, 12)

    def log_time(speed):
        q = mfp.assemble(cells, drift=[speed, speed / 2], scheme="high")
        return np.log(cells.integrate(mfp.mean_first_passage_time(q, lambda p: p[:, 1] > 0.8)))

    logs = [log_time(speed) for speed in np.linspace(6, 16, 50)]
    assert np.abs(np.diff(logs, 3)).max() < 5e-4
