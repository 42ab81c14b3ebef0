"""Forward and back substitution through the stored panels. `layout` explains the words.

With p a panel's pivots and r the states after it, the four steps are

                forward                              backward
    plain       x_p = times x_p; x_r += inflow x_p   x_p += exits x_r
    transposed  x_r += exitsᵀ x_p                    x_p = timesᵀ (x_p + inflowᵀ x_r)

Reading the factor is most of the cost, so right-hand sides go two at a time, as the two halves of
the array `pair`. An odd one is paired with itself.
"""

import numpy as np

from ..._runtime.compiled import inline_kernel, lean_kernel
from ..._runtime.types import Array
from ..lanes import (
    LANES,
    add_product,
    blend,
    broadcast,
    horizontal_sum,
    load,
    padded,
    prefetch,
    store,
)
from .layout import PANEL, AssemblyTree, Panels, boundary_of, stored_before

_ROWS_AT_ONCE = 12  # the processor fetches ahead in only so many rows
_MOST_PREFETCHED = 2000  # numbers


def new_pair(largest_front: int) -> Array:
    """Each half holds a front's part of x, then a copy of a panel's, and then its padding."""
    half = len(padded(largest_front + PANEL))
    pair = padded(half + largest_front + PANEL)
    pair.fill(0.0)
    return pair


@inline_kernel
def _prefetch_supernode(blocks: Array, starts: Array, f: int) -> None:
    """A small front is over before the processor would see, by itself, what it reads."""
    if 0 <= f < len(starts) - 1:
        for at in range(starts[f], min(starts[f + 1], starts[f] + _MOST_PREFETCHED), LANES):
            prefetch(blocks, at)


@inline_kernel
def _add_matrix_vector(
    blocks: Array, at: int, stride: int, rows: int, length: int, pair: Array, x: int, y: int
) -> None:
    """pair[y:] += A pair[x:], for the matrix A that starts at `blocks[at]`."""
    half, zero = len(pair) // 2, broadcast(0.0)
    whole = length // LANES * LANES
    # What is read past the end of a row may be NaN, so it is masked, not multiplied by zero.
    last_one = blend(length - whole, load(pair, x + whole), zero)
    last_two = blend(length - whole, load(pair, x + half + whole), zero)
    for i in range(rows):
        row, one, two = at + i * stride, zero, zero
        for j in range(0, whole, LANES):
            numbers = load(blocks, row + j)
            one = add_product(one, numbers, load(pair, x + j))
            two = add_product(two, numbers, load(pair, x + half + j))
        numbers = blend(length - whole, load(blocks, row + whole), zero)
        one, two = add_product(one, numbers, last_one), add_product(two, numbers, last_two)
        pair[np.uint64(y + i)] += horizontal_sum(one)
        pair[np.uint64(y + half + i)] += horizontal_sum(two)


@inline_kernel
def _add_transposed_matrix_vector(
    blocks: Array, at: int, stride: int, rows: int, length: int, pair: Array, x: int, y: int
) -> None:
    """pair[y:] += Aᵀ pair[x:]. Past the end, it writes back what was there."""
    half = len(pair) // 2
    for low in range(0, rows, _ROWS_AT_ONCE):
        for j in range(0, length, LANES):
            one = old_one = load(pair, y + j)
            two = old_two = load(pair, y + half + j)
            for i in range(low, min(low + _ROWS_AT_ONCE, rows)):
                numbers = load(blocks, at + i * stride + j)
                one = add_product(one, numbers, broadcast(pair[np.uint64(x + i)]))
                two = add_product(two, numbers, broadcast(pair[np.uint64(x + half + i)]))
            store(pair, y + j, blend(length - j, one, old_one))
            store(pair, y + half + j, blend(length - j, two, old_two))


@lean_kernel
def sweep(
    supernodes: Array,
    forward: bool,
    transposed: bool,
    tree: AssemblyTree,
    panels: Panels,
    x: Array,
    pair: Array,
    shared: Array,
    shared_row: Array,
) -> None:
    """Apply `supernodes`, in the order given, to the columns of `x`.

    Subtrees that run side by side all add to the places above them. So going forward, a place that
    has a `shared_row` gets its part there, in the caller's own `shared`, unless that is empty.
    """
    entries, half = panels.entries, len(pair) // 2
    uses_exits = forward == transposed
    blocks = panels.exits if uses_exits else entries
    block_starts = panels.exit_starts if uses_exits else panels.entry_starts
    for f in supernodes:
        start, boundary = tree.starts[f], boundary_of(tree, f)
        pivots = tree.starts[f + 1] - start
        size, panel_count = pivots + len(boundary), (pivots + PANEL - 1) // PANEL
        _prefetch_supernode(blocks, block_starts, f + 1 if forward else f - 1)
        for one in range(0, x.shape[1], 2):
            two = min(one + 1, x.shape[1] - 1)
            # Gather the front's part of x. Going forward, the boundary's starts from zero.
            for i in range(size):
                pair[i] = pair[half + i] = 0.0
                if i < pivots or not forward:
                    place = np.uint64(start + i if i < pivots else boundary[np.uint64(i - pivots)])
                    pair[i], pair[np.uint64(half + i)] = x[place, one], x[place, two]
            for step in range(panel_count):
                done = PANEL * (step if forward else panel_count - 1 - step)
                width = min(PANEL, pivots - done)
                end, after = done + width, size - done - width
                times = panels.entry_starts[f] + stored_before(done, size + PANEL)
                links, stride = times + width, width + after  # the inflow, or else the exits
                if uses_exits:
                    links, stride = block_starts[f] + stored_before(done, size + 1), after + 1
                if not forward:
                    _add_matrix_vector(blocks, links, stride, width, after, pair, end, done)
                if not uses_exits:  # move x_p aside, and multiply it by the times
                    for i in range(width):
                        for to in (i, half + i):
                            pair[np.uint64(size + to)] = pair[np.uint64(done + to)]
                            pair[np.uint64(done + to)] = 0.0
                    if forward:
                        _add_transposed_matrix_vector(
                            entries, times, stride, width, width, pair, size, done
                        )
                    else:
                        _add_matrix_vector(entries, times, stride, width, width, pair, size, done)
                if forward:
                    _add_transposed_matrix_vector(
                        blocks, links, stride, width, after, pair, done, end
                    )
            # Scatter: the pivots' values replace the old, and the boundary's are added.
            for i in range(pivots):
                place = np.uint64(start + i)
                x[place, one], x[place, two] = pair[i], pair[np.uint64(half + i)]
            for i in range(pivots, size if forward else 0):
                target, place = x, np.uint64(boundary[np.uint64(i - pivots)])
                if len(shared) and shared_row[place] >= 0:
                    target, place = shared, np.uint64(shared_row[place])
                old_one, old_two = target[place, one], target[place, two]
                target[place, one] = old_one + pair[np.uint64(i)]
                target[place, two] = old_two + pair[np.uint64(half + i)]


@lean_kernel
def substitute_back(
    supernodes: Array, tree: AssemblyTree, panels: Panels, margin: int, x: Array, pair: Array
) -> None:
    """Solve for the columns of `x`, where the elimination has done the forward sweep on its way.

    Each row of the exits has `margin` further columns, and the last of those hold the results.
    """
    exits, half, count = panels.exits, len(pair) // 2, x.shape[1]
    for f in supernodes:
        start, boundary = tree.starts[f], boundary_of(tree, f)
        pivots = tree.starts[f + 1] - start
        size = pivots + len(boundary)
        _prefetch_supernode(exits, panels.exit_starts, f - 1)
        for one in range(0, count, 2):
            two = min(one + 1, count - 1)
            for i in range(pivots, size):
                place = boundary[i - pivots]
                pair[i], pair[half + i] = x[place, one], x[place, two]
            for done in range((pivots - 1) // PANEL * PANEL, -1, -PANEL):
                end = min(done + PANEL, pivots)
                at = panels.exit_starts[f] + stored_before(done, size + margin)
                stride = size - end + margin
                for i in range(done, end):
                    swept = at + (i - done + 1) * stride - count
                    pair[i], pair[half + i] = exits[swept + one], exits[swept + two]
                _add_matrix_vector(exits, at, stride, end - done, size - end, pair, end, done)
            for i in range(pivots):
                x[start + i, one], x[start + i, two] = pair[i], pair[half + i]
