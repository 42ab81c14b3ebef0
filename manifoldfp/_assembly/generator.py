"""A Markov process on cells."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._geometry.tessellation import Tessellation, require_cells
from .._runtime.checks import real_array, require_type
from .._runtime.errors import counted
from .._runtime.notebook import notebook_html
from .process import Process
from .rates import with_diagonal

_ROW_SUM_TOLERANCE = 1e-6  # lets single precision and printed tables through
Matrix: TypeAlias = ArrayLike | sparse.sparray | sparse.spmatrix


class Generator:
    """A rate matrix, and the cells it lives on. Immutable.

    `assemble` and `assemble_balanced` make one. So can you, from rates of your own.

    Parameters
    ----------
    Q : (n, n) sparse or dense matrix
        ``Q[i, j]`` is the rate from cell i to cell j. The diagonal is either zero, and is then
        filled in, or makes each row sum to zero.
    cells : Tessellation, optional
        Without cells, the states have unit volume, so densities are probabilities.

    Attributes
    ----------
    Q : scipy.sparse.csr_array
        After a `reset` from and to very many cells it would be dense, and is refused.
    cells : Tessellation

    See Also
    --------
    assemble : From diffusion, a potential and a drift.
    save : Keeps one in a file.

    Examples
    --------
    >>> mfp.stationary(mfp.Generator([[-1, 1], [3, -3]]))
    array([0.75, 0.25])
    """

    def __init__(self, Q: Matrix, cells: Tessellation | None = None) -> None:
        jumps = checked_jumps(Q)
        if cells is None:
            cells = _bare_states(jumps)
        require_cells(cells)
        if len(cells) != jumps.shape[0]:
            raise ValueError(f"Q has {jumps.shape[0]:,} rows, but there are {len(cells):,} cells")
        self._process = Process(with_diagonal(jumps), cells)

    @property
    def Q(self) -> sparse.csr_array:
        # Read-only views, since what has been worked out about the rates is kept.
        rates = self._process.rates
        parts = rates.data.view(), rates.indices.view(), rates.indptr.view()
        view = sparse.csr_array(parts, shape=rates.shape)
        for part in (view.data, view.indices, view.indptr):
            part.flags.writeable = False
        view.has_canonical_format = True
        return view

    @property
    def cells(self) -> Tessellation:
        return self._process.cells

    def __len__(self) -> int:
        return len(self._process.cells)

    _repr_html_ = notebook_html

    def __repr__(self) -> str:
        chain = self._process.chain
        structure = "irreducible"
        if chain.classes.any():
            closed = counted(chain.classes.max() + 1, "closed class", "closed classes")
            structure = f"{closed}, {counted(np.sum(chain.classes < 0), 'transient cell')}"
        return (
            f"Generator: {counted(len(self), 'cell')}, "
            f"{counted(np.count_nonzero(self._process.matrix.data > 0), 'rate')}\n"
            f"  exit rates {chain.exit_rates.min():.3g} to {chain.exit_rates.max():.3g}\n"
            f"  {'reversible' if chain.reversible else 'irreversible'}, {structure}"
        )


def process_of(q: Generator) -> Process:
    """What is behind a user's generator. It checks the argument."""
    require_type(q, "q", Generator, "assemble(cells) or Generator(matrix)")
    return q._process


def generator_of(process: Process) -> Generator:
    generator = Generator.__new__(Generator)
    generator._process = process
    return generator


def with_time_unit(q: Generator, unit: str | None) -> Generator:
    return generator_of(process_of(q).with_same_rates(time_unit=unit))


def checked_jumps(given: Matrix) -> sparse.csr_array:
    """The rates off the diagonal."""
    Q = given if isinstance(given, sparse.sparray | sparse.spmatrix) else real_array(given, "Q")
    if Q.ndim != 2 or Q.shape[0] != Q.shape[1] or not Q.shape[0]:
        raise ValueError(f"Q must be a square matrix, not of shape {Q.shape}")
    entries = sparse.coo_array(Q, copy=True)
    entries.sum_duplicates()
    rates = real_array(entries.data, "Q")
    rows, columns = entries.coords
    off = rows != columns
    if (bad := ~np.isfinite(rates) | (off & (rates < 0))).any():
        k = np.argmax(bad)
        raise ValueError(
            f"Q[{rows[k]}, {columns[k]}] is {rates[k]:g}; rates must be finite and not negative"
        )
    jumps = sparse.csr_array((rates[off], (rows[off], columns[off])), shape=Q.shape)
    exits = jumps.sum(axis=1)
    diagonal = entries.diagonal()
    unbalanced = np.abs(exits + diagonal) > _ROW_SUM_TOLERANCE * exits
    if diagonal.any() and unbalanced.any():
        k = np.argmax(unbalanced)
        remedy = "Q[i, j] is the rate from i to j, and each row must sum to zero"
        if np.allclose(jumps.sum(axis=0), -diagonal, rtol=_ROW_SUM_TOLERANCE, atol=0):
            remedy = "its columns do sum to zero, so pass Q.T"
        elif np.allclose(exits + diagonal, 1):
            remedy = "it looks like a transition matrix P, so pass (P - I) / lag"
        raise ValueError(f"row {k} of Q sums to {exits[k] + diagonal[k]:.6g}; {remedy}")
    return jumps


def _bare_states(jumps: sparse.csr_array) -> Tessellation:
    count = jumps.shape[0]
    pairs = np.column_stack(sparse.triu(jumps + jumps.T, 1).nonzero()).astype(np.int64)
    return Tessellation(
        points=np.arange(count, dtype=float)[:, None],
        volumes=np.ones(count),
        dim=0,
        pairs=pairs,
        areas=np.ones(len(pairs)),
        distances=np.ones(len(pairs)),
        normals=np.ones((len(pairs), 1)),
        midpoints=pairs.mean(axis=1, keepdims=True),
        cell_of=np.arange(count),
        rim=np.zeros(count, bool),
        period=np.zeros(1),
        axes=("state",),
    )
