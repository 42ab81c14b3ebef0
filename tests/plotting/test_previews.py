"""Results in a notebook."""

import base64
import io
import pickle
import re

import numpy as np
import pytest
from PIL import Image

import manifoldfp as mfp
from manifoldfp import md

from ..simulations import in_two_wells


def assert_has_a_picture(result):
    content = base64.b64decode(re.search(r'base64,([^"]+)', result._repr_html_())[1])
    pixels = np.array(Image.open(io.BytesIO(content)).convert("RGB"), int)
    assert np.count_nonzero(np.ptp(pixels, axis=2) > 50) > 300  # more than black axes


def test_a_quasi_stationary_density_is_drawn_and_is_still_a_pair():
    found = mfp.quasi_stationary(mfp.assemble(mfp.tessellate_grid([(0, 1)] * 2, 20)), mfp.wall())
    assert_has_a_picture(found)
    density, rate = pickle.loads(pickle.dumps(found))
    assert (rate, len(density)) == (pytest.approx(2 * np.pi**2, rel=0.01), 400)
    assert "<img" not in mfp.QuasiStationary(density, rate)._repr_html_()


def test_frames_models_and_their_checks_are_drawn():
    model = md.fit(samples := in_two_wells(1))
    checks = md.relaxation(model), md.implied_timescales(model, k=1), md.chapman_kolmogorov(model)
    plane = md.Samples([np.random.default_rng(0).normal(size=(500, 3))])
    for result in (samples, plane, model, *checks):
        assert_has_a_picture(result)
