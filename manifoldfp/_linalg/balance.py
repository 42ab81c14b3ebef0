"""Detailed balance by Kolmogorov's criterion, from ratios of rates alone.

No flux is ever formed, so a cycle that carries 1e-200 is judged as strictly as any other.
"""

import math

import numpy as np

from .._runtime.checks import Array
from .._runtime.compiled import lean_kernel
from .plan import Pattern

_TINY = np.finfo(float).tiny


def balancing_weights(pattern: Pattern, give_up_above: float = np.inf) -> tuple[Array, float]:
    """Log masses that balance the jumps of a spanning forest, and the worst log imbalance left.

    The masses are stationary, up to a factor for each tree, if the imbalance is zero.
    """
    count = len(pattern.indptr) - 1
    # A weight is mantissa · 2^exponent: unlike a logarithm, that loses nothing as it grows.
    mantissa, exponent = np.zeros(count), np.zeros(count, np.int64)
    worst = _spread_weights(
        pattern.indptr, pattern.indices, pattern.rates, pattern.mirror, float(give_up_above),
        mantissa, exponent, np.empty(count, np.int64),
    )  # fmt: skip
    if worst > give_up_above:
        return mantissa, worst
    return np.log(mantissa) + (exponent - exponent.max()) * math.log(2), worst


@lean_kernel
def _spread_weights(
    indptr: Array,
    indices: Array,
    rates: Array,
    mirror: Array,
    limit: float,
    mantissa: Array,
    exponent: Array,
    queue: Array,
) -> float:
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
                j, there, back = indices[entry], rates[entry], rates[mirror[entry]]
                if j == i or max(there, back) == 0:
                    continue
                if min(there, back) < _TINY:
                    worst = np.inf
                    continue
                (above, up), (below, down) = math.frexp(there), math.frexp(back)
                value, extra = math.frexp(mantissa[i] * above / below)
                power = exponent[i] + up - down + extra
                if mantissa[j] == 0:
                    mantissa[j], exponent[j], queue[tail] = value, power, j
                    tail += 1
                else:
                    gap = np.log(value / mantissa[j]) + (power - exponent[j]) * np.log(2.0)
                    worst = max(worst, abs(gap))
    return worst
