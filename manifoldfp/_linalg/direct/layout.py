"""The records that the elimination's kernels share, and where a factor keeps its numbers.

The words are those of Liu, "The multifrontal method for sparse matrix solution", SIAM Review 34
(1992). A *supernode* is a run of states that are eliminated together: its *pivots*. Its *boundary*
is the later states that those are linked with by then. Its *front* is the dense matrix on pivots
and boundary, and its *update* is what remains on the boundary once the pivots are gone.

A *place* is a position in the elimination order, and a *slot* one within a front.
"""

from typing import NamedTuple

from ..._runtime.compiled import inline_kernel, view_kernel
from ..._runtime.types import Array

PANEL = 96  # the most pivots that are eliminated by one matrix product


class AssemblyTree(NamedTuple):
    """Supernodes in postorder, so that the subtree of f is `first_descendant[f]:f + 1`."""

    starts: Array  # the pivots of f are the places starts[f]:starts[f + 1]
    boundary: Array  # places, one supernode after another
    boundary_starts: Array
    parent: Array  # −1 for a root
    first_descendant: Array
    costs: Array  # in floating-point operations


class ShiftedMatrix(NamedTuple):
    """(σ − Q) x = b or its transpose, with x = 0 on the absorbing states."""

    indptr: Array  # these four are those of a `Pattern`
    indices: Array
    rates: Array
    transpose: Array
    order: Array  # the state at each place
    place: Array  # the place of each state
    absorbing: Array
    shifts: Array  # σ, for each state
    right_sides: Array  # b, with no columns if it is not yet known
    transposed: int


class Margin(NamedTuple):
    """What a front has beyond its square: the leak, and a column for each right-hand side.

    The leak is a column, or in a transposed system a row.
    """

    rows: int
    columns: int


class Panels(NamedTuple):
    """A factor. A panel of w pivots, with r states after it, gives three non-negative blocks:

        times  (w, w)  the inverse of the panel: the time spent in j, from i, before leaving it
        exits  (w, r)  the probability of leaving to each later state; then the margin's columns
        inflow (r, w)  the rates from later states into the panel

    `exits` is kept row by row. `entries` keeps `times` above `inflow`, column by column; it is
    empty if the right-hand sides were known beforehand, which halves the memory.
    """

    exits: Array
    exit_starts: Array  # for each supernode
    entries: Array
    entry_starts: Array


@inline_kernel
def stored_before(done: int, length: int) -> int:
    """Where pivot `done` starts, if rows of `length` are stored from their panel's end onwards."""
    return done * length - done * (done + PANEL) // 2


@view_kernel
def boundary_of(tree: AssemblyTree, f: int) -> Array:
    return tree.boundary[tree.boundary_starts[f] : tree.boundary_starts[f + 1]]
