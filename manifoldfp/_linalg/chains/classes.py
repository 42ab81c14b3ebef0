"""Who can reach whom in a rate matrix."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._runtime.compiled import kernel
from ..._runtime.types import Array
from .pattern import Pattern


def jump_graph(pattern: Pattern, frozen: Array | None = None) -> sparse.csr_array:
    """The positive rates, leaving out those from `frozen` states."""
    rates = np.maximum(pattern.rates, 0.0)
    if frozen is not None:
        rates[frozen[pattern.rows]] = 0.0
    parts = rates, pattern.indices.copy(), pattern.indptr.astype(np.int32)
    graph = sparse.csr_array(parts, shape=(pattern.size, pattern.size))
    graph.eliminate_zeros()
    return graph


def closed_classes(pattern: Pattern) -> Array:
    """Number the sets that can be entered but never left; −1 marks a transient state."""
    if _all_communicate(pattern.indptr, pattern.indices, pattern.rates, pattern.transpose):
        return np.zeros(pattern.size, np.int64)
    graph = jump_graph(pattern)
    count, labels = csgraph.connected_components(graph, connection="strong")
    origins = np.repeat(labels, np.diff(graph.indptr))
    closed = np.ones(count, bool)
    closed[origins[origins != labels[graph.indices]]] = False
    return np.where(closed, np.cumsum(closed) - 1, -1)[labels]


def reachable(graph: sparse.csr_array, start: Array) -> Array:
    """The states that some path leads to from the mask `start`, itself included."""
    if not start.any():
        return start.copy()
    steps = csgraph.dijkstra(graph, indices=np.flatnonzero(start), unweighted=True, min_only=True)
    return np.isfinite(steps)


def typical_states(pattern: Pattern, classes: Array) -> Array:
    """For each closed class, a state in which a long walk ends: one that is visited often."""
    recurrent = np.flatnonzero(classes >= 0)
    sizes = np.bincount(classes[recurrent])
    states = np.empty(len(sizes), np.int64)
    states[classes[recurrent]] = recurrent
    _walk(pattern.indptr, pattern.indices, pattern.rates, states, np.minimum(4 * sizes, 100_000))
    return states


@kernel
def _all_communicate(indptr: Array, indices: Array, rates: Array, transpose: Array) -> bool:
    """The usual case, that two-way jumps join all states. Unlike SciPy, this copies nothing."""
    groups = len(indptr) - 1
    parent = np.empty(groups, np.int32)
    for i in range(len(parent)):
        parent[i] = root = i
        for entry in range(indptr[i], indptr[i + 1]):
            j = int(indices[entry])
            if j >= i:
                break
            while parent[j] != j:
                parent[j] = parent[parent[j]]
                j = parent[j]
            if j != root and rates[entry] > 0 and rates[transpose[entry]] > 0:
                parent[max(j, root)] = root = min(j, root)
                groups -= 1
    return groups == 1


@kernel
def _walk(indptr: Array, indices: Array, rates: Array, states: Array, steps: Array) -> None:
    seed = 1  # of Park and Miller's generator: the choice must repeat, and need not be good
    for walker in range(len(states)):
        i = states[walker]
        for _ in range(steps[walker]):
            total = 0.0
            for entry in range(indptr[i], indptr[i + 1]):
                total += max(rates[entry], 0.0)
            seed = seed * 48271 % 2147483647
            left = total * (seed / 2147483647)
            for entry in range(indptr[i], indptr[i + 1]):
                left -= max(rates[entry], 0.0)
                if left < 0:
                    i = indices[entry]
                    break
        states[walker] = i
