"""Growing an invariant subspace of Z = σ(σ − Q)⁻¹, whose eigenvalues are θ = σ/(σ − λ)."""

from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

from ..._runtime.errors import ConvergenceError
from ..._runtime.floats import LEAST_LOG
from ..._runtime.memory import fits_in_memory, require_memory
from ..._runtime.tasks import progress, single_blas_thread
from ..._runtime.types import Array
from ..interface import Factorization, Solver
from ..orthonormal import orthonormalize
from .dominant import BLOCK_WIDTH, largest_by_blocks, largest_in_few_steps

_LEAST_LOG_MASS = 2 * LEAST_LOG  # so that its root, and the inverse of that, are in range
_BLOCKS_ABOVE = 100_000  # states, from which a solve is bound by memory traffic
_ROUNDING = 1e-14  # in a product with an exact factor
_NOISE_MARGIN = 100  # a θ within so many times the solver's error of 0 is noise
_ITERATION_NOISE = 1e-10  # in a product by multigrid or PETSc
_TINY_RATE = 1e-5  # a rate this far below σ is measured again, with a smaller σ
_MOST_RESTARTS = 300  # of ARPACK
ROUGH = 1e-2  # the tolerance at which a modulus is only compared with a bound
LEAST_RATE = 1e-290  # a smaller shift would underflow in the factor


class Resolvent:
    """Z or its transpose; given stationary masses, in the scaling that makes it symmetric."""

    def __init__(self, solver: Solver, log_masses: Array | None, transposed: bool = False) -> None:
        self.solver = solver
        self.chain = solver.chain
        self.transposed = transposed
        self.symmetric = log_masses is not None
        logs = np.zeros(self.chain.size) if log_masses is None else log_masses - log_masses.max()
        self.scale = np.exp(np.maximum(logs, _LEAST_LOG_MASS) / 2)
        self.visible = logs > _LEAST_LOG_MASS
        self.shift = 0.0
        self._noise = _ROUNDING
        self._factor: Factorization | None = None

    @property
    def is_costly(self) -> bool:
        """Whether each product is a whole iteration on the chain itself."""
        return self.solver.is_markov and not self.solver.is_direct

    def at(self, shift: float) -> None:
        """Move σ there."""
        self.shift = shift
        self._factor = None

    def __call__(self, vectors: Array) -> Array:
        if self._factor is None:
            self._factor = self.solver.factor(self.shift)
        # The solve multiplies by up to 1/σ, so that is taken off first, as far as is safe.
        scale = self.scale.reshape(-1, *[1] * (vectors.ndim - 1))
        root = np.sqrt(self.shift)
        images = self._factor.solve(vectors * (root / scale), self.transposed)
        self._noise = max(_NOISE_MARGIN * self._factor.error, _ROUNDING)
        images *= root
        images *= scale
        return images

    def rates(self, thetas: Array) -> Array:
        """The eigenvalue λ of Q for each θ; −∞ where θ is lost in noise."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(np.abs(thetas) > self._noise, self.shift * (1 - 1 / thetas), -np.inf)


class Subspace:
    """Orthonormal columns `basis`, with Z·basis = basis·`block`."""

    def __init__(self, resolvent: Resolvent, start: Array) -> None:
        self.resolvent = resolvent
        self.basis = np.empty((len(start), 0))
        self.block = np.empty((0, 0))
        self._rng = np.random.default_rng(0)
        self._next_largest: float | None = None
        self.add(start)

    def __len__(self) -> int:
        return len(self.block)

    def deflated(self, vectors: Array) -> Array:
        return vectors - np.dot(self.basis, np.dot(self.basis.T, vectors))

    def add(self, vectors: Array) -> None:
        if np.iscomplexobj(vectors):
            vectors = np.hstack([vectors.real, vectors.imag[:, vectors.imag.any(axis=0)]])
        if not vectors.shape[1]:
            return
        self._next_largest = None
        known = len(self)
        rows = np.empty((known + vectors.shape[1], len(vectors)))
        rows[:known] = self.basis.T
        rows[known:] = vectors.T
        self.basis = rows[: len(orthonormalize(rows, known))].T
        if added := self.basis.shape[1] - known:
            self.block = np.pad(self.block, (0, added))
            self.block[:, known:] = self.basis.T @ self.resolvent(self.basis[:, known:])

    def grow(self, count: int, tolerance: float) -> None:
        """Take in the `count` largest eigenvalues of Z that are still outside."""
        size = len(self.basis)
        found = None
        if size > _BLOCKS_ABOVE and self.resolvent.solver.is_direct:
            start = self._rng.normal(size=(size, BLOCK_WIDTH)) * self.resolvent.visible[:, None]
            found = largest_by_blocks(
                lambda x: self.deflated(self.resolvent(x)),
                self.deflated(start),
                count,
                tolerance,
            )
        vectors, next_largest = found or (self.largest_outside(count, tolerance)[1], None)
        self.add(vectors)
        self._next_largest = next_largest

    def next_largest(self) -> float:
        """The largest modulus outside, to 1%."""
        return self._next_largest or float(np.abs(self.largest_outside(1, ROUGH)[0]).max())

    def eigenvalues(self) -> Array:
        """Those of Q, by falling real part."""
        rates = self.resolvent.rates(np.linalg.eigvals(self.block))
        return rates[np.argsort(-rates.real)]

    def largest_outside(
        self, count: int, tolerance: float, operator: Callable[[Array], Array] | None = None
    ) -> tuple[Array, Array]:
        """Eigenpairs of `operator`, by default Z, of largest modulus once the basis is removed."""
        size = len(self.basis)
        apply = operator or self.resolvent
        width = min(max(2 * count + 4, 14), size - len(self))
        require_memory(8.0 * size * (width + 5 * count), "finding eigenvectors", "ask for fewer")
        # Idle BLAS threads spin for a while, and would hold up the threads of each solve.
        with progress("finding eigenvalues", None) as bar, single_blas_thread():

            def product(vector: Array) -> Array:
                bar.update()
                return self.deflated(apply(self.deflated(vector)))

            start = self.deflated(self._rng.normal(size=size) * self.resolvent.visible)
            symmetric = self.resolvent.symmetric and operator is None
            if (
                operator is None
                and self.resolvent.is_costly
                and fits_in_memory(8.0 * size * (4 * width))
            ):
                most = min(4 * width, size - len(self) - 1)
                found = largest_in_few_steps(
                    product, start, count, tolerance, _ITERATION_NOISE, most
                )
                if found is not None:
                    return (found[0].real, found[1]) if symmetric else found
            try:
                values, vectors = (eigsh if symmetric else eigs)(
                    LinearOperator((size, size), product, dtype=float),
                    count, ncv=width, v0=start, tol=tolerance, maxiter=_MOST_RESTARTS,
                )  # fmt: skip
            except ArpackError as error:
                values = getattr(error, "eigenvalues", ())
                vectors = getattr(error, "eigenvectors", ())
        if not len(values):
            raise ConvergenceError(
                "the eigenvalues did not converge: they may be packed too closely, or the drift "
                "too strong for the cells; ask for another number of them"
            )
        return values, vectors


def eigenpairs(
    resolvent: Resolvent, basis: Array, block: Array, null: Array
) -> tuple[Array, Array]:
    """Eigenvalues of Q, and vectors, in an invariant subspace that holds the `null` vectors.

    Rates far below σ are lost in rounding, but their subspace is not. So it is looked at again
    with a smaller σ, for as long as it takes. The elimination is what makes that work.
    """
    values = []
    vectors = []
    while True:
        thetas, axes = (
            np.linalg.eigh((block + block.T) / 2) if resolvent.symmetric else np.linalg.eig(block)
        )
        gaps = np.abs(1 - thetas)
        # The cut goes where there is most room, so that it splits no cluster.
        edges = np.r_[
            _TINY_RATE / 10,
            np.sort(gaps[(gaps > _TINY_RATE / 10) & (gaps < _TINY_RATE * 10)]),
            _TINY_RATE * 10,
        ]
        widest = np.diff(np.log(edges)).argmax()
        cut = np.sqrt(edges[widest] * edges[widest + 1])
        if (gaps > cut).any():
            values.append(resolvent.rates(thetas[gaps > cut]))
            vectors.append(basis @ axes[:, gaps > cut])
        if (gaps <= cut).sum() <= null.shape[1]:
            break
        if resolvent.shift < LEAST_RATE:
            raise rate_out_of_range()
        _, turn, kept = linalg.schur(block, sort=lambda x, y, cut=cut: np.hypot(1 - x, y) <= cut)
        resolvent.at(resolvent.shift * cut)
        slow = Subspace(resolvent, basis @ turn[:, :kept])
        basis = slow.basis
        block = slow.block
    rates = np.concatenate([np.zeros(null.shape[1]), *values[::-1]])
    return rates, np.hstack([null, *vectors[::-1]])


def rate_out_of_range() -> ConvergenceError:
    return ConvergenceError(f"a rate is below {LEAST_RATE:g}, out of range; lower the barriers")
