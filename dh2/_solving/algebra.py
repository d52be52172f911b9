"""The products that a solve needs beside the operator's: by BLAS on the host, and by
elementwise kernels on a GPU, where that spares installing cuBLAS and cuSPARSE."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dh2._arrays import Array

_ROWS_AT_ONCE = 8  # bounds the GPU's temporary arrays


def to_host(values: Any) -> Array:
    host: Array = values.get() if hasattr(values, "get") else values
    return host


def norms(rows: Any) -> Array:
    parts = rows.view(np.float64)
    return np.sqrt(to_host((parts * parts).sum(axis=-1)))


def project(xp: Any, basis: Any, vector: Any) -> Array:
    """The inner product of each row with the vector, on the host."""
    conjugate = vector.conj()
    if xp is np:
        return to_host(basis @ conjugate).conj()
    parts = [(basis[i : i + _ROWS_AT_ONCE] * conjugate).sum(axis=1) for i in range(0, len(basis), _ROWS_AT_ONCE)]
    return to_host(xp.concatenate(parts)).conj()


def combine(xp: Any, basis: Any, weights: Array) -> Any:
    if xp is np:
        return weights @ basis
    column = xp.asarray(weights[:, None])
    return sum(
        (basis[i : i + _ROWS_AT_ONCE] * column[i : i + _ROWS_AT_ONCE]).sum(axis=0)
        for i in range(0, len(basis), _ROWS_AT_ONCE)
    )


def sparse_product(xp: Any, matrix: "csr_array[np.float64]") -> Callable[[Any], Any]:
    """Multiplies rows on a GPU by a matrix that has no empty row."""
    data, columns, starts = (xp.asarray(a) for a in (matrix.data, matrix.indices, matrix.indptr[:-1]))
    return lambda rows: xp.add.reduceat(rows[:, columns] * data, starts, axis=1)
