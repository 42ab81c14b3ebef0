"""Grouping states, without ever joining two across a barrier.

This is repeated pairwise aggregation with Notay's measure of quality ("Aggregation-based algebraic
multigrid for convection-diffusion equations", SIAM Journal on Scientific Computing 34, 2012), on
the fluxes of the current iterate. A pair is good if their flux to each other is a fair share of all
that passes through one of them. Every number is such a share, and so stays in range.
"""

import numpy as np

from ..._runtime.compiled import inner_kernel, kernel
from ..._runtime.types import Array
from .flux_graph import NOTHING, FluxGraph, log_sum


@kernel
def aggregate(
    graph: FluxGraph, shares: Array, log_totals: Array, first: int, last: int, passes: int,
    least: float, groups: Array,
) -> int:  # fmt: skip
    """Number the groups of the states from `first` to `last`, from 0, and count them.

    `shares` is each link's part in the total through the state of its row.
    """
    count, entries = last - first, graph.starts[last] - graph.starts[first]
    starts, others = np.empty(count + 1, np.int64), np.empty(entries, np.int32)
    own, theirs = np.empty(entries, np.float32), np.empty(entries, np.float32)
    grounded, totals = np.zeros(count, np.float32), log_totals[first:last].copy()
    starts[0] = used = 0
    for i in range(count):
        for e in range(graph.starts[first + i], graph.starts[first + i + 1]):
            j = np.int64(graph.sources[e])
            if first <= j < last:
                others[used], own[used], theirs[used] = (
                    j - first,
                    shares[e],
                    shares[graph.reverse[e]],
                )
                used += 1
            elif j == len(graph.starts) - 2:
                grounded[i] = shares[e]
        starts[i + 1], groups[first + i] = used, i

    for turn in range(passes):
        # Pair each state that is still single with the best of its neighbours that are.
        pair_of, members = np.full(count, -1, np.int32), np.full((count, 2), -1, np.int32)
        pairs = 0
        for i in range(count):
            if pair_of[i] >= 0:
                continue
            best, quality = -1, least
            for e in range(starts[i], starts[i + 1]):
                j = others[e]
                found = own[e] + theirs[e] + min(grounded[i], grounded[j])
                if (
                    pair_of[j] < 0 and found > 1.1 * quality
                ):  # among equals, the first: a regular pattern
                    best, quality = j, found
            pair_of[i], members[pairs, 0], members[pairs, 1] = pairs, i, best
            if best >= 0:
                pair_of[best] = pairs
            pairs += 1
        for i in range(first, last):
            groups[i] = pair_of[groups[i]]
        if turn + 1 == passes:
            return pairs

        # Merge the links of each pair.
        merged, parts = np.empty(pairs), np.empty(count, np.float32)
        for pair in range(pairs):
            i, j = members[pair, 0], members[pair, 1]
            merged[pair] = totals[i] if j < 0 else log_sum(totals[i], totals[j])
            parts[i] = np.exp(totals[i] - merged[pair])
            if j >= 0:
                parts[j] = 1 - parts[i]
        new_starts, new_others = np.zeros(pairs + 1, np.int64), np.empty(starts[count], np.int32)
        new_own, new_theirs = (
            np.zeros(starts[count], np.float32),
            np.zeros(starts[count], np.float32),
        )
        new_grounded, place, used = np.zeros(pairs, np.float32), np.full(pairs, -1, np.int64), 0
        for pair in range(pairs):
            for side in range(2):
                i = members[pair, side]
                if i < 0:
                    continue
                new_grounded[pair] += parts[i] * grounded[i]
                for e in range(starts[i], starts[i + 1]):
                    other = pair_of[others[e]]
                    if other == pair:
                        continue
                    if place[other] < new_starts[pair]:
                        place[other], new_others[used] = used, other
                        used += 1
                    new_own[place[other]] += parts[i] * own[e]
                    new_theirs[place[other]] += parts[others[e]] * theirs[e]
            new_starts[pair + 1] = used
        count, starts, others, own, theirs = pairs, new_starts, new_others, new_own, new_theirs
        grounded, totals = new_grounded, merged
    return count


@kernel
def quotient(
    graph: FluxGraph, masses: Array, groups: Array, first: int, last: int, low: int, count: int,
    targets: Array, parts: Array,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """The rows of the `count` groups from `low` on, whose states run from `first` to `last`.

    Gives each row's size, its sources and the logs of its fluxes. Each fine entry gets its place
    among those, and its part in that flux: 0 within a group.
    """
    head, following = np.full(count, -1, np.int32), np.empty(last - first, np.int32)
    for i in range(last - 1, first - 1, -1):
        following[i - first], head[groups[i] - low] = head[groups[i] - low], i
    room = graph.starts[last] - graph.starts[first] + 1
    sources, logs, sums = np.empty(room, np.uint32), np.empty(room), np.empty(room)
    sizes, place = np.empty(count, np.int64), np.full(groups[-1] + 1, -1, np.int32)
    used = 0
    for row in range(count):
        # List the neighbouring groups, in order.
        begin, i = used, head[row]
        while i >= 0:
            for e in range(graph.starts[i], graph.starts[i + 1]):
                other = groups[graph.sources[e]]
                if other != low + row and place[other] < begin:
                    sources[used], place[other] = other, used
                    used += 1
            i = following[i - first]
        _sort(sources, begin, used)
        for at in range(begin, used):
            place[sources[at]], logs[at], sums[at] = at, 4 * NOTHING, 0.0
        sizes[row] = used - begin
        # Find the largest flux from each; add them up relative to that; and divide by the sum.
        for stage in range(3):
            i = head[row]
            while i >= 0:
                for e in range(graph.starts[i], graph.starts[i + 1]):
                    j = graph.sources[e]
                    if groups[j] == low + row:
                        targets[e], parts[e] = begin, 0.0
                    elif stage == 0:
                        at = targets[e] = place[groups[j]]
                        parts[e] = graph.logs[e] + masses[j]
                        logs[at] = max(logs[at], parts[e])
                    elif stage == 1:
                        gap = parts[e] - logs[targets[e]]
                        parts[e] = np.exp(gap) if gap < 0 else 1.0
                        sums[targets[e]] += parts[e]
                    else:
                        parts[e] /= sums[targets[e]]
                i = following[i - first]
        for at in range(begin, used):
            logs[at] += np.log(sums[at])
    return sizes, sources[:used].copy(), logs[:used].copy()


@inner_kernel
def _sort(values: Array, begin: int, end: int) -> None:
    """Shell's method: quick on short rows, and not quadratic on the ground's long one."""
    gap = 1
    while gap < (end - begin) // 9:
        gap = 3 * gap + 1
    while gap:
        for k in range(begin + gap, end):
            value, at = values[k], k
            while at >= begin + gap and values[at - gap] > value:
                values[at], at = values[at - gap], at - gap
            values[at] = value
        gap //= 3
