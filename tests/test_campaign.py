"""A sample of the campaign in benchmarks/, and requests that would never end."""

import sys

import campaign
import numpy as np
import pytest

import manifoldfp as mfp


@pytest.mark.skipif(sys.platform == "win32", reason="it tells a hang by a POSIX alarm")
@pytest.mark.parametrize("seeds", [(1, 2, 3), (5, 6, 7), (28, 317, 485)])
def test_no_call_is_silently_wrong(seeds):
    calls = [call for seed in seeds for call in campaign.on_a_chain(seed)]
    assert [call for call in calls if call[1] in campaign.FAULTS] == []
    assert sum(call[1] == "right" for call in calls) >= 10


@pytest.mark.parametrize(
    ("ask", "estimate"),
    [
        (lambda q: mfp.evolve(q, 1, [1], method="implicit", dt=1e-12), r"1e\+12 steps.*days"),
        (lambda q: mfp.evolve(lambda t: q, 1, [1], dt=1e-12), r"1e\+12 steps.*days"),
        (lambda q: mfp.sample_paths(q, 0, [1e9]), r"1.8e\+12 jumps.*hours"),
        (lambda q: mfp.sample_paths(q, 0, [1e7], walkers=10**7), r"years.*fewer walkers"),
        (lambda q: mfp.evolve_frames(q, 1, np.broadcast_to(1.0, 10**8)), "100,000,000 frames"),
        (lambda q: mfp.survival(q, [0], 1, range(10**8)), "100,000,000 frames.*hours"),
    ],
)
def test_endless_work_is_refused_with_its_estimate(ask, estimate):
    with pytest.raises(mfp.TooLargeError, match=estimate):
        ask(mfp.assemble(mfp.tessellate_grid([(0, 1)], 31), diffusion=0.97))


def test_a_walker_that_is_soon_absorbed_may_walk_for_any_time():
    assert mfp.sample_paths(mfp.Generator([[-1e6, 1e6], [0, 0]]), 0, [1e12]).tolist() == [[1]]
