"""Sparse matrices from the local matrices of elements."""

import numpy as np
from scipy.sparse import coo_array, csr_array

from dh2._arrays import Array


def assembled(table: Array, local: Array, size: int) -> "csr_array[np.float64]":
    """Sum (elements, shapes, shapes) local matrices, where the table has each shape function's unknown, or -1."""
    row, column = np.broadcast_arrays(table[:, :, None], table[:, None, :])
    kept = (row >= 0) & (column >= 0)
    return coo_array((local[kept], (row[kept], column[kept])), shape=(size, size)).tocsr()
