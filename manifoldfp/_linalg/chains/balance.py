"""Detailed balance by Kolmogorov's criterion, from ratios of rates alone.

No flux is ever formed, so a cycle that carries 1e-200 is judged as strictly as any other.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.compiled import lean_kernel
from ..._runtime.types import Array
from .pattern import Pattern

_TINY = np.finfo(float).tiny


class Balance(NamedTuple):
    log_masses: Array  # stationary, up to a factor for each component, if the imbalance is zero
    imbalance: float  # the largest |log| of the ratio of the two fluxes between a pair of states


def balancing_weights(pattern: Pattern, give_up_above: float = np.inf) -> Balance:
    """Masses that balance the jumps of a spanning forest, and how far they balance the others."""
    count = len(pattern.indptr) - 1
    # A weight is mantissa · 2^exponent: unlike a logarithm, that loses nothing as it grows.
    mantissa, exponent = np.zeros(count), np.zeros(count, np.int64)
    worst = _weigh_breadth_first(
        pattern.indptr, pattern.indices, pattern.rates, pattern.transpose, float(give_up_above),
        mantissa, exponent, np.empty(count, np.int64),
    )  # fmt: skip
    if worst > give_up_above:
        return Balance(mantissa, worst)
    return Balance(np.log(mantissa) + (exponent - exponent.max()) * math.log(2), worst)


@lean_kernel
def _weigh_breadth_first(
    indptr: Array,
    indices: Array,
    rates: Array,
    transpose: Array,
    limit: float,
    mantissa: Array,
    exponent: Array,
    queue: Array,
) -> float:
    """Unlike SciPy's search, this stops at the first loop that is out of balance by `limit`."""
    head = tail = 0
    worst = 0.0
    for root in range(len(queue)):
        if mantissa[root] == 0:
            mantissa[root], queue[tail] = 1.0, root
            tail += 1
        while head < tail:
            if worst > limit:
                return worst
            i = queue[head]
            head += 1
            for entry in range(indptr[i], indptr[i + 1]):
                j, there, back = indices[entry], rates[entry], rates[transpose[entry]]
                if j == i or max(there, back) == 0:
                    continue
                if min(there, back) < _TINY:
                    worst = np.inf
                    continue
                (above, up), (below, down) = math.frexp(there), math.frexp(back)
                value, extra = math.frexp(mantissa[i] * above / below)
                power = exponent[i] + up - down + extra
                if mantissa[j] == 0:  # an edge of the forest, which sets the weight
                    mantissa[j], exponent[j], queue[tail] = value, power, j
                    tail += 1
                else:  # it closes a loop
                    gap = np.log(value / mantissa[j]) + (power - exponent[j]) * np.log(2.0)
                    worst = max(worst, abs(gap))
    return worst
