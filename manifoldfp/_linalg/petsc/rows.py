"""One rank's rows of a rate matrix, and products with it in which no flux is lost to rounding."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.compiled import lean_kernel
from ..._runtime.ranks import world
from ..._runtime.types import Array


class Rows:
    """The rates `out` of each state and `into` it, on one pattern with no diagonal.

    The states are numbered rank after rank. `columns` are those global numbers, in rising order.
    """

    def __init__(self, starts: Array, columns: Array, out: Array, into: Array) -> None:
        from petsc4py import PETSc

        counts = world().allgather(len(starts) - 1)
        self.count, self.size, self.first = (
            len(starts) - 1,
            sum(counts),
            sum(counts[: world().rank]),
        )
        if self.size > np.iinfo(PETSc.IntType).max:
            raise ValueError(f"{self.size:,} cells need a PETSc that is built with 64-bit indices")
        self.starts, self.out, self.into = starts.astype(np.int64), out, into
        foreign = (columns < self.first) | (columns >= self.first + self.count)
        self._ghosts = np.unique(columns[foreign]).astype(PETSc.IntType)
        self.places = (columns - self.first).astype(np.int32)  # own states, and then the ghosts
        self.places[foreign] = self.count + np.searchsorted(self._ghosts, columns[foreign])
        self._agree(columns, np.flatnonzero(foreign), np.cumsum(counts))
        self._shared = PETSc.Vec().createGhost(self._ghosts, (self.count, self.size))
        self.exit_rates = self._csr(out) @ np.ones(self.count + len(self._ghosts))

    def _agree(self, columns: Array, shared: Array, ends: Array) -> None:
        """A rate into this rank is taken from the rank that it leaves.

        If both worked it out, they might differ in the last bit, and that is enough of a source to
        spoil the balance between deep wells.
        """
        rows = self.first + np.searchsorted(self.starts, shared, "right") - 1
        others = columns[shared].astype(np.int64)
        owners = np.searchsorted(ends, others, "right")
        letters: list[tuple[Array, Array, Array] | None] = [None] * len(ends)
        for rank in np.unique(owners).tolist():
            letters[rank] = (
                others[owners == rank],
                rows[owners == rank],
                self.out[shared[owners == rank]],
            )
        keys = (rows - self.first) * self.size + others
        for targets, sources, rates in filter(None, world().alltoall(letters)):
            wanted = (targets - self.first) * self.size + sources
            at = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            self.into[shared[at[keys[at] == wanted]]] = rates[keys[at] == wanted]

    def _csr(self, values: Array) -> sparse.csr_array:
        shape = self.count, self.count + len(self._ghosts)
        return sparse.csr_array((values, self.places, self.starts), shape)

    def vector(self) -> Any:
        return self._shared.duplicate()

    def with_ghosts(self, values: Array) -> Array:
        self._shared.array[:] = values
        self._shared.ghostUpdate()
        with self._shared.localForm() as local:
            return np.array(local.array_r)

    def sums(self, values: Array, transposed: bool) -> Array:
        """Q without its diagonal, or the transpose, times `values`."""
        return np.asarray(
            self._csr(self.into if transposed else self.out) @ self.with_ghosts(values)
        )

    def matrix(self, shift: Array, absorbing: Array, transposed: bool) -> Any:
        """σ − Q or its transpose, with rows and columns of the identity where it absorbs."""
        from petsc4py import PETSc

        free = self.with_ghosts(~absorbing) > 0
        kept = free[self.places] & free[: self.count].repeat(np.diff(self.starts))
        entries = self._csr((self.into if transposed else self.out) * kept)
        diagonal = np.where(absorbing, 1.0, self.exit_rates + shift)
        local = sparse.csr_array(sparse.diags_array(diagonal, shape=entries.shape) - entries)
        del entries, kept
        numbers = np.r_[self.first + np.arange(self.count), self._ghosts].astype(PETSc.IntType)
        whole = sparse.csr_array(
            (local.data, numbers[local.indices], local.indptr), (self.count, self.size)
        )
        whole.sort_indices()
        parts = whole.indptr.astype(PETSc.IntType), whole.indices.astype(PETSc.IntType), whole.data
        matrix = PETSc.Mat().createAIJ(((self.count, self.size),) * 2, csr=parts)
        matrix.assemble()
        return matrix

    def subtract_product(self, residual: Array, x: Array, shift: Array, transposed: bool) -> None:
        """Take (σ − Q)x, or the transpose's, off the `residual`."""
        rates = self.starts, self.places, self.out, self.into
        _subtract(*rates, shift, self.with_ghosts(x), transposed, residual)


@lean_kernel
def _subtract(
    starts: Array, places: Array, out: Array, into: Array, shift: Array, x: Array, transposed: bool,
    residual: Array,
) -> None:  # fmt: skip
    """Each flux is rounded alike at both its ends, which only changes its rate in the last bit.

    The sums keep their own rounding errors (Knuth's two-sum), since those would act as sources.
    """
    for i in range(len(residual)):
        total, lost = residual[i], 0.0
        for k in range(2 * (starts[i + 1] - starts[i]) + 1):
            e = starts[i] + k // 2
            if e == starts[i + 1]:
                term = -shift[i] * x[i]
            elif transposed:
                term = -out[e] * x[i] if k % 2 else into[e] * x[places[e]]
            else:
                term = 0.0 if k % 2 else out[e] * (x[places[e]] - x[i])
            rounded = total + term
            part = rounded - total
            total, lost = rounded, lost + ((total - (rounded - part)) + (term - part))
        residual[i] = total + lost
