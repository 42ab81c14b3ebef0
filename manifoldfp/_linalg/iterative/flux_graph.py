"""Every positive system, as the balance of fluxes on one graph.

(σ − Q)ᵀx = b with b ≥ 0 says that x is stationary for the chain with one more state, the *ground*:
it has mass 1, feeds each state at the rate b, and takes back all that leaks or is absorbed. The
untransposed system is the same for the chain run backwards, once each row is weighted by a
stationary mass. Neither needs the diagonal, which is where subtraction would come in.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._runtime.compiled import inline_kernel, kernel
from ..._runtime.tasks import run_chunks
from ..._runtime.types import Array
from ..chains.pattern import Pattern, transposed_entries

NOTHING = -1e18  # the log of no flux. Unlike −∞, it can be subtracted from itself


class FluxGraph(NamedTuple):
    """Row i lists the fluxes into i, as logs, per unit mass at the source. The ground is last."""

    starts: Array
    sources: Array
    logs: Array
    reverse: Array  # the entry of the opposite flux, which is always there

    @property
    def size(self) -> int:
        return len(self.starts) - 1


class LogSystem(NamedTuple):
    """All but `active` are logs, with a row for each of the chain's states."""

    active: Array  # a mask: the unknowns
    feed: Array
    leak: Array
    weights: Array  # empty for the transposed system


def flux_graph(pattern: Pattern, system: LogSystem) -> tuple[FluxGraph, Array]:
    """And the state that each of its rows stands for."""
    states = _in_banded_order(pattern, np.flatnonzero(system.active))
    count, numbers = len(states), np.full(pattern.size, -1, np.int32)
    numbers[states] = np.arange(count)
    sizes, leaks = np.empty(count, np.int64), np.empty(count)
    parts = pattern.indptr, pattern.indices, pattern.rates, pattern.transpose, system, numbers
    run_chunks(
        lambda i, j: _count(*parts, states[i:j], sizes[i:j], leaks[i:j]),
        count,
        200_000,
        "preparing",
    )
    grounded = np.flatnonzero((leaks > NOTHING) | (system.feed[states] > NOTHING))
    sizes[grounded] += 1
    starts = np.r_[0, np.cumsum(np.r_[sizes, len(grounded)])]
    sources, logs = np.empty(starts[-1], np.uint32), np.empty(starts[-1])
    run_chunks(
        lambda i, j: _fill(*parts, states[i:j], starts[i : j + 1], count, sources, logs),
        count,
        200_000,
        "preparing",
    )
    sources[starts[-2] :], logs[starts[-2] :] = grounded, leaks[grounded]
    return FluxGraph(starts, sources, logs, transposed_entries(starts, sources)), states


def _in_banded_order(pattern: Pattern, states: Array) -> Array:
    """Threads can share the rows only if neighbours are near each other in the order."""
    rows = np.arange(0, pattern.size, 1 + pattern.size // 2000)
    rows = rows[pattern.indptr[rows] < pattern.indptr[rows + 1]]
    spans = pattern.indices[pattern.indptr[rows + 1] - 1] - pattern.indices[pattern.indptr[rows]]
    if not len(rows) or np.quantile(spans, 0.8) < max(pattern.size / 6, 2000):
        return states
    links = sparse.csr_array((np.ones(len(pattern.indices), bool), pattern.indices, pattern.indptr))
    order = csgraph.reverse_cuthill_mckee(links, symmetric_mode=True).astype(np.int64)
    return order[np.isin(order, states)]


@inline_kernel
def log_sum(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if low < high - 40 else high + float(np.log1p(np.exp(low - high)))


@inline_kernel
def _log(rate: float) -> float:
    return float(np.log(rate)) if rate > 0 else NOTHING


@kernel
def _count(
    indptr: Array, indices: Array, rates: Array, transpose: Array, system: LogSystem,
    numbers: Array,
    states: Array, sizes: Array, leaks: Array,
) -> None:  # fmt: skip
    """A state's flux to one that is no unknown goes to the ground."""
    for row, i in enumerate(states):
        size, leak = 0, system.leak[i]
        for e in range(indptr[i], indptr[i + 1]):
            j = indices[e]
            if numbers[j] >= 0:
                size += j != i
            elif len(system.weights):
                leak = log_sum(leak, system.weights[j] + _log(rates[transpose[e]]))
            else:
                leak = log_sum(leak, _log(rates[e]))
        sizes[row], leaks[row] = size, leak if leak > NOTHING / 2 else NOTHING


@kernel
def _fill(
    indptr: Array, indices: Array, rates: Array, transpose: Array, system: LogSystem,
    numbers: Array,
    states: Array, starts: Array, ground: int, sources: Array, logs: Array,
) -> None:  # fmt: skip
    for row, i in enumerate(states):
        end = starts[row]
        for e in range(indptr[i], indptr[i + 1]):
            j = indices[e]
            if j == i or numbers[j] < 0:
                continue
            at, end = end, end + 1
            while at > starts[row] and sources[at - 1] > numbers[j]:  # keep the row sorted
                sources[at], logs[at] = sources[at - 1], logs[at - 1]
                at -= 1
            sources[at] = numbers[j]
            if len(system.weights):
                logs[at] = system.weights[i] + _log(rates[e])
            else:
                logs[at] = _log(rates[transpose[e]])
        if end < starts[row + 1]:
            sources[end], logs[end] = ground, system.feed[i]
