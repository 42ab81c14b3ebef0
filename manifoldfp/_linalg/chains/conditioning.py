"""The thresholds of the tests in `eigen.verified`, which a distributed search applies too."""

import numpy as np

from ..._runtime.types import Array

NOWHERE_SMALL = 1e-5  # of a vector's largest entry; residuals are far smaller still
NOISE = 1e-12  # of the same: what lies below says nothing
AGREEMENT = 1e-7  # of an eigenvalue
PROBE = 1 / 4  # the power of a vector's size by which the other scaling differs


def agree(ours: Array, theirs: Array) -> bool:
    return bool((np.abs(ours.real - theirs.real) <= AGREEMENT * np.abs(ours)).all())
