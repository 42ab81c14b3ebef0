"""Each error in docs/figures.md is held to twice its value. Strong flows are in test_high.py."""

import numpy as np
import pytest

from . import figures
from .problems import unchecked
from .published import assert_as_published, published

pytestmark = [unchecked, pytest.mark.filterwarnings("ignore::manifoldfp.ManifoldWarning")]


def test_convergence():
    found = dict(figures.convergence())
    assert_as_published(found["icospheres, upwind"], "icospheres of 2,562")
    assert_as_published(found["icospheres, sg"], "the same | sg")
    assert_as_published(found["clouds, sg"], "2,000, 8,000, 32,000")
    assert_as_published(found["icospheres, high"], "the icospheres | high")
    assert_as_published(found["clouds, high"], "2,000, 8,000 and 32,000")


def test_eigenvalues():
    found = {name.split(":")[0]: values for name, values in figures.eigenvalues()}
    for sphere in ("sphere", "sphere in R50"):
        assert_as_published(found[sphere][0], "8,000 random points on a sphere")
    assert_as_published(found["flat torus"][0], "8,000 on a flat torus")
    assert_as_published(found["S3"], "20,000 on S³")
    assert_as_published(found["hemisphere"], "8,000 on a hemisphere")
    assert_as_published(found["500 geodesic sites"], "500 geodesic sites")
    assert_as_published(found["solid balls"], "the unit ball")
    assert_as_published(found["anisotropy"], "D = [[1, 0.8]")
    assert_as_published(found["rotation"], "rotation on a sphere")


def test_barriers():
    """These are rounding errors, which differ between machines by more than a factor of 2."""
    errors = [error for _, error in figures.barriers()]
    bounds = np.r_[published("exp(−U) across"), published("committor; passage time")]
    assert (errors <= 2 * bounds + 10 * np.finfo(float).eps).all()


def test_open_systems():
    found = dict(figures.open_systems())
    for name, row in {
        "cap: icospheres": "sphere: time from the south pole",
        "cap: cloud": "the same | 40,962 random",
        "square": "unit square: time",
        "reactive wall": "interval with reactivity",
        "decision": "drift 1, D = ½",
        "window": "unit disk: time to a window",
        "source and decay": "source 1 and decay 4",
    }.items():
        assert_as_published(found[name], row)


def test_simulations():
    *wells, ring = (errors for _, errors in figures.simulations())
    diffusion, rates = np.transpose(wells)
    assert_as_published(diffusion, "`md.fit` on 200,000 frames")
    assert_as_published(rates, "the same: slowest rate")
    assert_as_published(ring, "`md.fit` on a driven ring")
