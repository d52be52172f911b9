"""Linear maps on a card that are chains of sparse products. They need no cuSPARSE, and give the same bits each time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from dh2._arrays import batches
from dh2._native.cards import Card

_BATCH_BYTES = 64 << 20


class Step(NamedTuple):
    """work[first : first + rows] = Σ matrix · work[start:], over the terms (start, matrix).

    Of the entries that it writes, a row may read only its own.
    """

    first: int
    terms: Sequence[tuple[int, Any]]


def _joined(terms: Sequence[tuple[int, Any]], length: int) -> Any:
    parts = [(start, coo_array(matrix)) for start, matrix in terms]
    row, column, value = map(np.concatenate, zip(*((m.row, m.col + at, m.data) for at, m in parts), strict=True))
    return csr_array((value.astype(complex), (row, column)), shape=(parts[0][1].shape[0], length))


class Chain:
    """The input stands first in the workspace, and the last step's rows are the output."""

    def __init__(self, card: Card, steps: Sequence[Step]) -> None:
        self._card, self._graph = card, None
        ends = [(step.first + m.shape[0], start + m.shape[1]) for step in steps for start, m in step.terms]
        self._length = int(np.max(ends))
        self._steps = [(step.first, self._uploaded(_joined(step.terms, self._length))) for step in steps]
        self._work = card.run(lambda: card.cupy.zeros((1, self._length), np.complex128))
        card.compile("sparse")

    def _uploaded(self, matrix: Any) -> Any:
        rows, pattern = matrix.shape[0], (matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32))
        lanes = 2 ** int(np.clip(np.log2(1 + matrix.nnz / max(rows, 1)) - 1.5, 0, 5))
        return self._card.run(lambda: self._card.put((pattern, matrix.data, rows, lanes)))

    def _issue(self, work: Any) -> None:
        for first, matrix in self._steps:
            vectors, blocks = (self._length, len(work)), -(-matrix[2] * matrix[3] // self._card.threads("sparse"))
            self._card.launch("sparse", blocks * len(work), (work, *vectors), (work[0, first:], *vectors), matrix)

    def __call__(self, rows: Any) -> Any:
        """Of contiguous (k, size) rows on the card, on its thread."""
        card, (first, matrix) = self._card, self._steps[-1]
        out, wanted = card.cupy.empty((len(rows), matrix[2]), np.complex128), slice(first, first + matrix[2])
        if len(rows) == 1:
            self._graph = self._graph or card.captured(lambda: self._issue(self._work))
            card.copy(self._work, rows)
            self._graph.launch(card.stream)
            card.copy(out, self._work[0, wanted])
            return out
        for part in batches(np.full(len(rows), 16 * self._length), _BATCH_BYTES):
            work = card.cupy.empty((len(rows[part]), self._length), np.complex128)
            work[:, : rows.shape[1]] = rows[part]
            self._issue(work)
            out[part] = work[:, wanted]
        return out
