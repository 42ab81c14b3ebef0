"""Nested dissection by METIS, for graphs with no useful coordinates."""

import subprocess
from contextlib import suppress
from tempfile import TemporaryFile

import numpy as np
from scipy import sparse

from ..._runtime.compiled import kernel
from ..._runtime.processes import python_process
from ..._runtime.tasks import progress
from ..._runtime.types import Array
from .dissection import LEAF_SIZE

_APART_ABOVE = 1_500_000  # entries, which take METIS about two seconds
_ORDER_STDIN = """
import sys, numpy as np, pymetis
adjacency = pymetis.CSRAdjacency(np.load(sys.stdin.buffer), np.load(sys.stdin.buffer))
np.save(sys.stdout.buffer, pymetis.nested_dissection(adjacency=adjacency)[0])
"""


def order_graph(indptr: Array, indices: Array) -> tuple[Array, Array]:
    """An elimination order, and the places in it at which the supernodes start."""
    count = len(indptr) - 1
    graph = sparse.csr_array((np.ones(len(indices), bool), indices, indptr), shape=(count, count))
    graph = (sparse.triu(graph, 1) + sparse.tril(graph, -1)).tocsr()
    order = _metis(graph) if graph.nnz else np.arange(count)  # METIS needs an edge
    graph = graph[order][:, order]
    parent, column_counts = _elimination_tree(
        graph.indptr.astype(np.int64), graph.indices.astype(np.int32)
    )
    postorder, starts_supernode = _relaxed_supernodes(parent, column_counts)
    return order[postorder].astype(np.int32), np.flatnonzero(starts_supernode)


def _metis(graph: sparse.csr_array) -> Array:
    import pymetis

    if graph.nnz > _APART_ABOVE:
        with suppress(OSError):
            return _metis_apart(graph)
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    return np.asarray(pymetis.nested_dissection(adjacency=adjacency)[0])


def _metis_apart(graph: sparse.csr_array) -> Array:
    """METIS holds the GIL to the end, so only in another process can Ctrl-C stop it."""
    with TemporaryFile() as question, TemporaryFile() as answer:
        np.save(question, graph.indptr)
        np.save(question, graph.indices)
        question.seek(0)
        with (
            python_process(_ORDER_STDIN, question, answer) as helper,
            progress("ordering", None) as bar,
        ):
            while helper.poll() is None:
                with suppress(subprocess.TimeoutExpired):
                    helper.wait(1)
                bar.update()
        if helper.returncode:
            raise ChildProcessError
        answer.seek(0)
        return np.asarray(np.load(answer))


@kernel
def _elimination_tree(indptr: Array, indices: Array) -> tuple[Array, Array]:
    """Each column's parent (`count` for a root), and its entries below the factor's diagonal.

    A row of the factor has an entry in each column on the way up the tree from the row's own
    entries (Liu, "The role of elimination trees in sparse factorization", 1990).
    """
    count = len(indptr) - 1
    parent = np.full(count, count)
    column_counts = np.zeros(count, np.int64)
    seen_from = np.full(count, -1)
    for row in range(count):
        for entry in range(indptr[row], indptr[row + 1]):
            column = np.int64(indices[entry])
            while column < row and seen_from[column] != row:
                seen_from[column] = row
                column_counts[column] += 1
                parent[column] = min(parent[column], row)
                column = parent[column]
    return parent, column_counts


@kernel
def _relaxed_supernodes(parent: Array, column_counts: Array) -> tuple[Array, Array]:
    """A postorder in which small subtrees, and chains of like columns, form supernodes.

    They may hold a few zeros, for the sake of larger fronts (Ashcraft and Grimes, 1989).
    """
    count = len(parent)
    sizes = np.ones(count + 1, np.int64)
    for column in range(count):
        sizes[parent[column]] += sizes[column]
    # From the roots down, each column takes the last place that its parent has left.
    place = np.empty(count + 1, np.int64)
    next_free = np.empty(count + 1, np.int64)
    next_free[count] = count
    postorder = np.empty(count, np.int64)
    for column in range(count - 1, -1, -1):
        place[column] = next_free[column] = next_free[parent[column]] - 1
        next_free[parent[column]] -= sizes[column]
        postorder[place[column]] = column
    # A column joins the supernode before it while that adds under a tenth in zeros.
    starts_supernode = np.ones(count + 1, np.bool_)
    width, entries = 0, 0
    for k in range(count):
        column = postorder[k]
        if k:
            previous = postorder[k - 1]
            above = parent[previous]
            in_small_subtree = above < count and sizes[above] <= LEAF_SIZE
            with_zeros = width * (column_counts[column] + (width + 1) / 2)
            in_chain = above == column and with_zeros <= 1.1 * entries + 64
            starts_supernode[k] = not (in_small_subtree or in_chain)
        if starts_supernode[k]:
            width, entries = 0, 0
        width, entries = width + 1, entries + column_counts[column]
    return postorder, starts_supernode
