"""The linear maps that a solve needs beside its operators, on the host."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from dh2._arrays import Array
from dh2._native.compiler import kernel, unsigned
from dh2._native.threads import parallel_map
from dh2._solving.maps import BlockTerm, Chebyshev, Map, PoleSum, Sparse


def factored(matrix: Sparse) -> Any:
    """The LU factors of a matrix whose pattern is symmetric and whose diagonal is strong."""
    options: dict[str, Any] = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    return splu(matrix.astype(complex).tocsc(), diag_pivot_thresh=0.001, **options)


@kernel
def _iterate(matrix: tuple[Array, Array, Array], factors: Array, residual: Array, step: Array, solution: Array) -> None:
    """The vectors are (unknowns, 2) real and imaginary parts."""
    start, column, value = matrix
    for of_step, of_residual in factors:
        for i in range(unsigned(len(residual))):
            re = im = 0.0
            for k in range(start[i], start[i + unsigned(1)]):
                re += value[k] * step[column[k], 0]
                im += value[k] * step[column[k], 1]
            residual[i, 0] -= re
            residual[i, 1] -= im
        for i in range(unsigned(len(residual))):
            for part in range(2):
                step[i, part] = of_step * step[i, part] + of_residual * residual[i, part]
                solution[i, part] += step[i, part]


class HostSparseMaps:
    """The host's `SparseMaps`."""

    def diagonal(self, entries: Array) -> Map:
        return lambda rows: rows * entries

    def chebyshev(self, iteration: Chebyshev) -> Map:
        scaled = iteration.scaled
        lists = scaled.indptr.astype(np.uint64), scaled.indices.astype(np.uint32), scaled.data

        def solve(row: Array) -> Array:
            residual = (row * iteration.inverse_diagonal).view(np.float64).reshape(-1, 2)
            step = residual / iteration.centre
            solution = step.copy()
            _iterate(lists, iteration.factors, residual, step, solution)
            return np.asarray(solution.view(np.complex128)[:, 0])

        return lambda rows: np.stack(parallel_map(solve, rows))

    def pole_sum(self, terms: PoleSum) -> Map:
        factors = parallel_map(factored, terms.matrices)
        weights = terms.weights
        scale = terms.scale

        def apply(loads: Array) -> Array:
            def term(pole: int) -> Array:
                mixed = (weights[pole] @ loads.reshape(len(loads), -1, len(scale))) * scale
                solved = factors[pole].solve(mixed.reshape(-1, len(scale)).T).T
                return np.asarray(solved.reshape(mixed.shape) * scale)

            return np.asarray(np.sum(parallel_map(term, range(len(factors))), axis=0).reshape(len(loads), -1))

        return apply

    def block_matrix(self, blocks: Sequence[BlockTerm], rest: Sparse | None) -> Map:
        def apply(x: Array) -> Array:
            columns = np.ascontiguousarray(x.T)
            total = np.zeros(columns.shape, complex) if rest is None else rest @ columns
            for block in blocks:
                product = block.operator((block.picking @ columns).T)
                total += block.adding @ product[:, : block.adding.shape[1]].T
            return np.ascontiguousarray(total.T)

        return apply
