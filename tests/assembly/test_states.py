"""Coupled states and resetting."""

import pickle
import tracemalloc

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import manifoldfp as mfp
from manifoldfp._assembly import resetting

from ..problems import ROOT, icosphere, quietly, slope
from .test_compartments import CELL, boxed_ball, line, meshed_disk


def test_run_and_tumble():
    cells = mfp.tessellate_grid([(-1, 1)], 150)

    def tumbling(scheme):
        states = [
            mfp.assemble(cells, diffusion=0, drift=lambda p, s=s: s - p, scheme=scheme)
            for s in (1, -1)
        ]
        return mfp.couple(states, {(0, 1): 20, (1, 0): 20})

    q = tumbling("high")
    variance = q.cells.integrate(mfp.stationary(q) * q.cells.points[:, 0] ** 2)
    assert variance == pytest.approx(1 / 41, rel=1e-3)
    with pytest.warns(mfp.ManifoldWarning, match="numerical diffusion"):
        mfp.stationary(tumbling("sg"))


@pytest.mark.parametrize(
    "make",
    [
        lambda: boxed_ball(60),
        lambda: boxed_ball(24, 3),
        lambda: meshed_disk(1000),
        lambda: mfp.tessellate_points(meshed_disk(1000).points),
        lambda: mfp.tessellate_mesh(CELL, solid=True),
    ],
)
def test_binding_to_the_wall_of_a_ball(make):
    cells = make()
    bound = mfp.assemble(cells.boundary())
    assert mfp.spectrum(bound, 2).eigenvalues[1] == pytest.approx(1 - cells.dim, rel=0.005)
    q = mfp.couple([mfp.assemble(cells), bound], {(0, 1): 2, (1, 0): 3})
    share = q.cells.integrate(mfp.piecewise([(mfp.in_state(1), mfp.stationary(q))], 0))
    assert share == pytest.approx(2 * cells.dim / (3 + 2 * cells.dim), rel=0.005)
    assert mfp.is_reversible(q)


def test_the_time_to_bind_is_of_second_order():
    errors = []
    for count in (10, 20, 40):
        cells = mfp.tessellate_grid([(0, 1)] * 2, count, periodic=[True, False])
        states = [mfp.assemble(cells), mfp.assemble(cells.boundary())]
        times = mfp.mean_first_passage_time(mfp.couple(states, {(0, 1): 5}), mfp.in_state(1))
        errors.append(cells.integrate(times[: len(cells)]) - 1 / 12 - 1 / 10)
    assert slope([4, 2, 1], np.abs(errors)) == pytest.approx(2, abs=0.1)


def test_the_walls_of_boxes():
    box = mfp.tessellate_grid([(0, 1), (0, 2), (0, 3)], 6)
    assert box.boundary().volumes.sum() == pytest.approx(22)
    slab = mfp.tessellate_grid([(0, 1)] * 3, 20, periodic=[True, True, False]).boundary()
    assert slab.volumes.sum() == pytest.approx(2)
    assert mfp.spectrum(mfp.assemble(slab), 3).eigenvalues[2] == pytest.approx(-39.5, rel=0.01)
    with pytest.raises(ValueError, match="no wall"):
        icosphere(1).boundary()


def ratchet(count, scheme="sg"):
    ring = mfp.tessellate_grid([(0, 2 * np.pi)], count, periodic=True)
    on = mfp.assemble(
        ring, potential=lambda p: 3 * np.sin(p[:, 0]) + np.sin(2 * p[:, 0]), scheme=scheme
    )
    return mfp.couple([on, mfp.assemble(ring)], {(0, 1): 1, (1, 0): 2})


@pytest.mark.parametrize("scheme", ["sg", "high"])
def test_a_flashing_ratchet_against_fourier_series(scheme):
    count = 63
    x = 2 * np.pi * np.arange(count) / count
    waves = 1j * np.fft.fftfreq(count, 1 / count)[:, None]
    derivative = np.fft.ifft(waves * np.fft.fft(np.eye(count), axis=0), axis=0).real
    fluxes = -derivative - np.diag(3 * np.cos(x) + 2 * np.cos(2 * x)), -derivative
    one = np.eye(count)
    operator = np.block(
        [[-derivative @ fluxes[0] - one, 2 * one], [one, -derivative @ fluxes[1] - 2 * one]]
    )
    densities = np.linalg.svd(operator)[2][-1].reshape(2, -1)
    on, off = densities / (densities.sum() * x[1])
    currents = fluxes[0] @ on, fluxes[1] @ off
    heat = currents[0] ** 2 / on + currents[1] ** 2 / off + (on - 2 * off) * np.log(on / (2 * off))

    q = ratchet(300, scheme)
    assert q.cells.integrate(mfp.current(q))[0] == pytest.approx(np.sum(currents) * x[1], rel=2e-3)
    assert mfp.entropy_production(q) == pytest.approx(heat.sum() * x[1], rel=2e-3)


def test_restarts_at_a_rate_are_of_second_order():
    errors = []
    for count in (200, 400):
        cells = mfp.tessellate_grid([(0, 10)], count)
        q = mfp.reset(mfp.assemble(cells), cells.point_mass([1]), rate=2.5)
        times = mfp.mean_first_passage_time(q, mfp.wall(lambda p: p[:, 0] < 1))
        errors.append(cells.interpolate(times, 1.0) - np.expm1(2.5**0.5) / 2.5)
    assert abs(errors[1]) < 3e-4
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("scheme", ["sg", "high"])
@pytest.mark.parametrize(
    ("end", "on"), [(1, mfp.wall(lambda p: p[:, 0] > 0.5)), (1.1, lambda p: p[:, 0] > 1)]
)
def test_a_neuron(scheme, end, on):
    cells = mfp.tessellate_grid([(-0.3, end)], 400)
    free = mfp.assemble(cells, diffusion=0.002, drift=lambda p: 0.8 - p, scheme=scheme)
    q = mfp.reset(free, cells.point_mass([0]), on=on)
    assert mfp.restart_rate(q) == pytest.approx(7.64e-5, rel=0.002)
    with pytest.raises(ValueError, match="restarts"):
        mfp.mean_first_passage_time(q, on)


def west(p):
    return p[:, 0] < -0.6


def east(p):
    return p[:, 0] > 0.6


QUESTIONS = {
    "stationary": mfp.stationary,
    "multigrid": lambda q: mfp.stationary(q, solver="multigrid"),
    "evolve": lambda q: mfp.evolve(q, lambda p: 2 + p[:, 0], [0.1, 1]),
    "expectation": lambda q: mfp.expectation(q, lambda p: p[:, 0], [0.2]),
    "steady_state": lambda q: mfp.steady_state(q, source=1, decay=2, fixed=[(east, 0)]),
    "time": lambda q: mfp.mean_first_passage_time(q, east),
    "committor": lambda q: mfp.committor(q, west, east),
    "rate": lambda q: mfp.transition_paths(q, west, east).rate,
    "survival": lambda q: mfp.first_passage(q, [east], 1, [0.3]).flux,
    "escape": lambda q: mfp.quasi_stationary(q, east).rate,
    "spectrum": lambda q: mfp.spectrum(q, 3).eigenvalues.real,
    "current": mfp.current,
    "entropy": mfp.entropy_production,
    "walk": lambda q: mfp.sample_paths(q, 1.0, [0.1], seed=0),
    "divergence": lambda q: mfp.divergence(q, mfp.stationary(q)),
}


def model(kind, scheme):
    cells = boxed_ball(14)
    q = mfp.assemble(cells, drift=lambda p: [-p[:, 1], p[:, 0]], scheme=scheme)
    if kind == "states":
        return mfp.couple([q, mfp.assemble(cells, diffusion=0.5)], {(0, 1): 1, (1, 0): 2})
    if kind == "spread":
        return mfp.reset(q, lambda p: np.exp(p[:, 1]), rate=1.5)
    if kind == "threshold":
        return mfp.reset(q, cells.point_mass([0, 0]), on=lambda p: p[:, 1] > 0.7)
    bound = mfp.couple([q, mfp.assemble(cells.boundary())], {(0, 1): 1, (1, 0): 2})
    return (
        bound
        if kind == "bound"
        else mfp.reset(bound, 1, rate=mfp.piecewise([(mfp.in_state(1), 1)], 0))
    )


@pytest.mark.parametrize("scheme", ["sg", "high"])
@pytest.mark.parametrize("kind", ["states", "bound", "spread", "threshold", "recycled"])
def test_every_question_after_saving(kind, scheme, tmp_path):
    q = model(kind, scheme)
    mfp.save(tmp_path / "model.npz", q)
    loaded = mfp.load(tmp_path / "model.npz")
    assert loaded.cells.parts == q.cells.parts
    assert (pickle.loads(pickle.dumps(q)).Q != q.Q).nnz == 0
    for name, question in QUESTIONS.items():
        assert_allclose(quietly(question, loaded), quietly(question, q), 1e-5, 1e-8, err_msg=name)


def test_a_relay_is_the_same_as_dense_jumps(monkeypatch):
    relayed = model("spread", "sg")
    monkeypatch.setattr(resetting, "_FEW_CELLS", 10**6)
    dense = model("spread", "sg")
    for name, question in QUESTIONS.items():
        assert_allclose(
            quietly(question, relayed), quietly(question, dense), 1e-6, 1e-8, err_msg=name
        )


def test_a_wide_reset_forms_nothing_dense():
    cells = icosphere(5)
    z = cells.points[:, 2]
    tracemalloc.start()
    q = mfp.reset(mfp.assemble(cells), 1 + z, rate=2)
    density = mfp.stationary(q)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(cells) ** 2  # an eighth of a dense matrix
    assert_allclose(4 * np.pi * density, 1 + z / 2, atol=2e-3)
    assert_allclose(mfp.expectation(q, z, [0.25])[0], 1 / 6 + (z - 1 / 6) / np.e, atol=2e-3)
    assert_allclose(mfp.spectrum(q, 2).eigenvalues, [0, -4], atol=2e-3)
    with pytest.raises(mfp.TooLargeError, match="every jump"):
        _ = q.Q


def test_converge_on_coupled_states():
    def share(cells):
        states = [mfp.assemble(cells), mfp.assemble(cells.boundary())]
        q = mfp.couple(states, {(0, 1): 2, (1, 0): 3})
        return (mfp.stationary(q) * q.cells.volumes)[q.cells.parts[1]].sum()

    assert mfp.converge(share, boxed_ball(10), rtol=3e-3).value == pytest.approx(4 / 7, rel=3e-3)
    with pytest.warns(mfp.ManifoldWarning, match="too coarse|numerical diffusion"):
        mfp.stationary(ratchet(10))


def test_bare_chains():
    q = mfp.Generator([[0, 1], [1, 0]])
    both = mfp.couple([q, q], {(0, 1): [1, 0], (1, 0): [0, 1]})
    assert_allclose(mfp.stationary(both), np.array([1, 2, 2, 1]) / 6)
    assert mfp.restart_rate(mfp.reset(q, [1, 0], on=[1])) == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda q: mfp.couple([q, mfp.assemble(line(6))], {}), "neither those"),
        (lambda q: mfp.couple([q, q], {(0, 2): 1}), "two different numbers"),
        (lambda q: mfp.couple([q, q], {(0, 1): -1}), "0 or more"),
        (lambda q: mfp.couple([q, q], [[0, 1], [1, 0]]), "pairs of states"),
        (lambda q: mfp.couple([q, q], {}).cells.locate([0.5]), "each state"),
        (lambda q: mfp.mean_first_passage_time(q, mfp.in_state(1)), "last state is 0"),
        (lambda q: mfp.reset(q, 1), "nothing would ever restart"),
        (lambda q: mfp.reset(q, [1, 0, 0, 0, 0], on=[0]), "no mass outside"),
        (lambda q: mfp.reset(q, [0.5], rate=1), "point_mass"),
        (mfp.restart_rate, "never restarts"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(mfp.assemble(line(5)))


@pytest.mark.parametrize("kind", ["ratchet", "states", "bound"])
def test_pictures_show_each_state(kind, tmp_path):
    q = ratchet(60) if kind == "ratchet" else model(kind, "sg")
    density = quietly(mfp.stationary, q)
    figure = Figure()
    options = {"arrows": quietly(mfp.current, q), "regions": mfp.in_state(0, east)}
    mfp.plot(q.cells, density, into=figure.add_subplot(), **options)
    names = [axes.get_title() for axes in figure.axes] + [
        x.get_label() for x in figure.axes[0].lines
    ]
    assert {"state 0", "state 1"} <= {name[:7] for name in names}
    mfp.view(q.cells, {"density": density}, path=tmp_path / "page.html", **options)
    assert "density, state 1" in (tmp_path / "page.html").read_text("utf-8")
    assert_allclose(mfp.to_pyvista(q.cells, rho=density)["rho_0"], density[q.cells.parts[0]])


def test_a_file_of_format_3_opens():
    """`save` wrote it from the model "recycled", with the passage times to the east."""
    q = mfp.load(ROOT / "tests" / "saved" / "3-states.npz")
    assert_allclose(quietly(mfp.mean_first_passage_time, q, east), q.cells.arrays["time"], 1e-9)
