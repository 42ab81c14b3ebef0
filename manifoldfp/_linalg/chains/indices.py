"""Sparse matrices as older SciPy graph routines need them."""

import numpy as np
from scipy import sparse


def with_short_indices(matrix: sparse.csr_array) -> sparse.csr_array:
    indices, starts = (a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr))
    return sparse.csr_array((matrix.data, indices, starts), shape=matrix.shape)
