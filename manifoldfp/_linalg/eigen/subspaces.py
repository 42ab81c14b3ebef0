"""Growing an invariant subspace of the `Resolvent` Z."""

from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

from ..._runtime.errors import ConvergenceError
from ..._runtime.memory import fits_in_memory, require_memory
from ..._runtime.tasks import progress, single_blas_thread
from ..._runtime.types import Array
from ..orthonormal import orthonormalize
from .dominant import BLOCK_WIDTH, largest_by_blocks, largest_in_few_steps
from .resolvent import Resolvent

_BLOCKS_ABOVE = 100_000  # states, from which a solve is bound by memory traffic
_ITERATION_NOISE = 1e-10  # in a product by multigrid or PETSc
_WELL_SEEN = 1e-6  # a θ that stands clear of that noise
_TINY_RATE = 1e-5  # a rate this far below σ is measured again, with a smaller σ
_LARGEST_IMAGE = 1e100  # of a unit vector; squares of it are still in range
_MOST_RESTARTS = 300  # of ARPACK
NARROW, WIDE = 14, 100  # bases for ARPACK; the second parts eigenvalues that lie close together
ROUGH = 1e-2  # the tolerance at which a modulus is only compared with a bound
LEAST_RATE = 1e-290  # a smaller shift would underflow in the factor


class PackedError(ConvergenceError):
    """No eigenvalue has come apart from the others."""


class Subspace:
    """Orthonormal columns `basis`, with Z·basis = basis·`block`."""

    def __init__(self, resolvent: Resolvent, start: Array, least_width: int = NARROW) -> None:
        self.resolvent = resolvent
        self._least_width = least_width  # of ARPACK's basis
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
            self.block[:, known:] = self.basis.T @ _finite(self.resolvent(self.basis[:, known:]))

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
        wanted = len(self) + count
        self.add(vectors)
        self._next_largest = next_largest
        # A search that has stopped at the solver's noise has seen one copy of each eigenvalue.
        while self.resolvent.is_costly and len(self) < wanted:
            thetas, vectors = self.largest_outside(wanted - len(self), tolerance)
            known = len(self)
            self.add(vectors[:, np.abs(thetas) > _WELL_SEEN])
            if len(self) == known:
                break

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
        width = min(max(2 * count + 4, self._least_width), size - len(self))
        require_memory(8.0 * size * (width + 5 * count), "finding eigenvectors", "ask for fewer")
        # An iteration's error is relative to its result, and so cannot be met if all of that
        # cancels. A stationary part keeps the result large, and is deflated again.
        ballast = self.basis[:, 0] if len(self) and self.resolvent.is_costly else 0.0
        # Idle BLAS threads spin for a while, and would hold up the threads of each solve.
        with progress("finding eigenvalues", None) as bar, single_blas_thread():

            def product(vector: Array) -> Array:
                bar.update()
                return self.deflated(_finite(apply(self.deflated(vector) + ballast)))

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
            raise PackedError(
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
        basis = basis @ turn[:, :kept]
        if not resolvent.symmetric:  # what is left of faster modes would then count in first order
            basis = resolvent(basis)
        slow = Subspace(resolvent, basis)
        basis = slow.basis
        block = slow.block
    rates = np.concatenate([np.zeros(null.shape[1]), *values[::-1]])
    return rates, np.hstack([null, *vectors[::-1]])


def _finite(images: Array) -> Array:
    """LAPACK prints its own errors if it is given anything else."""
    if not np.abs(images).max() < _LARGEST_IMAGE:
        raise ConvergenceError(
            "the search for eigenvalues has left the range of float64, since the drift is too "
            "strong for the cells; use finer cells or more diffusion"
        )
    return images


def rate_out_of_range() -> ConvergenceError:
    return ConvergenceError(f"a rate is below {LEAST_RATE:g}, out of range; lower the barriers")


def untrustworthy() -> ConvergenceError:
    return ConvergenceError(
        "the eigenvalues cannot be trusted: they change with rounding, as they do where a drift "
        "with little or no diffusion runs into a wall. Add diffusion, or use evolve instead"
    )
