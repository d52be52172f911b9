"""Products with matrices that lie on a card for the moment."""

from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array, starts_of
from dh2._assembly.cuda.structures import ints
from dh2._native.cards import Card


class Matrices(NamedTuple):
    """Stored by rows. Each field has an entry a matrix, or one for all."""

    first_value: Any
    height: Any
    width: Any
    stride: Any


def contracted(card: Card, values: Any, matrices: Matrices, inputs: tuple[Any, Array, Any], transposed: bool) -> Any:
    """The products one below the other. `inputs` are (n, k) vectors on the card, a list of their rows, and where in it
    each matrix's begin."""
    (vectors, listed, first), (start, height, width, stride) = inputs, np.broadcast_arrays(*matrices)
    sides = (width, 1, height, stride) if transposed else (height, stride, width, 1)
    before = starts_of(sides[0])
    table = np.column_stack(np.broadcast_arrays(start, *sides, first, before[:-1])).astype(np.int64)
    out = card.cupy.empty((int(before[-1]), vectors.shape[1]), np.complex128)
    card.launch(("contract", values.dtype), len(table), values, table, ints(listed), vectors, vectors.shape[1], out)
    return out
