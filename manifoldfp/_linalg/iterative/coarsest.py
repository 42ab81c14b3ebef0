"""The coarsest level: the elimination of Grassmann, Taksar and Heyman, dense and on logarithms."""

import numpy as np

from ..._runtime.compiled import inline_kernel, kernel
from ..._runtime.types import Array
from .flux_graph import NOTHING, FluxGraph, log_sum


@inline_kernel
def _plus(a: float, da: float, b: float, db: float) -> tuple[float, float]:
    """The sum of two numbers, each given by its log and its relative change."""
    total = log_sum(a, b)
    return total, np.exp(a - total) * da + np.exp(b - total) * db if da or db else 0.0


@kernel
def eliminated(graph: FluxGraph, masses: Array, multiples: Array, changes: Array) -> Array:
    """The logs of the factors that balance the fluxes, each multiplied by exp(`multiples`).

    And, as a second row, how those respond to relative `changes` of the fluxes.
    """
    count, found = len(graph.starts) - 1, np.zeros((2, len(graph.starts) - 1))
    grounded = graph.starts[count] > graph.starts[count - 1]
    count -= not grounded
    rates, slopes = np.full((count, count), NOTHING), np.zeros((count, count))
    for i in range(count):
        for e in range(graph.starts[i], graph.starts[i + 1]):
            j = graph.sources[e]
            rates[j, i], slopes[j, i] = graph.logs[e] + masses[j] + multiples[e], changes[e]
    for k in range(count - 1):
        out, slope = NOTHING, 0.0
        for j in range(k + 1, count):
            out, slope = _plus(out, slope, rates[k, j], slopes[k, j])
        for i in range(k + 1, count):
            if rates[i, k] > NOTHING / 2:
                rates[i, k] -= out
                slopes[i, k] -= slope
                for j in range(k + 1, count):
                    if rates[k, j] > NOTHING / 2:
                        rates[i, j], slopes[i, j] = _plus(
                            rates[i, j],
                            slopes[i, j],
                            rates[i, k] + rates[k, j],
                            slopes[i, k] + slopes[k, j],
                        )
    mean = 0.0
    for k in range(count - 2, -1, -1):
        log, slope = NOTHING, 0.0
        for i in range(k + 1, count):
            log, slope = _plus(log, slope, found[0, i] + rates[i, k], found[1, i] + slopes[i, k])
        found[0, k], found[1, k] = log, slope
        mean += log / count
    for k in range(0 if grounded else count):
        found[0, k] -= mean
    return found
