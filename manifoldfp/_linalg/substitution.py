"""Forward and backward sweeps through the stored panels (see `fronts` for their layout).

Right-hand sides go two at a time, as the two halves of `local`. An odd one is paired with itself.
"""

import numpy as np

from .._runtime.checks import Array
from .._runtime.compiled import inline_kernel, lean_kernel
from .fronts import PANEL, stored_before
from .lanes import LANES, add_product, first_of, load, prefetch, spread, store, summed

_ROWS_AT_ONCE = 12  # the processor fetches ahead in only so many rows


def new_local(largest_front: int) -> Array:
    """Each half holds a front's numbers, and then a panel's."""
    return np.zeros(2 * (largest_front + PANEL + LANES))


@inline_kernel
def _fetch(block: Array, block_starts: Array, f: int) -> None:
    """A small front is over before the processor would see, by itself, what it reads."""
    if 0 <= f < len(block_starts) - 1:
        for at in range(block_starts[f], min(block_starts[f + 1], block_starts[f] + 2000), LANES):
            prefetch(block, at)


@inline_kernel
def _gather(
    block: Array, at: int, stride: int, rows: int, length: int, local: Array, x: int, y: int
) -> None:
    """local[y:] += A local[x:]."""
    half, zero = len(local) // 2, spread(0.0)
    whole = length // LANES * LANES
    last_one = first_of(length - whole, load(local, x + whole), zero)
    last_two = first_of(length - whole, load(local, x + half + whole), zero)
    for i in range(rows):
        row, one, two = at + i * stride, zero, zero
        for j in range(0, whole, LANES):
            numbers = load(block, row + j)
            one = add_product(one, numbers, load(local, x + j))
            two = add_product(two, numbers, load(local, x + half + j))
        numbers = first_of(length - whole, load(block, row + whole), zero)
        one, two = add_product(one, numbers, last_one), add_product(two, numbers, last_two)
        local[np.uint64(y + i)] += summed(one)
        local[np.uint64(y + half + i)] += summed(two)


@inline_kernel
def _scatter(
    block: Array, at: int, stride: int, rows: int, length: int, local: Array, x: int, y: int
) -> None:
    """local[y:] += Aᵀ local[x:]."""
    half = len(local) // 2
    for low in range(0, rows, _ROWS_AT_ONCE):
        for j in range(0, length, LANES):
            one = old_one = load(local, y + j)
            two = old_two = load(local, y + half + j)
            for i in range(low, min(low + _ROWS_AT_ONCE, rows)):
                numbers = load(block, at + i * stride + j)
                one = add_product(one, numbers, spread(local[np.uint64(x + i)]))
                two = add_product(two, numbers, spread(local[np.uint64(x + half + i)]))
            store(local, y + j, first_of(length - j, one, old_one))
            store(local, y + half + j, first_of(length - j, two, old_two))


@lean_kernel
def sweep(
    fronts: Array,
    forward: bool,
    transposed: bool,
    tree: tuple[Array, ...],
    stored: tuple[Array, ...],
    x: Array,
    local: Array,
    spill: Array,
    spill_row: Array,
) -> None:
    """Apply `fronts`, in the order given, to the columns of `x`.

    Going forward, what is passed to a place with a `spill_row` goes to `spill` instead of `x`,
    so that subtrees can run side by side.
    """
    starts, border, border_starts = tree[0], tree[1], tree[2]
    exits, exit_starts, entries, entry_starts = stored
    half = len(local) // 2
    for f in fronts:
        start, pivots = starts[f], starts[f + 1] - starts[f]
        size = pivots + border_starts[f + 1] - border_starts[f]
        own, panels = border_starts[f] - pivots, (pivots + PANEL - 1) // PANEL
        if forward == transposed:
            _fetch(exits, exit_starts, f + 1 if forward else f - 1)
        else:
            _fetch(entries, entry_starts, f + 1 if forward else f - 1)
        for c in range(0, x.shape[1], 2):
            d = min(c + 1, x.shape[1] - 1)
            for i in range(size):
                local[i] = local[half + i] = 0.0
                if i < pivots or not forward:
                    place = np.uint64(start + i if i < pivots else border[np.uint64(own + i)])
                    local[i], local[np.uint64(half + i)] = x[place, c], x[place, d]
            for step in range(panels):
                done = PANEL * (step if forward else panels - 1 - step)
                width = min(PANEL, pivots - done)
                end, after = done + width, size - done - width
                times = entry_starts[f] + stored_before(done, size + PANEL)
                links, at, stride = entries, times + width, width + after
                if forward == transposed:
                    links, stride = exits, after + 1
                    at = exit_starts[f] + stored_before(done, size + 1)
                if not forward:
                    _gather(links, at, stride, width, after, local, end, done)
                if forward != transposed:
                    for i in range(width):
                        for to in (i, half + i):
                            local[np.uint64(size + to)] = local[np.uint64(done + to)]
                            local[np.uint64(done + to)] = 0.0
                    if forward:
                        _scatter(entries, times, stride, width, width, local, size, done)
                    else:
                        _gather(entries, times, stride, width, width, local, size, done)
                if forward:
                    _scatter(links, at, stride, width, after, local, done, end)
            for i in range(pivots):
                place = np.uint64(start + i)
                x[place, c], x[place, d] = local[i], local[np.uint64(half + i)]
            for i in range(pivots, size if forward else 0):
                target, place = x, np.uint64(border[np.uint64(own + i)])
                if len(spill) and spill_row[place] >= 0:
                    target, place = spill, np.uint64(spill_row[place])
                one, two = target[place, c], target[place, d]
                target[place, c] = one + local[np.uint64(i)]
                target[place, d] = two + local[np.uint64(half + i)]


@lean_kernel
def substitute_back(
    fronts: Array,
    tree: tuple[Array, ...],
    stored: tuple[Array, ...],
    margin: int,
    x: Array,
    local: Array,
) -> None:
    """Solve for the columns of `x`, whose right-hand sides rode along in the elimination."""
    starts, border, border_starts = tree[0], tree[1], tree[2]
    exits, exit_starts = stored[0], stored[1]
    half, count = len(local) // 2, x.shape[1]
    for f in fronts:
        start, pivots = starts[f], starts[f + 1] - starts[f]
        size = pivots + border_starts[f + 1] - border_starts[f]
        _fetch(exits, exit_starts, f - 1)
        for c in range(0, count, 2):
            d = min(c + 1, count - 1)
            for i in range(pivots, size):
                place = border[border_starts[f] + i - pivots]
                local[i], local[half + i] = x[place, c], x[place, d]
            for done in range((pivots - 1) // PANEL * PANEL, -1, -PANEL):
                end = min(done + PANEL, pivots)
                at, stride = (
                    exit_starts[f] + stored_before(done, size + margin),
                    size - end + margin,
                )
                for i in range(done, end):
                    sides = at + (i - done + 1) * stride - count
                    local[i], local[half + i] = exits[sides + c], exits[sides + d]
                _gather(exits, at, stride, end - done, size - end, local, end, done)
            for i in range(pivots):
                x[start + i, c], x[start + i, d] = local[i], local[half + i]
