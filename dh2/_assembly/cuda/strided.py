"""Products with matrices that lie on a GPU for the moment."""

from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array, starts_of
from dh2._assembly.cuda.structures import ints
from dh2._native.gpus import Gpu


class Matrices(NamedTuple):
    """Where some matrices lie in one array. Each field has an entry a matrix, or one for all."""

    first_value: Any
    height: Any
    row_stride: Any
    width: Any
    column_stride: Any = 1

    def transposed(self) -> "Matrices":
        return Matrices(self.first_value, self.width, self.column_stride, self.height, self.row_stride)


class Inputs(NamedTuple):
    """What each of some matrices is multiplied by."""

    vectors: Any  # (n, k) on the GPU
    listed: Array  # rows of them
    first: Any  # where each matrix's begin in that list


def contracted(gpu: Gpu, values: Any, matrices: Matrices, inputs: Inputs) -> Any:
    """The products, one below the other. Call it on the GPU's thread."""
    matrices = Matrices(*np.broadcast_arrays(*matrices))
    first_result = starts_of(matrices.height)
    table = np.column_stack([*matrices, inputs.first, first_result[:-1]]).astype(np.int64)

    count = inputs.vectors.shape[1]
    out = gpu.cupy.empty((int(first_result[-1]), count), np.complex128)
    gpu.launch(("contract", values.dtype), len(table), values, table, ints(inputs.listed), inputs.vectors, count, out)
    return out
