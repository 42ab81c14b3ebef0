"""A rate matrix on a structurally symmetric sparsity pattern."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._runtime.compiled import kernel
from ..._runtime.memory import require_memory
from ..._runtime.types import Array


class Pattern:
    """CSR arrays, with a zero stored where only the reverse jump exists.

    `transpose` is the permutation that takes entry (i, j) to entry (j, i).
    """

    def __init__(self, rates: sparse.csr_array) -> None:
        self.size = rates.shape[0]
        size = 50.0 * rates.nnz  # with the plan
        require_memory(size, f"preparing to solve on {self.size:,} cells", "use fewer cells")
        if not self._adopt(rates):
            entries = rates.tocoo()
            rows, columns = entries.coords
            padded = np.r_[entries.data, np.zeros(entries.nnz)]
            where = np.r_[rows, columns], np.r_[columns, rows]
            self._adopt(sparse.csr_array((padded, where), shape=rates.shape))

    def _adopt(self, rates: sparse.csr_array) -> bool:
        self.indptr = rates.indptr.astype(np.int64)
        self.indices = np.require(rates.indices, np.int32, ["C", "W"])
        self.rates = np.require(rates.data, np.float64, ["C", "W"])
        self.transpose = np.empty(len(self.indices), np.int32)
        return bool(_find_transpose(self.indptr, self.indices, self.indptr.copy(), self.transpose))

    @cached_property
    def rows(self) -> Array:
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.indptr))


def transposed_entries(indptr: Array, indices: Array) -> Array:
    """For a symmetric pattern with sorted rows."""
    transpose = np.empty(len(indices), np.int32)
    symmetric = _find_transpose(indptr, indices.view(np.int32), indptr.copy(), transpose)
    assert symmetric
    return transpose.view(np.uint32)


@kernel
def _find_transpose(indptr: Array, indices: Array, cursor: Array, transpose: Array) -> bool:
    """False if the pattern, whose rows must be sorted, is not symmetric."""
    for i in range(len(indptr) - 1):
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            if cursor[j] == indptr[j + 1] or indices[cursor[j]] != i:
                return False
            transpose[entry] = cursor[j]
            cursor[j] += 1
    return True
