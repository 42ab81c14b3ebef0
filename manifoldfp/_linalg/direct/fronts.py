"""The dense kernels of the elimination without subtraction. `layout` explains the words.

The method is the state reduction of Grassmann, Taksar and Heyman, "Regenerative analysis and steady
state distributions for Markov chains", Operations Research 33 (1985), in multifrontal form.

Invariant: a front holds the rates, all non-negative, of the chain watched only on the states that
are left, and their *leak*, the rate into absorbing states plus the shift. Its diagonal is never
read: a pivot is the sum of the rest of its row. So every operation adds non-negative numbers, and
each entry keeps its relative accuracy, however small it is.

A front is a flat array, row by row. In a transposed system it is transposed. Indices are cast to
unsigned in the hot loops, which spares them Numba's test for a negative index.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.compiled import inline_kernel, inner_kernel, lean_kernel
from ..._runtime.types import Array
from ..lanes import LANES, add_product, broadcast, load, padded, store
from .blas import BlasArguments, address, multiply, new_arguments
from .layout import PANEL, AssemblyTree, Margin, Panels, ShiftedMatrix, boundary_of, stored_before


class Workspace(NamedTuple):
    """What one thread needs for one front."""

    front: Array
    inverse: Array  # of a panel
    slots: Array  # in the front, of each place that is in it
    relative_indices: Array  # the slot of each row of a child's update
    blas: BlasArguments


def new_workspace(size: int, margin: Margin, states: int) -> Workspace:
    """For fronts of up to `size` states."""
    return Workspace(
        front=padded((size + margin.rows) * (size + margin.columns)),
        inverse=padded(PANEL * (PANEL + LANES)),
        slots=np.empty(states, np.int32),
        relative_indices=np.empty(size + margin.rows + margin.columns, np.int32),
        blas=new_arguments(),
    )


@lean_kernel
def assemble_front(
    front: Array, slots: Array, start: int, stop: int, boundary: Array, system: ShiftedMatrix
) -> None:
    """Begin the front whose pivots are the places `start:stop`, from the system's own entries."""
    pivots, right_sides = stop - start, system.right_sides
    size = pivots + len(boundary)
    first_right_side = size + 1 - system.transposed
    stride = first_right_side + right_sides.shape[1]
    # How far apart the rates from successive states lie, and the rates to successive states.
    from_step, to_step = (1, stride) if system.transposed else (stride, 1)
    for k in range((size + system.transposed) * stride):
        front[k] = 0.0
    for k in range(size):
        slots[start + k if k < pivots else boundary[k - pivots]] = k
    for k in range(pivots):
        i = system.order[start + k]
        leak = system.shifts[i]
        if system.absorbing[i]:
            leak = 1.0  # its equation is 1·x = 0
        else:
            for entry in range(system.indptr[i], system.indptr[i + 1]):
                j = system.indices[entry]
                if system.absorbing[j]:
                    leak += system.rates[entry]
                elif system.place[j] >= start and j != i:  # an earlier front has taken the others
                    other = slots[system.place[j]]
                    front[k * from_step + other * to_step] = system.rates[entry]
                    if other >= pivots:
                        back = system.rates[system.transpose[entry]]
                        front[other * from_step + k * to_step] = back
            for column in range(right_sides.shape[1]):
                front[k * stride + first_right_side + column] = right_sides[i, column]
        front[k * from_step + size * to_step] = leak


@lean_kernel
def extend_add(
    work: Workspace, size: int, margin: Margin, boundary: Array, update: Array, stride: int
) -> None:
    """Add to the front a child's `update`, which is on `boundary` and has rows `stride` apart."""
    count, front, slot_of = len(boundary), work.front, work.relative_indices
    for k in range(count + margin.rows + margin.columns):
        slot_of[k] = work.slots[boundary[k]] if k < count else size + k - count
    for i in range(count + margin.rows):
        target, source = np.uint64(slot_of[i] * (size + margin.columns)), np.uint64(i * stride)
        for j in range(count + margin.columns):
            front[target + np.uint64(slot_of[j])] += update[source + np.uint64(j)]


@inline_kernel
def _pack_rows(
    source: Array, at: int, stride: int, target: Array, to: int, rows: int, columns: int
) -> None:
    """Copy a block, leaving no gaps. What a row writes past its end, the next one overwrites."""
    for i in range(rows):
        for j in range(0, columns, LANES):
            store(target, to + i * columns + j, load(source, at + i * stride + j))


@inner_kernel
def _invert_panel(
    front: Array, corner: int, stride: int, transposed: int, width: int, after: int, inverse: Array
) -> int:
    """Gauss–Jordan inversion of the panel at `corner`. Returns the row stride of `inverse`.

    Before step k, the first k columns hold times, and the others the rates that are left.
    """
    length, zero = (width + LANES) // LANES * LANES, broadcast(0.0)  # whole vectors
    from_step, to_step = (1, stride) if transposed else (stride, 1)
    # Copy the panel, with one more column for the sum of all that leaves it.
    for i in range(width):
        read, write = corner + i * from_step, i * length
        store(inverse, write + length - LANES, zero)
        for j in range(width):
            inverse[np.uint64(write + j)] = front[np.uint64(read + j * to_step)]
        leaving = 0.0
        for j in range(width, width + after + 1):
            leaving += front[np.uint64(read + j * to_step)]
        inverse[np.uint64(write + width)] = leaving
    for k in range(width):
        # The pivot is the sum of the rates to later states, which needs no subtraction.
        pivot_row, pivot = k * length, 0.0
        for j in range(k + 1, width + 1):
            pivot += inverse[np.uint64(pivot_row + j)]
        # Dividing by it turns the row's rates into the probabilities of where k jumps.
        holding_time = 1.0 / pivot
        for j in range(pivot_row, pivot_row + length, LANES):
            store(inverse, j, add_product(zero, broadcast(holding_time), load(inverse, j)))
        # Each jump into k is sent straight on, and the time that it spends in k is noted.
        for i in range(width):
            row = i * length
            rate = inverse[np.uint64(row + k)]
            if i != k and rate != 0.0:
                for j in range(0, length, LANES):
                    own, onward = load(inverse, row + j), load(inverse, pivot_row + j)
                    store(inverse, row + j, add_product(own, broadcast(rate), onward))
                inverse[np.uint64(row + k)] = rate * holding_time
        inverse[np.uint64(pivot_row + k)] = holding_time
    return length


@lean_kernel
def eliminate_pivots(
    work: Workspace, size: int, margin: Margin, pivots: int, panels: Panels, f: int, stop: Array
) -> None:
    """Store the panels of supernode f, and leave its update in the last corner of the front."""
    front, inverse, entries = work.front, work.inverse, panels.entries
    transposed, stride = margin.rows, size + margin.columns
    no, yes = np.int64(0), np.int64(1)  # not literals, or `multiply` is compiled for each
    for done in range(0, pivots, PANEL):
        if stop[0]:
            return
        width = min(PANEL, pivots - done)
        after = size - done - width
        corner, columns = done * stride + done, after + margin.columns
        inflow = corner + width * stride
        length = _invert_panel(front, corner, stride, transposed, width, after, inverse)
        if len(entries):
            first_entry = panels.entry_starts[f] + stored_before(done, size + PANEL)
            for j in range(width):
                at = first_entry + j * (width + after)
                for i in range(width):
                    entries[np.uint64(at + i)] = inverse[np.uint64(i * length + j)]
                for i in range(after):
                    entries[np.uint64(at + width + i)] = front[np.uint64(inflow + i * stride + j)]
        # exits = times × the rates out of the panel
        exits = address(panels.exits, panels.exit_starts[f] + stored_before(done, stride))
        multiply(
            work.blas, width, width, columns, address(inverse, 0), length, transposed,
            address(front, corner + width), stride, exits, columns, no,
        )  # fmt: skip
        # The Schur complement: the later states' rates += inflow × exits
        multiply(
            work.blas, after + margin.rows, width, columns, address(front, inflow), stride, no,
            exits, columns, address(front, inflow + width), stride, yes,
        )  # fmt: skip


@lean_kernel
def eliminate_subtrees(
    low: int,
    high: int,
    tree: AssemblyTree,
    system: ShiftedMatrix,
    margin: Margin,
    panels: Panels,
    work: Workspace,
    stack: Array,
    stack_starts: Array,
    done: Array,
    stop: Array,
) -> None:
    """Eliminate the supernodes `low:high`. Their roots' updates stay on `stack`.

    In postorder a supernode's children are the top of the stack, so its update replaces theirs.
    """
    base = stack_starts[low]
    for f in range(low, high):
        if stop[0]:
            return
        boundary = boundary_of(tree, f)
        pivots = tree.starts[f + 1] - tree.starts[f]
        size = pivots + len(boundary)
        assemble_front(work.front, work.slots, tree.starts[f], tree.starts[f + 1], boundary, system)
        child = f - 1
        while child >= tree.first_descendant[f]:
            if tree.parent[child] == f:
                theirs, update = boundary_of(tree, child), stack[stack_starts[child] - base :]
                extend_add(work, size, margin, theirs, update, len(theirs) + margin.columns)
            child = tree.first_descendant[child] - 1
        eliminate_pivots(work, size, margin, pivots, panels, f, stop)
        stride = size + margin.columns
        rows, columns = len(boundary) + margin.rows, len(boundary) + margin.columns
        corner = pivots * (stride + 1)
        _pack_rows(work.front, corner, stride, stack, stack_starts[f] - base, rows, columns)
        done[0] += tree.costs[f]
