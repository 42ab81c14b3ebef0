import tracemalloc
from itertools import islice

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply
from scipy.stats import chisquare

import manifoldfp as mfp

from ..problems import (
    double_well,
    icosphere,
    l1,
    normalised,
    random_process,
    rotation,
    slope,
    unchecked,
)


@pytest.mark.parametrize("scheme", ["sg", "upwind"])
@pytest.mark.parametrize(
    ("diffusion", "time"),
    [(1e-2, 3), (1e-4, 0.3), (1e-4, 20.25), (0, 2)],
)
@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
@unchecked
def test_a_wave_that_travels_far(scheme, diffusion, time, tolerance):
    cells = mfp.tessellate_grid([(0, 1)], 2000, periodic=True)
    q = mfp.assemble(cells, diffusion=diffusion, drift=[1.0], scheme=scheme)
    start = normalised(cells, 1.0 * (cells.points[:, 0] < 0.1))
    exact = np.fft.ifft(np.fft.fft(start) * np.exp(time * np.fft.fft(q.Q[[0]].toarray()[0]))).real
    assert l1(cells, mfp.evolve(q, start, [time], tolerance=tolerance)[0], exact) < tolerance


@unchecked
def test_a_fall_down_a_steep_slope():
    cells = mfp.tessellate_grid([(0, 1), (0, 1)], (150, 20))
    q = mfp.assemble(cells, diffusion=0.002, potential=lambda y: 500 * y[:, 0], drift=rotation)
    start = normalised(cells, 1.0 * (np.arange(3000) == 2900))
    exact = expm_multiply(q.Q.T, start, 0, 2, 11)
    assert l1(cells, mfp.evolve(q, start, np.linspace(0, 2, 11)), exact).max() < 1e-9


@unchecked
def test_times_from_the_fastest_to_the_slowest():
    cells, potential = double_well(50, 60)
    q, times = mfp.assemble(cells, potential=potential), np.geomspace(1e-6, 1e24, 16)
    start = normalised(cells, 1.0 * (np.arange(60) == 40))
    exact = [start @ mfp.transition_matrix(q, time) for time in times]
    assert l1(cells, mfp.evolve(q, start, times), exact).max() < 1e-9


@unchecked
def test_the_explicit_scheme_reports_physical_time():
    q, start, _ = random_process(0)
    time, density = next(islice(mfp.iterate(q, start, 1e6), 99, None))
    assert_allclose(time, 100 / abs(q.Q).max(), rtol=1e-6)
    assert l1(q.cells, density, mfp.evolve(q, start, [time])[0]) < 2e-3


def test_implicit_euler_is_of_first_order():
    q, start, _ = random_process(1)
    exact, steps = mfp.evolve(q, start, [0.2])[0], [0.01, 0.005, 0.0025]
    errors = [
        l1(q.cells, mfp.evolve(q, start, [0.2], method="implicit", dt=dt)[0], exact) for dt in steps
    ]
    assert_allclose(slope(steps, errors), 1, atol=0.05)


@pytest.mark.parametrize("force", [lambda t: 4 * np.sin(5 * t), lambda t: 4.0 * (t > 0.37)])
@unchecked
def test_a_driven_system(force):
    cells, times = mfp.tessellate_grid([(-1, 1)], 20), [0.5, 1.0]

    def process(time):
        return mfp.assemble(cells, diffusion=0.3, drift=[force(time)])

    start = normalised(cells, 1.0 * (cells.points[:, 0] < 0))
    exact = solve_ivp(
        lambda t, x: x @ process(t).Q, (0, 1), start, t_eval=times, rtol=1e-9, atol=1e-10
    ).y.T
    assert l1(cells, mfp.evolve(process, start, times), exact).max() < 5e-6
    assert (
        l1(cells, mfp.evolve(process, start, times, method="implicit", dt=0.004), exact).max()
        < 0.03
    )


def test_streamed_frames_take_no_memory():
    cells = icosphere(4)
    q, start = mfp.assemble(cells), 1 + cells.points[:, 2]
    mfp.evolve(q, start, [1.0])
    tracemalloc.start()
    for time, frame in mfp.evolve_frames(q, start, np.linspace(0, 1, 2000)):
        assert abs(frame.max() - 1 - np.exp(-2 * time)) < 1e-3
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.25 * 2000 * start.nbytes


@pytest.mark.parametrize(
    ("density", "times", "options", "message"),
    [
        ([0, 0], [1], {}, "zero everywhere"),
        ([1, 0, 0], [1], {}, "shape"),
        ([1, 0], [-1], {}, "negative"),
        ([1, 0], [np.nan], {}, "NaN"),
        ([1, 0], [1], {"method": "magic"}, "unknown method"),
        ([1, 0], [1], {"dt": 0}, "positive"),
    ],
)
def test_bad_evolutions(density, times, options, message):
    with pytest.raises(ValueError, match=message):
        mfp.evolve(mfp.Generator([[0, 1], [1, 0]]), density, times, **options)


@pytest.mark.parametrize("dt", [None, 0.5])
@pytest.mark.parametrize("seed", [0, 3])
@unchecked
def test_walkers_agree_with_the_density(seed, dt):
    q, start, _ = random_process(seed)
    if dt is None:
        times = [0, 0.02, 0.3]
        densities = mfp.evolve(q, start, times)
    else:
        times, densities = zip(*islice(mfp.iterate(q, start, dt), 0, 9, 4), strict=True)
    paths = mfp.sample_paths(q, start, times, walkers=100_000, seed=1, dt=dt)
    for visited, density in zip(paths.T, densities, strict=True):
        counts, expected = np.bincount(visited, minlength=len(q)), 1e5 * density * q.cells.volumes
        many = expected > 10
        assert (
            chisquare(
                counts[many], expected[many] * counts[many].sum() / expected[many].sum()
            ).pvalue
            > 1e-3
        )


@unchecked
def test_paths_depend_on_the_seed_alone(monkeypatch):
    q, paths = random_process(0)[0], []
    for threads, seed in ((1, 5), (3, 5), (3, 6)):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        paths.append(mfp.sample_paths(q, 7, np.arange(20.0), walkers=50, seed=seed))
    assert_array_equal(paths[0], paths[1])
    assert (paths[0][:, 0] == 7).all()
    assert (paths[0] != paths[2]).mean() > 0.5


def test_jump_chain():
    q = random_process(2)[0]
    rates, jumps = mfp.jump_chain(q)
    assert_allclose(rates[:, None] * (jumps.toarray() - np.eye(len(q))), q.Q.toarray())
