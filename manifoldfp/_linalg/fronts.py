"""Dense kernels of the elimination without subtraction.

A front is a square of off-diagonal rates with one more column, the leak: the rate into absorbing
states plus the shift. Its diagonal is never read. Each pivot is the sum of what remains in its row
(Grassmann, Taksar and Heyman), so every operation adds non-negative numbers and each entry keeps
its relative accuracy, however small it is.

Pivots go in panels. A panel of width w, with r rows after it, stores three non-negative blocks:

    times  (w, w)      the inverse of the panel: time spent in j, from i, before leaving it
    exits  (w, r + 1)  the probability of leaving to each later state, then to the leak
    inflow (r, w)      the rates from later states into the panel
"""

import numpy as np

from .._runtime.checks import Array
from .._runtime.compiled import lean_kernel
from .blas import address, multiply

PANEL = 96
_VECTORISED = {"contract", "reassoc"}  # safe: sums of non-negative terms, in any order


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
    indptr, indices, rates, mirror, order, place, absorbing, leak = matrix
    pivots = stop - start
    size = pivots + len(border)
    for k in range(pivots):
        slot[start + k] = k
    for k in range(len(border)):
        slot[border[k]] = pivots + k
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
                    front[k * (size + 1) + other] = rates[entry]
                    if other >= pivots:
                        front[other * (size + 1) + k] = rates[mirror[entry]]
        front[k * (size + 1) + size] = lost


@lean_kernel
def add_remainder(
    front: Array, size: int, slot: Array, border: Array, remainder: Array, stride: int, to: Array
) -> None:
    """Add what a child left on its `border`. `to` is scratch space."""
    count = len(border)
    for k in range(count):
        to[k] = slot[border[k]]
    to[count] = size
    for i in range(count):
        target, source = np.uint64(to[i] * (size + 1)), np.uint64(i * stride)
        for j in range(count + 1):
            front[target + np.uint64(to[j])] += remainder[source + np.uint64(j)]


@lean_kernel
def _copy(
    source: Array, at: int, stride: int, target: Array, to: int, rows: int, columns: int
) -> None:
    # Unsigned indices spare the check for negative ones, which would prevent vectorising.
    for i in range(rows):
        read, write = np.uint64(at + i * stride), np.uint64(to + i * columns)
        for j in range(columns):
            target[write + np.uint64(j)] = source[read + np.uint64(j)]


@lean_kernel(fastmath=_VECTORISED)
def _invert_panel(
    front: Array, corner: int, stride: int, width: int, after: int, work: Array
) -> int:
    """Gauss–Jordan inversion into `work`, whose row length is returned.

    The column after the panel holds all that leaves it. Rows are padded to whole vectors.
    """
    padded = (width + 8) // 8 * 8
    for i in range(width):
        read, write = np.uint64(corner + i * stride), np.uint64(i * padded)
        for j in range(padded):
            work[write + np.uint64(j)] = 0.0
        for j in range(width):
            work[write + np.uint64(j)] = front[read + np.uint64(j)]
        leaving = 0.0
        for j in range(after + 1):
            leaving += front[read + np.uint64(width + j)]
        work[write + np.uint64(width)] = leaving
    for k in range(width):
        pivot_row = np.uint64(k * padded)
        pivot = 0.0
        for j in range(k + 1, width + 1):
            pivot += work[pivot_row + np.uint64(j)]
        work[pivot_row + np.uint64(k)] = 1.0
        scale = 1.0 / pivot
        for j in range(padded):
            work[pivot_row + np.uint64(j)] *= scale
        for i in range(width):
            row = np.uint64(i * padded)
            rate = work[row + np.uint64(k)]
            if i != k and rate != 0.0:
                for j in range(padded):
                    work[row + np.uint64(j)] += rate * work[pivot_row + np.uint64(j)]
                work[row + np.uint64(k)] = rate * scale
    return padded


@lean_kernel
def eliminate_panels(
    front: Array, size: int, pivots: int, values: Array, work: Array, blas: Array, stop: Array
) -> None:
    """Eliminate the first `pivots` states, leaving the remainder in the corner of `front`."""
    stride, times = size + 1, 0
    no, yes = np.int64(0), np.int64(1)
    for done in range(0, pivots, PANEL):
        if stop[0]:
            return
        width = min(PANEL, pivots - done)
        after = size - done - width
        corner = done * stride + done
        exits = times + width * width
        inflow = exits + width * (after + 1)
        padded = _invert_panel(front, corner, stride, width, after, work)
        _copy(work, np.int64(0), padded, values, times, width, width)
        _copy(front, corner + width * stride, stride, values, inflow, after, width)
        multiply(
            blas, width, width, after + 1, address(values, times), width, no,
            address(front, corner + width), stride, address(values, exits), after + 1, no,
        )  # fmt: skip
        multiply(
            blas, after, width, after + 1, address(values, inflow), width, no,
            address(values, exits), after + 1,
            address(front, corner + width * stride + width), stride, yes,
        )  # fmt: skip
        times = inflow + after * width


@lean_kernel
def eliminate_range(
    low: int,
    high: int,
    tree: tuple[Array, ...],
    matrix: tuple[Array, ...],
    values: Array,
    scratch: tuple[Array, ...],
    stack: Array,
    done: Array,
    stop: Array,
) -> None:
    """Eliminate whole subtrees. Their roots' remainders stay on `stack`."""
    starts, border, border_starts, value_starts, parent, first, stack_at, costs = tree
    front, work, slot, to, blas = scratch
    base = stack_at[low]
    for f in range(low, high):
        if stop[0]:
            return
        own = border[border_starts[f] : border_starts[f + 1]]
        pivots = starts[f + 1] - starts[f]
        size = pivots + len(own)
        for k in range(size * (size + 1)):
            front[k] = 0.0
        load_front(front, slot, starts[f], starts[f + 1], own, matrix)
        child = f - 1
        while child >= first[f]:
            if parent[child] == f:
                theirs = border[border_starts[child] : border_starts[child + 1]]
                remainder = stack[stack_at[child] - base :]
                add_remainder(front, size, slot, theirs, remainder, len(theirs) + 1, to)
            child = first[child] - 1
        eliminate_panels(front, size, pivots, values[value_starts[f] :], work, blas, stop)
        corner = pivots * (size + 2)
        _copy(front, corner, size + 1, stack, stack_at[f] - base, len(own), len(own) + 1)
        done[0] += costs[f]
