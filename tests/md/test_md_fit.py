import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import manifoldfp as mfp
from manifoldfp import md

from ..problems import on_sphere, quietly
from ..simulations import driven_ring, in_two_wells, simulate, two_well_rate, two_wells


def slowest_rate(model):
    return 1 / mfp.spectrum(model.generator, 2).timescales[1]


@pytest.fixture(scope="module")
def wells():
    return md.fit(in_two_wells(1))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_diffusion_and_rate_in_two_wells(dim):
    model = md.fit(in_two_wells(dim))
    assert model.diffusion == pytest.approx(0.5, rel=0.05)
    assert slowest_rate(model) == pytest.approx(two_well_rate(), rel=0.1)
    assert_allclose(mfp.stationary(model.generator), model.density, rtol=1e-9)


def test_confinement_does_not_bias_diffusion(wells):
    """At this lag the mean squared displacement gives less than half of D."""
    steps = np.concatenate([run[10:] - run[:-10] for run in wells.samples.runs])
    assert (steps**2).mean() / (2 * 0.4) < 0.4
    assert md.fit(wells.samples, lag=10).diffusion == pytest.approx(0.5, rel=0.05)


def test_a_lag_too_short_for_the_cells_is_pointed_out():
    walk = np.random.default_rng(0).normal(0, 0.02, 200_000).cumsum()
    with pytest.warns(mfp.ManifoldWarning, match="frames move little"):
        md.fit(md.Samples(walk, period=2 * np.pi), sites=50, lag=1)


def test_a_diffusion_for_each_axis():
    model = md.fit(in_two_wells(2, [0.5, 0.15]), diffusion="per_axis")
    assert_allclose(model.diffusion, np.diag([0.5, 0.15]), rtol=0.05)


def test_a_varying_diffusion():
    def truth(y):
        return 0.5 + 0.3 * np.sin(y)

    start = np.linspace(0, 6, 100)[:, None]
    samples = simulate(lambda y: 0.3 * np.cos(y), start, 1000, 0.05, truth, period=2 * np.pi)
    model = md.fit(samples, diffusion="varying")
    assert_allclose(model.diffusion, truth(model.cells.points[:, 0]), rtol=0.07)


def test_a_stretched_coordinate_needs_a_varying_diffusion(wells):
    stretched = wells.samples.transformed(lambda y: np.tanh(1.5 * y) + 0.1 * y)
    with pytest.warns(mfp.ManifoldWarning) as doubts:
        md.fit(stretched, lag=1)
    assert "use diffusion='auto'" in str(doubts[0].message)
    assert "do not trust its rates" in str(doubts[1].message)
    model = md.fit(stretched, diffusion="varying")
    assert slowest_rate(model) == pytest.approx(two_well_rate(), rel=0.1)


@pytest.mark.parametrize("force", [1.0, -1.0])
def test_current_on_a_driven_ring(force):
    samples, exact = driven_ring(force)
    model = md.fit(samples, current=True)
    assert_allclose(mfp.current(model.generator), mfp.current(exact).mean(), rtol=0.05)
    assert model.diffusion == pytest.approx(0.4, rel=0.05)
    assert_allclose(
        mfp.entropy_production(model.generator), mfp.entropy_production(exact), rtol=0.1
    )
    assert mfp.is_reversible(quietly(md.fit, samples).generator)


def test_circulation_in_a_plane():
    """A rotating Ornstein–Uhlenbeck process produces entropy at the rate 2ω²/k."""
    samples = simulate(lambda y: -y + 1.5 * y[:, ::-1] * [-1, 1], np.zeros((100, 2)), 1000, 0.05, 1)
    q = md.fit(samples, current=True, sites=250).generator
    assert mfp.entropy_production(q) == pytest.approx(4.5, rel=0.15)
    assert abs(mfp.spectrum(q, 3).eigenvalues[1].imag) == pytest.approx(1.5, rel=0.1)


def test_frames_on_a_sphere_get_curved_cells():
    rng, y, frames = np.random.default_rng(0), on_sphere(200), []
    for _ in range(1500):
        y = y + np.sqrt(2 * 0.002) * rng.standard_normal(y.shape)
        frames.append(y := y / np.linalg.norm(y, axis=1, keepdims=True))
    model = md.fit(md.Samples(list(np.swapaxes(frames[::5], 0, 1)), dt=0.01))
    assert model.cells.dim == 2
    assert model.diffusion == pytest.approx(1, rel=0.05)
    assert slowest_rate(model) == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("explicit", [False, True])
def test_unvisited_space_is_no_short_cut(explicit):
    """The ends of a horseshoe nearly touch, yet the way between them is all the way round."""
    rng = np.random.default_rng(0)
    angles, radii = rng.uniform(0.2, 2 * np.pi - 0.2, 60_000), rng.uniform(0.85, 1.15, 60_000)
    frames = radii[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    model = md.fit(md.Samples(frames), diffusion=1.0, sites=frames[:500] if explicit else None)
    assert slowest_rate(model) == pytest.approx((np.pi / (2 * np.pi - 0.4)) ** 2, rel=0.25)


def test_basins_that_never_meet():
    noise = np.random.default_rng(0).normal(0, 0.2, (2, 500, 2))
    with pytest.raises(ValueError, match="never connects its 2 basins"):
        md.fit(md.Samples([noise[0] - 2, noise[1] + 2]))


def test_leaps_between_basins_give_their_rate():
    rng = np.random.default_rng(0)
    side = np.cumsum(rng.random(50_000) < 0.01) % 2
    wandering = np.abs(np.cumsum(rng.normal(0, 0.15, len(side))) % 2 - 1)
    with pytest.warns(mfp.ManifoldWarning, match="passages observed"):
        model = md.fit(md.Samples(10 * side + wandering))
    assert slowest_rate(model) == pytest.approx(0.02, rel=0.1)


def test_a_biased_run_gives_the_density_but_no_clock(wells):
    frames = np.random.default_rng(0).uniform(-1.8, 1.8, (100_000, 1))
    biased = md.Samples([frames], dt=1.0, log_weights=[-two_wells(frames)])
    with pytest.raises(ValueError, match="clock is not physical"):
        md.fit(biased)
    model = md.fit(biased, diffusion=wells.samples)
    assert model.diffusion == wells.diffusion
    assert slowest_rate(model) == pytest.approx(two_well_rate(), rel=0.06)
    populations = md.bootstrap(
        model,
        lambda m: (
            (m.density * m.cells.volumes) @ (0.5 + np.sign(m.cells.points[:, 0].round(3)) / 2)
        ),
        repeats=20,
    )
    assert 0.48 < populations.low < 0.5 < populations.high < 0.52


def test_runs_are_never_joined():
    runs = np.arange(400)[:, None] * 2.4 + np.random.default_rng(0).normal(
        0, 0.3, (400, 50)
    ).cumsum(1)
    assert md.fit(md.Samples(list(runs), period=2 * np.pi)).diffusion == pytest.approx(
        0.045, rel=0.05
    )


def test_assign_finds_the_nearest_site(wells):
    frames = np.linspace(-3, 3, 401)[:, None] + 1e-4
    nearest = np.abs(frames - wells.cells.points.T).argmin(axis=1)
    assert_array_equal(wells.assign(frames), nearest)


def test_validation_of_a_true_diffusion(wells):
    times = md.implied_timescales(wells, [2, 5, 10], k=1)
    assert_allclose([times.model, times.counted], 1 / two_well_rate(), rtol=0.1)
    assert md.chapman_kolmogorov(wells, lags=[1, 5, 20, 40]).worst < 0.02
    assert md.chapman_kolmogorov(wells).verdict == md.relaxation(wells).verdict == "passed"
    interval = md.bootstrap(wells, slowest_rate, repeats=30)
    assert 0.85 * two_well_rate() < interval.low < interval.estimate < interval.high
    assert interval.high < 1.15 * two_well_rate()
    assert "counted" in repr(times)


def test_validation_exposes_a_hidden_coordinate():
    """Seen from a slant, the two wells overlap, and what is left is not Markovian."""
    slanted = in_two_wells(2).transformed(lambda y: 0.4 * y[:, :1] + y[:, 1:])
    model = quietly(md.fit, slanted, lag=1)
    times = md.implied_timescales(model, [1, 40], k=1).counted
    assert times[1] > 2 * times[0]
    assert md.chapman_kolmogorov(model).worst > 0.05


def test_a_model_can_be_saved(wells, tmp_path):
    mfp.save(tmp_path / "model.npz", wells.generator)
    assert (mfp.load(tmp_path / "model.npz").Q != wells.generator.Q).nnz == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lag": 0}, "lag"),
        ({"lag": 5000}, "no run is longer"),
        ({"diffusion": "matrix"}, "choose from"),
        ({"diffusion": -1.0}, "negative"),
        ({"sites": np.zeros((5, 3))}, "shape"),
        ({"dim": 2}, "at most 1"),
    ],
)
def test_bad_options(wells, options, message):
    with pytest.raises(ValueError, match=message):
        md.fit(wells.samples, **options)


def test_independent_frames_do_not_give_a_diffusion():
    with pytest.raises(mfp.ConvergenceError, match="independent"):
        md.fit(md.Samples(np.random.default_rng(0).normal(size=5000)))
