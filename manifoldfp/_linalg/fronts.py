"""Dense kernels of the elimination without subtraction.

A front is a square of off-diagonal rates with one more column, the leak: the rate into absorbing
states plus the shift. Its diagonal is never read. Each pivot is the sum of what remains in its row
(Grassmann, Taksar and Heyman), so every operation adds non-negative numbers and each entry keeps
its relative accuracy, however small it is.

Pivots go in panels. A panel of width w, with r rows after it, gives three non-negative blocks:

    times  (w, w)      the inverse of the panel: time spent in j, from i, before leaving it
    exits  (w, r + 1)  the probability of leaving to each later state, then to the leak
    inflow (r, w)      the rates from later states into the panel

Right-hand sides that are known beforehand ride along as further columns. Then only `exits` need be
stored, which is less than half. For a transposed system the front is transposed, so that the leak
is its last row.
"""

import numpy as np

from .._runtime.checks import Array
from .._runtime.compiled import inline_kernel, inner_kernel, lean_kernel
from .blas import address, multiply
from .lanes import LANES, add_product, load, spread, store

PANEL = 96


@inline_kernel
def stored_before(done: int, length: int) -> int:
    """Where pivot `done` starts, if rows of `length` are stored from their panel's end onwards."""
    return done * length - done * (done + PANEL) // 2


@lean_kernel
def load_front(
    front: Array,
    slot: Array,
    start: int,
    stop: int,
    border: Array,
    matrix: tuple[Array, ...],
) -> None:
    """Number the front's states in `slot`, and enter the rates that touch its pivots."""
    indptr, indices, rates, mirror, order, place, absorbing, leak, sides, transposed = matrix
    pivots = stop - start
    size = pivots + len(border)
    stride = size + 1 - transposed + sides.shape[1]
    origin, end = (1, stride) if transposed else (stride, 1)
    for k in range((size + transposed) * stride):
        front[k] = 0.0
    for k in range(size):
        slot[start + k if k < pivots else border[k - pivots]] = k
    for k in range(pivots):
        i = order[start + k]
        lost = leak[i]
        if absorbing[i]:
            lost = 1.0
        else:
            for entry in range(indptr[i], indptr[i + 1]):
                j = indices[entry]
                if absorbing[j]:
                    lost += rates[entry]
                elif place[j] >= start and j != i:
                    other = slot[place[j]]
                    front[k * origin + other * end] = rates[entry]
                    if other >= pivots:
                        front[other * origin + k * end] = rates[mirror[entry]]
            for c in range(sides.shape[1]):
                front[k * stride + size + 1 - transposed + c] = sides[i, c]
        front[k * origin + size * end] = lost


@lean_kernel
def add_remainder(
    front: Array,
    size: int,
    margin: tuple[int, int],
    slot: Array,
    border: Array,
    remainder: Array,
    stride: int,
    to: Array,
) -> None:
    """Add what a child left on its `border`. `to` is scratch space."""
    count = len(border)
    for k in range(count + margin[0] + margin[1]):
        to[k] = slot[border[k]] if k < count else size + k - count
    for i in range(count + margin[0]):
        target, source = np.uint64(to[i] * (size + margin[1])), np.uint64(i * stride)
        for j in range(count + margin[1]):
            front[target + np.uint64(to[j])] += remainder[source + np.uint64(j)]


@inline_kernel
def _copy(
    source: Array, at: int, stride: int, target: Array, to: int, rows: int, columns: int
) -> None:
    """This writes up to a lane too far."""
    for i in range(rows):
        for j in range(0, columns, LANES):
            store(target, to + i * columns + j, load(source, at + i * stride + j))


@inner_kernel
def _invert_panel(
    front: Array, corner: int, stride: int, transposed: int, width: int, after: int, work: Array
) -> int:
    """Gauss–Jordan inversion into `work`, whose row length is returned.

    The column after the panel holds all that leaves it. Rows are padded to whole vectors.
    """
    padded, zero = (width + LANES) // LANES * LANES, spread(0.0)
    origin, end = (1, stride) if transposed else (stride, 1)
    for i in range(width):
        read, write = corner + i * origin, i * padded
        store(work, write + padded - LANES, zero)
        for j in range(width):
            work[np.uint64(write + j)] = front[np.uint64(read + j * end)]
        leaving = 0.0
        for j in range(width, width + after + 1):
            leaving += front[np.uint64(read + j * end)]
        work[np.uint64(write + width)] = leaving
    for k in range(width):
        pivot_row, pivot = k * padded, 0.0
        for j in range(k + 1, width + 1):
            pivot += work[np.uint64(pivot_row + j)]
        scale = 1.0 / pivot
        for j in range(pivot_row, pivot_row + padded, LANES):
            store(work, j, add_product(zero, spread(scale), load(work, j)))
        for i in range(width):
            row = i * padded
            rate = work[np.uint64(row + k)]
            if i != k and rate != 0.0:
                for j in range(0, padded, LANES):
                    sums = add_product(load(work, row + j), spread(rate), load(work, pivot_row + j))
                    store(work, row + j, sums)
                work[np.uint64(row + k)] = rate * scale
        work[np.uint64(pivot_row + k)] = scale
    return padded


@lean_kernel
def eliminate_panels(
    front: Array,
    size: int,
    margin: tuple[int, int],
    pivots: int,
    exits: Array,
    entries: Array,
    work: Array,
    blas: Array,
    stop: Array,
) -> None:
    """Eliminate the first `pivots` states, leaving the remainder in the corner of `front`.

    Each panel's `times` and `inflow` go to `entries`, column by column, unless that is empty.
    """
    transposed, stride = margin[0], size + margin[1]
    no, yes = np.int64(0), np.int64(1)
    for done in range(0, pivots, PANEL):
        if stop[0]:
            return
        width = min(PANEL, pivots - done)
        after = size - done - width
        corner, columns = done * stride + done, after + margin[1]
        inflow = corner + width * stride
        padded = _invert_panel(front, corner, stride, transposed, width, after, work)
        if len(entries):
            times = stored_before(done, size + PANEL)
            for j in range(width):
                row = times + j * (width + after)
                for i in range(width):
                    entries[np.uint64(row + i)] = work[np.uint64(i * padded + j)]
                for i in range(after):
                    entries[np.uint64(row + width + i)] = front[np.uint64(inflow + i * stride + j)]
        block = address(exits, stored_before(done, stride))
        multiply(
            blas, width, width, columns, address(work, 0), padded, transposed,
            address(front, corner + width), stride, block, columns, no,
        )  # fmt: skip
        multiply(
            blas, after + margin[0], width, columns, address(front, inflow), stride, no,
            block, columns, address(front, inflow + width), stride, yes,
        )  # fmt: skip


@lean_kernel
def eliminate_range(
    low: int,
    high: int,
    tree: tuple[Array, ...],
    matrix: tuple[Array, ...],
    margin: tuple[int, int],
    stored: tuple[Array, ...],
    scratch: tuple[Array, ...],
    stack: Array,
    stack_at: Array,
    done: Array,
    stop: Array,
) -> None:
    """Eliminate whole subtrees. Their roots' remainders stay on `stack`."""
    starts, border, border_starts, parent, first, costs = tree
    exits, exit_starts, entries, entry_starts = stored
    front, work, slot, to, blas = scratch
    base = stack_at[low]
    for f in range(low, high):
        if stop[0]:
            return
        own = border[border_starts[f] : border_starts[f + 1]]
        pivots = starts[f + 1] - starts[f]
        size = pivots + len(own)
        load_front(front, slot, starts[f], starts[f + 1], own, matrix)
        child = f - 1
        while child >= first[f]:
            if parent[child] == f:
                theirs = border[border_starts[child] : border_starts[child + 1]]
                remainder, stride = stack[stack_at[child] - base :], len(theirs) + margin[1]
                add_remainder(front, size, margin, slot, theirs, remainder, stride, to)
            child = first[child] - 1
        eliminate_panels(
            front, size, margin, pivots, exits[exit_starts[f] :], entries[entry_starts[f] :],
            work, blas, stop,
        )  # fmt: skip
        stride = size + margin[1]
        rows, columns = len(own) + margin[0], len(own) + margin[1]
        _copy(front, pivots * (stride + 1), stride, stack, stack_at[f] - base, rows, columns)
        done[0] += costs[f]
