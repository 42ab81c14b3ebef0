"""Forward and backward sweeps through the stored panels (see `fronts` for their layout)."""

import numpy as np

from .._runtime.checks import Array
from .._runtime.compiled import lean_kernel
from .blas import address, multiply
from .fronts import PANEL


@lean_kernel
def sweep(
    fronts: Array,
    forward: bool,
    transposed: bool,
    tree: tuple[Array, ...],
    values: Array,
    x: Array,
    local: Array,
    spill: Array,
    spill_row: Array,
    blas: Array,
) -> None:
    """Apply `fronts`, in the order given, to the columns of `x`.

    Going forward, what is passed to a place with a `spill_row` goes to `spill` instead of `x`,
    so that subtrees can run side by side.
    """
    starts, border, border_starts, value_starts = tree[0], tree[1], tree[2], tree[3]
    k = x.shape[1]
    no, yes = np.int64(0), np.int64(1)
    for f in fronts:
        start, pivots = starts[f], starts[f + 1] - starts[f]
        own = border[border_starts[f] : border_starts[f + 1]]
        size = pivots + len(own)
        for i in range(pivots):
            for c in range(k):
                local[i, c] = x[start + i, c]
        for i in range(len(own)):
            for c in range(k):
                local[pivots + i, c] = 0.0 if forward else x[own[i], c]
        panels = (pivots + PANEL - 1) // PANEL
        for step in range(panels):
            done = PANEL * (step if forward else panels - 1 - step)
            width = min(PANEL, pivots - done)
            after = size - done - width
            times = address(values, value_starts[f] + done * (2 * size - done + 1))
            exits = times + 8 * width * width
            inflow = exits + 8 * width * (after + 1)
            here, later = address(local, done * k), address(local, (done + width) * k)
            result = address(x, (start + done) * k)
            if forward and transposed:
                multiply(blas, after, width, k, exits, after + 1, yes, here, k, later, k, yes)
            elif forward:
                multiply(blas, width, width, k, times, width, no, here, k, result, k, no)
                multiply(blas, after, width, k, inflow, width, no, result, k, later, k, yes)
            elif transposed:
                multiply(blas, width, after, k, inflow, width, yes, later, k, here, k, yes)
                multiply(blas, width, width, k, times, width, yes, here, k, result, k, no)
            else:
                multiply(blas, width, after, k, exits, after + 1, no, later, k, here, k, yes)
            for i in range(done, done + width):
                for c in range(k):
                    if forward == transposed:
                        x[start + i, c] = local[i, c]
                    else:
                        local[i, c] = x[start + i, c]
        if forward:
            for i in range(len(own)):
                row = spill_row[own[i]] if len(spill) else -1
                for c in range(k):
                    if row < 0:
                        x[own[i], c] += local[pivots + i, c]
                    else:
                        spill[row, c] += local[pivots + i, c]
