"""Linear maps on a GPU that are chains of sparse products."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from dh2._arrays import batches
from dh2._native.gpus import Gpu
from dh2._solving.maps import Sparse

_BATCH_BYTES = 64 << 20


class Step(NamedTuple):
    """work[first : first + rows] = Σ matrix · work[start:], over the terms (start, matrix).

    Of the entries that it writes, a row may read only its own.
    """

    first: int
    terms: Sequence[tuple[int, Sparse]]

    def end(self) -> int:
        """Of all that it reads and writes."""
        return int(max(max(self.first + matrix.shape[0], start + matrix.shape[1]) for start, matrix in self.terms))

    def joined(self, length: int) -> Sparse:
        """Its terms, as one matrix over a workspace of that length."""
        parts = [(start, coo_array(matrix)) for start, matrix in self.terms]
        row = np.concatenate([matrix.row for _, matrix in parts])
        column = np.concatenate([matrix.col + start for start, matrix in parts])
        value = np.concatenate([matrix.data for _, matrix in parts])
        return csr_array((value.astype(complex), (row, column)), shape=(parts[0][1].shape[0], length))


class _Matrix(NamedTuple):
    """As solving.cu has it."""

    pattern: tuple[Any, Any]
    values: Any
    rows: int
    threads_a_row: int

    @staticmethod
    def of(matrix: Sparse) -> "_Matrix":
        rows = matrix.shape[0]
        threads_a_row = 2 ** int(np.clip(np.log2(1 + matrix.nnz / max(rows, 1)) - 1.5, 0, 5))
        pattern = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32)
        return _Matrix(pattern, matrix.data, rows, threads_a_row)


class Chain:
    """The input stands first in the workspace, and the last step's rows are the output."""

    def __init__(self, gpu: Gpu, steps: Sequence[Step]) -> None:
        self._gpu = gpu
        self._length = max(step.end() for step in steps)
        self._steps = [(step.first, self._uploaded(step)) for step in steps]
        self._work = gpu.run(lambda: gpu.cupy.zeros((1, self._length), np.complex128))
        self._graph: Any = None  # of the steps for one vector
        gpu.compile("sparse")

    def __call__(self, rows: Any) -> Any:
        """Apply it to contiguous (k, size) rows on the GPU, on its thread."""
        gpu = self._gpu
        first, last_matrix = self._steps[-1]
        output = slice(first, first + last_matrix.rows)
        out = gpu.cupy.empty((len(rows), last_matrix.rows), np.complex128)
        if len(rows) == 1:
            self._graph = self._graph or gpu.captured(lambda: self._issue(self._work))
            gpu.copy(self._work, rows)
            self._graph.launch(gpu.stream)
            gpu.copy(out, self._work[0, output])
            return out

        for part in batches(np.full(len(rows), 16 * self._length), _BATCH_BYTES):
            work = gpu.cupy.empty((len(rows[part]), self._length), np.complex128)
            work[:, : rows.shape[1]] = rows[part]
            self._issue(work)
            out[part] = work[:, output]
        return out

    def _uploaded(self, step: Step) -> _Matrix:
        matrix = _Matrix.of(step.joined(self._length))
        uploaded: _Matrix = self._gpu.run(lambda: self._gpu.put(matrix))
        return uploaded

    def _issue(self, work: Any) -> None:
        shape = self._length, len(work)
        for first, matrix in self._steps:
            blocks = -(-matrix.rows * matrix.threads_a_row // self._gpu.threads("sparse"))
            self._gpu.launch("sparse", blocks * len(work), (work, *shape), (work[0, first:], *shape), matrix)
