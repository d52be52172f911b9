"""How two elements meet: at shared corners, across a narrow gap, or not at all."""

import math

from dh2._arrays import Array
from dh2._native.compiler import inline, inner

_STEPS = 24


@inner
def shared_corners(x: Array, y: Array) -> tuple[int, int]:
    """How many corners two elements share, and the ordering that puts those first in both."""
    shared = row = column = row_used = column_used = 0
    for a in range(3):
        for b in range(3):
            if x[a] >= 0 and x[a] == y[b]:
                row, column = row | a << 2 * shared, column | b << 2 * shared
                row_used, column_used, shared = row_used | 1 << a, column_used | 1 << b, shared + 1
    row_next = column_next = shared
    for a in range(3):
        if not row_used & 1 << a:
            row, row_next = row | a << 2 * row_next, row_next + 1
        if not column_used & 1 << a:
            column, column_next = column | a << 2 * column_next, column_next + 1
    return shared, row | column << 6


@inline
def _furthest(corners: Array, a: float, b: float, c: float) -> int:
    best, most = 0, -math.inf
    for k in range(3):
        along = corners[k, 0] * a + corners[k, 1] * b + corners[k, 2] * c
        if along > most:
            best, most = k, along
    return best


@inner
def are_apart(x: Array, y: Array, gap: float, a: float, b: float, c: float) -> bool:
    """Whether Gilbert's iteration finds a slab as thick as `gap` between two elements' corners.

    (a, b, c) begins as any vector from a point of y to one of x, and is shortened step by step.
    """
    for _ in range(_STEPS):
        square = a * a + b * b + c * c
        if square <= gap * gap:
            break
        i, j = _furthest(x, -a, -b, -c), _furthest(y, a, b, c)
        da, db, dc = x[i, 0] - y[j, 0] - a, x[i, 1] - y[j, 1] - b, x[i, 2] - y[j, 2] - c
        descent = -(a * da + b * db + c * dc)
        if square - descent >= gap * math.sqrt(square):
            return True
        step = min(descent / (da * da + db * db + dc * dc), 1.0)
        a, b, c = a + step * da, b + step * db, c + step * dc
    return False
