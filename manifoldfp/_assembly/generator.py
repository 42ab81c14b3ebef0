"""A Markov process on cells."""

from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._geometry.tessellation import Tessellation, require_cells
from .._linalg.chains.chain import Chain
from .._linalg.chains.flux_correction import FluxCorrection
from .._linalg.corrected import Accuracy, CorrectedSolver
from .._linalg.interface import LogMasses, Solver
from .._linalg.solvers import SolverName, Solvers
from .._runtime.checks import real_array, require_type
from .._runtime.errors import counted
from .._runtime.memory import require_memory
from .._runtime.notebook import notebook_html
from .._runtime.types import Array
from .correction import flux_correction, transport_bound
from .fluxes import NEGLIGIBLE, Scheme, Transport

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
        jumps = _checked_jumps(Q)
        if cells is None:
            cells = _bare_states(jumps)
        require_cells(cells)
        if len(cells) != jumps.shape[0]:
            raise ValueError(f"Q has {jumps.shape[0]:,} rows, but there are {len(cells):,} cells")
        self._adopt(with_diagonal(jumps), cells)

    @classmethod
    def _trusted(cls, Q: sparse.csr_array, cells: Tessellation) -> "Generator":
        generator = cls.__new__(cls)
        generator._adopt(Q, cells)
        return generator

    def _adopt(self, Q: sparse.csr_array, cells: Tessellation) -> None:
        Q.sum_duplicates()
        self._rates, self._cells = Q, cells
        self._limits: dict[str, LogMasses] = {}  # the stationary masses, by the solver's name
        self._transport: Transport | None = None  # kept if the drift is strong, or the scheme high
        self._barred: Array | None = None  # cells that an infinite potential keeps empty
        self._accuracy = Accuracy()  # of the second stage
        self._correction: FluxCorrection | None = None
        self._sharper: Generator | None = None  # a rough high-order one, to compare with
        self._density_doubt: str | None = None  # the warning about π, or "", once it is known
        self._time_unit: str | None = None  # of a model fitted to a simulation

    @cached_property
    def _chain(self) -> Chain:
        return Chain(self._rates, self._cells.points if self._cells.dim else None, self._cells.dim)

    @cached_property
    def _solvers(self) -> Solvers:
        return Solvers(self._chain)

    @property
    def Q(self) -> sparse.csr_array:
        # Read-only views, since what has been worked out about the rates is kept.
        parts = [
            part.view() for part in (self._rates.data, self._rates.indices, self._rates.indptr)
        ]
        view = sparse.csr_array(tuple(parts), shape=self._rates.shape)
        for part in (view.data, view.indices, view.indptr):
            part.flags.writeable = False
        view.has_canonical_format = True
        return view

    @property
    def cells(self) -> Tessellation:
        return self._cells

    def __len__(self) -> int:
        return len(self._cells)

    _repr_html_ = notebook_html

    def __repr__(self) -> str:
        chain = self._chain
        structure = "irreducible"
        if chain.classes.any():
            closed = counted(chain.classes.max() + 1, "closed class", "closed classes")
            structure = f"{closed}, {counted(np.sum(chain.classes < 0), 'transient cell')}"
        return (
            f"Generator: {counted(len(self), 'cell')}, "
            f"{counted(np.count_nonzero(self._rates.data > 0), 'rate')}\n"
            f"  exit rates {chain.exit_rates.min():.3g} to {chain.exit_rates.max():.3g}\n"
            f"  {'reversible' if chain.reversible else 'irreversible'}, {structure}"
        )


def require_generator(q: object) -> None:
    require_type(q, "q", Generator, "assemble(cells) or Generator(matrix)")


def is_high(q: Generator) -> bool:
    return q._transport is not None and q._transport.scheme == "high"


def is_swept(q: Generator) -> bool:
    """Whether a drift can smear where walkers arrive, even if it leaves no steady flow."""
    return q._transport is not None and q._transport.driven and q.cells.dim > 1


def solver_for(q: Generator, name: SolverName, *, transient: bool = False) -> Solver:
    """Where a question meets the choice of solver. It checks both arguments.

    For scheme="high" the solver applies the second stage. With no steady flow, only a `transient`
    question needs that.
    """
    require_generator(q)
    solver, transport = q._solvers.named(name), q._transport
    if transport is None or not is_high(q) or (not transient and q._chain.reversible):
        return solver
    if not (correction := correction_of(q)).fluxes.nnz:
        return solver
    bound = transport_bound(q.cells, transport, log_limit(q, "auto").values)
    return CorrectedSolver(solver, correction, bound, q._accuracy)


def correction_of(q: Generator) -> FluxCorrection:
    if q._correction is None:
        assert q._transport is not None
        whole = flux_correction(q.cells, q._transport, log_limit(q, "auto").values)
        q._correction = whole.away_from(q._barred)
    return q._correction


def log_limit(q: Generator, name: SolverName) -> LogMasses:
    """The masses that a uniform density tends to."""
    require_generator(q)
    solver, volumes = q._solvers.named(name), q.cells.volumes
    if name not in q._limits:
        q._limits[name] = solver.log_limit(volumes / volumes.sum())
    return q._limits[name]


def with_diagonal(jumps: sparse.csr_array) -> sparse.csr_array:
    """Off-diagonal rates, completed so that the rows sum to zero."""
    Q = sparse.csr_array(jumps - sparse.diags_array(jumps.sum(axis=1)))
    Q.eliminate_zeros()
    return Q


def require_room_for_rates(cells: Tessellation, scheme: Scheme = "sg") -> None:
    require_cells(cells)
    size = (900.0 if scheme == "high" else 130.0) * len(cells.pairs)
    require_memory(size, f"assembling {len(cells):,} cells", "use fewer cells")


def from_face_rates(cells: Tessellation, forward: Array, backward: Array) -> Generator:
    """The generator with rate `forward` from i to j, and `backward` from j to i, at each face."""
    count = len(cells)
    i, j = cells.pairs.T.astype(np.int32)
    with np.errstate(over="ignore"):
        exits = np.bincount(i, forward, count) + np.bincount(j, backward, count)
    if not np.isfinite(exits).all():
        raise ValueError(
            f"the rate out of cell {np.argmin(np.isfinite(exits))} overflows; rescale the fields"
        )
    every = np.arange(count, dtype=np.int32)
    # In this order, rows come out sorted whenever the pairs are.
    entries = np.r_[backward, -exits, forward], (np.r_[j, every, i], np.r_[i, every, j])
    Q = sparse.csr_array(entries, shape=(count, count))
    Q.eliminate_zeros()
    return Generator._trusted(Q, cells)


def from_transport(cells: Tessellation, transport: Transport) -> Generator:
    (i, j), (forward, backward) = cells.pairs.T, transport.transfer
    with np.errstate(over="ignore", invalid="ignore"):  # overflow is reported with its cell
        forward = forward * (cells.areas / cells.volumes[i])
        backward = backward * (cells.areas / cells.volumes[j])
    q = from_face_rates(cells, forward, backward)
    q._barred = transport.barred
    if transport.scheme == "high" or _is_strong(cells, transport):
        q._transport = transport
    return q


def _is_strong(cells: Tessellation, transport: Transport) -> bool:
    """False if numerical diffusion is too weak to matter, even when summed up a barrier."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        peclet = np.abs(transport.velocity) / transport.conductance
    power, divisor = (2, 12) if transport.scheme == "sg" else (1, 2)
    largest, across = np.fmax.reduce(peclet, initial=0.0), len(cells) ** (1 / max(cells.dim, 1))
    if min(largest, 1.0) ** power / divisor > NEGLIGIBLE:
        return True
    if across * largest ** (power + 1) / divisor < NEGLIGIBLE:
        return False
    typical = np.sqrt(np.nanmean(np.square(peclet * peclet if power == 1 else peclet**3)))
    return bool(across * typical / divisor > NEGLIGIBLE)


def _checked_jumps(given: Matrix) -> sparse.csr_array:
    Q = given if isinstance(given, sparse.sparray | sparse.spmatrix) else real_array(given, "Q")
    if Q.ndim != 2 or Q.shape[0] != Q.shape[1] or not Q.shape[0]:
        raise ValueError(f"Q must be a square matrix, not of shape {Q.shape}")
    entries = sparse.coo_array(Q, copy=True)
    entries.sum_duplicates()
    rates, (rows, columns) = real_array(entries.data, "Q"), entries.coords
    off = rows != columns
    if (bad := ~np.isfinite(rates) | (off & (rates < 0))).any():
        k = np.argmax(bad)
        raise ValueError(
            f"Q[{rows[k]}, {columns[k]}] is {rates[k]:g}; rates must be finite and not negative"
        )
    jumps = sparse.csr_array((rates[off], (rows[off], columns[off])), shape=Q.shape)
    exits, diagonal = jumps.sum(axis=1), entries.diagonal()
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
