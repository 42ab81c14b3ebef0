"""Gillespie's exact simulation of a jump process, for many walkers."""

import math
from typing import NamedTuple

import numpy as np

from .._runtime.compiled import inline_kernel, lean_kernel
from .._runtime.types import Array


class Jumps(NamedTuple):
    indptr: Array
    indices: Array
    rates: Array
    exit_rates: Array
    holding_times: Array  # their mean; or in discrete time, the scale of their geometric law


@inline_kernel
def _uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """SplitMix64 (Steele, Lea and Flood): the next state, and a number strictly inside (0, 1)."""
    state += np.uint64(0x9E3779B97F4A7C15)
    bits = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return state, (np.int64((bits ^ bits >> np.uint64(31)) >> np.uint64(12)) + 0.5) * 2.0**-52  # type: ignore[return-value]


@lean_kernel
def walk(
    chain: Jumps,
    times: Array,
    discrete: bool,
    cells: Array,
    seeds: Array,
    paths: Array,
    done: Array,
    stop: Array,
) -> None:
    """`left` is the time from the walker's last jump to the next of `times`."""
    indptr = chain.indptr
    exits = chain.exit_rates
    for walker in range(len(cells)):
        i = cells[walker]
        state = seeds[walker]
        left = times[0]
        k = 0
        while k < len(times) and not stop[0]:
            state, draw = _uniform(state)
            wait = -math.log(draw) * chain.holding_times[i]
            left -= np.floor(wait) + 1 if discrete else wait
            while left < 0 and k < len(times):
                paths[walker, k] = i
                k += 1
                left += times[min(k, len(times) - 1)] - times[k - 1]
                done[0] += 1
            state, draw = _uniform(state)
            draw *= exits[i]
            chosen = indptr[i]
            for entry in range(indptr[i], indptr[i + 1] - 1):  # no branch to mispredict
                draw -= chain.rates[entry]
                chosen += draw > 0
            if exits[i] > 0:
                i = chain.indices[chosen]
